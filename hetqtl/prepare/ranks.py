"""Scores that depend on values only through their ranks."""

import functools

import numpy as np
from scipy.special import ndtri

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.scores import ranked


@functools.lru_cache(maxsize=64)
def untied_scores(n: int) -> Floats:
    """The normal scores of `n` distinct values, ascending, in a cached array not to be changed."""
    return ndtri((np.arange(n) + 0.5) / n)


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks, along the last axis."""
    return scores_by_rank(values, untied_scores(values.shape[-1]))


def scores_by_rank(values: Floats, ascending: Floats) -> Floats:
    """Replace values (..., n) by the scores `ascending` (n,), by rank along the last axis.

    Values that are equal but for rounding share the mean of their scores.
    """
    rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
    return ranked(rows, rows.argsort(), ascending).reshape(values.shape)


def tie_counts(values: Floats) -> Indices:
    """How often each distinct value occurs."""
    ordered, changes = np.sort(values), np.ones(len(values) + 1, dtype=bool)
    changes[1:-1] = ordered[1:] != ordered[:-1]
    starts = changes.nonzero()[0]
    return starts[1:] - starts[:-1]
