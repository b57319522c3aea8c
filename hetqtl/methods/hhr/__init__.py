"""High-dimensional heteroscedastic regression (Daye, Chen and Li 2012): `hhr`."""
