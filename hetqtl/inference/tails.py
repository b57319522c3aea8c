"""Tail probabilities as -log p, which stays finite and right where p underflows."""

import numpy as np
from scipy import special

from hetqtl.arrays import Floats

LOG_10 = float(np.log(10))


def beta_surprise(unexplained: Floats, df_model: float, df_residual: float) -> Floats:
    """-log p of an F test, from one minus its partial R-squared."""
    x = np.minimum(np.maximum(np.atleast_1d(unexplained), 1e-300), 1.0)
    a, b = df_residual / 2, df_model / 2
    p = special.betainc(a, b, x)
    surprise = -np.log(np.maximum(p, 1e-300))
    if np.count_nonzero(tiny := p < 1e-290):
        x = x[tiny]
        series = np.ones_like(x)
        term = np.ones_like(x)
        for j in range(100_000):  # the hypergeometric series, DLMF 8.17.8
            term *= (a + b + j) / (a + 1 + j) * x
            series += term
            if term.max() < 1e-16:
                break
        leading = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b)
        surprise[tiny] = -leading - np.log(series)
    return surprise


def beta_unexplained(surprise: Floats | float, df_model: float, df_residual: float) -> Floats:
    """The inverse of `beta_surprise`."""
    return special.betaincinv(df_residual / 2, df_model / 2, np.exp(-surprise))


def t_surprise(t: Floats, df: float) -> Floats:
    """-log of the two-sided p-value."""
    if np.isinf(df):
        return -special.log_ndtr(-np.abs(t)) - np.log(2)
    return beta_surprise(df / (df + t**2), 1, df)


def false_discovery_rates(p: Floats) -> Floats:
    """Benjamini and Hochberg's (1995) q-values; NaN stays NaN."""
    tested = np.flatnonzero(~np.isnan(p))
    order = tested[np.argsort(p[tested], kind="stable")][::-1]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(p[order] * len(order) / np.arange(len(order), 0, -1))
    return q
