"""Filter, impute, merge and code a set of markers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Texts, texts
from hetqtl.io.genotypes.sites import Sites
from hetqtl.options import InputOptions
from hetqtl.prepare.markers.impute import impute
from hetqtl.prepare.markers.x_chromosome import XChromosome
from hetqtl.solvers.markers import summaries

# What a column codes. The last two equal the copies of the minor allele that they indicate, which
# `code_like` relies on, and all three index _SUFFIXES.
ADDITIVE, HETEROZYGOTE, HOMOZYGOTE = 0, 1, 2
_SUFFIXES = texts(["", ":het", ":hom"])
# Why a site may be dropped. The first that applies is the one that is counted.
REASONS = (
    "all missing",
    "over --max-missing",
    "constant",
    "under --maf",
    "with under one copy of the minor allele",
    "merged with a neighbour",
)


@dataclass(frozen=True)
class CodedMarkers:
    """What is known of some coded columns, and of the sites that they come from."""

    site: Indices  # of each column
    level: Indices  # of each column: ADDITIVE, HETEROZYGOTE or HOMOZYGOTE
    means: Floats  # of each column
    sites: Sites  # all that were read, the dropped ones too
    number: Indices  # of each site, among the study's markers in genome order
    frequency: Floats  # of each site's effect allele
    flipped: Flags  # sites whose effect allele is not the one that the file counts
    merged: dict[int, list[int]]  # the neighbours that a site stands for
    reason: Indices  # why each site was dropped, as a place in REASONS, or -1
    x: XChromosome | None  # of a cross, with the groups of the study's samples

    def on_x(self, columns: Indices) -> Flags:
        """Which columns lie on the X of a cross."""
        if self.x is None:
            return np.zeros(len(columns), bool)
        return np.asarray(self.sites.chrom[self.site[columns]] == self.x.name)

    def names(self, columns: Indices) -> list[str]:
        """Each column's name: its marker's, with :het or :hom under genotypic coding."""
        return self.names_at(self.site[columns], self.level[columns])

    def names_at(self, site: Indices, level: Indices) -> list[str]:
        """As `names`, for columns that are given by their site and level."""
        names = self.sites.name[site]
        return list((names + _SUFFIXES[level] if level.any() else names).tolist())

    @property
    def dropped(self) -> dict[str, Indices]:
        """The sites that have no column, by reason."""
        return {why: (self.reason == j).nonzero()[0] for j, why in enumerate(REASONS)}

    def left_out(self, term: Indices, columns: Indices) -> dict[str, Indices]:
        """Sites without a term of their own, by reason. `term` and `columns` are a design's."""
        coded, covered, own = np.zeros((3, len(self.sites)), dtype=bool)
        coded[self.site] = covered[self.site[term >= 0]] = own[self.site[columns]] = True
        return self.dropped | {
            "constant after covariates or missing expression": np.flatnonzero(coded & ~covered),
            "identical to another, listed in proxies": np.flatnonzero(covered & ~own),
        }

    def columns_at(self, sites: slice) -> slice:
        """The range of columns that code a range of sites."""
        return slice(*self.site.searchsorted((sites.start, sites.stop)).tolist())


@dataclass(frozen=True)
class MarkerSet(CodedMarkers):
    """Coded markers with their values, in which nothing is missing."""

    values: Floats  # (columns, samples); in single precision where that loses nothing


def joined(parts: Sequence[tuple[CodedMarkers, slice]]) -> CodedMarkers:
    """Join a range of sites from each set of markers, numbering the sites on from one another."""
    site, level, means = [], [], []
    merged: dict[int, list[int]] = {}
    before = 0
    for markers, span in parts:
        columns, shift = markers.columns_at(span), before - span.start
        site.append(markers.site[columns] + shift)
        level.append(markers.level[columns])
        means.append(markers.means[columns])
        kept = range(span.start, span.stop)
        for own, near in markers.merged.items():
            if own in kept:
                merged[own + shift] = [j + shift for j in near if j in kept]
        before += span.stop - span.start
    return CodedMarkers(
        np.concatenate(site),
        np.concatenate(level),
        np.concatenate(means),
        Sites.joined([markers.sites.take(span) for markers, span in parts]),
        np.concatenate([markers.number[span] for markers, span in parts]),
        np.concatenate([markers.frequency[span] for markers, span in parts]),
        np.concatenate([markers.flipped[span] for markers, span in parts]),
        merged,
        np.concatenate([markers.reason[span] for markers, span in parts]),
        parts[0][0].x,
    )


