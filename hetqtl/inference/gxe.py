"""The test of marker by environment, p_gxe, and its loci."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.exchange import FEWEST_LIKE_DONORS, Exchange
from hetqtl.inference.gene_tests import GeneTests
from hetqtl.inference.gxe_model import GxEModel
from hetqtl.inference.scan import first_largest
from hetqtl.inference.statistic import surprise_of
from hetqtl.inference.verdict import Verdict
from hetqtl.inference.weighting import Weighting
from hetqtl.methods.fits import Estimates
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene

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


def run_gxe_test(gene: Gene, tests: GeneTests, options: Options) -> GxE:
    """Test whether any marker's effect depends on the gene's environment, and select those loci.

    If the gene passes at `options.alpha`, loci are added to the leading marker while they are
    significant beside the others. Any that then fail are dropped, the weakest first. If
    none is left, the leading marker stands alone.
    """
    if gene.environment is None:
        return GxE()
    if reason := gene.environment.untestable_because():
        return GxE(message=f"the interaction was not tested: {reason}")
    model, everything = GxEModel.of(gene, tests, gene.environment), np.arange(gene.mean.p)
    order, exchange = _exchange(model)
    if (found := model.evidence(everything, order)) is None:
        return GxE(message="the interaction was not tested: no marker varies in two environments")
    (evidence, owners), whole = found, slice(0, len(found[1]))
    weighting = Weighting.of_terms(tests.mean.handicaps[owners], options.averages)
    scanned, strengths = [(evidence, whole)], evidence.scan(whole)
    verdict = Verdict.on(scanned, strengths, weighting, None, exchange, options)
    if verdict.p > options.alpha:
        return GxE(verdict.p)

    def best(given: Indices, among: Indices) -> tuple[int, float]:
        """Return the strongest term of `among` beside those `given`, and its corrected p-value."""
        if (further := model.with_terms(given).evidence(among, order)) is None:
            return 0, 1.0
        tried, markers = further
        sizes = tried.scan(slice(0, len(markers))) - tests.mean.handicaps[markers]
        sizes += tests.mean.handicaps[owners].min()
        surprise = surprise_of(sizes.max(keepdims=True), 1, tried.predictors.df)
        return int(markers[first_largest(sizes)]), float(verdict.null.term.p_values(surprise)[0])

    terms = lead = indices([owners[verdict.lead]])
    while len(terms) < MOST_LOCI and (step := best(terms, everything))[1] <= options.alpha:
        terms = np.sort(np.append(terms, step[0]))
    adjusted = np.array([verdict.p])
    while terms.tolist() != lead.tolist():  # only the lead alone may carry the gene's p-value
        each = np.array([best(terms[terms != term], indices([term]))[1] for term in terms])
        if each.max() <= options.alpha:
            adjusted = each
            break
        terms = np.delete(terms, each.argmax()) if len(terms) > 1 else lead
    return GxE(verdict.p, "", terms, adjusted, model.with_terms(terms).estimates())


def _exchange(model: GxEModel) -> tuple[Indices, Exchange]:
    """Return an order of the samples, and the rule for permuting them in that order.

    Samples stay in their environment, so the null holds even where the weights are wrong. Donors
    trade places with those seen in the same environments, and the order matches their samples one
    for one.
    """
    strata, donors, n = model.environment.strata, model.gene.donors, model.gene.n
    if donors is None:
        tied = model.tests.unequal.strata
        return np.arange(n), Exchange(strata if tied is None else tied * n + strata)
    order = np.lexsort((model.environment.values, donors))
    strata, donors = strata[order], donors[order]
    seen = [tuple(own.tolist()) for own in np.split(strata, np.flatnonzero(np.diff(donors)) + 1)]
    counts = Counter(seen)
    labels = {own: k * (counts[own] >= FEWEST_LIKE_DONORS) for k, own in enumerate(counts, 1)}
    kinds = np.repeat([labels[own] for own in seen], [*map(len, seen)])
    return order, Exchange(kinds * n + strata, donors)
