"""The test of marker by environment, p_gxe, and its loci."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA, GeneTests
from hetqtl.inference.model.covariate_variance import with_drivers
from hetqtl.inference.model.mean_model import rank_scores
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import NOTHING_LEFT, ScoreModel
from hetqtl.inference.model.statistic import first_largest, neg_log_p_of
from hetqtl.inference.permutation.exchangeability import FEWEST_LIKE_DONORS, Exchange
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.selection.selection import Support, pruned
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.predictors import cached_slices, orthonormal_rows, residuals, spanning
from hetqtl.prepare.ranks import normal_scores

# The share of the degrees of freedom that the covariates' own interactions may take. More would
# guard against more confounders, but leave less with which to test the markers.
MOST_CONFOUNDING = 0.25
# A round cap that bounds the time, since each further locus costs another scan of the window.
MOST_LOCI = 5


@dataclass(frozen=True)
class GxEModel:
    """A model of the covariates, the mean loci, and the markers that interact with an environment.

    With x a marker and E the environment's rows, it is

        y = background + sum over the terms of (b x + c . x E) + noise
    """

    gene: Gene
    tests: GeneTests
    environment: Environment
    background: Floats  # (rows, n): the covariates, the mean loci and the confounders' products
    terms: Indices  # the markers that have both an effect of their own and interactions

    @classmethod
    def of(cls, gene: Gene, tests: GeneTests, environment: Environment) -> "GxEModel":
        """Return the gene's model before any marker interacts."""
        rows = [gene.mean.take(tests.loci.terms).rows, _confounding(gene, environment)]
        return cls(gene, tests, environment, np.concatenate(rows), indices())

    def with_terms(self, terms: Indices) -> "GxEModel":
        return replace(self, terms=terms)

    def _markers(self, terms: Indices) -> Floats:
        raw = self.gene.design.raw(terms)
        return raw - raw.mean(axis=1, keepdims=True)

    @cached_property
    def _interactions(self) -> Floats:
        products = self._markers(self.terms)[:, None] * self.environment.effects
        return products.reshape(-1, self.gene.n)

    @cached_property
    def _additive(self) -> Floats:
        return orthonormal_rows(np.concatenate([self.background, self._markers(self.terms)]))[0]

    @cached_property
    def rows(self) -> Floats:
        """The (rank, n) orthonormal rows that span the whole model, before whitening."""
        return orthonormal_rows(self._interactions, self._additive)[0]

    def noise_of(self, response: Floats, weighted: bool = True) -> Noise:
        """Fit the noise of an (n,) `response` around this model.

        If `weighted`, the environment always enters the log variance. So does the leading variance
        marker if the variance test passed, since it would mimic an interaction.
        """
        tests, noise, drivers = self.tests, self.tests.unequal.noise, self.environment.effects
        if tests.variance is not None and tests.p_variance <= REFERENCE_ALPHA:
            drivers = np.concatenate([drivers, self._markers(indices([tests.variance.lead]))])
        if weighted:
            noise = with_drivers(noise, response, self.rows, drivers)
        return noise.with_heritability(tests.spectra, response, self.rows)

    def score_model(self, terms: Indices, order: Indices) -> tuple[ScoreModel, Indices] | None:
        """Return the score model on the products of the markers `terms` with the environment.

        Each product is tested for what it adds to the model and to its own marker. The samples are
        put in this (n,) `order`. The second result is the marker behind each of the score model's
        terms. Returns None if no product can be tested.
        """
        gene, is_tied = self.gene, self.tests.unequal.strata is not None
        response = normal_scores(gene.expression) if is_tied else gene.y
        noise = self.noise_of(response, weighted=not is_tied)
        whitened = spanning(noise.whiten(self.rows))
        scores = residuals(noise.whiten(response), whitened)
        scores = scores if is_tied else rank_scores(scores, whitened, noise)
        # Permutations keep the scores' sum, so the products must be free of a constant too.
        basis, contrasts = orthonormal_rows(whitened)[0], self.environment.contrasts
        found, owners = np.empty((len(terms) * len(contrasts), gene.n), np.float32), list[int]()
        for span in cached_slices(len(terms), gene.n):
            markers = self._markers(terms[span])
            own = _units(noise.whiten(markers), basis)
            for contrast in contrasts:
                added = _units(noise.whiten(markers * contrast), basis, own)
                usable = added.any(axis=1)
                found[len(owners) :][: usable.sum()] = added[usable][:, order]
                owners += terms[span][usable].tolist()
        if not owners or gene.n - len(basis) < 3:
            return None
        predictors = WindowPredictors.of_rows(found[: len(owners)], basis[:, order])
        return ScoreModel(predictors, scores[None, order], Noise.plain(gene.n)), indices(owners)

    def estimates(self) -> Estimates:
        """Estimate the interactions by generalised least squares; NaN if others determine one."""
        noise, products = self.noise_of(self.gene.y), self._interactions
        response, df = noise.whiten(self.gene.y), self.gene.n - len(self.rows)
        left = residuals(response, spanning(noise.whiten(self.rows)))
        values, errors = np.full((2, len(products)), np.nan)
        for j, product in enumerate(products):
            others = orthonormal_rows(np.delete(products, j, 0), self._additive)[0]
            if len(others) < len(self.rows):
                own = residuals(noise.whiten(product), spanning(noise.whiten(others)))
                values[j] = own @ response / (own @ own)
                errors[j] = np.sqrt(max(float(left @ left), 1e-300) / df / (own @ own))
        return Estimates(values, errors, df)


