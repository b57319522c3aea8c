"""The two tests that every gene gets, whatever the method: p_mean and p_variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.covariate_variance import (
    CovariateVariance,
    covariate_variance,
    like_samples,
)
from hetqtl.inference.model.dispersion import (
    NEARLY_UNTIED,
    robust_deviations,
    shared_like,
    spread_scores,
    untestable_because,
)
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import MeanScoreModel, ScoreModel, VarianceScoreModel
from hetqtl.inference.model.statistic import SharedScores
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.scan.window import Scanning, ScanRequest
from hetqtl.inference.selection.problems import mean_proposals
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.methods.baselines.least_squares import LASSO
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.prepare.ranks import normal_scores, untied_scores
from hetqtl.prepare.relatedness import Spectrum

# Mean loci are removed before the variance test at this conventional level. It is fixed so that
# p_variance does not depend on --alpha.
REFERENCE_ALPHA = 0.05


@dataclass(frozen=True)
class GeneTests:
    """The outcome of one gene's tests of the mean and the variance, and what they rested on."""

    mean: PermutationResult
    loci: Selection  # the calibrated lasso's mean loci, removed before the variance test
    unequal: CovariateVariance  # how the noise depends on the covariates, given those loci
    spectra: tuple[Spectrum, ...]  # the kinships of the segment with the best marker for the mean
    variance: PermutationResult | None  # None if the variance was not tested
    spreads: list[VarianceScoreModel]  # the variance's score model by segment; empty if streamed
    message: str = ""  # why the variance was not tested, if the user should be told

    @property
    def p_mean(self) -> float:
        return self.mean.p

    @property
    def p_variance(self) -> float:
        return self.variance.p if self.variance else np.nan

    def among(self, candidates: Indices) -> "GeneTests":
        """Return the same tests, led by the best of the `candidates` terms that a method sees."""
        variance = self.variance and self.variance.among(candidates)
        return replace(self, mean=self.mean.among(candidates), variance=variance)

    def noise_given(self, gene: Gene, terms: Indices) -> Noise:
        """Return the noise model for estimating effects beside these mean `terms`.

        Its heritability is fitted to expression itself, whereas a test's is fitted to its scores.
        """
        if not self.spectra:
            return self.unequal.noise
        rows = gene.mean.take(terms).rows
        return self.unequal.noise.with_heritability(self.spectra, gene.y, rows)


class Spreads(NamedTuple):
    """What the variance is tested on. `model` is empty if it cannot be tested."""

    model: list[VarianceScoreModel]  # by segment
    strata: Indices | None = None  # (n,) labels to permute within, if the gene cannot be weighted
    message: str = ""  # why there is no score model, if the user should be told


def run_gene_tests(gene: Gene, options: Options) -> Scanning[GeneTests]:
    """Test a gene's mean, remove its mean loci, and test its variance.

    This generator yields the scans that it needs. Run it with `scan.alone` or `scan.together`,
    which return its `GeneTests`.
    """
    unequal = covariate_variance(gene, indices())
    means, shared = mean_models(gene, unequal)
    weighting = weighting_of(gene, options.averages)
    mean = yield from _result(gene, means, weighting, shared, unequal.strata, options)
    segment = next(each for each in gene.segments if mean.lead < each.terms.stop)
    loci, variance = Selection(), None
    if mean.p <= REFERENCE_ALPHA:
        loci = reference_loci(gene, mean, options)
        unequal = covariate_variance(gene, loci.terms)
    spreads, strata, message = spreads_given(gene, loci.terms, unequal)
    if spreads:
        variance = yield from _result(gene, spreads, weighting, spreads[0].shared, strata, options)
    return GeneTests(mean, loci, unequal, segment.for_mean, variance, spreads, message)


def reference_loci(gene: Gene, mean: PermutationResult, options: Options) -> Selection:
    """Return the mean loci that the calibrated lasso selects at REFERENCE_ALPHA."""
    terms = np.arange(gene.mean.p)
    points = mean_proposals(LASSO, gene, mean.model.noise, terms, options)
    return select(mean, points, terms, REFERENCE_ALPHA)


