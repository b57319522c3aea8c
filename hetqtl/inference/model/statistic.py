"""The single-marker statistic: a correlation with scores, discounted where its null is skewed.

A marker with the correlation r has

    z^2 = df r^2 / sqrt(1 - r^2)

where df is the residual degrees of freedom before it enters. That is the likelihood ratio statistic
to second order, and a kernel can compute it without a logarithm. Markers are weighed and averaged
by their log BF, 0.45 z^2. The result is carried as -log of the nominal p-value of a lone marker so
strong.
"""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.tails import f_test_neg_log_p, f_test_unexplained

# An effect whose prior standard deviation is three standard errors has the log Bayes factor z^2 * 9
# / (2 * (1 + 9)) = 0.45 z^2, but for a constant. Because 0.45 is under a half, the average of
# exp(log BF) has a finite mean under the null.
SHARPNESS = 0.45


class SharedScores(NamedTuple):
    """Scores that are the same numbers for many genes, so that one null serves them all."""

    name: float  # says which law they follow, and is the key of their cached permutations
    ascending: Floats  # (n,): the scores, sorted


def orthonormalised(scores: Floats) -> Floats:
    """Return orthonormal rows with the span and the shape of (..., h, n) `scores`."""
    if scores.shape[-2] == 1:
        return scores / np.sqrt(np.vecdot(scores, scores) + 1e-300)[..., None]
    return np.linalg.qr(scores.swapaxes(-1, -2))[0].swapaxes(-1, -2)


def skewness(unit: Floats) -> float:
    """Return sqrt(n) * sum(unit^3), the skewness of an (n,) row of mean zero and length one."""
    return float(unit @ (unit * unit)) * len(unit) ** 0.5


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


def first_largest(sizes: Floats) -> int:
    """Return the place of the largest size. Near ties go to the first, whatever the rounding."""
    largest = float(sizes[sizes.argmax()])
    return int((sizes >= largest - 1e-9 * abs(largest)).argmax())


def log_sum(logs: Floats) -> float:
    """Return the log of the sum of the exponentials of `logs`."""
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()) if top > -np.inf else top)