def _units(rows: Floats, basis: Floats, also: Floats | None = None) -> Floats:
    """Return what each row adds to `basis` and its own row of `also`, at length one or zero."""
    left = residuals(rows, basis)
    if also is not None:
        left -= np.vecdot(left, also)[:, None] * also
    squares = np.vecdot(left, left)
    squares[squares <= NOTHING_LEFT * np.vecdot(rows, rows)] = np.inf
    return left / np.sqrt(squares)[:, None]


def _confounding(gene: Gene, environment: Environment) -> Floats:
    """Return the environment's products with the covariates that go with a marker (Keller 2014).

    If ancestry's effect depends on the environment, so does that of every marker that tracks it.
    """
    covariates, design, n = gene.design.covariates, gene.design, gene.n
    constant = gene.mean.basis[:1]
    units, largest = _units(covariates - covariates[:, :1], constant), np.zeros(len(covariates))
    for span in cached_slices(gene.mean.p, n):
        raw = design.raw(np.arange(span.start, span.stop))
        correlations = _units(raw - raw[:, :1], constant) @ units.T
        largest = np.maximum(largest, np.max(correlations**2, axis=0))
    effects, order = environment.effects, np.argsort(-largest, kind="stable")
    linked = order[n * largest[order] > chdtri(1, REFERENCE_ALPHA / (gene.mean.p * len(units)))]
    linked = linked[: int(MOST_CONFOUNDING * gene.mean.df / len(effects))]
    return (units[linked, None] * effects).reshape(-1, n)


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
    if (found := gxe_model.score_model(everything, order)) is None:
        return GxE(message="the interaction was not tested: no marker varies in two environments")
    model, owners = found
    weighting = Weighting.of_terms(tests.mean.neg_log_weights[owners], options.averages)
    plan = NullPlan.of(model.predictors, exchange, options)
    if (result := PermutationResult.exact(model, weighting, plan)).p > options.alpha:
        return GxE(result.p)

    def best(given: Support, among: Indices) -> tuple[int, float]:
        """Return the strongest term of `among` beside those `given`, and its corrected p-value."""
        if (further := gxe_model.with_terms(indices(given)).score_model(among, order)) is None:
            return 0, 1.0
        (tried, markers), weights = further, tests.mean.neg_log_weights
        sizes = tried.scan(slice(0, len(markers))) - weights[markers]
        sizes += weights[owners].min()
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
