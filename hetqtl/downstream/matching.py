"""Match a GWAS's variants to a study's markers, and weigh the evidence of each."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.downstream.alleles import DIFFERENT, OTHER_STRAND, UNKNOWN, Alleles
from hetqtl.downstream.builds import DECOY_SHIFT, Agreement
from hetqtl.errors import InputError, examples
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.gwas.layout import Layout
from hetqtl.io.gwas.reading import Variants, read_variants
from hetqtl.prepare.load.chromosomes import spellings

# The prior standard deviation of an effect, as in coloc (Giambartolomei et al. 2014): in standard
# deviations of a measured trait, and in log odds of a disease.
MEASURED_PRIOR, DISEASE_PRIOR = 0.15, 0.2
# Without sample sizes and frequencies, a trait is taken as standardised if its errors then imply
# one of these sizes. The variance of a typical common genotype serves for that.
LIKELY_SIZES, TYPICAL_VARIANCE = (300, 10**7), 0.3


class Counts(NamedTuple):
    """What became of a file's variants. The four after `matched` are parts of it."""

    variants: int
    matched: int
    flipped: int
    other_strand: int
    ambiguous: int
    without_alleles: int
    different_alleles: int
    repeated: int
    without_statistics: int
    unmatched: int


@dataclass(frozen=True)
class Gwas:
    """A GWAS at a study's markers."""

    numbers: Indices  # of the matched markers in genome order, ascending
    z: Floats
    signs: Floats  # of the effect of each marker's effect allele; zero if that is unknown
    prior: Floats  # (): the standard deviation of an effect, in the units of `errors`
    errors: Floats
    counts: Indices  # the fields of `Counts`

    @classmethod
    def read(
        cls, path: Path, sites: Sites, by_id: bool, build: str, autosomes: int | None
    ) -> "Gwas":
        """Match a file to the `sites`, in genome order. `build` is theirs, if it is known."""
        layout, is_placed = Layout.of(path), ~np.isnan(sites.pos)
        by_position = layout.has_positions and not by_id and bool(is_placed.any())
        if not by_position and not layout.columns.keys() & {"id", "second_id"}:
            raise InputError(
                f"{path}: has no IDs, and can be matched only by position. That needs a run with "
                "the markers' positions in base pairs, and no --by-id."
            )
        pos = sites.pos[is_placed & by_position].astype(np.intp)
        variants = read_variants(layout, np.append(pos, pos + DECOY_SHIFT), sites.name)
        pairs = named = _by_name(variants, sites)
        if by_position and not (named.size and np.isnan(variants.numbers("pos")).all()):
            theirs, ours = _keys(variants, sites, autosomes)
            placed, (rows, markers) = _joined(theirs, ours), named
            known = (theirs[rows] >= 0) & (ours[markers] >= 0)
            offsets = (theirs[rows] - ours[markers])[known]
            alleles = _alleles(variants, sites, placed).agreement
            by_chance = _joined(theirs, np.where(ours < 0, -1, ours + DECOY_SHIFT)).shape[1]
            found = variants.rows, placed.shape[1], by_chance, int(np.sum(alleles == DIFFERENT))
            Agreement(*found, offsets).refuse_other_build(layout, build)
            # A row that lies at some marker is not also given to a namesake elsewhere.
            pairs = np.hstack([placed, named[:, ~np.isin(rows, placed[0])]])
        if not pairs.size:
            raise InputError(
                f"{path}: none of its variants has the ID of one of the run's markers, such as "
                f"{examples(sites.name, 3)}. Give the run and the GWAS positions in one genome "
                "build, or the same IDs."
            )
        return cls._of(layout, variants, sites, pairs, named)

    @classmethod
    def _of(
        cls, layout: Layout, variants: Variants, sites: Sites, pairs: Indices, named: Indices
    ) -> "Gwas":
        beta, errors, (rows, markers) = variants.numbers("beta"), variants.numbers("se"), pairs
        alleles = _alleles(variants, sites, pairs)
        has_name = np.isin(rows * len(sites) + markers, named[0] * len(sites) + named[1])
        fits = alleles.agreement > DIFFERENT
        usable = fits & (np.isfinite(beta) & np.isfinite(errors) & (errors > 0))[rows]
        best = np.flatnonzero(usable)
        best = best[_unrivalled(pairs[:, best], (2 * alleles.agreement + has_name)[best], beta)]
        if not len(best := best[markers[best].argsort()]):
            raise InputError(
                f"{layout.path}: has no variant with the alleles of the run's marker, an effect "
                "and a standard error."
            )
        agreement, is_ambiguous = alleles.agreement[best], alleles.is_ambiguous[best]
        others, signs = np.sum(agreement == OTHER_STRAND), alleles.sure_signs(best)
        parts = (signs < 0) & ~is_ambiguous, others, is_ambiguous, agreement == UNKNOWN
        met, fitting, tested = (len(np.unique(r)) for r in (rows, rows[fits], rows[usable]))
        left_out = met - fitting, tested - len(best), fitting - tested, variants.rows - met
        counts = indices([variants.rows, len(best), *map(np.sum, parts), *left_out])
        z, prior = beta[own := rows[best]] / errors[own], _prior(layout, variants, own)
        return cls(markers[best], z, signs * np.sign(z), np.array(prior), errors[own], counts)

    def log_bfs(self, places: Indices) -> Floats:
        """Wakefield's (2009) approximate log Bayes factors, at some places among the `numbers`."""
        ratios = (self.prior / self.errors[places]) ** 2
        return (self.z[places] ** 2 * ratios / (1 + ratios) - np.log1p(ratios)) / 2

    def among(self, numbers: Indices) -> tuple[Flags, Indices]:
        """Return which of these markers it has, and the places of those."""
        places = np.minimum(self.numbers.searchsorted(numbers), len(self.numbers) - 1)
        return (shared := self.numbers[places] == numbers), places[shared]


