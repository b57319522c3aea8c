"""Every marker's own regressions: of the mean, of the variance and of the interaction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from hetqtl.arrays import Floats
from hetqtl.inference.association.gxe_model import GxEModel, Regressions
from hetqtl.inference.association.gxe_products import WindowProducts
from hetqtl.inference.association.mean_variance import GeneTests, run_gene_tests, variance_models
from hetqtl.inference.fitting.loci import Located
from hetqtl.inference.model.dispersion import spread_scores
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.tails import p_and_log, t_test_neg_log_p
from hetqtl.inference.model.variance_model import VarianceScoreModel
from hetqtl.inference.output.lod_scores import lod_scores
from hetqtl.inference.scan.regions import StoredMarkers
from hetqtl.inference.scan.source import HeldMarkers, MarkerSource, together
from hetqtl.methods.fits import Estimates
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.markers.design import Design

# The t test's -log p is interpolated up to a z of TABLE_END, beyond which few markers lie. With so
# many steps for each unit of z, it is right to well past the digits that are written.
TABLE_END, STEPS_PER_Z = 8, 128
# All that a gene's two tests depend on, but for the method.
_OF_THE_TESTS = ("seed", "gene_test", "permutations", "shared_permutations", "cis_window")


class TermTests(NamedTuple):
    """The tests of a range of a design's terms, on the scale of its standardised rows."""

    mean: Estimates
    variance: Estimates | None = None
    lod: Floats | None = None
    gxe: Regressions | None = None


@dataclass(frozen=True)
class PairModels:
    """What a gene's markers are regressed against, with a model for each of its segments."""

    gene: Gene
    mean: Sequence[ScoreModel]
    variance: Sequence[ScoreModel]  # none if the variance was not tested
    gxe: GxEModel | None

    @classmethod
    def of(
        cls, tests: GeneTests, gxe: GxEModel | None, streamed: StreamedGene | None = None
    ) -> "PairModels":
        """Take them from a gene's `tests`. Those of a `streamed` gene cover its whole genome."""
        gene = streamed.gene if streamed else tests.gene
        if tests.options.entry.own_loss:
            tests = _by_usual_scores(tests, streamed)
            if gxe is not None:
                gxe = GxEModel.of(tests, WindowProducts.of(gene, tests.options))
        variance = [model for model, _ in tests.variance.segments] if tests.variance else []
        if streamed and variance:  # whose tests have kept only the segments with candidates
            variance = _in_every_segment(variance[0].on(gene.variance), gene)
        return cls(gene, _mean_models(gene, tests.unequal.noise), variance, gxe)

    @classmethod
    def beside(cls, located: Located) -> "PairModels":
        """Make them from a gene's stored loci, without its tests or its interaction."""
        gene, unequal = located.gene, located.unequal
        variance = variance_models(gene, located.loci.mean, unequal, located.options)
        return cls(gene, _mean_models(gene, unequal.noise), variance, None)

    def on(self, design: Design, block: int) -> "PairModels":
        """Return a streamed gene's models on the `design` of one of its genome's blocks."""
        number = next(j for j, each in enumerate(self.gene.segments) if block < each.terms.stop)
        segment = self.gene.segments[number]._replace(terms=slice(0, design.mean.p))
        return PairModels(
            replace(self.gene, design=design, segments=[segment]),
            [self.mean[number].on(design.mean)],
            [each.on(design.variance) for each in self.variance[number : number + 1]],
            None,
        )

    def tested(self) -> TermTests:
        """Return the tests of all the gene's terms."""
        gene, lod = self.gene, None
        # Fetching the markers takes longer than multiplying them, so both tests share one pass.
        is_one_pass = bool(self.variance) and gene.variance is gene.mean
        mean, *others = self._regressions(self.mean, *[self.variance] * is_one_pass)
        if self.variance and not is_one_pass:
            others = self._regressions(self.variance)
        if not gene.segments[0].spectra:
            # Without weights, the regressions have the correlations already.
            lod = lod_scores(gene, mean.values if self.mean[0].noise.is_plain else None)
        gxe = self.gxe.regressions() if self.gxe else None
        return TermTests(mean, next(iter(others), None), lod, gxe)

    def _regressions(self, *tests: Sequence[ScoreModel]) -> list[Estimates]:
        """Regress each test's response on each marker in turn, beside the covariates."""
        predictors = tests[0][0].predictors
        values, errors = np.empty((2, len(tests), predictors.p))
        for segment, *models in zip(self.gene.segments, *tests, strict=True):
            terms = segment.terms
            vectors = np.concatenate([each.marker_noise.back(each.whitened) for each in models])
            lengths = np.array([each.lengths(terms) for each in models])
            along = predictors.products(vectors, terms).T / lengths
            left = np.array([np.vecdot(each.whitened, each.whitened) for each in models]) - along**2
            values[:, terms] = along / lengths
            errors[:, terms] = np.sqrt(np.maximum(left, 1e-300) / (predictors.df - 1)) / lengths
        return [Estimates(*each, predictors.df - 1) for each in zip(values, errors, strict=True)]


