"""How well a model predicts samples that it has not seen."""

import numpy as np
from scipy import special

from hetqtl.arrays import Flags, Floats

# As many as Daye et al. (2012) use for the standard errors of their medians.
RESAMPLES = 500


def inliers(residual: Floats, level: float) -> Flags:
    """Return (m,) flags of the residuals that are not outliers, as in Daye et al. (2012).

    Each of the (m,) `residual` values is divided by the root mean square of the others, and gets a
    t test at `level` with Bonferroni's correction. A level of zero keeps them all.
    """
    m = len(residual)
    if not level or m < 3:
        return np.ones(m, dtype=bool)
    others = np.maximum(residual @ residual - residual**2, 1e-300) / (m - 1)
    return np.asarray(2 * m * special.stdtr(m - 1, -np.abs(residual) / np.sqrt(others)) >= level)


def held_out_scores(residual: Floats, log_variance: Floats, trim: float) -> dict[str, float]:
    """Return the mean squared error, and the mean negative log of the normal predictive density.

    `residual` and the predicted `log_variance` are (samples,). Outliers at the level `trim` are
    left out of both, as `inliers` finds them.
    """
    kept = inliers(residual, trim)
    losses = (np.log(2 * np.pi) + log_variance + residual**2 * np.exp(-log_variance)) / 2
    return {
        "test_error": float(np.mean(residual[kept] ** 2)),
        "neg_log_likelihood": float(np.mean(losses[kept])),
    }


def median_and_error(values: Floats) -> tuple[float, float]:
    """Return the median of `values` and its bootstrap standard error, leaving out NaN."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    medians = np.median(np.random.default_rng(0).choice(values, (RESAMPLES, len(values))), axis=1)
    return float(np.median(values)), float(medians.std(ddof=1))
