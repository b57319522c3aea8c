"""The tests of a whole gene: of its mean, its variance, an environment and its group."""
