"""The inner loops of the permutation tests."""

import numpy as np

from hetqtl.arrays import Floats, Singles
from hetqtl.solvers.compile import kernel


@kernel
def permuted_scores(scores: Floats, seed: int, first: int, count: int) -> Singles:
    """Permutations `first` onwards of the (h, n) scores, as (count, h, n).

    Each has its own SplitMix64 stream, so it does not depend on how the work is batched.
    """
    h, n = scores.shape
    result = np.empty((count, h, n), np.float32)
    order = np.zeros(n, np.intp)
    for b in range(count):
        state = _mix(_mix(np.uint64(seed)) + np.uint64(first + b))
        for i in range(n):
            state += np.uint64(0x9E3779B97F4A7C15)
            other = ((_mix(state) >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
            order[i] = order[other]
            order[other] = i
        for s in range(h):
            for i in range(n):
                result[b, s, i] = scores[s, order[i]]
    return result


@kernel
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def _discounted(correlation: float, skewness: float, root_n: float) -> float:
    """|r|, shrunk on the long side of a skewed null by Wilson and Hilferty's cube root.

    Without it, rare alleles that meet skewed scores would set the threshold for every marker.
    """
    size = abs(correlation)
    skew = skewness if correlation > 0.0 else -skewness
    if skew < 1e-6:
        return size
    normal = 6.0 / skew * ((1.0 + skew * size * root_n / 2.0) ** (1.0 / 3.0) - 1.0) + skew / 6.0
    return min(size, normal / root_n)


@kernel
def discount_skew(correlations: Floats, skewness: Floats, root_n: float) -> Floats:
    result = np.empty(correlations.size)
    for j in range(correlations.size):
        result[j] = _discounted(correlations[j], skewness[j], root_n)
    return result


@kernel
def raise_maxima(correlations: Singles, skewness: Floats, root_n: float, maxima: Floats) -> None:
    """Update each permutation's largest statistic from a (markers, permutations) block."""
    for j in range(correlations.shape[0]):
        # Most markers raise no maximum, and this count vectorises where the update does not.
        above = 0
        for b in range(maxima.size):
            above += abs(correlations[j, b]) > maxima[b]
        for b in range(maxima.size if above else 0):
            if abs(correlations[j, b]) > maxima[b]:
                value = _discounted(float(correlations[j, b]), skewness[j], root_n)
                maxima[b] = max(maxima[b], value)
