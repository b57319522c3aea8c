"""How well a model predicts samples that it has not seen."""

import numpy as np
from scipy import special

from hetqtl.arrays import Flags, Floats

RESAMPLES = 500


def inliers(residual: Floats, level: float) -> Flags:
    """Daye et al. (2012): a Bonferroni t test of each residual against the spread of the others."""
    m = len(residual)
    if not level or m < 3:
        return np.ones(m, dtype=bool)
    others = np.maximum(residual @ residual - residual**2, 1e-300) / (m - 1)
    return np.asarray(2 * m * special.stdtr(m - 1, -np.abs(residual) / np.sqrt(others)) >= level)


def held_out_scores(residual: Floats, log_variance: Floats, trim: float) -> dict[str, float]:
    """The mean squared error, and the mean negative log of the normal predictive density."""
    kept = inliers(residual, trim)
    losses = (np.log(2 * np.pi) + log_variance + residual**2 * np.exp(-log_variance)) / 2
    return {
        "test_error": float(np.mean(residual[kept] ** 2)),
        "neg_log_likelihood": float(np.mean(losses[kept])),
    }


def median_and_error(values: Floats) -> tuple[float, float]:
    """The median, and its bootstrap standard error. NaN is left out."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    medians = np.median(np.random.default_rng(0).choice(values, (RESAMPLES, len(values))), axis=1)
    return float(np.median(values)), float(medians.std(ddof=1))
