"""The largest and the average Bayes factor in a window, for each permutation of some scores.

Scores are permuted and the covariates projected out again (Freedman and Lane 1983). Scores that
many genes have in common carry a name. Their maxima and sums are kept in each block by chunk of
markers. A window weighs each chunk by its least weight, and scans only the markers that have more.
"""

import functools
from collections.abc import Callable, Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles, indices
from hetqtl.inference.model.statistic import SHARPNESS, orthonormalised, skewness
from hetqtl.inference.permutation.exchangeability import Exchange, StudyExchange
from hetqtl.inference.permutation.weighting import MarkerWeights, Share
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import Sharing, WindowPredictors
from hetqtl.prepare.markers.streamed_genome import StoredBlocks
from hetqtl.solvers.int16 import SLAB, finest_scales, in_slabs
from hetqtl.solvers.permutation import MOST_LOG_BF, add_chunks, chunk_log_bfs

# Smaller chunks take more memory, but leave fewer markers to scan again where a window ends or its
# weights change. One matrix product takes up to 512 markers, as many as a block has sites.
MARKERS_PER_CHUNK, MARKERS_PER_PRODUCT = 16, 512
# Most neighbouring chunks weigh the same, so groups of this many are kept too, after the chunks.
CHUNKS_PER_GROUP = 32
# A round cap on each process's cache of permuted shared scores, which trades memory for time.
MOST_KEPT_BYTES = 64 * 2**20
# Taking the covariates out may enlarge a score, and this factor leaves room for it in 16 bits.
MOST_ADJUSTED = 2.0

Scanned = AdjustedBlock | StoredBlocks
Batch = tuple[Shorts, Singles]  # permutations in slabs, and their scales
_Singles = tuple[Scanned, Indices, Floats, Floats]  # the arguments of `PermutedScans._parts`
_kept_permutations: dict[Hashable, Batch] = {}


class _Markers(NamedTuple):
    """As many markers as one matrix product takes, from one block or several."""

    rows: list[tuple[Scanned, Indices]]
    described: Singles  # (4, markers): scale, skewness, -log weight and mass, for `slab_log_bfs`


class _Chunks(NamedTuple):
    """Those of a block's chunks whose markers are all in the window."""

    adjusted: Scanned
    which: Indices
    weights: Floats


