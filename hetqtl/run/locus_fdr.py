"""`q_locus`: a false discovery rate within each kind of locus, over all the genes tested.

An FDR over genes lets its false ones gather in whichever kind of locus is seldom true.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.tails import false_discovery_rates
from hetqtl.io.results.schema import TESTED_COMPONENTS, Columns
from hetqtl.options import Options


@dataclass(frozen=True, slots=True)
class Loci:
    """A gene's first locus of one component, then its further loci that have a `p_adjusted`."""

    component: str
    places: Indices  # of each one's first row
    p_adjusted: Floats
    classes: tuple[str, ...]  # "" but for a variance locus of a release that gave it a class

    @classmethod
    def of(cls, rows: Columns) -> "Loci":
        """Rank a gene's rows of coefficients for one component. A locus may have several."""
        count = len(rows["term"])
        p, heights = (
            np.array(rows.get(name, [None] * count), float)
            for name in ("p_adjusted", "neg_log10_p")
        )
        order = np.lexsort((-heights, p))  # which puts NaN last
        first_rows: dict[str, int] = {}
        for place in order[: max(np.count_nonzero(~np.isnan(p)), 1)]:
            first_rows.setdefault(rows["term"][place], place)
        places, classes = np.array([*first_rows.values()]), rows.get("variance_class", [""] * count)
        # Interned, since the merge holds these for all the genes at once.
        kept = tuple(sys.intern(classes[place] or "") for place in places)
        return cls(sys.intern(rows["component"][0]), places, p[places], kept)

    def by_row(self, rows: Columns, q: Floats) -> Floats:
        """Spread these loci's `q` over the `rows` that they were made of."""
        of_term = {rows["term"][place]: each for place, each in zip(self.places, q, strict=True)}
        return np.array([of_term.get(term, np.nan) for term in rows["term"]])


def locus_q_values(
    loci: Iterable[tuple[int, Loci]], genes: Columns, options: Options
) -> dict[tuple[int, str], Floats]:
    """Return the q-values of each gene's `Loci`, by the gene's number and the component.

    `genes` has the p-values and q-values of all the run's genes.
    """
    every = list(loci)
    found: dict[tuple[int, str], Floats] = {}
    for component in TESTED_COMPONENTS:
        own = {gene: each for gene, each in every if each.component == component}
        p, q = (np.array(genes[f"{name}_{component}"], float) for name in "pq")
        if component != "gxe" and not options.entry.selects:  # its terms are no loci
            p, q = np.full((2, len(p)), np.nan)
        # A paper's rule keeps terms that fit noise, and those flatter each other's p_adjusted.
        further = component == "gxe" or options.rule == "calibrated"
        rates = _within_kinds(own, p, None if component == "variance" else q, further)
        found |= {(gene, component): each for gene, each in rates.items()}
    return found


def _within_kinds(
    loci: dict[int, Loci], p: Floats, q_first: Floats | None, further: bool
) -> dict[int, Floats]:
    """Judge one component's first loci, and if asked the `further` ones, given the genes' `p`.

    If the first loci are a kind of their own, `q_first` has their q-values, by gene.
    """
    found = {gene: np.full(len(each.places), np.nan) for gene, each in loci.items()}
    kinds: dict[str, list[tuple[int, int, float]]] = defaultdict(list)
    for gene, each in loci.items():
        if np.isnan(p[gene]):
            continue
        # A further locus is no surer than the gene test that let selection begin.
        own = np.append(p[gene], np.maximum(each.p_adjusted[1:], p[gene]))
        if q_first is not None:
            found[gene][0] = q_first[gene]
        for rank in range(q_first is not None, len(own) if further else 1):
            kinds[each.classes[rank]].append((gene, rank, own[rank]))
    tested = np.count_nonzero(~np.isnan(p))
    for members in kinds.values():
        without = np.ones(tested - len({gene for gene, _, _ in members}))
        rates = false_discovery_rates(np.append([value for _, _, value in members], without))
        for (gene, rank, _), rate in zip(members, rates, strict=False):
            found[gene][rank] = rate
    return {gene: np.maximum(q, q[0]) for gene, q in found.items()}
