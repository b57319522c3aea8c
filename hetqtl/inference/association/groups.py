"""One test for a group of genes: its smallest p-value, corrected for how alike its members are.

Each member is permuted alone, but by the same permutations (Westfall and Young 1993). It keeps only
their ranks, so the members need not meet before the merge.
"""

import base64
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from hetqtl.arrays import Floats
from hetqtl.inference.model.statistic import SHARPNESS
from hetqtl.inference.permutation.exchangeability import StudyExchange
from hetqtl.inference.scan.result import PermutationResult

# Every member of a group pays for these in time and in the size of its record. So they are few, and
# smaller p-values are extrapolated.
PERMUTATIONS = 500
# The tail is extrapolated from an anchor: the first rank that some member reaches in ENOUGH_REACHED
# permutations, a count with an error of about a tenth. The anchor is at most LAST_ANCHOR, the top
# 5% of the permutations, so that it stays in the tail.
ENOUGH_REACHED, LAST_ANCHOR = 100, 25

Ranks = dict[str, Any]  # as a record stores them


def null_ranks(result: PermutationResult, exchange: StudyExchange) -> Ranks:
    """Permute one gene by the study's common permutations, and return what its record keeps.

    "ranks" is the rank of the gene's statistic in each permutation, from zero for the largest, as
    16-bit numbers in base64. "depth" is the LAST_ANCHOR-th largest of the permutations' best z^2.
    """
    plan = replace(result.plan, exchange=exchange)
    null = plan.own_null(result.model, result.weighting).extend(PERMUTATIONS)
    ranks = np.argsort(np.argsort(-null.gene.log_bfs, kind="stable"))
    return {
        "ranks": base64.b64encode(ranks.astype("<u2").tobytes()).decode(),
        "depth": float(np.sort(null.term.log_bfs)[-LAST_ANCHOR]) / SHARPNESS,
    }


def group_p_value(smallest: float, members: Sequence[Ranks]) -> float:
    """Return the chance under the null that any member has a p-value as small as `smallest`.

    `members` has each one's `null_ranks`. Down to the anchor, the chance is counted in the
    permutations. Beyond it, the chance is 1 - (1 - smallest)^m, where the effective number of
    members m rises towards their actual number as their overlap fades.
    """
    if len(members) < 2 or smallest >= 1:
        return smallest
    ranks = np.array([np.frombuffer(base64.b64decode(each["ranks"]), "<u2") for each in members])
    size, count = ranks.shape
    reached = np.bincount(ranks.min(axis=0), minlength=count).cumsum()
    levels = np.arange(1, count + 1) / count
    anchor = min(int(reached.searchsorted(ENOUGH_REACHED)), LAST_ANCHOR - 1)
    if smallest >= levels[anchor] or reached[anchor] == count:
        counted = np.interp(smallest, levels, reached / count)
        return float(np.clip(counted, smallest, _any_of(size, smallest)))
    effective = np.log1p(-reached[anchor] / count) / np.log1p(-levels[anchor])
    depth = max(min(each["depth"] for each in members), 1.0)
    squares = depth + 2 * np.log(levels[LAST_ANCHOR - 1] / np.array([levels[anchor], smallest]))
    return _any_of(size - (size - 1) * _overlap((size - effective) / (size - 1), squares), smallest)


def _overlap(at_anchor: float, squares: Floats) -> float:
    """Return how often a second member passes with a first, at the z^2 of `squares[1]`.

    The overlap is `at_anchor` at the z^2 of `squares[0]`. It fades further out in the tail, as it
    does for two correlated normal variables.
    """
    return float(2 * ndtr(ndtri(np.clip(at_anchor, 0, 1) / 2) * np.sqrt(squares[1] / squares[0])))


def _any_of(tests: float, p: float) -> float:
    return float(-np.expm1(tests * np.log1p(-p)))
