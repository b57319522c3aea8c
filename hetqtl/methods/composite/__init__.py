"""Composite quasi-likelihood (Bradic, Fan and Wang 2011): `l1`, `l1l2`, `ecqr` and `wcqr`."""
