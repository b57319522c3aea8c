"""More markers than memory should hold: prepared once, and kept in scratch as whole numbers."""

import weakref
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts, Singles, indices
from hetqtl.errors import SkipGene
from hetqtl.io.rows import read_rows
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.prepare.markers.block import AdjustedBlock, MarkerBlock
from hetqtl.prepare.markers.design import Design, Sharing
from hetqtl.prepare.markers.design_cache import (
    MARKERS_PER_BLOCK,
    NOWHERE,
    DesignCache,
    Range,
    parts_within,
)
from hetqtl.prepare.markers.dominance import CODING_WEIGHTS, recoded
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.scratch import scratch_file, writing_scratch

# Above this many genotypes, a scan without a window is streamed if its method allows. Building a
# design of that size takes about a gigabyte, at BYTES_PER_GENOTYPE of run/resources.py.
MOST_HELD_GENOTYPES = 20_000_000
# Round limits on the excerpt, which has about as many markers as a window of a human study.
MOST_EXCERPT_BLOCKS, MOST_EXCERPT_GENOTYPES = 8, 5_000_000


@dataclass(eq=False)
class StoredBlocks:
    """All the adjusted blocks, end to end, with only what a scan needs of them."""

    name: str
    file: Path
    n: int
    edges: Indices  # where each block's markers start, and where the last one's end
    rounded_lengths: Floats
    skewness: Floats
    shared: SharedWork
    codings: tuple["StoredBlocks", ...] = ()  # the same markers under dominance, if it is allowed
    _memo: dict[Hashable, Singles] = field(default_factory=dict)

    def rounded_rows(self, rows: Indices) -> Shorts:
        """Read these markers' rounded rows from the scratch file, as (rows, n)."""
        return read_rows(self.file, rows, self.n, np.int16)

    def remembered(self, key: Hashable, make: Callable[[], Singles]) -> Singles:
        """What `make` returns, made once for each key and shared between the shards."""
        if key not in self._memo:
            name = f"null of {self.name}: {key}"
            self._memo[key] = self.shared.arrays(name, lambda: {"found": make()})["found"]
        return self._memo[key]


class _BlockWriter:
    def __init__(self) -> None:
        self.file, self.described = scratch_file(".blocks"), [np.empty((2, 0))]
        self.removal = weakref.finalize(self, self.file.unlink, missing_ok=True)

    def add(self, adjusted: AdjustedBlock) -> None:
        with writing_scratch(), self.file.open("ab") as stream:
            stream.write(adjusted.rounded.data)
        self.described.append(np.array([adjusted.rounded_lengths, adjusted.skewness]))

    def finish(self, name: str, n: int, shared: SharedWork) -> StoredBlocks:
        edges = np.cumsum([each.shape[1] for each in self.described])
        lengths, skewness = np.hstack(self.described)
        adjusted = StoredBlocks(name, self.file, n, edges, lengths, skewness, shared)
        self.removal.detach()
        weakref.finalize(adjusted, self.file.unlink, missing_ok=True)
        return adjusted


