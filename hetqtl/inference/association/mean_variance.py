"""The two tests that every gene gets: p_mean and p_variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.covariate_variance import (
    CovariateVariance,
    covariate_variance,
    like_samples,
)
from hetqtl.inference.model.dispersion import (
    USUAL_LOSS,
    robust_deviations,
    spread_law,
    spread_scores,
    untestable_because,
)
from hetqtl.inference.model.mean_model import MeanScoreModel
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import SpreadLoss, adapted_scores
from hetqtl.inference.model.rank_fit import Scoring, standard_scores, unadapted
from hetqtl.inference.model.rank_model import RankScoreModel
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.variance_model import VarianceScoreModel
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.scan.source import (
    Candidates,
    Component,
    HeldMarkers,
    MarkerSource,
    Scanning,
    together,
)
from hetqtl.inference.selection.problems import lasso_path
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.prepare.ranks import normal_scores
from hetqtl.prepare.relatedness import Spectrum

# Mean loci are removed before the variance test at this conventional level. It is fixed so that
# p_variance does not depend on --alpha.
REFERENCE_ALPHA = 0.05
# A gene is tested again without adapted scores if a locus changes its spread at this nominal level,
# which is also the share of true shifts that lose those scores' help.
SPREAD_LEVEL = 0.02


@dataclass(frozen=True)
class GeneTests:
    """The outcome of one gene's tests of the mean and the variance, and what they rested on."""

    gene: Gene
    options: Options
    candidates: Indices  # the terms that the method sees
    mean: PermutationResult
    loci: Selection  # the calibrated lasso's mean loci, removed before the variance test
    unequal: CovariateVariance  # how the noise depends on the covariates, given those loci
    spectra: tuple[Spectrum, ...]  # the kinships of the segment with the best marker for the mean
    variance: PermutationResult | None  # None if the variance was not tested
    message: str = ""  # why the variance was not tested, if the user should be told

    @property
    def p_mean(self) -> float:
        return self.mean.p

    @property
    def p_variance(self) -> float:
        return self.variance.p if self.variance else np.nan

    @property
    def estimates_robustly(self) -> bool:
        """Whether estimates suit the noise as the tests do. Ties have no law to suit.

        A paper's rule keeps its paper's refit, and the single-marker scans keep least squares.
        """
        is_ours = self.options.rule == "calibrated" and not self.options.entry.reports_scans
        return is_ours and self.unequal.strata is None

    def among(self, candidates: Indices) -> "GeneTests":
        """Return the same tests, led by the best of these `candidates`."""
        variance = self.variance and self.variance.among(candidates)
        return replace(
            self, candidates=candidates, mean=self.mean.among(candidates), variance=variance
        )

    def noise_given(self, terms: Indices) -> Noise:
        """Return the noise model for estimating effects beside these mean `terms`.

        Its heritability is fitted to expression itself, whereas a test's is fitted to its scores.
        """
        if not self.spectra:
            return self.unequal.noise
        rows = self.gene.mean.take(terms).rows
        return self.unequal.noise.with_heritability(self.spectra, self.gene.y, rows)


class _Remainder(NamedTuple):
    """What is left for the variance test, once the mean loci are removed."""

    loci: Selection  # numbered by `Candidates.names_of`
    rows: Floats  # (loci, n)
    unequal: CovariateVariance
    deviations: Floats | str  # (n,), or else why the variance has no test, if the user should know
    loss: SpreadLoss = USUAL_LOSS
    mimics_shift: bool = False  # whether a locus may owe its evidence to a change of spread


