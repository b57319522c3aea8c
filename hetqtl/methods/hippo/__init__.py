"""Heteroscedastic iterative penalised pseudolikelihood (Kolar and Sharpnack 2012): `hippo`."""
