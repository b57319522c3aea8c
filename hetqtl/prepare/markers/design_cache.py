"""Read the genotypes, and keep the blocks that the next genes will want again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, Singles, Texts, indices
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.options import Options
from hetqtl.prepare.markers.block import MarkerBlock
from hetqtl.prepare.markers.coding import MarkerSet, prepare_markers
from hetqtl.prepare.markers.design import Design, Sharing
from hetqtl.prepare.markers.dominance import allows_dominance
from hetqtl.prepare.markers.impute import FLANK
from hetqtl.prepare.markers.predictors import cached_slices, orthonormal_rows
from hetqtl.prepare.markers.windows import chromosome_edges
from hetqtl.prepare.markers.x_chromosome import XChromosome
from hetqtl.solvers.markers import summaries

# A read has all of the file's samples, however few are used, so it is kept to 32 MB of doubles.
CELLS_PER_READ = 4_000_000
# Short enough that a window wastes little at its ends, long enough to keep BLAS busy.
MARKERS_PER_BLOCK = 512
# Rarer alleles make a kinship noisy, and their own estimated frequencies too.
COMMON_ALLELE = 0.05
# So many markers show well enough whether a study is an intercross. They are spread over all of a
# usual map, but only over the start of a large file, which would otherwise be read whole.
SURVEYED, SURVEYED_SPAN = 64, 20_000

Range = tuple[int, int]  # of the markers in genome order
# An empty range, so that a gene without a gap needs no case of its own.
NOWHERE: Range = (0, 0)


def parts_within(
    blocks: dict[Range, MarkerBlock], window: Range, gap: Range
) -> list[tuple[MarkerBlock, slice]]:
    """Each block with its range of sites in the window, counted from the block's start.

    The sites in `gap` are left out, so a block may come twice: once for each side.
    """
    sides = [(window[0], min(window[1], gap[0])), (max(window[0], gap[1]), window[1])]
    return [
        (block, slice(max(first, start) - start, min(last, stop) - start))
        for (start, stop), block in blocks.items()
        for first, last in (sides if gap[0] < gap[1] else [window])
        if max(first, start) < min(last, stop)
    ]


@dataclass(frozen=True)
class MarkerReader:
    """Reads the usable markers, which its methods number in genome order."""

    genotypes: Genotypes
    order: Indices  # the file's usable markers, in genome order
    x: XChromosome | None = None  # of a cross, with the groups of all the file's samples

    @cached_property
    def chromosomes(self) -> Texts:
        return self.genotypes.sites.chrom[self.order]

    def evenly(self, most: int) -> Indices:
        """At most this many of the markers, spread over the genome."""
        count = min(most, len(self.order))
        return np.arange(count) * len(self.order) // count

    def _pieces(self, markers: Indices, samples: Indices) -> Iterator[tuple[int, Floats]]:
        step = max(1, CELLS_PER_READ // len(self.genotypes.sample_names[0]))
        as_in_file = np.array_equal(samples, np.arange(len(self.genotypes.sample_names[0])))
        for start in range(0, len(markers), step):
            read = self.genotypes.read(self.order[piece := markers[start : start + step]])
            if self.x and (on_x := self.chromosomes[piece] == self.x.name).any():
                read[on_x] = self.x.recoded(read[on_x])
            yield start, read if as_in_file else read.take(samples, 1)

    def read(self, markers: Indices, samples: Indices) -> Floats:
        """Allele counts (markers, samples), NaN where missing. `samples` are places in the file."""
        values = np.empty((len(markers), len(samples)))
        for start, piece in self._pieces(markers, samples):
            if len(piece) == len(markers):
                return np.ascontiguousarray(piece)
            values[start : start + len(piece)] = piece
        return values

    def common(self, markers: Indices, samples: Indices) -> Iterator[Singles]:
        """Yield standardised (markers, samples) blocks, with zero for missing.

        Only markers that vary, are at least half called and, if genotypes, have a common minor
        allele are kept.
        """
        ploidy, n = self.genotypes.coding.ploidy, len(samples)
        for _, piece in self._pieces(markers, samples):
            found, count = np.empty(piece.shape, np.float32), 0
            for span in cached_slices(*piece.shape):
                gaps, sums = summaries(values := np.ascontiguousarray(piece[span]))[:2]
                means = sums / np.maximum(n - gaps, 1)
                values = values - means[:, None]
                if gaps.any():
                    values[np.isnan(values)] = 0.0
                spread = np.sqrt(np.vecdot(values, values) / n)
                keep = (spread > 1e-9 * np.abs(means)) & (gaps <= n / 2)
                if ploidy:
                    keep &= np.minimum(means, ploidy - means) >= COMMON_ALLELE * ploidy
                rows = found[count : (count := count + int(keep.sum()))]
                np.multiply(
                    values if keep.all() else values[keep], 1 / spread[keep, None], out=rows
                )
            yield found[:count]


@dataclass
class DesignCache:
    """Makes the genes' designs, and keeps the latest blocks for the next gene.

    Blocks begin at fixed markers, so what a gene sees never depends on the other genes.
    """

    reader: MarkerReader
    places: Indices  # of each sample in the genotype file
    covariates: Floats
    options: Options
    # The latest are replaced whole, never changed, since Dask's threads share this object.
    _markers: dict[Range, MarkerSet] = field(default_factory=dict)
    _latest: dict[bytes, tuple[Any, Design, dict[Range, MarkerBlock]]] = field(default_factory=dict)
    _edges: Indices = field(init=False)

    def __post_init__(self) -> None:
        ends = chromosome_edges(self.reader.chromosomes)
        starts = [s for a, b in pairwise(ends) for s in range(a, b, MARKERS_PER_BLOCK)]
        self._edges = indices([*starts, ends[-1]])

    def ranges(self, window: Range) -> list[Range]:
        """The ranges of the blocks that a window is made from. It may be one block itself."""
        options, (start, stop) = self.options, window
        if start == stop:
            return []
        # These steps look at a marker's neighbours, which must be the window's own.
        by_neighbours = options.impute == "knn" or options.merge_adjacent is not None
        if options.cis_window is None or by_neighbours:
            return [window]
        return self.fixed_ranges(window)

    def fixed_ranges(self, window: Range) -> list[Range]:
        """The ranges of the blocks with fixed starts that a window overlaps."""
        start, stop = window
        first, last = np.searchsorted(self._edges, [start + 1, stop])
        return list(pairwise(self._edges[first - 1 : last + 1].tolist()))

    def shares_blocks(self, one: Range, other: Range) -> bool:
        """Whether two windows have a block in common."""
        return not set(self.ranges(one)).isdisjoint(self.ranges(other))

    def design(self, window: Range, samples: Indices, gap: Range = NOWHERE) -> Design:
        """The design of a window without its `gap`, in these of the study's samples."""
        key = samples.tobytes()
        asked, design, made = self._latest.get(key, (None, None, {}))
        if design is not None and asked == (window, gap):
            return design
        ranges, read = self.ranges(window), self._markers
        self._markers = markers = {span: read.get(span) or self.markers(span) for span in ranges}
        given = samples, self.basis(samples), self.options.covariates_in_variance
        blocks = {
            span: made.get(span) or MarkerBlock.of(each, *given, self.allows_dominance(each))
            for span, each in markers.items()
        }
        parts = parts_within(blocks, window, gap)
        is_whole = self.options.cis_window is None and self.options.exclude_cis is None
        design = Design.of(
            parts, self.covariates, Sharing.EVERYTHING if is_whole else Sharing.BLOCKS
        )
        self._latest = {key: ((window, gap), design, blocks)}
        return design

    def allows_dominance(self, markers: MarkerSet) -> bool:
        """Whether a block gets other codings. X needs them, and so all that share its windows."""
        options, x = self.options, markers.x
        meets_x = x and (options.cis_window is None or x.name in markers.sites.chrom)
        wanted = bool(x and meets_x and len(x.members) > 1)
        return allows_dominance(markers, self.reader.genotypes.coding.ploidy, options, wanted)

    def gives_dominance(self, chosen: MarkerSet) -> bool:
        """The same for some `chosen` markers, which may be too few to show an intercross."""
        x = chosen.x
        on_x = x and len(x.members) > 1 and x.name in chosen.sites.chrom
        return self._of_intercross or bool(on_x and self.allows_dominance(chosen))

    @cached_property
    def _of_intercross(self) -> bool:
        ploidy, options = self.reader.genotypes.coding.ploidy, self.options
        return allows_dominance(self._prepared(self._surveyed, options), ploidy, options)

    def needed_for(self, numbers: Indices) -> Indices:
        """The markers to stage before these, in genome order, can be `chosen`."""
        return np.union1d(self._with_neighbours(numbers), self._surveyed)

    @property
    def _surveyed(self) -> Indices:
        last = min(len(self.reader.order), SURVEYED_SPAN) - 1
        return np.unique(np.linspace(0, last, SURVEYED).astype(np.intp))

    def _with_neighbours(self, numbers: Indices) -> Indices:
        reach = FLANK * (self.options.impute == "knn")
        near = numbers[:, None] + np.arange(-reach, reach + 1)
        return np.unique(near.clip(0, len(self.reader.order) - 1))

    def chosen(self, numbers: Indices) -> MarkerSet:
        """Filter and code these markers, and any that their imputation needs, without merging."""
        return self._prepared(self._with_neighbours(numbers), self._unmerged)

    @cached_property
    def _unmerged(self) -> Options:
        return replace(self.options, merge_adjacent=None)

    def basis(self, samples: Indices) -> Floats:
        """Orthonormal rows (k, samples) that span a constant and the covariates."""
        if len(samples) == len(self.places):
            return self._usual_basis
        return orthonormal_rows(self.covariates[:, samples])[0]

    @cached_property
    def _usual_basis(self) -> Floats:
        return orthonormal_rows(self.covariates)[0]

    def markers(self, span: Range) -> MarkerSet:
        """Read, filter and code a range of markers, in all of the study's samples."""
        return self._prepared(np.arange(*span), self.options)

    def _prepared(self, numbers: Indices, options: Options) -> MarkerSet:
        reader = self.reader
        values = reader.read(numbers, self.places)
        sites = reader.genotypes.sites.take(reader.order[numbers])
        ploidy, x = reader.genotypes.coding.ploidy, reader.x and reader.x.among(self.places)
        return prepare_markers(values, sites, ploidy, options, numbers, x)
