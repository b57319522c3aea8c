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
from hetqtl.solvers.observed import observed_markers
from hetqtl.solvers.permutation import slab_log_bfs


class _Strip:
    """One of the stored blocks, in memory while the genes pass over it."""

    def __init__(self, adjusted: StoredBlocks, number: int) -> None:
        self.number = number
        start, stop = adjusted.edges[number : number + 2].tolist()
        self.whole = adjusted.rounded_rows(np.arange(start, stop))
        self.lengths = adjusted.rounded_lengths[start:stop]
        self.skewness = adjusted.skewness[start:stop]
        self.memo: dict[Any, Any] = {}  # work that genes share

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
    def described(self) -> Singles:
        """The markers as `slab_log_bfs` takes them, without weights."""
        ones = np.ones(len(self.whole))
        return np.array([1 / self.lengths, self.skewness, 0 * ones, ones], np.float32)


class _Missing:
    """The missing samples of some genes, laid out for `observed_markers`."""

    def __init__(self, every: Sequence[Observed | None]) -> None:
        self.starts = np.cumsum([0, *(len(each.missing) if each else 0 for each in every)])
        self.samples = np.concatenate([indices(), *(each.missing for each in every if each)])
        k = max((len(each.basis) for each in every if each), default=0)
        self.through = np.zeros((len(self.samples), k), np.float32)
        for each, start in zip(every, self.starts.tolist(), strict=False):
            if each:
                self.through[start : start + len(each.missing), : len(each.basis)] = each.through

    def markers(self, strip: _Strip) -> Singles:
        """Return what `observed_markers` does."""
        given = self.starts, self.samples, self.through, LEAST_VARIANCE
        return observed_markers(strip.by_sample, strip.described, *given)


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

    def shrinkage(self, strip: _Strip, stretch: Singles) -> Floats | Singles:
        """Return each marker's length over its length once whitened and free of the covariates.

        That is its `stretch`, from `observed_markers`, if the noise is plain.
        """
        if (noise := self.model.marker_noise).is_plain:
            return stretch
        if noise.spectrum and noise.is_equal and not self.observed:
            # Many genes have the same heritability, since it is fitted in steps.
            if (key := (noise.spectrum.name, noise.heritability)) not in strip.memo:
                strip.memo[key] = self._whitened(strip)
            found: Floats = strip.memo[key]
        else:
            found = np.where(stretch > 0, self._whitened(strip), 0.0)
        if found.max() * self.model.shortest_rounded > 1:
            self.doubtful.add(strip.number)
        return found

    def _whitened(self, strip: _Strip) -> Floats:
        noise = self.model.marker_noise
        if noise.heritability:
            left = total = noise.related_squares(strip.rows, strip.memo, 0)
        else:
            left = total = strip.squares @ self._weights
        if not self.model.keeps_markers_free:
            along = strip.rows @ self._unpenalised
            left = np.maximum(total - np.vecdot(along, along), NOTHING_LEFT * total)
        return strip.lengths / np.sqrt(left)

    def log_bfs(self, block: int) -> Floats:
        """Return the (markers,) log BFs in one block, without the cap on a scan's sums."""
        strip, model = _Strip(self.adjusted, block), self.model
        products = int16_products(strip.whole, np.arange(len(strip.whole)), self.direction[None])
        stretch, skewness = np.ones(len(strip.whole), np.float32), strip.skewness
        if self.observed:
            stretch, skewness = _Missing([self.observed]).markers(strip)[:, 0]
        correlations = products[0] * (self.factor / strip.lengths) * self.shrinkage(strip, stretch)
        return model.log_bf_of(correlations[:, None], skewness.astype(float) * model.first_skew)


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


class _Slab:
    """As many requests as one product takes."""

    def __init__(self, requests: Sequence[StreamedRequest]) -> None:
        self.requests, spare = requests, SLAB - len(requests)
        self.vectors = in_slabs(np.array([e.direction for e in requests], np.float32)[:, None])[
            0, 0
        ]
        described = np.zeros((4, SLAB), np.float32)
        for j, each in enumerate(requests):
            n, df, skew = each.model.predictors.n, each.model.predictors.df, each.model.first_skew
            described[:, j] = n**0.5 * each.factor, skew / n**0.5, 1 / n, SHARPNESS * df
        self.columns, self.sizes = described[:2], described[2:]
        self.whitened = [j for j, each in enumerate(requests) if not each.model.noise.is_plain]
        self.missing = _Missing([each.observed for each in requests] + [None] * spare)
        self.shortest = np.array([each.model.shortest_rounded for each in requests] + [0] * spare)

    def scan(self, strip: _Strip, products: Singles, found: Singles) -> None:
        """Put each request's largest log BF and its sum in `found`, which is (2, 1, SLAB)."""
        slab_products(strip.whole, self.vectors, products)
        if len(self.missing.samples):
            stretches, skews = self.missing.markers(strip)
        else:
            stretches, skews = np.ones((SLAB, 1), np.float32), products[:0].T
        for j in self.whitened:
            products[:, j] *= self.requests[j].shrinkage(strip, stretches[j])
            stretches[j] = 1
        if len(self.missing.samples):
            products *= stretches.T
            for j in (stretches.max(axis=1) * self.shortest > 1).nonzero()[0].tolist():
                self.requests[j].doubtful.add(strip.number)
        given = np.ascontiguousarray(skews.T), self.columns, 0, self.sizes, len(products)
        slab_log_bfs(products, strip.described, *given, found)


def _scanned(adjusted: StoredBlocks, blocks: range, group: list[StreamedRequest]) -> Singles:
    slabs = [_Slab(group[first : first + SLAB]) for first in range(0, len(group), SLAB)]
    found = np.zeros((len(blocks), len(slabs), 2, 1, SLAB), np.float32)
    for sums, number in zip(found, blocks, strict=True):
        strip = _Strip(adjusted, number)
        products = np.empty((len(strip.whole), SLAB), np.float32)
        for slab, own in zip(slabs, sums, strict=True):
            slab.scan(strip, products, own)
    return found[:, :, :, 0].transpose(1, 3, 2, 0).reshape(-1, 2, len(blocks))[: len(group)]