def run_gene_tests(markers: MarkerSource, options: Options) -> Scanning[Callable[[], GeneTests]]:
    """Test a gene's mean, remove its mean loci, and test its variance.

    This generator yields the scans that it needs, and `together` runs it. It returns a function,
    which loads the candidates for the loci and gives the tests on them.
    """
    gene = markers.gene
    unequal = covariate_variance(gene, indices())
    plan = NullPlan.of(gene.mean, Exchange(unequal.strata, gene.donors), options)
    for scoring in (scoring_of(options), unadapted):
        scan = yield from markers.scan("mean", _mean_models(gene, unequal, plan, scoring))
        mean = PermutationResult.of(scan, plan)
        if mean.p > REFERENCE_ALPHA:
            left = _remainder(Candidates(gene), Selection(), unequal)
        else:
            markers.search({"mean": mean}, REFERENCE_ALPHA)
            left = _without_loci(markers.candidates(), mean)
            if (yield from markers.search_beside(mean, left.rows, REFERENCE_ALPHA)):
                left = _without_loci(markers.candidates(), mean)
        if not left.mimics_shift:
            break

    results: dict[Component, PermutationResult] = {"mean": mean}
    message = left.deviations if isinstance(left.deviations, str) else ""
    if not isinstance(left.deviations, str):
        models, plan = _variance_models(gene, left.deviations, left.loss, left.unequal, options)
        scan = yield from markers.scan("variance", models)
        results["variance"] = PermutationResult.of(scan, plan)
    markers.search(results, options.alpha)

    def tested() -> GeneTests:
        found, spectra = markers.candidates(), gene.segments[mean.segment].for_mean
        placed = {name: found.placed(name, result) for name, result in results.items()}
        loci = replace(left.loci, terms=found.terms_named(left.loci.terms))
        given = loci, left.unequal, spectra, placed.get("variance"), message
        return GeneTests(found.gene, options, np.arange(found.gene.mean.p), placed["mean"], *given)

    return tested


def tests_of(gene: Gene, options: Options) -> GeneTests:
    """Run the tests of one gene whose markers are held."""
    (tested,) = together([run_gene_tests(HeldMarkers(gene, options.averages), options)])
    if isinstance(tested, Exception):
        raise tested
    return tested()


def scoring_of(options: Options) -> Scoring:
    """Return what adapts the mean test's scores: the method's own loss, or else the noise's law."""
    if not options.entry.own_loss:
        return adapted_scores
    method = load_method(options.method)
    return lambda ordered: [standard_scores(method.scores(row, options)) for row in ordered]


def mean_model(
    gene: Gene, noise: Noise, unequal: CovariateVariance, scoring: Scoring
) -> MeanScoreModel:
    """Return the mean's model under this `noise`: of the residuals' ranks, or of tied values'."""
    if unequal.strata is None:
        return RankScoreModel(gene.mean, gene.y[None], noise, scoring=scoring)
    # Residuals would break the ties by the covariates, which is no information.
    return MeanScoreModel(gene.mean, normal_scores(gene.expression)[None], noise)


def spread_loss(gene: Gene, loci: Indices, unequal: CovariateVariance) -> SpreadLoss:
    """Return the loss that suits the spread around the mean `loci`. Ties have no law to suit."""
    return spread_law(gene, loci, unequal.noise).spread if unequal.strata is None else USUAL_LOSS


def first_mean_models(gene: Gene, unequal: CovariateVariance, options: Options) -> list[ScoreModel]:
    """Return the mean test's models, with the usual scores alone."""
    plan = NullPlan.of(gene.mean, Exchange(unequal.strata, gene.donors), options)
    return _mean_models(gene, unequal, plan, unadapted)


def _mean_models(
    gene: Gene, unequal: CovariateVariance, plan: NullPlan, scoring: Scoring
) -> list[ScoreModel]:
    """Return the mean test's model for each segment.

    The heritability is fitted to the scores that are tested, so that an outlier cannot hide it.
    """
    noise, fixed = unequal.noise, gene.mean.fixed
    model = mean_model(gene, noise, unequal, scoring)
    scores = (model.scores_on(model.basis) if unequal.strata is None else model.response)[0]
    unscaled, shared = scores / noise.inverse_deviations, plan.shared_normal(scores)
    noises = [noise.with_heritability(s.for_mean, unscaled, fixed) for s in gene.segments]
    models = [replace(model, noise=each, shared=shared) for each in noises]
    return [each.scored_as(model) if each.noise is noise else each for each in models]