class Genome:
    """All the markers of a streamed scan, prepared in all the study's samples.

    Its blocks are those with a usable marker, numbered in order; `spans` has their ranges of
    sites. `mean` and `variance` are the stored blocks, and `dropped` counts the sites that were
    left out, by reason.
    """

    def __init__(self, designs: DesignCache, shared: SharedWork) -> None:
        self.designs, self.samples = designs, (samples := np.arange(len(designs.places)))
        self._basis = designs.basis(samples)
        self.spans: list[Range] = []
        self.dropped: Counter[str] = Counter()
        apart = not designs.options.covariates_in_variance and len(self._basis) > 1
        spans = designs.fixed_ranges((0, len(designs.reader.order)))
        # The first block decides for all, since each coding is stored whole.
        self.dominance = designs.allows_dominance(designs.markers(spans[0]))
        writers = [_BlockWriter() for _ in range(1 + len(CODING_WEIGHTS) * self.dominance + apart)]
        columns, before = [indices([[], [], []])], 0
        for span in spans:
            block = self._block(span)
            left_out = block.markers.left_out(block.row, block.columns)
            self.dropped.update({why: len(which) for why, which in left_out.items() if len(which)})
            if len(block.columns):
                self.spans.append(span)
                kinds = block.mean, *block.mean.codings, block.variance
                for writer, adjusted in zip(writers, kinds, strict=False):
                    writer.add(adjusted)
                each = span[0] + block.markers.site, block.markers.level, before + block.row
                columns.append(np.array(each)[:, block.row >= 0])
                before += len(block.columns)
        # For each usable column: its site in genome order, its level, and its stored marker.
        self.site, self.level, self.row = np.ascontiguousarray(np.hstack(columns))
        self.starts = indices([start for start, _ in self.spans])
        stored = [w.finish(f"blocks {j}", len(samples), shared) for j, w in enumerate(writers)]
        self.mean, self.variance = stored[0], stored[-apart]
        self.mean.codings = tuple(stored[1 : len(stored) - apart])

    @property
    def is_at_hand(self) -> bool:
        """Whether its scratch file is here. Another machine may not see the folder."""
        return self.mean.file.exists()

    def stand_in(self, samples: Indices) -> Design:
        """A design for work that needs a gene's `samples` and covariates, but not its markers."""
        for number, span in enumerate(self.spans):
            whole = self.design([span])[0] if number else self._first
            if (design := observed_design(whole, samples)).mean.p:
                return design
        raise SkipGene("no marker is left after filtering")

    @cached_property
    def _first(self) -> Design:
        return self.design(self.spans[:1])[0]

    @cached_property
    def excerpt(self) -> Design:
        """A design of blocks from all over the genome, which is small enough to be held."""
        count = MOST_EXCERPT_GENOTYPES // (len(self.samples) * MARKERS_PER_BLOCK)
        count = min(max(count, 1), MOST_EXCERPT_BLOCKS, len(self.spans))
        places = (2 * np.arange(count) + 1) * len(self.spans) // (2 * count)
        return self.design([self.spans[j] for j in places.tolist()])[0]

    def sites_of(self, block: int, chosen: Flags) -> Indices:
        """The sites behind a block's chosen markers. `chosen` flags its rows as they are stored."""
        columns = self.columns_in(range(block, block + 1))
        return self.site[columns][chosen[self.row[columns] - self.mean.edges[block]]]

    def coded(self, block: int, row: int) -> list[Floats]:
        """A block's stored marker as (1, samples) in each coding, read again from the file."""
        columns = self.columns_in(range(block, block + 1))
        column = columns.start + np.argmax(self.row[columns] == self.mean.edges[block] + row)
        markers = self.designs.markers((site := int(self.site[column]), site + 1))
        own = np.flatnonzero(markers.level == self.level[column])
        others = recoded(markers, own, self.samples) if self.dominance else []
        return [markers.values[own][:, self.samples], *others]

    def columns_in(self, blocks: range) -> slice:
        """The part of `site` and `row` that lies in a range of blocks."""
        ends = self.spans[blocks[0]][0], self.spans[blocks[-1]][1]
        return slice(*self.site.searchsorted(ends))

    def design(self, spans: Iterable[Range], gap: Range = NOWHERE) -> tuple[Design, Indices]:
        """The design of these ranges of sites, which may overlap, without those in `gap`.

        Also returns the number in genome order of each of the design's sites.
        """
        parts, sites = [], []
        for start, stop in joined_ranges(spans):
            own = parts_within({(start, stop): self._block((start, stop))}, (start, stop), gap)
            sites += [start + np.arange(span.start, span.stop) for _, span in own]
            parts += own
        return Design.of(parts, self.designs.covariates, Sharing.EVERYTHING), np.concatenate(sites)

    def _block(self, span: Range) -> MarkerBlock:
        given = self.samples, self._basis, self.designs.options.covariates_in_variance
        return MarkerBlock.of(self.designs.markers(span), *given, self.dominance)


def joined_ranges(spans: Iterable[Range]) -> list[Range]:
    """The ranges in order, with any that starts at or before another's end made one with it."""
    united: list[Range] = []
    for start, stop in sorted(spans):
        if united and start <= united[-1][1]:
            start, stop = united[-1][0], max(stop, united.pop()[1])
        united.append((start, stop))
    return united