def _by_name(variants: Variants, sites: Sites) -> Indices:
    """Return the (2, pairs) rows and markers that have the same ID."""
    names = pa.array(sites.name, pa.string())
    found = pc.coalesce(*(pc.index_in(variants.table[c], names) for c in ("id", "second_id")))
    markers = found.fill_null(-1).to_numpy().astype(np.intp)
    return np.array([rows := np.flatnonzero(markers >= 0), markers[rows]])


def _keys(variants: Variants, sites: Sites, autosomes: int | None) -> tuple[Indices, Indices]:
    """Return a number for the place of each variant and of each marker; -1 if it has none."""
    # A column of numbers with a gap in it comes out of pandas as 7.0.
    names = {name.strip(): name.strip().removesuffix(".0") for name in variants.chromosomes}
    ours, spelt = spellings(sites.chrom.tolist(), names.values(), autosomes)
    theirs = {name: spelt[bare] for name, bare in names.items() if bare}
    numbers = {name: j for j, name in enumerate(sorted({*ours.values(), *theirs.values()}))}

    def keys(chrom: pa.Array, pos: Floats, spelt: dict[str, str]) -> Indices:
        known = pc.index_in(chrom, pa.array([*spelt], pa.string())).fill_null(-1).to_numpy()
        homes = indices([*(numbers[name] for name in spelt.values()), -1])[known]
        is_placed = (homes >= 0) & (pos > 0) & (pos < 2**39)
        return np.where(is_placed, homes * 2**40 + np.where(is_placed, pos, 0).astype(np.intp), -1)

    return (
        keys(variants.table["chrom"], variants.numbers("pos"), theirs),
        keys(pa.array(sites.chrom, pa.string()), sites.pos, ours),
    )


def _joined(theirs: Indices, ours: Indices) -> Indices:
    """Return the (2, pairs) places at which the two have the same key."""
    order = ours.argsort(kind="stable")
    first = ours[order].searchsorted(theirs)
    counts = (ours[order].searchsorted(theirs, "right") - first) * (theirs >= 0)
    rows = np.repeat(np.arange(len(theirs)), counts)
    return np.array([rows, order[np.arange(len(rows)) + (first - counts.cumsum() + counts)[rows]]])


def _alleles(variants: Variants, sites: Sites, pairs: Indices) -> Alleles:
    rows, markers = pairs
    theirs = (variants.table[c].take(rows).combine_chunks() for c in ("effect", "other"))
    ours = (pa.array(a[markers], pa.string()) for a in (sites.effect_allele, sites.other_allele))
    return Alleles(*theirs, *ours)


def _unrivalled(pairs: Indices, scores: Indices, beta: Floats) -> Indices:
    """Return the pairs that are the one best of their row, and of their marker.

    Rows that repeat a marker's effect exactly are one row.
    """
    rows, markers = pairs
    order = np.lexsort((-scores, beta[rows], markers))
    is_new = (np.diff(markers[order], prepend=-1) != 0) | (
        np.diff(beta[rows[order]], prepend=0) != 0
    )
    kept = order[is_new]
    for side in pairs:
        tops, own = np.zeros(side.max(initial=0) + 1, np.intp), side[kept]
        np.maximum.at(tops, own, scores[kept])
        kept = kept[scores[kept] == tops[own]]
    is_alone = [np.bincount(side[kept])[side[kept]] == 1 for side in pairs]
    return kept[is_alone[0] & is_alone[1]]


def _prior(layout: Layout, variants: Variants, rows: Indices) -> float:
    """Return the prior standard deviation of an effect, in the file's units."""
    if layout.has_cases or variants.numbers("is_ratio")[rows].mean() > 0.5:
        return DISEASE_PRIOR
    frequency, n, errors = (variants.numbers(name)[rows] for name in ("frequency", "n", "se"))
    if (stated := layout.described.get("sample_size", "")).isdecimal():
        n = np.where(np.isnan(n), float(stated), n)
    if (known := (n > 0) & (frequency > 0) & (frequency < 1)).any():
        # A marker's squared error is the trait's variance over its genotypes' sum of squares.
        squares, precisions = (2 * n * frequency * (1 - frequency))[known], errors[known] ** -2
        return MEASURED_PRIOR * float(squares @ precisions / (precisions @ precisions)) ** 0.5
    sizes = np.median(n[n > 0]) * np.array([0.25, 4]) if (n > 0).any() else np.array(LIKELY_SIZES)
    least, most = TYPICAL_VARIANCE * sizes * np.median(errors) ** 2
    return MEASURED_PRIOR * (1.0 if least <= 1 <= most else float(least * most) ** 0.25)
