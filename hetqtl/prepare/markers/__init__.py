"""Filter, code and adjust the markers, once for all the genes that meet them."""