def spreads_given(gene: Gene, loci: Indices, unequal: CovariateVariance) -> Spreads:
    """Return what the variance is tested on, once the mean `loci` (terms) are removed."""
    # Under extreme sampling a mean effect changes the spread too, so there is no honest test.
    if np.isfinite(gene.thresholds).any():
        return Spreads([])
    if reason := untestable_because(gene.expression):
        return Spreads([], message=f"the variance was not tested: {reason}")
    spreads = _variance_models(gene, loci, unequal)
    if not spreads:
        return Spreads([], message="the variance was not tested: no spread is left")
    strata = None if unequal.strata is None else like_samples(gene, spreads[0].response[0])
    return Spreads(spreads, strata)


def weighting_of(gene: Gene, averaged: bool) -> Weighting:
    """Return the markers' weights: by distance if `averaged` and that is known, or else equal."""
    if averaged and gene.site_weights is not None:
        return Weighting.of(gene.design, averaged, gene.site_weights)
    memo = gene.mean.memo
    if ("even", averaged) not in memo:
        memo["even", averaged] = Weighting.of(gene.design, averaged)
    even: Weighting = memo["even", averaged]
    return even


def _result(
    gene: Gene,
    by_segment: Sequence[ScoreModel],
    weighting: Weighting,
    shared: SharedScores | None,
    strata: Indices | None,
    options: Options,
) -> Scanning[PermutationResult]:
    """Scan each segment under its own kinship, and judge the gene under its best marker's."""
    scanned = [(each, s.terms) for each, s in zip(by_segment, gene.segments, strict=True)]
    log_bfs = np.concatenate((yield [ScanRequest.of(model, terms) for model, terms in scanned]))
    return PermutationResult.on(
        scanned, log_bfs, weighting, shared, Exchange(strata, gene.donors), options
    )


def mean_models(
    gene: Gene, unequal: CovariateVariance
) -> tuple[list[ScoreModel], SharedScores | None]:
    """Return the mean test's score model for each segment, and any scores that share a null.

    A gene shares its null if it has almost no ties and no donor has several samples. The
    heritability is fitted to the scores that are tested, so that an outlier cannot hide it.
    """
    noise, shared = unequal.noise, None
    kind: type[ScoreModel] = MeanScoreModel
    if unequal.strata is None:
        response, untied = gene.y, untied_scores(gene.n)
        scores = normal_scores(ScoreModel(gene.mean, response[None], noise).whitened[0])
        if gene.donors is None and scores @ scores >= NEARLY_UNTIED * (untied @ untied):
            shared = SharedScores("normal", untied)
    else:  # Residuals would break the ties by the covariates, which is no information.
        kind, response = ScoreModel, normal_scores(gene.expression)
        scores = response
    unscaled = scores / noise.inverse_deviations
    noises = [noise.with_heritability(s.for_mean, unscaled, gene.mean.fixed) for s in gene.segments]
    return [kind(gene.mean, response[None], each) for each in noises], shared


def _variance_models(
    gene: Gene, loci: Indices, unequal: CovariateVariance
) -> list[VarianceScoreModel]:
    """Return the variance test's score model for each segment, or none if no spread is left.

    Relatives are alike in their spread too, so its scores get a heritability of their own.
    """
    deviations = robust_deviations(gene, loci, unequal.noise) * unequal.noise.inverse_deviations
    if np.isnan(deviations).all():
        return []
    scores, plain = spread_scores(deviations), Noise.plain(gene.n)
    left = residuals(scores, gene.variance.basis)
    if left @ left < 1e-16 * gene.n:
        return []
    shared = shared_like(scores) if unequal.strata is None and gene.donors is None else None
    noises = [
        plain.with_heritability(s.spectra, scores, gene.variance.fixed) for s in gene.segments
    ]
    return [
        VarianceScoreModel(gene.variance, scores[None], each, deviations, shared) for each in noises
    ]


def multi_response_test(
    gene: Gene, tests: GeneTests, responses: Floats, options: Options
) -> PermutationResult:
    """Test the markers against (h, n) `responses` jointly, by the gene's own permutations."""
    model, terms = ScoreModel(gene.mean, responses, Noise.plain(gene.n)), slice(0, gene.mean.p)
    weighting, exchange = weighting_of(gene, options.averages), Exchange(tests.unequal.strata)
    return PermutationResult.on(
        [(model, terms)], model.scan(terms), weighting, None, exchange, options
    )
