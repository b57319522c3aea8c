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
from hetqtl.prepare.markers.block import Panel, Stretch
from hetqtl.prepare.markers.design import Design, Sharing
from hetqtl.prepare.markers.design_cache import NOWHERE, DesignSupply, Range, parts_within
from hetqtl.scratch import scratch_file, writing_scratch

# Above this many genotypes, a scan without a window is streamed if its method allows. Building a
# design of that size takes about a gigabyte, at BYTES_PER_GENOTYPE of run/resources.py.
MOST_HELD_GENOTYPES = 20_000_000


@dataclass(eq=False)
class StoredPanel:
    """The panels of all the stretches, end to end, with only what a scan needs of them."""

    name: str
    file: Path
    n: int
    edges: Indices  # where each stretch's markers start, and where the last one's end
    rounded_lengths: Floats
    skewness: Floats
    shared: SharedWork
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


class _PanelWriter:
    def __init__(self) -> None:
        self.file, self.described = scratch_file(".panel"), [np.empty((2, 0))]
        self.removal = weakref.finalize(self, self.file.unlink, missing_ok=True)

    def add(self, panel: Panel) -> None:
        with writing_scratch(), self.file.open("ab") as stream:
            stream.write(panel.rounded.data)
        self.described.append(np.array([panel.rounded_lengths, panel.skewness]))

    def finish(self, name: str, n: int, shared: SharedWork) -> StoredPanel:
        edges = np.cumsum([each.shape[1] for each in self.described])
        lengths, skewness = np.hstack(self.described)
        panel = StoredPanel(name, self.file, n, edges, lengths, skewness, shared)
        self.removal.detach()
        weakref.finalize(panel, self.file.unlink, missing_ok=True)
        return panel


class Genome:
    """All the markers of a streamed scan, prepared for one set of the study's `samples`.

    Its stretches are those with a usable marker, numbered in order; `spans` has their ranges of
    sites. `mean` and `variance` are the stored panels, and `dropped` counts the sites that were
    left out, by reason.
    """

    def __init__(self, supply: DesignSupply, samples: Indices, shared: SharedWork) -> None:
        self.supply, self.samples = supply, samples
        self.sharing = Sharing.EVERYTHING if len(samples) == len(supply.places) else Sharing.NOTHING
        self._basis = supply.basis(samples)
        self.spans: list[Range] = []
        self.dropped: Counter[str] = Counter()
        apart = not supply.options.covariates_in_variance and len(self._basis) > 1
        writers = [_PanelWriter() for _ in range(1 + apart)]
        sites, rows, before = [indices()], [indices()], 0
        for span in supply.fixed_ranges((0, len(supply.reader.order))):
            stretch = self._stretch(span)
            left_out = stretch.markers.left_out(stretch.row, stretch.columns)
            self.dropped.update({why: len(which) for why, which in left_out.items() if len(which)})
            if len(stretch.columns):
                self.spans.append(span)
                for writer, panel in zip(writers, (stretch.mean, stretch.variance), strict=False):
                    writer.add(panel)
                sites.append(span[0] + stretch.markers.site[stretch.row >= 0])
                rows.append(before + stretch.row[stretch.row >= 0])
                before += len(stretch.columns)
        # For each usable column: its site in genome order, and the panels' marker that it is.
        self.site, self.row = np.concatenate(sites), np.concatenate(rows)
        self.starts = indices([start for start, _ in self.spans])
        panels = [w.finish(f"panel {j}", len(samples), shared) for j, w in enumerate(writers)]
        self.mean, self.variance = panels[0], panels[-1]

    @property
    def is_at_hand(self) -> bool:
        """Whether its scratch file is here. Another machine may not see the folder."""
        return self.mean.file.exists()

    @cached_property
    def stand_in(self) -> Design:
        """A design for work that needs a gene's samples and covariates, but not its markers."""
        if not self.spans:
            raise SkipGene("no marker is left after filtering")
        return self.design(self.spans[:1])[0]

    def sites_of(self, stretch: int, chosen: Flags) -> Indices:
        """The sites behind a stretch's chosen markers. `chosen` flags its rows in the panels."""
        columns = self.columns_in(range(stretch, stretch + 1))
        return self.site[columns][chosen[self.row[columns] - self.mean.edges[stretch]]]

    def columns_in(self, stretches: range) -> slice:
        """The part of `site` and `row` that lies in a range of stretches."""
        ends = self.spans[stretches[0]][0], self.spans[stretches[-1]][1]
        return slice(*self.site.searchsorted(ends))

    def design(self, spans: Iterable[Range], gap: Range = NOWHERE) -> tuple[Design, Indices]:
        """The design of these ranges of sites, which may overlap, without those in `gap`.

        Also returns the number in genome order of each of the design's sites.
        """
        parts, sites = [], []
        for start, stop in _united(spans):
            own = parts_within({(start, stop): self._stretch((start, stop))}, (start, stop), gap)
            sites += [start + np.arange(span.start, span.stop) for _, span in own]
            parts += own
        return Design.of(parts, self.supply.covariates, self.sharing), np.concatenate(sites)

    def _stretch(self, span: Range) -> Stretch:
        in_variance = self.supply.options.covariates_in_variance
        return Stretch.of(self.supply.markers(span), self.samples, self._basis, in_variance)


def _united(spans: Iterable[Range]) -> list[Range]:
    united: list[Range] = []
    for start, stop in sorted(spans):
        if united and start <= united[-1][1]:
            start, stop = united[-1][0], max(stop, united.pop()[1])
        united.append((start, stop))
    return united
