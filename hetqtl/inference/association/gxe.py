"""The test of marker by environment, p_gxe, and its loci."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.gxe_model import GxEModel
from hetqtl.inference.association.gxe_products import WindowProducts
from hetqtl.inference.association.gxe_scan import GxEScan
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.statistic import first_largest, neg_log_p_of
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.selection.selection import Support, pruned
from hetqtl.methods.fits import Estimates

# A round cap that bounds the time, since each further locus costs another scan of the window.
MOST_LOCI = 5
# A product is tested only if the model leaves this many degrees of freedom.
FEWEST_FREE = 4
# A product that cannot be tested has a log BF of zero, but for this much rounding.
UNTESTED = 1e-12


@dataclass(frozen=True)
class GxE:
    """The outcome of a gene's test of marker by environment."""

    p: float = np.nan  # the gene's p-value; NaN if it was not tested
    message: str = ""  # why it could not be tested
    terms: Indices = field(default_factory=indices)  # (loci,): the markers that interact
    p_adjusted: Floats = field(default_factory=lambda: np.empty(0))  # (loci,)
    estimates: Estimates | None = None  # (loci * effects of the environment,), locus by locus
    model: GxEModel | None = None  # before any marker interacts; None if it was not tested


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
    products = WindowProducts.of(gene, options)
    model, weighting = GxEModel.of(tests, products), products.weighting
    scan = GxEScan.of(model, products) if gene.n - len(model.rows) >= FEWEST_FREE else None
    if scan is None or (log_bfs := scan.log_bfs()).max() <= UNTESTED:
        return GxE(message="the interaction was not tested: no marker varies in two environments")
    neg_log_p = float(neg_log_p_of(_statistic(log_bfs, weighting), 1, scan.df)[0])
    null = products.null(neg_log_p, options, scan.own_scores)
    if (p := null.gene.p_value(neg_log_p)) > options.alpha:
        return GxE(p, model=model)
    # Until the end, terms are numbered as the products are.
    own = gene.design.term[products.design.columns]

    def best(given: Support, among: Indices | None) -> tuple[int, float]:
        """Return the strongest term of `among` beside those `given`, and its corrected p-value."""
        further = model.with_terms(np.unique(own[indices(given)]))
        if gene.n - len(further.rows) < FEWEST_FREE:
            return 0, 1.0
        tried = GxEScan.of(further, products)
        place, size = _leader(tried.log_bfs(among), weighting, among)
        return place, float(null.term.p_values(neg_log_p_of(np.array([size]), 1, tried.df))[0])

    @cache
    def p_values(terms: Support) -> Floats:
        if terms == lead:  # only the lead alone may carry the gene's p-value
            return np.array([p])
        return np.array([best((*sorted({*terms} - {j}),), indices([j]))[1] for j in terms])

    def weakest_failing(terms: Support) -> int | None:
        return int(p_values(terms).argmax()) if p_values(terms).max() > options.alpha else None

    lead: Support = (_leader(log_bfs, weighting, None)[0],)
    terms = lead
    while len(terms) < MOST_LOCI and (step := best(terms, None))[1] <= options.alpha:
        terms = tuple(sorted([*terms, step[0]]))
    terms = pruned(terms, weakest_failing) or lead
    loci, places = np.unique(own[indices(terms)], return_index=True)
    return GxE(p, "", loci, p_values(terms)[places], model.with_terms(loci).estimates(), model)


def _statistic(log_bfs: Floats, weighting: Weighting) -> Floats:
    """Return the gene's (1,) statistic, from the (contrasts, terms) `log_bfs`."""
    top = log_bfs.max()
    if weighting.averaged:
        top += np.log(np.exp(log_bfs - top).mean(axis=0) @ weighting.masses)
    return np.array([top])


def _leader(log_bfs: Floats, weighting: Weighting, among: Indices | None) -> tuple[int, float]:
    """Return the term with the largest weighted log BF, and that. `log_bfs` are those `among`."""
    terms, largest = np.arange(log_bfs.shape[1]) if among is None else among, log_bfs.max(axis=0)
    # The lowest number stands in for no evidence, so that an untestable product never leads.
    sizes = np.where(largest > UNTESTED, largest - weighting.neg_log_weights[terms], -1e300)
    return int(terms[first_largest(sizes)]), float(sizes.max())
