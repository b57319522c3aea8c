"""Scan a stored genome for many genes at once, and keep two numbers a stretch for each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Singles
from hetqtl.inference.model.score_model import NOTHING_LEFT, Evidence
from hetqtl.inference.model.statistic import SHARPNESS, strengths_from
from hetqtl.prepare.markers.block import rounded
from hetqtl.prepare.markers.streamed_genome import StoredPanel
from hetqtl.solvers.int16 import SLAB, in_slabs, slab_products, whole_products
from hetqtl.solvers.permutation import slab_strengths


class _Strip:
    """One stretch of a stored panel, in memory while the genes pass over it."""

    def __init__(self, panel: StoredPanel, number: int) -> None:
        start, stop = panel.edges[number : number + 2].tolist()
        self.whole = panel.rounded_rows(np.arange(start, stop))
        self.lengths, self.skewness = panel.rounded_lengths[start:stop], panel.skewness[start:stop]
        self.rotations: dict[Any, Any] = {}

    @cached_property
    def rows(self) -> Singles:
        return self.whole.astype(np.float32)

    @cached_property
    def squares(self) -> Singles:
        return self.rows**2


class Sweep:
    """A gene's scores, to be tried against a range of a genome's stretches.

    The scores are the first scores of `evidence`, and `panel` stores the markers of the
    `stretches`.
    """

    def __init__(self, evidence: Evidence, panel: StoredPanel, stretches: slice) -> None:
        self.evidence, self.panel = evidence, panel
        self.stretches = range(stretches.start, stretches.stop)
        vector = evidence.noise.back(evidence.first_units[0])
        direction, length = rounded(vector)
        self.direction = direction.astype(np.int16)
        self.factor = float(np.linalg.norm(vector) / length)
        self._weights = (evidence.noise.inverse_deviations**2).astype(np.float32)

    @cached_property
    def _unpenalised(self) -> Singles:
        return np.ascontiguousarray(self.evidence.noise.back(self.evidence.basis).T, np.float32)

    def shrinkage(self, strip: _Strip) -> Floats:
        """Return each marker's length over its length once whitened and free of the covariates."""
        noise = self.evidence.noise
        if noise.heritability:
            left = total = noise.related_squares(strip.rows, strip.rotations, 0)
        else:
            left = total = strip.squares @ self._weights
        if not self.evidence.keeps_markers_free:
            along = strip.rows @ self._unpenalised
            left = np.maximum(total - np.vecdot(along, along), NOTHING_LEFT * total)
        return strip.lengths / np.sqrt(left)

    def strengths(self, stretch: int) -> Floats:
        """Return the (markers,) strengths in one stretch, without the cap on a sweep's sums."""
        strip, evidence = _Strip(self.panel, stretch), self.evidence
        products = whole_products(strip.whole, np.arange(len(strip.whole)), self.direction[None])
        correlations = products[0] * (self.factor / strip.lengths)
        if not evidence.noise.is_plain:
            correlations *= self.shrinkage(strip)
        skews, predictors = strip.skewness * evidence.first_skew, evidence.predictors
        return strengths_from(correlations[:, None], skews, predictors.n, predictors.df)


def sweep(asked: Sequence[Sweep]) -> list[Floats]:
    """Run the sweeps `asked`, reading each stretch once for all those with the same range.

    Returns a (2, stretches) array for each: the largest strength in each stretch, and the sum of
    exp(strength). The markers are not yet weighted.
    """
    groups: dict[tuple[StoredPanel, range], list[Sweep]] = {}
    for each in asked:
        groups.setdefault((each.panel, each.stretches), []).append(each)
    found: dict[Sweep, Floats] = {}
    for (panel, stretches), group in groups.items():
        found.update(zip(group, _swept(panel, stretches, group), strict=True))
    return [found[each] for each in asked]


def _swept(panel: StoredPanel, stretches: range, group: list[Sweep]) -> Singles:
    n, scale = panel.n, SHARPNESS * group[0].evidence.predictors.df
    slabs = in_slabs(np.array([each.direction for each in group], np.float32)[:, None])[:, 0]
    columns = np.zeros((2, len(slabs) * SLAB), np.float32)
    whitened: list[list[tuple[int, Sweep]]] = [[] for _ in slabs]
    for j, each in enumerate(group):
        columns[:, j] = n**0.5 * each.factor, each.evidence.first_skew / n**0.5
        if not each.evidence.noise.is_plain:
            whitened[j // SLAB].append((j % SLAB, each))
    found = np.zeros((len(stretches), 2, 1, columns.shape[1]), np.float32)
    for sums, number in zip(found, stretches, strict=True):
        strip = _Strip(panel, number)
        products, ones = np.empty((len(strip.whole), SLAB), np.float32), np.ones(len(strip.whole))
        markers = np.array([1 / strip.lengths, strip.skewness, 0 * ones, ones], np.float32)
        for place, slab in enumerate(slabs):
            slab_products(strip.whole, slab, products)
            for column, each in whitened[place]:
                products[:, column] *= each.shrinkage(strip)
            slab_strengths(products, markers, columns, place * SLAB, n, scale, len(ones), sums)
    return found[:, :, 0, : len(group)].T
