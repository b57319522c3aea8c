"""Aligned inputs, from which each gene's problem is cut."""

from dataclasses import dataclass, field, replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import SkipGene
from hetqtl.io.positions import Span
from hetqtl.io.sites import Genotypes
from hetqtl.options import Options
from hetqtl.prepare.design import Design, build_design
from hetqtl.prepare.markers import MarkerSet, prepare_markers
from hetqtl.prepare.problem import Problem, analysed_expression, pose, unusable_because
from hetqtl.prepare.windows import first_unseen

CELLS_PER_READ = 4_000_000


@dataclass
class Study:
    options: Options
    samples: list[str]  # sorted, so that no result depends on the order in a file
    genes: list[str]
    expression: Floats  # (genes, samples)
    spans: list[Span | None]  # with chromosomes spelt as the markers spell them
    covariate_names: list[str]
    covariates: Floats  # (covariates, samples)
    genotypes: Genotypes
    genotype_places: Indices  # of each sample in the genotype file
    order: Indices  # the file's usable markers, in genome order
    windows: Indices  # (genes, 2) ranges of `order`
    thresholds: Floats | None
    notes: list[str]  # what was recognised and matched, in words
    dropped: dict[str, dict[str, int]]  # counts by kind and reason, before any marker is read
    shared: Design | None = None
    unseen: Indices = field(init=False)

    def __post_init__(self) -> None:
        # A gene that is skipped before its markers are read cannot count the dropped ones.
        readable = np.array([self._has_usable_expression(g) for g in range(len(self.genes))])
        self.unseen = first_unseen(self.windows * readable[:, None])
        self.unseen[~readable] = self.windows[~readable, 1]

    def _has_usable_expression(self, gene: int) -> bool:
        values = self.expression[gene]
        return not unusable_because(values[~np.isnan(values)], self.options.transform)

    def chromosome_ends(self) -> dict[str, int]:
        """The last marker's position on each chromosome, in genome order."""
        chrom, pos = self.genotypes.sites.chrom[self.order], self.genotypes.sites.pos[self.order]
        last = np.flatnonzero(np.append(chrom[1:] != chrom[:-1], True) & (chrom != ""))
        return {chrom[j]: int(pos[j]) for j in last}

    @property
    def window_sizes(self) -> Indices:
        return self.windows[:, 1] - self.windows[:, 0]

    def stage(self, genes: Indices) -> None:
        """Get the genotypes that these genes need ready, and no others."""
        needed = np.zeros(len(self.order), dtype=bool)
        for start, stop in np.unique(self.windows[genes], axis=0):
            needed[start:stop] = True
        self.genotypes.stage(self.order[needed])
        if self.options.cis_window is None and len(genes):
            everyone = np.arange(len(self.samples))
            self.shared = replace(self._design(self.markers(0), everyone), shared=True)

    def markers(self, gene: int) -> MarkerSet:
        if self.shared is not None:
            return self.shared.markers
        wanted = self.order[slice(*self.windows[gene])]
        values = np.empty((len(wanted), len(self.samples)))
        step = max(1, CELLS_PER_READ // len(self.genotypes.sample_names[0]))
        for start in range(0, len(wanted), step):
            read = self.genotypes.read(wanted[start : start + step])
            np.take(read, self.genotype_places, 1, values[start : start + step], "clip")
        sites = self.genotypes.sites.take(wanted)
        return prepare_markers(values, sites, self.genotypes.coding.ploidy, self.options)

    def analysed(self, gene: int) -> Floats:
        """A gene's transformed expression, NaN where missing."""
        values = self.expression[gene].copy()
        observed = ~np.isnan(values)
        values[observed] = analysed_expression(values[observed], self.options.transform)
        return values

    def design(self, gene: int, among: Flags | None = None) -> Design:
        """For the samples, of those `among`, in which the gene was observed."""
        if self.options.cis_window is not None and self.spans[gene] is None:
            raise SkipGene("the gene has no position")
        if not self.window_sizes[gene]:
            raise SkipGene("no marker in the window")
        observed = ~np.isnan(self.analysed(gene))
        samples = np.flatnonzero(observed if among is None else observed & among)
        if self.shared is not None and len(samples) == len(self.samples):
            return self.shared
        return self._design(self.markers(gene), samples)

    def problem(self, gene: int, design: Design) -> Problem:
        expression = self.analysed(gene)[design.samples]
        problem = pose(expression, design, self.genotypes.coding.ploidy > 0)
        if self.thresholds is None:
            return problem
        return replace(problem, thresholds=tuple(self.thresholds[gene]))

    def dropped_markers(self, gene: int, design: Design) -> dict[str, int]:
        """Counts that add up over genes to those of the whole run."""
        first = self.unseen[gene] - self.windows[gene, 0]
        if first >= self.window_sizes[gene]:
            return {}
        sites = (self.shared or design).dropped()
        counts = {reason: int((which >= first).sum()) for reason, which in sites.items()}
        return {reason: count for reason, count in counts.items() if count}

    def _design(self, markers: MarkerSet, samples: Indices) -> Design:
        return build_design(markers, samples, self.covariates, self.options.variance_covariates)
