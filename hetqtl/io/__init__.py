"""Readers for each input format, and the results schema with its writer."""
