"""Aligned inputs, from which each gene is cut."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.errors import SkipGene
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.tables.positions import Span
from hetqtl.io.units import in_unit
from hetqtl.options import Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.groups import Groups
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.design_cache import NOWHERE, DesignCache, MarkerReader, Range
from hetqtl.prepare.markers.distance_prior import distance_prior, site_weights
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.prepare.markers.streamed_genome import MOST_HELD_GENOTYPES, Genome
from hetqtl.prepare.markers.windows import chromosome_edges, cis_windows, first_unseen, in_steps
from hetqtl.prepare.problem import NO_THRESHOLDS
from hetqtl.prepare.relatedness import Relatedness
from hetqtl.prepare.transform import Transform


@dataclass(frozen=True, kw_only=True)
class StudyData:
    """What a run's files hold but for the genotypes, aligned on the same samples.

    These are plain values, arrays and records, which one shard stores for the others.
    """

    samples: list[str]  # sorted, so that no result depends on the order in a file
    true_places: Indices  # of each sample in the genotype file
    tested_places: Indices  # the same, unless they were shuffled
    individuals: Indices  # the places of all whom a sample may really be from, by their IDs
    individual_ids: list[str]
    covariates: Floats  # (covariates, samples), the hidden factors last
    covariate_names: list[str]
    environment: Environment | None
    genes: list[str]
    expression: Floats  # (genes, samples)
    transform: Transform
    readable: Flags  # the genes that are not skipped before their markers are read
    spans: list[Span | None]  # with chromosomes spelt as the markers spell them
    decoys: list[Span | None]  # where the genes are taken to lie instead; empty without --decoy
    windows: Indices  # (genes, 2) ranges of the markers in genome order
    thresholds: Floats | None
    groups: Groups
    log: LoadLog
    folds: Indices = field(default_factory=indices)  # of each sample, if any were asked for
    # For each fold: the covariates, with hidden factors that were learnt without its samples.
    fold_covariates: list[Floats] = field(default_factory=list)
    # If genes have markers of their own to be conditioned on: rows, their names, and each gene's.
    conditions: Floats = field(default_factory=lambda: np.empty((0, 0)))
    condition_names: list[str] = field(default_factory=list)
    gene_conditions: list[list[int]] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Study(StudyData):
    """The data with their markers, and what is kept for the next gene. Genes go by number."""

    options: Options
    reader: MarkerReader
    relatedness: Relatedness | None
    shared: SharedWork = field(default_factory=SharedWork)  # between the shards of a run
    may_stream: bool = True

    @cached_property
    def designs(self) -> DesignCache:
        return DesignCache(self.reader, self.tested_places, self.covariates, self.options)

    def condition_of(self, gene: int) -> list[int]:
        """A gene's own rows of the `conditions`."""
        return self.gene_conditions[gene] if self.gene_conditions else []

    def conditioned(self, gene: int) -> "Study":
        """The study with a gene's own conditions among its covariates.

        They change the linkage that is left between markers, so it shares no marker and no null.
        """
        if not (own := indices(self.condition_of(gene))).size:
            return self
        key, latest = own.tobytes(), self._conditioned
        if (found := latest.get(key)) is None:
            own = own[
                orthonormal_rows(self.conditions[own], orthonormal_rows(self.covariates)[0])[1]
            ]
            rows, names = self.conditions[own], [self.condition_names[j] for j in own]
            found = replace(
                self,
                covariates=np.concatenate([self.covariates, rows]),
                covariate_names=self.covariate_names + names,
                fold_covariates=[np.concatenate([each, rows]) for each in self.fold_covariates],
                shared=SharedWork(),
            )
            latest.clear()
            latest[key] = found
        return found

    @cached_property
    def _conditioned(self) -> dict[bytes, "Study"]:
        return {}

    @cached_property
    def streams(self) -> bool:
        """Whether genes meet a stored genome, and not a design."""
        is_large = len(self.samples) * len(self.reader.order) > MOST_HELD_GENOTYPES
        holds = self.options.cis_window is not None or self.options.needs_all_markers_because
        return self.may_stream and is_large and not holds

    @cached_property
    def unseen(self) -> Indices:
        """The first marker that each gene is the one to count. An unreadable gene counts none."""
        first = first_unseen(self.windows * self.readable[:, None])
        return np.where(self.readable, first, self.windows[:, 1])

    @cached_property
    def own(self) -> Indices:
        """The number among the `individuals` of the one that each sample is labelled as."""
        order = np.argsort(self.individuals)
        return order[np.searchsorted(self.individuals[order], self.true_places)]

    @property
    def homes(self) -> list[Span | None]:
        return self.decoys or self.spans

    @property
    def genotypes(self) -> Genotypes:
        return self.reader.genotypes

    def chromosome_ends(self) -> dict[str, float]:
        """The last marker's position on each chromosome, in genome order and the map's unit."""
        chrom, pos = self.reader.chromosomes, self.genotypes.sites.pos[self.reader.order]
        last = np.flatnonzero(np.append(chrom[1:] != chrom[:-1], True) & (chrom != ""))
        return {chrom[j]: in_unit(pos[j], self.genotypes.unit) for j in last}

    @property
    def window_sizes(self) -> Indices:
        """The number of markers in each gene's window, before the filters."""
        return self.windows[:, 1] - self.windows[:, 0]

    @cached_property
    def grouped(self) -> set[int]:
        """The genes that share a group with another."""
        return {gene for members in self.groups.values() if members[1:] for gene in members}

    def window(self, gene: int) -> Range:
        """A gene's range of markers in genome order, with the end excluded."""
        return int(self.windows[gene, 0]), int(self.windows[gene, 1])

    def stage(self, genes: Indices, also: Indices | None = None) -> None:
        """Get the genotypes ready that these genes need, and any markers named `also`."""
        self.genotypes.stage(self.reader.order[self.needed(genes, also)])

    def needed(self, genes: Indices, also: Indices | None = None) -> Flags:
        """Which markers, in genome order, `stage` gets ready."""
        needed = np.zeros(len(self.reader.order), dtype=bool)
        for window in set(map(self.window, genes)):
            for start, stop in self.designs.ranges(window):
                needed[start:stop] = True
        if also is not None:
            needed[also] = True
        if self.relatedness and self.relatedness.kinship:
            needed[self.relatedness.kinship.markers] = True
        return needed

    def share_kinship(self) -> None:
        if self.relatedness and self.relatedness.kinship:
            self.relatedness.kinship.matrix(None)

    def share(self) -> None:
        """Do, once, the work that every worker would otherwise repeat."""
        self.share_kinship()
        if self.streams:
            if (genome := self.genome).spans and self.relatedness:
                on = self.reader.chromosomes[genome.starts]
                self.relatedness.segments(genome.stand_in(genome.samples), on)
        elif self.options.cis_window is None:
            design = self.designs.design(self.window(0), np.arange(len(self.samples)))
            if self.relatedness and design.mean.p:
                self.relatedness.segments(design)

    def analysed(self, gene: int) -> Floats:
        """A gene's transformed expression (samples,), NaN where missing. May raise `SkipGene`."""
        return self.transform.analysed(self.expression[gene])

    def design(self, gene: int, among: Flags | None = None) -> Design:
        """A gene's design in the samples where it was observed, of those flagged in `among`."""
        gap, (start, stop) = self.gap(gene), self.window(gene)
        observed = ~np.isnan(self.analysed(gene))
        samples = np.arange(len(observed)) if among is None else np.flatnonzero(among)
        complete = self.designs.design((start, stop), samples, gap)
        return observed_design(complete, np.flatnonzero(observed[samples]))

    def gene(self, gene: int, design: Design) -> Gene:
        """A gene's expression on its `design`, with its weights, relatedness and environment."""
        expression, are_genotypes = self.analysed(gene), self.genotypes.coding.ploidy > 0
        limits = NO_THRESHOLDS if self.thresholds is None else tuple(self.thresholds[gene])
        weights = site_weights(design.markers.sites, self.homes[gene], self.options)
        if weights is not None and self.options.averages:
            design = design.named_by_nearest(weights)
        expression = expression[design.samples]
        found = Gene.of(expression, design, are_genotypes, self.relatedness, limits, weights)
        return found.exposed_to(self.environment)

    @property
    def genome(self) -> Genome:
        """The stored markers of a streamed scan."""
        if not self._genome.is_at_hand:
            vars(self).pop("_genome", None)
        return self._genome

    @cached_property
    def _genome(self) -> Genome:
        return Genome(self.designs, self.shared)

    def streamed(self, gene: int) -> StreamedGene:
        """A gene beside the stored genome."""
        gap, expression, home = self.gap(gene), self.analysed(gene), self.homes[gene]
        genome, near, samples = self.genome, None, np.flatnonzero(~np.isnan(expression))
        if home and self.options.averages:
            start, stop = self.chromosome_ranges.get(home.chrom, NOWHERE)
            pos = self._positions
            near = distance_prior(pos[start:stop], start, len(pos), home, self.options)
        given = expression[samples], genome.stand_in(samples), self.genotypes.coding.ploidy > 0
        on = self.reader.chromosomes[genome.starts]
        return StreamedGene(Gene.of(*given, self.relatedness, blocks_on=on), genome, near, gap)

    def gap(self, gene: int) -> Range:
        """The range of markers that a gene leaves out under --exclude-cis.

        Raises `SkipGene` if the gene has no marker to meet.
        """
        if self.options.needs_positions and self.spans[gene] is None:
            raise SkipGene("the gene has no position")
        start, stop = self.window(gene)
        if start == stop:
            raise SkipGene("no marker in the window")
        gap = NOWHERE if self.options.exclude_cis is None else self._gaps[gene]
        if gap[0] <= start and stop <= gap[1]:
            raise SkipGene("every marker is within --exclude-cis")
        return gap

    def meets(self, gene: int, markers: Indices) -> Flags:
        """Which of these markers, in genome order, a gene is scanned against."""
        (start, stop), is_cut = self.window(gene), self.options.exclude_cis is not None
        first, last = self._gaps[gene] if is_cut else NOWHERE
        return (markers >= start) & (markers < stop) & ((markers < first) | (markers >= last))

    @cached_property
    def _gaps(self) -> list[Range]:
        ordered = self.genotypes.sites.take(self.reader.order)
        reach = in_steps(self.options.exclude_cis, self.genotypes.unit)
        near = cis_windows(self.homes, ordered, reach, self.options.cis_anchor == "body")
        return [(start, stop) for start, stop in near.tolist()]

    @cached_property
    def _positions(self) -> Floats:
        return self.genotypes.sites.pos[self.reader.order]

    @cached_property
    def chromosome_ranges(self) -> dict[str, Range]:
        return {
            self.reader.chromosomes[a]: (a, b)
            for a, b in pairwise(chromosome_edges(self.reader.chromosomes))
        }

    def dropped_markers(self, gene: int) -> dict[str, int]:
        """How many markers are dropped in a gene's window, by reason.

        A marker in several windows counts for one of them, so the counts add up over genes to those
        of the whole run.
        """
        if self.unseen[gene] >= self.windows[gene, 1]:
            return {}
        if self.streams:
            return dict(self.genome.dropped)
        design = self.designs.design(self.window(gene), np.arange(len(self.samples)))
        first = self.unseen[gene] - self.windows[gene, 0]
        counts = {reason: int((which >= first).sum()) for reason, which in design.dropped().items()}
        return {reason: count for reason, count in counts.items() if count}
