"""One module per method family: a clean problem in, a fit out."""
