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
from hetqtl.run.migration import vets_terms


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


def admitting_test(genes: Columns, component: str, alpha: float) -> tuple[Floats, Floats]:
    """Return each gene's p-value and q-value in the test that admits its loci of a `component`.

    A model-free method's is that of dependence, unless only the mean's passes `alpha`.
    """
    p, q = (np.array(genes[f"{kind}_{component}"], float) for kind in "pq")
    if component == "mean":
        own = np.array([genes["p_dependence"], genes["q_dependence"]], float)
        p, q = np.where(np.isnan(own[0]) | ((p <= alpha) & (own[0] > alpha)), [p, q], own)
    return p, q


def locus_q_values(
    loci: Iterable[tuple[int, Loci]], genes: Columns, options: Options, format: int
) -> dict[tuple[int, str], Floats]:
    """Return the q-values of each gene's `Loci`, by the gene's number and the component.

    `genes` has the p-values and q-values of all the genes, of a run that was begun in `format`.
    """
    every = list(loci)
    found: dict[tuple[int, str], Floats] = {}
    for component in TESTED_COMPONENTS:
        own = {gene: each for gene, each in every if each.component == component}
        p, q = admitting_test(genes, component, options.alpha)
        if component != "gxe" and not options.entry.selects:  # its terms are no loci
            p, q = np.full((2, len(p)), np.nan)
        is_ours = component == "gxe" or options.rule == "calibrated"
        is_vetted = not is_ours and vets_terms(format)
        q_first = None if is_vetted or component == "variance" else q
        rates = _within_kinds(own, p, q_first, is_ours or is_vetted, is_vetted)
        found |= {(gene, component): np.maximum(each, each[0]) for gene, each in rates.items()}
    return found


def _within_kinds(
    loci: dict[int, Loci], p: Floats, q_first: Floats | None, further: bool, is_vetted: bool
) -> dict[int, Floats]:
    """Judge one component's first loci, and if asked the `further` ones, given the genes' `p`.

    `q_first` has the first loci's q-values by gene, if they are the genes' own. The terms of a
    paper's rule, which `is_vetted`, need not include the marker that made their gene pass.
    """
    found = {gene: np.full(len(each.places), np.nan) for gene, each in loci.items()}
    kinds: dict[str | bool, list[tuple[int, int, float]]] = defaultdict(list)
    for gene, each in loci.items():
        # A locus is no surer than its gene's test.
        own = np.maximum(each.p_adjusted, p[gene])
        own[0] = own[0] if is_vetted else p[gene]
        if q_first is not None:
            found[gene][0] = q_first[gene]
        for rank in range(q_first is not None, len(own) if further else 1):
            if not np.isnan(own[rank]):
                is_further = rank > 0 and each.component != "variance"
                kinds[each.classes[rank] or is_further].append((gene, rank, own[rank]))
    tested = np.count_nonzero(~np.isnan(p))
    for members in kinds.values():
        genes, _, values = map(np.array, zip(*members, strict=True))
        if is_vetted:
            # They may be dozens, of any p. A gene has -log(1 - p) false ones so strong, on average.
            values = -np.log1p(-np.minimum(values, 1 - 1e-12)) * tested / len(values)
        else:
            values = np.append(values, np.ones(tested - len(np.unique(genes))))
        for (gene, rank, _), rate in zip(members, false_discovery_rates(values), strict=False):
            found[gene][rank] = min(rate, 1.0)
    return found
