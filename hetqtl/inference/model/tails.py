"""Tail probabilities as -log p, which stays finite and right where p underflows."""

import numpy as np
from scipy import special

from hetqtl.arrays import Floats
from hetqtl.methods.fits import Estimates

# Our -log p is a natural log, and the tables give -log10 p, so they divide by this.
LOG_10 = float(np.log(10))
# Storey's lambda: p-values above it are taken as null. A higher one has less bias but more noise.
NULL_ABOVE = 0.5
# The share of nulls has a standard error of up to 1 / sqrt(tests), and more if they are correlated.
FEWEST_FOR_PI0 = 100
# Under Cauchy's rule a p-value of one would outweigh any evidence, so none is taken as larger.
NEARLY_ONE = 1 - 1e-5
# Above the usual level, so many points place a combined p-value to about a hundredth.
EVENED_ABOVE, EVEN_POINTS = 0.05, 1024


def f_test_neg_log_p(unexplained: Floats, df_model: float, df_residual: float) -> Floats:
    """Return -log p of F tests, from `unexplained`, which is one minus each partial R-squared.

        p = I_unexplained(df_residual / 2, df_model / 2)

    I is the regularised incomplete beta function. The result has at least one dimension.
    """
    x = np.minimum(np.maximum(np.atleast_1d(unexplained), 1e-300), 1.0)
    a, b = df_residual / 2, df_model / 2
    p = special.betainc(a, b, x)
    neg_log_p = -np.log(np.maximum(p, 1e-300))
    # Near the smallest double, p loses precision and then underflows, so its log is summed
    # directly.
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
        neg_log_p[tiny] = -leading - np.log(series)
    return neg_log_p


def f_test_unexplained(neg_log_p: Floats | float, df_model: float, df_residual: float) -> Floats:
    """Return 1 - R^2 at each `neg_log_p`. This is the inverse of `f_test_neg_log_p`."""
    return special.betaincinv(df_residual / 2, df_model / 2, np.exp(-neg_log_p))


def t_test_neg_log_p(t: Floats, df: float) -> Floats:
    """Return -log of the two-sided p-value of each `t`; an infinite `df` gives the normal test."""
    if np.isinf(df):
        return -special.log_ndtr(-np.abs(t)) - np.log(2)
    return f_test_neg_log_p(df / (df + t**2), 1, df)


def cauchy_combination(neg_log_p: Floats, weights: Floats) -> Floats:
    """Return -log p of each column of (tests, m) `neg_log_p`, by the rule of Liu and Xie (2020).

    It holds however the tests depend on one another. One that is NaN gives its weight to the rest.
    """
    if len(neg_log_p) == 1:
        return np.asarray(neg_log_p[0])
    return cauchy_sum(np.exp(-neg_log_p), weights[:, None])


def cauchy_sum(p: Floats, weights: Floats) -> Floats:
    """Return the same for (tests, m) p-values themselves, and (tests, 1) `weights`."""
    shares = weights * ~np.isnan(p)
    p = np.fmax(np.fmin(p, NEARLY_ONE), 1e-300)
    with np.errstate(invalid="ignore"):
        total = np.sum(shares / np.tan(np.pi * p), axis=0) / shares.sum(axis=0)
    return np.asarray(-np.log(np.arctan2(1, total) / np.pi))


def evened(neg_log_p: Floats, units: Floats, weights: Floats) -> Floats:
    """Make the (m,) results of `cauchy_combination` uniform above EVENED_ABOVE too.

    Cauchy's rule is exact only in the tail. Each result's tests were the z along its (m, tests, n)
    `units`, so its null is found from evenly spread normal points.
    """
    p, count = np.exp(-neg_log_p), len(weights)
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])[:count, None]
    points = special.ndtri(steps * np.arange(1, EVEN_POINTS + 1) % 1)
    for j in np.flatnonzero(p > EVENED_ABOVE):
        values, vectors = np.linalg.eigh(gram := units[j] @ units[j].T)
        z = (vectors * np.sqrt(np.abs(values)))[:, ::-1] @ points
        each = np.where(gram.diagonal()[:, None] > 0.5, special.erfc(np.abs(z) / 2**0.5), np.nan)
        null = np.exp(-cauchy_sum(each, weights[:, None]))
        p[j] = EVENED_ABOVE + (1 - EVENED_ABOVE) * np.mean(null[null > EVENED_ABOVE] <= p[j])
    return np.where(p > EVENED_ABOVE, -np.log(np.maximum(p, EVENED_ABOVE)), neg_log_p)


def null_share(p: Floats) -> float | None:
    """Estimate pi0, the share of the (tests,) `p` that are null; None if they are too few.

    The one that is added to the count (Storey, Taylor and Siegmund 2004) keeps it above zero.
    """
    if (tested := np.count_nonzero(~np.isnan(p))) < FEWEST_FOR_PI0:
        return None
    return min(float((np.count_nonzero(p > NULL_ABOVE) + 1) / (1 - NULL_ABOVE) / tested), 1.0)


def false_discovery_rates(p: Floats, pi0: float | None = None) -> Floats:
    """Return Benjamini and Hochberg's (1995) q-values for (tests,) `p`, in the same order.

    The i-th smallest of m p-values gets the least m p_j / j over j >= i. A NaN stays NaN, and is
    not counted in m. With the `pi0` of `null_share` they are Storey's q-values, except that the
    p-values which it counted as null gain nothing, or a small pi0 would pass every test.
    """
    if pi0 is not None:
        p = np.where(p > NULL_ABOVE, p, pi0 * p)
    tested = np.flatnonzero(~np.isnan(p))
    order = tested[np.argsort(p[tested], kind="stable")][::-1]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(p[order] * len(order) / np.arange(len(order), 0, -1))
    return q


def p_and_log(neg_log_p: Floats) -> tuple[Floats, Floats]:
    """Return p and -log10 p for each `neg_log_p`."""
    return np.exp(-neg_log_p), neg_log_p / LOG_10 + 0.0  # which turns -0.0 into 0.0


def nominal_p(estimates: Estimates) -> tuple[Floats, Floats]:
    """Return `p_and_log` of each estimate's two-sided test, by its statistic or value / error."""
    t = (
        estimates.values / estimates.errors
        if estimates.statistics is None
        else estimates.statistics
    )
    return p_and_log(t_test_neg_log_p(t, estimates.df))
