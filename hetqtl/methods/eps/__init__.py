"""Extreme phenotype sampling (Xu et al. 2018): `eps-lasso` and `eps-lm`."""
