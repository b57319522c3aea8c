"""Permutation tests, calibrated selection, refits and FDR."""