def _mean_models(gene: Gene, noise: Noise) -> list[ScoreModel]:
    noises = (noise.with_heritability(s.for_mean, gene.y, gene.mean.fixed) for s in gene.segments)
    return [ScoreModel(gene.mean, gene.y[None], each) for each in noises]


def _by_usual_scores(tests: GeneTests, streamed: StreamedGene | None) -> GeneTests:
    """Test a gene again as `marginal` does, since its loci shape the weights and the spread."""
    options = Options(**{name: getattr(tests.options, name) for name in _OF_THE_TESTS})
    markers: MarkerSource = (
        StoredMarkers(streamed, options.averages)
        if streamed
        else HeldMarkers(tests.gene, options.averages)
    )
    (tested,) = together([run_gene_tests(markers, options)])
    if isinstance(tested, Exception):
        raise tested
    return tested()


def _in_every_segment(model: ScoreModel, gene: Gene) -> list[ScoreModel]:
    assert isinstance(model, VarianceScoreModel)
    given = spread_scores(model.deviations, model.loss), gene.variance.fixed
    noises = (Noise.plain(gene.n).with_heritability(s.spectra, *given) for s in gene.segments)
    return [replace(model, noise=each) for each in noises]


def tabled_p(estimates: Estimates) -> tuple[Floats, Floats]:
    """Return what `nominal_p` does for t tests, many times faster where there are thousands."""
    t, df = estimates.values / estimates.errors, estimates.df
    steps = np.sqrt(df * np.log1p(t * t / df)) * STEPS_PER_Z
    beyond = np.flatnonzero(~(steps < TABLE_END * STEPS_PER_Z))
    steps[beyond] = 0
    step = steps.astype(np.intp)
    a, b, c, d = _cubics(df).take(step, axis=1)
    steps -= step
    neg_log_p = a + steps * (b + steps * (c + steps * d))
    if len(beyond):
        neg_log_p[beyond] = t_test_neg_log_p(t[beyond], df)
    return p_and_log(neg_log_p)


@lru_cache(maxsize=256)
def _cubics(df: float) -> Floats:
    """Return the (4, steps) coefficients of Hermite's cubics for -log p, in each step of z.

    With z^2 = df log(1 + t^2 / df), that curve is smooth for any `df`.
    """
    z = np.arange(TABLE_END * STEPS_PER_Z + 1) / STEPS_PER_Z
    t = np.sqrt(df * np.expm1(z * z / df))
    values = t_test_neg_log_p(t, df)
    log_density = -(df + 1) / (2 * df) * z * z - betaln(df / 2, 0.5) - np.log(df) / 2
    slopes = 2 * np.exp(log_density + values + z * z / df) * np.append(1, z[1:] / t[1:])
    first, last, rise = slopes[:-1] / STEPS_PER_Z, slopes[1:] / STEPS_PER_Z, np.diff(values)
    return np.array([values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])
