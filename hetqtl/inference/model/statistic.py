"""The single-marker statistic: a correlation with scores, discounted where its null is skewed.

Markers are weighed and averaged by their log BF, 0.45 z^2, which is a log Bayes factor but for a
constant. The result is carried as -log of the nominal p-value of a lone marker so strong.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.tails import f_test_neg_log_p, f_test_unexplained
from hetqtl.solvers.permutation import marker_log_bfs

# An effect whose prior standard deviation is three standard errors has the log Bayes factor z^2 * 9
# / (2 * (1 + 9)) = 0.45 z^2, but for a constant. Because 0.45 is under a half, the average of
# exp(log BF) has a finite mean under the null.
SHARPNESS = 0.45


class SharedScores(NamedTuple):
    """Scores that are the same numbers for many genes, so that one null serves them all."""

    name: Hashable  # the key under which their permutations are cached
    ascending: Floats  # (n,): the scores, sorted


def orthonormalised(scores: Floats) -> Floats:
    """Return orthonormal rows with the span and the shape of (..., h, n) `scores`."""
    if scores.shape[-2] == 1:
        return scores / np.sqrt(np.vecdot(scores, scores) + 1e-300)[..., None]
    return np.linalg.qr(scores.swapaxes(-1, -2))[0].swapaxes(-1, -2)


def skewness(unit: Floats) -> float:
    """Return sqrt(n) * sum(unit^3), the skewness of an (n,) row of mean zero and length one."""
    return float(unit @ (unit * unit)) * len(unit) ** 0.5


def log_bfs_from(correlations: Floats, skew_products: Floats, n: int, df: int) -> Floats:
    """Return the (markers,) log BFs of (markers, h) `correlations` with orthonormal scores.

    With one response, a correlation is first discounted by `skew_products` (markers,), each
    marker's skewness times that of the scores. `n` counts the samples, and `df` is as in
    `log_bf_of`.
    """
    if correlations.shape[1] > 1:
        return log_bf_of(np.linalg.norm(correlations, axis=1), df)
    return marker_log_bfs(correlations.ravel(), skew_products, n, SHARPNESS * df)


def log_bf_of(statistic: Floats, df: int) -> Floats:
    """Return SHARPNESS * z^2 for each correlation r in `statistic`.

        z^2 = df r^2 / sqrt(1 - r^2)

    `df` is the residual degrees of freedom before the marker enters. This z^2 is the likelihood
    ratio statistic to second order, and the permutation kernel can compute it without a logarithm.
    """
    return SHARPNESS * df * statistic**2 / np.sqrt(np.maximum(1 - statistic**2, 1e-16))


def neg_log_p_of(log_bf: Floats, h: int, df: int) -> Floats:
    """Return -log p for each `log_bf`, by the F test on `h` and `df` - `h` degrees of freedom."""
    return f_test_neg_log_p(np.exp(-log_ratio_at(np.maximum(log_bf, 0.0), df)), h, df - h)


def log_bf_at(neg_log_p: Floats | float, h: int, df: int) -> Floats:
    """Return the log BF that has each `neg_log_p`. This is the inverse of `neg_log_p_of`."""
    unexplained = np.maximum(f_test_unexplained(np.maximum(neg_log_p, 0.0), h, df - h), 1e-300)
    return SHARPNESS * df * (1 - unexplained) / np.sqrt(unexplained)


def log_ratio_at(log_bf: Floats, df: int) -> Floats:
    """Return -log(1 - r^2) for each `log_bf`: the fall in log det(residual) that it brings."""
    return 2 * np.arcsinh(log_bf / (2 * SHARPNESS * df))
