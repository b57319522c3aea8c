"""One pass over a gene's markers, held or stored, and the test that it gives."""
