"""The largest and the average evidence in a window, for each permutation of some scores.

Scores are permuted and the covariates projected out again (Freedman and Lane 1983). Scores that
many genes have in common carry a name. Their maxima and sums are kept in each stretch by block of
markers. A window weighs each block by its least weight, and scans only the markers that have more.
"""

import functools
import hashlib
from collections.abc import Callable, Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles, indices
from hetqtl.inference.model.statistic import SHARPNESS, orthonormalised, skewness
from hetqtl.inference.permutation.exchangeability import Exchange, StudyExchange
from hetqtl.inference.permutation.weighting import MarkerWeights
from hetqtl.prepare.markers.block import Panel
from hetqtl.prepare.markers.design import Sharing, WindowPredictors
from hetqtl.prepare.markers.streamed_genome import StoredPanel
from hetqtl.solvers.int16 import SLAB, finest_scales, in_slabs, with_remainders
from hetqtl.solvers.permutation import MOST_STRENGTH, add_blocks, block_strengths

# Smaller blocks take more memory, but leave fewer markers to scan again where a window ends or its
# weights change. One matrix product takes up to 512 markers, as many as a stretch has sites.
MARKERS_PER_BLOCK, MARKERS_PER_PRODUCT = 16, 512
# Most neighbouring blocks weigh the same, so groups of this many are kept too, after the blocks.
BLOCKS_PER_GROUP = 32
# A round cap on each process's cache of permuted shared scores, which trades memory for time.
MOST_KEPT_BYTES = 64 * 2**20

Scanned = Panel | StoredPanel
Batch = tuple[Shorts, Singles]  # permutations in slabs, and their scales
_kept_permutations: dict[Hashable, Batch] = {}


class _Markers(NamedTuple):
    """As many markers as one matrix product takes, from one panel or several."""

    rows: list[tuple[Scanned, Indices]]
    described: Singles  # (4, markers): scale, skewness, handicap and mass, for `slab_strengths`


class _Blocks(NamedTuple):
    """Those of a panel's blocks whose markers are all in the window."""

    panel: Scanned
    which: Indices
    weights: Floats