def prepare_markers(
    values: Floats,
    sites: Sites,
    ploidy: int,
    options: InputOptions,
    number: Indices | None = None,
    x: XChromosome | None = None,
) -> MarkerSet:
    """Filter, impute, merge and code markers, as the options ask.

    `values` is (markers, samples) with NaN for missing, and is overwritten. A `ploidy` of zero
    means continuous predictors. `number` is each site's in genome order; by default, from zero.
    """
    n = values.shape[1]
    gaps, totals, unlike, too_fine = summaries(np.ascontiguousarray(values))
    frequency = np.full(len(values), np.nan)
    rarer_copies = np.full(len(values), np.inf)
    if ploidy:
        rarer_copies = np.minimum(totals, ploidy * (n - gaps) - totals)
        np.divide(totals, ploidy * (n - gaps), out=frequency, where=gaps < n)
    fails = np.array(  # in the order of REASONS
        [
            gaps == n,
            gaps > options.max_missing * n + 1e-9,
            unlike == 0,
            np.minimum(frequency, 1 - frequency) < options.maf - 1e-12,
            # Imputation leaves such traces, and one on an outlier would pass for a huge effect.
            rarer_copies < 1 - 1e-6,
        ]
    )
    usable = ~fails.any(axis=0)
    reason = np.where(usable, -1, fails.argmax(axis=0))
    site = np.flatnonzero(usable)
    values = values if usable.all() else values[site]
    called = ~np.isnan(values) if options.merge_adjacent is not None else None
    if incomplete := gaps[site].any():
        if x and options.impute == "mean":
            on_x = sites.chrom[site] == x.name
            values[on_x] = x.filled(values[on_x])
        impute(values, options.impute, sites.chrom[site], ploidy)

    merged: dict[int, list[int]] = {}
    if called is not None and options.merge_adjacent is not None:
        keep = []
        for block in _blocks(values, called, sites.chrom[site], ploidy, options.merge_adjacent):
            keep.append(best := min(block, key=lambda j: gaps[site[j]]))
            merged[int(site[best])] = [int(site[j]) for j in block if j != best]
        reason[np.delete(site, keep)] = REASONS.index("merged with a neighbour")
        values, site = values[keep], site[keep]

    level = np.full(len(site), ADDITIVE, dtype=np.intp)
    flip = np.zeros(len(sites), dtype=bool)
    if options.coding == "genotypic" and ploidy:
        flip = frequency > 0.5
        minor = _classes(values, flip[site], ploidy)
        sites, frequency = _flipped(sites, flip), np.where(flip, 1 - frequency, frequency)
        values = np.stack([minor == 1, minor == 2], axis=1).reshape(-1, n)
        level = np.tile([HETEROZYGOTE, HOMOZYGOTE], len(site))
        present = values.any(axis=1)
        values, site, level = 1.0 * values[present], site.repeat(2)[present], level[present]
    if incomplete or level.any():
        _, totals, _, too_fine = summaries(np.ascontiguousarray(values))
    else:
        totals, too_fine = totals[site], too_fine[site]
    values, means = values if too_fine.any() else values.astype(np.float32), totals / n
    number = np.arange(len(sites)) if number is None else number
    return MarkerSet(site, level, means, sites, number, frequency, flip, merged, reason, x, values)


def code_like(fitted: CodedMarkers, values: Floats, ploidy: int) -> Floats:
    """Code new samples' allele counts `values` (sites, samples) as the columns of `fitted`.

    Returns (columns, samples). A missing call gets its column's mean in `fitted`.
    """
    columns = values[fitted.site]
    missing = np.isnan(columns)
    if fitted.level.any():
        classes = _classes(columns, fitted.flipped[fitted.site], ploidy)
        columns = 1.0 * (classes == fitted.level[:, None])
    return np.where(missing, fitted.means[:, None], columns)


def _classes(values: Floats, flip: Flags, ploidy: int) -> Floats:
    """0 for the major homozygote, else HETEROZYGOTE or HOMOZYGOTE. Dosages are rounded."""
    return np.round(np.where(flip[:, None], ploidy - values, values)) * (2 // ploidy)


def _flipped(sites: Sites, flip: Flags) -> Sites:
    effect, other = sites.effect_allele, sites.other_allele
    return Sites(
        sites.name,
        sites.chrom,
        sites.pos,
        np.where(flip, other, effect),
        np.where(flip, effect, other),
    )


def _blocks(values: Floats, called: Flags, chrom: Texts, ploidy: int, most: int) -> list[list[int]]:
    """Runs of markers that each differ from the run's first in at most `most` called samples.

    Comparing with the first, not the previous, keeps a dense chromosome from chaining into one.
    """
    blocks: list[list[int]] = []
    margin = 0.5 if ploidy else 0.0
    for j in range(len(values)):
        if blocks and chrom[j] == chrom[first := blocks[-1][0]]:
            # Which allele a file counts is arbitrary, so the mirror image is as close.
            readings = (values[j], ploidy - values[j]) if ploidy else (values[j],)
            both = called[j] & called[first]
            differ = min(np.sum((np.abs(r - values[first]) > margin) & both) for r in readings)
            if differ <= most and 2 * both.sum() > len(both):
                blocks[-1].append(j)
                continue
        blocks.append([j])
    return blocks
