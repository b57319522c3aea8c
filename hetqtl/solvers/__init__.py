"""Compiled kernels on plain arrays. A design holds one predictor per row: shape (p, n)."""
