"""A gene's analysis as the rows of the result tables."""