class PermutedScans:
    """Scans of a gene's markers against permutations of its (h, n) `scores`.

    `weighting` weighs the markers of `predictors`. `seed` fixes the permutations, and `exchange`
    restricts them. A `name` marks shared scores, whose results are kept for other genes.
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
    ) -> None:
        self.predictors, self.weighting, self.seed = predictors, weighting, seed
        self.name, self.exchange = name, exchange or Exchange()
        self._given, (self.h, self.n) = scores, scores.shape

    @functools.cached_property
    def scores(self) -> Floats:
        """The (h, n) scores, centred and made orthonormal."""
        return orthonormalised(self._given - self._given.mean(axis=1, keepdims=True))

    @functools.cached_property
    def skew(self) -> float:
        """The scores' skewness over sqrt(n), or zero for several responses."""
        return skewness(self.scores[0]) / self.n**0.5 if self.h == 1 else 0.0

    def log_bfs(self, first: int, count: int) -> tuple[Floats, Floats]:
        """Scan `count` permutations from number `first`, and return two (count,) arrays.

        The first is the largest weighted log BF. The second is the gene's statistic:
        log(sum of w exp(log BF) / sum of w) if the weights w are averaged, or else the first.
        """
        kept, scanned = self._plan
        batch = functools.cache(lambda: self._permuted(first, count))
        largest, total = sums = np.zeros((2, count))
        for adjusted, which, weights in kept:
            key = (self.name, self.seed, first, count)
            make = functools.partial(self._by_chunk, adjusted, batch)
            found = make() if self.name is None else adjusted.remembered(key, make)
            add_chunks(found, which, weights, sums)
        for markers in scanned:
            found = self._scan(markers, *batch(), MARKERS_PER_PRODUCT)[:, 0, :count]
            largest, total = np.maximum(largest, found[0]), total + found[1]
        if not self.weighting.averaged:
            return largest, largest
        # Where a sum may have been cut short, a bound on the average takes its place.
        bound = largest + self.weighting.largest_neg_log_weight
        return largest, np.where(bound < MOST_LOG_BF, np.log(total / self.weighting.total), bound)

    def _chunk_edges(self, adjusted: Scanned) -> Indices:
        if isinstance(adjusted, StoredBlocks):
            return adjusted.edges
        # Without a window, nearly all markers have the least weight, so one chunk serves.
        count, whole = len(adjusted.skewness), self.predictors.sharing is Sharing.EVERYTHING
        return _even_edges(count, max(count, 1) if whole else MARKERS_PER_CHUNK)

    @functools.cached_property
    def _plan(self) -> tuple[list[_Chunks], list[_Markers]]:
        """The chunks whose sums serve as they are, and the markers that must be scanned singly."""
        shares = self.weighting.shares(self.predictors)
        # The tests of the mean and the variance mostly have the same blocks.
        if (key := (self.name is None, id(shares[0].adjusted))) not in self.weighting.memo:
            self.weighting.memo[key] = [self._split(share) for share in shares]
        splits = self.weighting.memo[key]
        singles = [part for _, each in splits if each for part in self._parts(*each)]
        return [chunks for chunks, _ in splits if chunks], _packed(singles)

    def _split(self, share: Share) -> tuple[_Chunks | None, _Singles | None]:
        adjusted, first, weights, others = share
        edges = self._chunk_edges(adjusted)
        is_one_group = 0 < len(weights) == edges[-1] and len(edges) <= CHUNKS_PER_GROUP + 1
        if self.name and is_one_group and weights[0] and (weights == weights[0]).all():
            return _Chunks(adjusted, indices([len(edges) - 1]), weights[:1]), None
        start, stop = edges.searchsorted([first, first + len(weights)]).tolist()
        by_chunk = np.full(len(edges) - 1, others)
        by_chunk[start:stop] = 0.0
        if self.name is not None and len(weights):
            by_chunk[start:stop] = np.minimum.reduceat(weights, edges[start:stop] - first)
        which = (by_part := _grouped(by_chunk)).nonzero()[0]
        sizes = edges[start + 1 : stop + 1] - edges[start:stop]
        rows = (more := weights - by_chunk[start:stop].repeat(sizes)).nonzero()[0]
        return (
            _Chunks(adjusted, which, by_part[which]) if len(which) else None,
            (adjusted, first + rows, -np.log(weights[rows]), more[rows]) if len(rows) else None,
        )

    def _parts(
        self, adjusted: Scanned, rows: Indices, neg_log_weights: Floats, masses: Floats
    ) -> list[_Markers]:
        scales, skews = 1 / adjusted.rounded_lengths[rows], self.skew * adjusted.skewness[rows]
        if isinstance(adjusted, StoredBlocks):  # whose lengths are those in all the samples
            scales = scales * (adjusted.n / self.n) ** 0.5
        described = np.array([scales, skews, neg_log_weights, masses], np.float32)
        spans = (
            slice(j, j + MARKERS_PER_PRODUCT) for j in range(0, len(rows), MARKERS_PER_PRODUCT)
        )
        return [_Markers([(adjusted, rows[span])], described[:, span].copy()) for span in spans]

    def _by_chunk(self, adjusted: Scanned, batch: Callable[[], Batch]) -> Singles:
        def scanned(start: int, stop: int, size: int) -> Singles:
            count = stop - start
            parts = self._parts(adjusted, np.arange(start, stop), np.zeros(count), np.ones(count))
            return np.concatenate([self._scan(part, *batch(), size) for part in parts], 1)

        if self.predictors.sharing is Sharing.BLOCKS:
            return _with_groups(scanned(0, len(adjusted.skewness), MARKERS_PER_CHUNK))
        spans = pairwise(self._chunk_edges(adjusted).tolist())
        chunks = (scanned(start, stop, MARKERS_PER_PRODUCT) for start, stop in spans)
        return _with_groups(np.stack([_united(each) for each in chunks], axis=1))

    def _scan(self, markers: _Markers, slabs: Shorts, scales: Singles, size: int) -> Singles:
        parts = [adjusted.rounded_rows(which) for adjusted, which in markers.rows]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        skewed = abs(self.skew) > 1e-9
        return chunk_log_bfs(rows, markers.described, slabs, scales, skewed, self._sizes, size)

    @functools.cached_property
    def _sizes(self) -> Singles:
        return np.array([[1 / self.n] * SLAB, [SHARPNESS * self.predictors.df] * SLAB], np.float32)

    def _permuted(self, first: int, count: int) -> Batch:
        """Return a batch of permuted scores, rounded to whole numbers, and their scales.

        The scales allow for the rounding, and for what the covariates take out of each permutation.
        """
        basis = self.predictors.basis
        key = self.name and (self.name, self.seed, first, count, self.n, self._covariates)
        if (kept := _kept_permutations.get(key)) is not None:
            return kept
        permuted = self.exchange.permuted(self.scores, self.seed, first, count)
        along = permuted.reshape(-1, self.n) @ basis.T.astype(np.float32)
        factors = np.sqrt(self.n / np.maximum(1 - np.vecdot(along, along), 1e-6))
        unit = float(finest_scales(self.scores).min())
        if self.predictors.observed:  # where the stored markers are not free of the covariates
            left = permuted - (along @ basis.astype(np.float32)).reshape(permuted.shape)
            permuted, unit = self.predictors.observed.padded(left), unit / MOST_ADJUSTED
        slabs = in_slabs(permuted, unit)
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
        return self.predictors.basis.tobytes()


@functools.lru_cache(maxsize=1024)
def _even_edges(count: int, size: int) -> Indices:
    return np.append(np.arange(0, count, size), count)


def _united(found: Singles) -> Singles:
    """Combine several chunks' maxima and sums into those of one chunk."""
    return np.array([found[0].max(axis=0), found[1].sum(axis=0)])


def _with_groups(found: Singles) -> Singles:
    starts = range(0, found.shape[1], CHUNKS_PER_GROUP)
    groups = [_united(found[:, j : j + CHUNKS_PER_GROUP])[:, None] for j in starts]
    return np.concatenate([found, *groups], axis=1)


def _grouped(by_chunk: Floats) -> Floats:
    """Return the weights of the chunks and then the groups, with a group for its equal chunks."""
    starts = np.arange(0, len(by_chunk), CHUNKS_PER_GROUP)
    least = np.minimum.reduceat(by_chunk, starts)
    by_group = least * (least == np.maximum.reduceat(by_chunk, starts))
    return np.concatenate([by_chunk - by_group.repeat(CHUNKS_PER_GROUP)[: len(by_chunk)], by_group])


def _packed(parts: list[_Markers]) -> list[_Markers]:
    """Join small parts, since a product costs much the same for ten markers as for one."""
    packed: list[_Markers] = []
    for part in parts:
        room = MARKERS_PER_PRODUCT - part.described.shape[1]
        if packed and packed[-1].described.shape[1] <= room:
            last = packed.pop()
            part = _Markers(last.rows + part.rows, np.hstack([last.described, part.described]))
        packed.append(part)
    return packed