class PermutedScans:
    """Scans of a gene's markers against permutations of its (h, n) `scores`.

    `weighting` weighs the markers of `predictors`. `seed` fixes the permutations, and `exchange`
    restricts them. A `name` marks shared scores, whose results are kept for other genes. `rounds`
    is false only for a run begun before the permuted scores were rounded to 16 bits.
    """

    def __init__(
        self,
        predictors: WindowPredictors,
        scores: Floats,
        weighting: MarkerWeights,
        seed: int,
        *,
        name: Hashable = None,
        exchange: Exchange | StudyExchange | None = None,
        rounds: bool = True,
    ) -> None:
        self.predictors, self.weighting, self.seed = predictors, weighting, seed
        self.name, self.exchange, self.rounds = name, exchange or Exchange(), rounds
        self._given, (self.h, self.n) = scores, scores.shape

    @functools.cached_property
    def scores(self) -> Floats:
        """The (h, n) scores, centred and made orthonormal."""
        return orthonormalised(self._given - self._given.mean(axis=1, keepdims=True))

    @functools.cached_property
    def skew(self) -> float:
        """The scores' skewness over sqrt(n), or zero for several responses."""
        return skewness(self.scores[0]) / self.n**0.5 if self.h == 1 else 0.0

    def weighted(self, weighting: MarkerWeights) -> "PermutedScans":
        """Return the scans of the same permutations under other weights."""
        given = self.predictors, self.scores, weighting, self.seed
        return PermutedScans(*given, name=self.name, exchange=self.exchange, rounds=self.rounds)

    def strengths(self, first: int, count: int) -> tuple[Floats, Floats]:
        """Scan `count` permutations from number `first`, and return two (count,) arrays.

        The first is the largest strength less its handicap. The second is the gene's statistic:
        log(sum of w exp(strength) / sum of w) if the weights w are averaged, or else the first.
        """
        kept, scanned = self._plan
        batch = functools.cache(lambda: self._permuted(first, count))
        largest, total = sums = np.zeros((2, count))
        for panel, which, weights in kept:
            key = (self.name, self.seed, first, count)
            make = functools.partial(self._by_block, panel, batch)
            found = make() if self.name is None else panel.remembered(key, make)
            add_blocks(found, which, weights, sums)
        for markers in scanned:
            found = self._scan(markers, *batch(), MARKERS_PER_PRODUCT)[:, 0, :count]
            largest, total = np.maximum(largest, found[0]), total + found[1]
        if not self.weighting.averaged:
            return largest, largest
        # Where a sum may have been cut short, a bound on the average takes its place.
        bound = largest + self.weighting.largest_handicap
        return largest, np.where(bound < MOST_STRENGTH, np.log(total / self.weighting.total), bound)

    def _block_edges(self, panel: Scanned) -> Indices:
        if isinstance(panel, StoredPanel):
            return panel.edges
        # Without a window, nearly all markers have the least weight, so one block serves.
        count, whole = len(panel.skewness), self.predictors.sharing is Sharing.EVERYTHING
        return _even_edges(count, max(count, 1) if whole else MARKERS_PER_BLOCK)

    @functools.cached_property
    def _plan(self) -> tuple[list[_Blocks], list[_Markers]]:
        """The blocks whose sums serve as they are, and the markers that must be scanned singly."""
        kept, rest = [], []
        for panel, first, weights, others in self.weighting.shares(self.predictors):
            edges = self._block_edges(panel)
            is_one_group = 0 < len(weights) == edges[-1] and len(edges) <= BLOCKS_PER_GROUP + 1
            if self.name is not None and is_one_group and _are_equal(weights) and weights[0]:
                kept.append(_Blocks(panel, indices([len(edges) - 1]), weights[:1]))
                continue
            start, stop = edges.searchsorted([first, first + len(weights)]).tolist()
            by_block = np.full(len(edges) - 1, others)
            by_block[start:stop] = 0.0
            if self.name is not None and len(weights):
                by_block[start:stop] = np.minimum.reduceat(weights, edges[start:stop] - first)
            by_part = _grouped(by_block)
            if len(which := np.flatnonzero(by_part)):
                kept.append(_Blocks(panel, which, by_part[which]))
            more = weights - by_block[start:stop].repeat(np.diff(edges[start : stop + 1]))
            if len(rows := np.flatnonzero(more)):
                rest += self._parts(panel, first + rows, -np.log(weights[rows]), more[rows])
        return kept, _packed(rest)

    def _parts(
        self, panel: Scanned, rows: Indices, handicaps: Floats, masses: Floats
    ) -> list[_Markers]:
        scales, skews = 1 / panel.rounded_lengths[rows], self.skew * panel.skewness[rows]
        described = np.array([scales, skews, handicaps, masses], np.float32)
        spans = (
            slice(j, j + MARKERS_PER_PRODUCT) for j in range(0, len(rows), MARKERS_PER_PRODUCT)
        )
        return [_Markers([(panel, rows[span])], described[:, span].copy()) for span in spans]

    def _by_block(self, panel: Scanned, batch: Callable[[], Batch]) -> Singles:
        def scanned(start: int, stop: int, size: int) -> Singles:
            count = stop - start
            parts = self._parts(panel, np.arange(start, stop), np.zeros(count), np.ones(count))
            return np.concatenate([self._scan(part, *batch(), size) for part in parts], 1)

        if self.predictors.sharing is Sharing.STRETCHES:
            return _with_groups(scanned(0, len(panel.skewness), MARKERS_PER_BLOCK))
        spans = pairwise(self._block_edges(panel).tolist())
        blocks = (scanned(start, stop, MARKERS_PER_PRODUCT) for start, stop in spans)
        return _with_groups(np.stack([_united(each) for each in blocks], axis=1))

    def _scan(self, markers: _Markers, slabs: Shorts, scales: Singles, size: int) -> Singles:
        parts = [panel.rounded_rows(which) for panel, which in markers.rows]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        scale, skewed = SHARPNESS * self.predictors.df, abs(self.skew) > 1e-9
        return block_strengths(rows, markers.described, slabs, scales, skewed, scale, size)

    def _permuted(self, first: int, count: int) -> Batch:
        """Return a batch of permuted scores, rounded to whole numbers, and their scales.

        The scales allow for the rounding, and for what the covariates take out of each permutation.
        """
        basis = self.predictors.basis
        key = (self.name, self.seed, first, count, self.n, self._covariates, self.rounds)
        if (kept := _kept_permutations.get(key)) is not None:
            return kept
        permuted = self.exchange.permuted(self.scores, self.seed, first, count)
        along = permuted.reshape(-1, self.n) @ basis.T.astype(np.float32)
        factors = np.sqrt(self.n / np.maximum(1 - np.vecdot(along, along), 1e-6))
        unit = float(finest_scales(self.scores).min())
        slabs = in_slabs(permuted if self.rounds else with_remainders(permuted, unit), unit)
        scales = np.zeros((self.h, len(slabs) * SLAB), np.float32)
        scales[:, :count] = factors.reshape(count, self.h).T / unit
        batch = slabs, scales
        if self.name is not None:
            if sum(each.nbytes for each, _ in list(_kept_permutations.values())) > MOST_KEPT_BYTES:
                _kept_permutations.clear()
            _kept_permutations[key] = batch
        return batch

    @functools.cached_property
    def _covariates(self) -> bytes:
        return hashlib.sha256(self.predictors.basis.tobytes()).digest()


@functools.lru_cache(maxsize=1024)
def _even_edges(count: int, size: int) -> Indices:
    return np.append(np.arange(0, count, size), count)


def _united(found: Singles) -> Singles:
    """Combine several blocks' maxima and sums into those of one block."""
    return np.array([found[0].max(axis=0), found[1].sum(axis=0)])


def _with_groups(found: Singles) -> Singles:
    starts = range(0, found.shape[1], BLOCKS_PER_GROUP)
    groups = [_united(found[:, j : j + BLOCKS_PER_GROUP])[:, None] for j in starts]
    return np.concatenate([found, *groups], axis=1)


def _grouped(by_block: Floats) -> Floats:
    """Return the weights of the blocks and then the groups, with a group for its equal blocks."""
    starts = np.arange(0, len(by_block), BLOCKS_PER_GROUP)
    least = np.minimum.reduceat(by_block, starts)
    by_group = least * (least == np.maximum.reduceat(by_block, starts))
    return np.concatenate([by_block - by_group.repeat(BLOCKS_PER_GROUP)[: len(by_block)], by_group])


def _are_equal(weights: Floats) -> bool:
    return not np.count_nonzero(weights != weights[0])


def _packed(parts: list[_Markers]) -> list[_Markers]:
    """Join small parts, since a product costs much the same for ten markers as for one."""
    packed: list[_Markers] = []
    for part in parts:
        if (
            packed
            and packed[-1].described.shape[1] + part.described.shape[1] <= MARKERS_PER_PRODUCT
        ):
            last = packed.pop()
            part = _Markers(last.rows + part.rows, np.hstack([last.described, part.described]))
        packed.append(part)
    return packed
