"""Scan a stored genome for many genes at once, and keep two numbers a block for each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Shorts, Singles, indices
from hetqtl.inference.model.score_model import NOTHING_LEFT, ScoreModel
from hetqtl.inference.model.statistic import SHARPNESS
from hetqtl.prepare.markers.observed import LEAST_VARIANCE, Observed
from hetqtl.prepare.markers.streamed_genome import StoredBlocks
from hetqtl.solvers.int16 import SLAB, in_slabs, int16_products, slab_products
from hetqtl.solvers.observed import stretch_to_observed
from hetqtl.solvers.permutation import slab_log_bfs


class _Strip:
    """One of the stored blocks, in memory while the genes pass over it."""

    def __init__(self, adjusted: StoredBlocks, number: int) -> None:
        self.number = number
        start, stop = adjusted.edges[number : number + 2].tolist()
        self.whole = adjusted.rounded_rows(np.arange(start, stop))
        self.lengths = adjusted.rounded_lengths[start:stop]
        self.skewness = adjusted.skewness[start:stop]
        self.rotations: dict[Any, Any] = {}

    @cached_property
    def rows(self) -> Singles:
        return self.whole.astype(np.float32)

    @cached_property
    def squares(self) -> Singles:
        return self.rows**2

    @cached_property
    def by_sample(self) -> Shorts:
        return np.ascontiguousarray(self.whole.T)

    @cached_property
    def scales(self) -> Singles:
        return (1 / self.lengths).astype(np.float32)


class _Missing:
    """The missing samples of some genes, laid out for `stretch_to_observed`."""

    def __init__(self, every: Sequence[Observed | None]) -> None:
        self.starts = np.cumsum([0, *(len(each.missing) if each else 0 for each in every)])
        self.samples = np.concatenate([indices(), *(each.missing for each in every if each)])
        k = max((len(each.basis) for each in every if each), default=0)
        self.through = np.zeros((len(self.samples), k), np.float32)
        for each, start in zip(every, self.starts.tolist(), strict=False):
            if each:
                self.through[start : start + len(each.missing), : len(each.basis)] = each.through

    def stretch(self, strip: _Strip, products: Singles) -> Singles:
        """Scale (markers, genes) `products` to the lengths in each gene's samples, as that does."""
        given = self.starts, self.samples, self.through, LEAST_VARIANCE
        return stretch_to_observed(strip.by_sample, strip.scales, *given, products)


class StreamedRequest:
    """The first scores of `model`, to be tried against a range of the `adjusted` blocks."""

    def __init__(self, model: ScoreModel, blocks: slice, adjusted: StoredBlocks) -> None:
        self.model, self.adjusted = model, (adjusted, *adjusted.codings)[model.form.coding]
        self.doubtful: set[int] = set()  # the blocks where the weights magnify rounding too much
        self.blocks = range(blocks.start, blocks.stop)
        self.direction, self.factor = model.rounded_direction()
        self.observed = model.predictors.observed
        self._weights = self._padded(model.marker_noise.inverse_deviations**2)

    def _padded(self, rows: Floats) -> Singles:
        return (self.observed.padded(rows) if self.observed else rows).astype(np.float32)

    @cached_property
    def _unpenalised(self) -> Singles:
        return np.ascontiguousarray(self._padded(self.model.marker_noise.back(self.model.basis)).T)

    def shrinkage(self, strip: _Strip) -> Floats:
        """Return each marker's length over its length once whitened and free of the covariates.

        It is zero for a marker that is constant in the gene's samples.
        """
        noise, found = self.model.marker_noise, np.ones((len(strip.lengths), 1), np.float32)
        if self.observed:
            _Missing([self.observed]).stretch(strip, found)
        if noise.is_plain:
            return found[:, 0]
        if noise.heritability:
            left = total = noise.related_squares(strip.rows, strip.rotations, 0)
        else:
            left = total = strip.squares @ self._weights
        if not self.model.keeps_markers_free:
            along = strip.rows @ self._unpenalised
            left = np.maximum(total - np.vecdot(along, along), NOTHING_LEFT * total)
        found = np.where(found[:, 0] > 0, strip.lengths / np.sqrt(left), 0.0)
        if found.max() * self.model.shortest_rounded > 1:
            self.doubtful.add(strip.number)
        return found

    def log_bfs(self, block: int) -> Floats:
        """Return the (markers,) log BFs in one block, without the cap on a scan's sums."""
        strip, model = _Strip(self.adjusted, block), self.model
        products = int16_products(strip.whole, np.arange(len(strip.whole)), self.direction[None])
        correlations = products[0] * (self.factor / strip.lengths) * self.shrinkage(strip)
        return model.log_bf_of(correlations[:, None], strip.skewness * model.first_skew)


def scan_stored(asked: Sequence[StreamedRequest]) -> list[Floats]:
    """Answer the requests `asked`, reading each block once for all those with the same range.

    Returns a (2, blocks) array for each: the largest log BF in each block, and the sum of
    exp(log BF). No prior weight has been applied.
    """
    groups: dict[tuple[StoredBlocks, range], list[StreamedRequest]] = {}
    for each in asked:
        groups.setdefault((each.adjusted, each.blocks), []).append(each)
    found: dict[StreamedRequest, Floats] = {}
    for (adjusted, blocks), group in groups.items():
        found.update(zip(group, _scanned(adjusted, blocks, group), strict=True))
    return [found[each] for each in asked]


def _scanned(adjusted: StoredBlocks, blocks: range, group: list[StreamedRequest]) -> Singles:
    slabs = in_slabs(np.array([each.direction for each in group], np.float32)[:, None])[:, 0]
    columns = np.zeros((2, len(slabs) * SLAB), np.float32)
    sizes = np.zeros((len(slabs), 2, SLAB), np.float32)
    whitened: list[list[tuple[int, StreamedRequest]]] = [[] for _ in slabs]
    for j, each in enumerate(group):
        n, df = each.model.predictors.n, each.model.predictors.df
        columns[:, j] = n**0.5 * each.factor, each.model.first_skew / n**0.5
        sizes[j // SLAB, :, j % SLAB] = 1 / n, SHARPNESS * df
        if not each.model.noise.is_plain:
            whitened[j // SLAB].append((j % SLAB, each))
    # Only missing values change the lengths of the markers for a gene with plain noise.
    plain = [each.observed if each.model.noise.is_plain else None for each in group]
    missing = [_Missing(plain[j : j + SLAB]) for j in range(0, len(group), SLAB)]
    shortest = np.array([each.model.shortest_rounded for each in group])
    found = np.zeros((len(blocks), 2, 1, columns.shape[1]), np.float32)
    for sums, number in zip(found, blocks, strict=True):
        strip = _Strip(adjusted, number)
        products, ones = np.empty((len(strip.whole), SLAB), np.float32), np.ones(len(strip.whole))
        markers = np.array([1 / strip.lengths, strip.skewness, 0 * ones, ones], np.float32)
        for place, slab in enumerate(slabs):
            slab_products(strip.whole, slab, products)
            if len(missing[place].samples):
                largest = missing[place].stretch(strip, products)
                for column in np.flatnonzero(
                    largest * shortest[place * SLAB :][:SLAB] > 1
                ).tolist():
                    group[place * SLAB + column].doubtful.add(number)
            for column, each in whitened[place]:
                products[:, column] *= each.shrinkage(strip)
            slab_log_bfs(products, markers, columns, place * SLAB, sizes[place], len(ones), sums)
    return found[:, :, 0, : len(group)].T
