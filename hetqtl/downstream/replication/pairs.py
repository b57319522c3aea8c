"""One gene's claimed loci, tested in a run: which other loci each is tested beside."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import SkipGene
from hetqtl.inference.association.listed import Found, ListedTests, with_strong
from hetqtl.inference.fitting.loci import Located, Loci
from hetqtl.inference.output.variance_classes import SAME_LOCUS_R2, TAGGING_R2
from hetqtl.io.results.schema import Columns
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.study import Study


class Pair(NamedTuple):
    """A claimed locus that has a counterpart."""

    row: int
    component: str
    number: int  # of its marker, in genome order
    environment: str  # the run's name for its effect of the environment, if it has one
    fitted: tuple[float, float, float] | None  # the estimate, se and p-value, if the run has them


class GenePairs(NamedTuple):
    """A gene's claims, and its loci in each study as markers' numbers, by component."""

    pairs: list[Pair]
    theirs: dict[str, list[int]]  # which the source found together; none for a list
    ours: dict[str, list[int]]
    outliers: list[str]

    @property
    def numbers(self) -> list[int]:
        loci = (j for each in (self.theirs, self.ours) for own in each.values() for j in own)
        return [*(pair.number for pair in self.pairs), *loci]


def tested(study: Study, number: int, claims: GenePairs) -> Columns:
    """Return the estimate, error and p-value of each of a gene's pairs, or why it has none."""
    pairs, observed = claims.pairs, np.flatnonzero(~np.isnan(study.analysed(number)))
    found = np.array([pair.fitted or [np.nan] * 3 for pair in pairs])
    messages, groups = [""] * len(pairs), defaultdict(list)
    for place, pair in enumerate(pairs):
        if pair.fitted is None:
            groups[pair.component, pair.environment].append(place)
    tests = _tests(study, number, claims, observed) if groups else None
    for (component, environment), places in groups.items():
        assert tests is not None
        numbers = [pairs[place].number for place in places]
        try:
            own = _component(tests, claims, component, environment, numbers)
            found[places], why = own.T, "the covariates and the other loci determine the marker"
        except SkipGene as reason:
            why = str(reason)
        for place in places:
            messages[place] = why * bool(np.isnan(found[place, 2]))
    columns = dict(zip(("value", "error", "p_value"), found.T.copy(), strict=True))
    return columns | {"row": [p.row for p in pairs], "why": messages, "n": [len(observed)]}


def _tests(study: Study, number: int, claims: GenePairs, observed: Indices) -> ListedTests:
    """Fit the gene on the few markers that matter, wherever they lie."""
    markers, options = study.designs.chosen(np.unique(claims.numbers)), study.options
    given = options.covariates_in_variance, study.designs.gives_dominance(markers)
    design = Design.alone(markers, np.arange(len(study.samples)), study.covariates, *given)
    gene = study.gene(number, observed_design(design, observed))
    mean, variance = (_loci(gene, claims.ours, each) for each in ("mean", "variance"))
    outliers = np.isin(observed, [*map(study.samples.index, claims.outliers)])
    loci = Loci(mean, variance, np.flatnonzero(outliers)).independent(gene)
    sites = markers.number[markers.site[gene.design.columns]]
    unseen = np.flatnonzero(~study.meets(number, sites))
    located = Located(gene, options, loci._replace(mean=with_strong(gene, loci.mean, unseen)))
    return ListedTests(gene, *located.loci[:2], located.unequal, located.weighted)


def _columns(design: Design, numbers: list[int]) -> Indices:
    return indices(design.markers.number[design.markers.site].searchsorted(numbers))


def _loci(gene: Gene, loci: dict[str, list[int]], component: str) -> Indices:
    terms = gene.design.term[_columns(gene.design, loci.get(component, []))]
    return np.unique(terms[terms >= 0])


def _component(
    tests: ListedTests, claims: GenePairs, component: str, environment: str, numbers: list[int]
) -> Floats:
    """Return the (3, markers) estimates, errors and p-values.

    A marker is tested beside the source's other loci, as it was there. It is also tested beside
    this run's, but for those linked to it, which may be the very effect that is claimed.
    """
    gene, design = tests.gene, tests.gene.design
    columns = _columns(design, numbers)
    is_usable = design.term[columns] >= 0
    terms, places = np.unique(design.term[columns[is_usable]], return_inverse=True)
    found = np.full((3, len(numbers)), np.nan)
    if not len(terms):
        return found
    theirs, ours = (_loci(gene, each, component) for each in (claims.theirs, claims.ours))
    ours = tests.loci if component == "mean" else ours
    r2 = (gene.mean.of_terms(terms) @ gene.mean.of_terms(ours).T / gene.n) ** 2
    is_near = design.chromosomes(terms)[:, None] == design.chromosomes(ours)
    is_apart = r2 < np.where(is_near, TAGGING_R2, SAME_LOCUS_R2)
    beside = [
        indices(sorted({*theirs.tolist(), *ours[apart].tolist()} - {term}))
        for term, apart in zip(terms.tolist(), is_apart, strict=True)
    ]
    results: Found
    if component == "gxe":
        labels = gene.environment.labels if gene.environment else []
        is_same = gene.study_environment and labels == gene.study_environment.labels
        effect = labels.index(environment) if is_same and environment in labels else None
        results = tests.gxe(terms, beside, effect)
    else:
        results = getattr(tests, component)(terms, beside)
    ratios = design.ratios(columns[is_usable])
    values, errors, neg_log_p = np.array(results[:3])[:, places]
    found[:, is_usable] = values * ratios, errors * np.abs(ratios), np.exp(-neg_log_p)
    return found
