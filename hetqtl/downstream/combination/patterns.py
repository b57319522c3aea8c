"""The ways in which contexts may share an effect, and the Bayes factor of each.

A marker's z in the contexts is b + e. The errors e have the correlation V of the shared donors.
The effects b are normal around zero, with the covariance of one pattern at one of several sizes.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from hetqtl.arrays import Flags, Floats

# The correlations between the effects, in the patterns in which every context has one: equal,
# similar, loosely related and unrelated.
CORRELATIONS = (1.0, 0.9, 0.5, 0.0)
# Before anything is learnt, half of the weight goes to those, and half to the single contexts.
SHARED_WEIGHTS = np.array([0.2, 0.15, 0.1, 0.05])
# The variance of an effect's z along its pattern's main direction, from one that can hardly be
# seen to the strongest eQTL.
SIZES = np.array([4.0, 16.0, 64.0, 256.0, 2048.0])
# This is added to each context's error variance, so that near copies cannot make V singular.
RIDGE = 0.02


@lru_cache(maxsize=64)
def _root(correlation: float, count: int) -> Floats:
    values, vectors = np.linalg.eigh(correlation + (1 - correlation) * np.eye(count))
    return np.asarray((vectors * np.sqrt(np.abs(values)))[:, values > 1e-9])


def first_weights(count: int) -> Floats:
    """Return the prior weights of the shared patterns, and then of `count` single contexts."""
    return np.append(SHARED_WEIGHTS, np.full(count, (1 - SHARED_WEIGHTS.sum()) / count))


class Conditional(NamedTuple):
    """Each context's effect under each pattern and size, as (genes, components, contexts)."""

    means: Floats
    variances: Floats
    log_odds: Floats  # of the data if that context alone had no effect, against the pattern


class Patterns:
    """The patterns of some genes: the shared ones, each context alone, and any `groups`.

    Each is held as directions that are orthogonal under the inverse of V, so that no size needs a
    matrix inverted. A component is a pattern at one size.
    """

    def __init__(self, errors: Floats, sensitivities: Floats, groups: Sequence[Flags] = ()) -> None:
        """`errors` is V, as (genes, contexts, contexts).

        `sensitivities` (genes, contexts) are the z that one effect would have in each context, up
        to a factor, and zero in a context without data. A group shares one equal effect.
        """
        count = sensitivities.shape[1]
        self.precision = np.linalg.inv(errors)
        members = [*np.eye(count), *groups]
        roots = [*(_root(each, count) for each in CORRELATIONS), *(m[:, None] for m in members)]
        directions, strengths = [], []
        for root in roots:
            rows = root.T * sensitivities[:, None]
            gram = rows @ self.precision @ rows.swapaxes(1, 2)
            values = gram[:, 0]
            if root.shape[1] > 1:
                values, vectors = np.linalg.eigh(gram)
                rows = vectors.swapaxes(1, 2) @ rows
            largest = np.maximum(values.max(axis=1, keepdims=True), 1e-300)
            directions.append(rows / np.sqrt(largest)[:, :, None])
            strengths.append(np.maximum(values, 0) / largest)
        self.directions = np.concatenate(directions, axis=1)  # (genes, directions, contexts)
        sizes = block_diag(*(np.tile(SIZES[:, None], root.shape[1]) for root in roots))
        totals = 1 + sizes * np.concatenate(strengths, axis=1)[:, None]
        self.gains = sizes / totals  # (genes, components, directions)
        self.offsets = -np.log(totals).sum(axis=2) / 2

    @cached_property
    def _duals(self) -> Floats:
        return self.directions @ self.precision

    def log_bfs(self, z: Floats) -> Floats:
        """Return (genes, markers, components) log Bayes factors of (genes, markers, contexts) z."""
        squares = (z @ self._duals.swapaxes(1, 2)) ** 2
        return squares @ (self.gains.swapaxes(1, 2) / 2) + self.offsets[:, None]

    def conditional(self, z: Floats) -> Conditional:
        """Return the posterior of the effects, given each gene's (genes, contexts) `z`."""
        own, duals, gains = self.directions, self._duals, self.gains
        along = duals @ z[:, :, None]
        means, variances = gains @ (along * own), gains @ own**2
        # Each z as the other contexts predict it, with the pattern's effect and without any.
        precisions = self.precision.diagonal(axis1=1, axis2=2)[:, None] - gains @ duals**2
        surprises = (self.precision @ z[:, :, None]).swapaxes(1, 2) - gains @ (along * duals)
        surprises, kept = surprises / precisions, 1 - gains @ (own * duals)
        spreads = variances + kept**2 / precisions
        without = (means + kept * surprises) ** 2 / spreads + np.log(spreads * precisions)
        return Conditional(means, variances, (surprises**2 * precisions - without) / 2)
