"""The test of marker by environment, p_gxe, and its loci."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.gxe_model import GxEModel
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.statistic import first_largest, neg_log_p_of
from hetqtl.inference.permutation.exchangeability import FEWEST_LIKE_DONORS, Exchange
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.selection.selection import Support, pruned
from hetqtl.methods.fits import Estimates

# A round cap that bounds the time, since each further locus costs another scan of the window.
MOST_LOCI = 5


@dataclass(frozen=True)
class GxE:
    """The outcome of a gene's test of marker by environment."""

    p: float = np.nan  # the gene's p-value; NaN if it was not tested
    message: str = ""  # why it could not be tested
    terms: Indices = field(default_factory=indices)  # (loci,): the markers that interact
    p_adjusted: Floats = field(default_factory=lambda: np.empty(0))  # (loci,)
    estimates: Estimates | None = None  # (loci * effects of the environment,), locus by locus


def run_gxe_test(tests: GeneTests) -> GxE:
    """Test whether any marker's effect depends on the gene's environment, and select those loci.

    If the gene passes at alpha, forward steps from the leading marker propose a support,
    which is `pruned` as any other. If nothing is left, the leading marker stands alone.
    """
    gene, options = tests.gene, tests.options
    if gene.environment is None:
        return GxE()
    if reason := gene.environment.untestable_because():
        return GxE(message=f"the interaction was not tested: {reason}")
    gxe_model, everything = GxEModel.of(gene, tests, gene.environment), np.arange(gene.mean.p)
    order, exchange = _exchange(gxe_model)
    if (found := gxe_model.products(everything, order)) is None:
        return GxE(message="the interaction was not tested: no marker varies in two environments")
    model, owners, neg_log_weights = found
    weighting = Weighting.of_terms(neg_log_weights, options.averages)
    plan = NullPlan.of(model.predictors, exchange, options)
    if (result := PermutationResult.exact(model, weighting, plan)).p > options.alpha:
        return GxE(result.p)

    def best(given: Support, among: Indices) -> tuple[int, float]:
        """Return the strongest term of `among` beside those `given`, and its corrected p-value."""
        if (further := gxe_model.with_terms(indices(given)).products(among, order)) is None:
            return 0, 1.0
        tried, markers, weights = further
        sizes = tried.scan(slice(0, len(markers))) - weights + neg_log_weights.min()
        neg_log_p = neg_log_p_of(sizes.max(keepdims=True), 1, tried.predictors.df)
        return int(markers[first_largest(sizes)]), float(result.null.term.p_values(neg_log_p)[0])

    @cache
    def p_values(terms: Support) -> Floats:
        if terms == lead:  # only the lead alone may carry the gene's p-value
            return np.array([result.p])
        return np.array([best((*sorted({*terms} - {j}),), indices([j]))[1] for j in terms])

    def weakest_failing(terms: Support) -> int | None:
        return int(p_values(terms).argmax()) if p_values(terms).max() > options.alpha else None

    lead: Support = (int(owners[result.lead]),)
    terms = lead
    while len(terms) < MOST_LOCI and (step := best(terms, everything))[1] <= options.alpha:
        terms = tuple(sorted([*terms, step[0]]))
    loci = indices(terms := pruned(terms, weakest_failing) or lead)
    return GxE(result.p, "", loci, p_values(terms), gxe_model.with_terms(loci).estimates())


def _exchange(gxe_model: GxEModel) -> tuple[Indices, Exchange]:
    """Return an order of the samples, and the rule for permuting them in that order.

    Samples stay in their environment, so the null holds even where the weights are wrong. Donors
    trade places with those seen in the same environments, and the order matches their samples one
    for one.
    """
    strata, donors, n = gxe_model.environment.strata, gxe_model.gene.donors, gxe_model.gene.n
    if donors is None:
        tied = gxe_model.tests.unequal.strata
        return np.arange(n), Exchange(strata if tied is None else tied * n + strata)
    order = np.lexsort((gxe_model.environment.values, donors))
    strata, donors = strata[order], donors[order]
    seen = [tuple(own.tolist()) for own in np.split(strata, np.flatnonzero(np.diff(donors)) + 1)]
    counts = Counter(seen)
    labels = {own: k * (counts[own] >= FEWEST_LIKE_DONORS) for k, own in enumerate(counts, 1)}
    kinds = np.repeat([labels[own] for own in seen], [*map(len, seen)])
    return order, Exchange(kinds * n + strata, donors)
