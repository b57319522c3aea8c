"""The null distributions of the tests."""
