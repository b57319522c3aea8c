"""From a gene's tests to its fitted model."""
