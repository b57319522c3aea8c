"""The single-marker statistic: a correlation with scores, discounted where its null is skewed.

Markers are weighed and averaged by "strength": 0.45 z^2, which is a log Bayes factor but for a
constant. The result is carried as "surprise": -log of the nominal p-value of a lone marker so
strong.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.tails import beta_surprise, beta_unexplained
from hetqtl.solvers.permutation import marker_strengths

# An effect whose prior standard deviation is three standard errors has the log Bayes factor z^2 * 9
# / (2 * (1 + 9)) = 0.45 z^2, but for a constant. Because 0.45 is under a half, the average of
# exp(strength) has a finite mean under the null.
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


def strengths_from(correlations: Floats, skew_products: Floats, n: int, df: int) -> Floats:
    """Return the (markers,) strengths of (markers, h) `correlations` with orthonormal scores.

    With one response, a correlation is first discounted by `skew_products` (markers,), each
    marker's skewness times that of the scores. `n` counts the samples, and `df` is as in
    `strength_of`.
    """
    if correlations.shape[1] > 1:
        return strength_of(np.linalg.norm(correlations, axis=1), df)
    return marker_strengths(correlations.ravel(), skew_products, n, SHARPNESS * df)


def strength_of(statistic: Floats, df: int) -> Floats:
    """Return SHARPNESS * z^2 for each correlation r in `statistic`.

        z^2 = df r^2 / sqrt(1 - r^2)

    `df` is the residual degrees of freedom before the marker enters. This z^2 is the likelihood
    ratio statistic to second order, and the permutation kernel can compute it without a logarithm.
    """
    return SHARPNESS * df * statistic**2 / np.sqrt(np.maximum(1 - statistic**2, 1e-16))


def surprise_of(strength: Floats, h: int, df: int) -> Floats:
    """Return -log p for each `strength`, by the F test on `h` and `df` - `h` degrees of freedom."""
    return beta_surprise(np.exp(-log_ratio_at(np.maximum(strength, 0.0), df)), h, df - h)


def strength_at(surprise: Floats | float, h: int, df: int) -> Floats:
    """Return the strength that has each `surprise`. This is the inverse of `surprise_of`."""
    unexplained = np.maximum(beta_unexplained(np.maximum(surprise, 0.0), h, df - h), 1e-300)
    return SHARPNESS * df * (1 - unexplained) / np.sqrt(unexplained)


def log_ratio_at(strength: Floats, df: int) -> Floats:
    """Return -log(1 - r^2) for each `strength`: the fall in log det(residual) that it brings."""
    return 2 * np.arcsinh(strength / (2 * SHARPNESS * df))