def _without_loci(found: Candidates, mean: PermutationResult) -> _Remainder:
    """Remove the mean loci that the calibrated lasso selects at REFERENCE_ALPHA."""
    gene, mean, terms = found.gene, found.placed("mean", mean), np.arange(found.gene.mean.p)
    loci = select(mean, lasso_path(gene, mean.model.noise, terms), terms, REFERENCE_ALPHA)
    left = _remainder(found, loci, covariate_variance(gene, loci.terms))
    return left._replace(mimics_shift=_mimics_shift(gene, mean.model, loci.terms, left))


def _mimics_shift(gene: Gene, model: ScoreModel, loci: Indices, left: _Remainder) -> bool:
    """Tell whether a locus gains by the adapted scores of skewed noise, and changes the spread.

    Those scores watch the noise's sharp edge, which moves with the spread even if the mean stays.
    """
    is_skewed = left.loss.steep != 1 and len(loci) > 0
    if not is_skewed or not isinstance(model, RankScoreModel) or isinstance(left.deviations, str):
        return False
    scores = spread_scores(left.deviations, left.loss)
    spread = ScoreModel(gene.mean, scores[None], Noise.plain(gene.n))
    if not (differs := spread.neg_log_p(spread.projection(loci)) > -np.log(SPREAD_LEVEL)).any():
        return False
    projection, plain = model.projection(loci), replace(model, scoring=unadapted)
    gains = model.log_bf_given_others(projection) - plain.log_bf_given_others(projection)
    return bool((gains[differs] > 1e-6).any())


def _remainder(found: Candidates, loci: Selection, unequal: CovariateVariance) -> _Remainder:
    gene, named = found.gene, replace(loci, terms=found.names_of(loci.terms))
    left = partial(_Remainder, named, gene.mean.of_terms(loci.terms), unequal)
    # Under extreme sampling a mean effect changes the spread too, so there is no honest test.
    if np.isfinite(gene.thresholds).any():
        return left("")
    if not (reason := untestable_because(gene.expression)):
        noise, loss = unequal.noise, spread_loss(gene, loci.terms, unequal)
        deviations = robust_deviations(gene, loci.terms, noise, loss) * noise.inverse_deviations
        spread = residuals(spread_scores(deviations, loss), gene.variance.basis)
        if spread @ spread >= 1e-16 * gene.n:
            return left(deviations, loss)
    return left(f"the variance was not tested: {reason or 'no spread is left'}")


def variance_models(
    gene: Gene, loci: Indices, unequal: CovariateVariance, options: Options
) -> list[ScoreModel]:
    """Return the variance test's models beside these mean `loci`; none if it has no test."""
    left = _remainder(Candidates(gene), Selection(loci), unequal)
    if isinstance(left.deviations, str):
        return []
    return _variance_models(gene, left.deviations, left.loss, unequal, options)[0]


def _variance_models(
    gene: Gene, deviations: Floats, loss: SpreadLoss, unequal: CovariateVariance, options: Options
) -> tuple[list[ScoreModel], NullPlan]:
    """Return the variance test's model for each segment, and the plan of its null.

    Relatives are alike in their spread too, so its scores get a heritability of their own.
    """
    scores, plain, predictors = spread_scores(deviations, loss), Noise.plain(gene.n), gene.variance
    strata = None if unequal.strata is None else like_samples(gene, scores)
    plan = NullPlan.of(predictors, Exchange(strata, gene.donors), options)
    response = spread_scores(deviations, loss.tempered)[None]
    model = partial(VarianceScoreModel, predictors, response, shared=plan.shared_spread(scores))
    noises = [plain.with_heritability(s.spectra, scores, predictors.fixed) for s in gene.segments]
    return [model(each, deviations, loss) for each in noises], plan
