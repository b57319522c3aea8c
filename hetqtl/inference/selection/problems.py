"""A gene as a method's problem, the method's proposals, and its fit in the gene's terms again."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import least_squares
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.methods.common.losses import SquaredLoss
from hetqtl.methods.common.working_set import lasso_proposals
from hetqtl.methods.fits import Effects, Fit, PathPoint
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import (
    Chosen,
    Predictors,
    PredictorSource,
    residuals,
    standardised,
)
from hetqtl.prepare.problem import Problem
from hetqtl.solvers.projection import reweighted


def variance_predictors(gene: Gene, terms: Indices) -> Chosen:
    """Return these `terms` beside a constant alone, since the noise model has the covariates."""
    return Chosen(gene.variance, terms, 1)


def proposal_response(gene: Gene, noise: Noise) -> Floats:
    """Return the (n,) response, of mean square one, for a path that only proposes supports.

    Its supports will be tested exactly, so the markers need not be whitened by kinship, which would
    cost n^2 for each. Instead the random effect is taken out of expression, which gives each marker
    its exact score at the start of the path.
    """
    if noise.is_plain:
        return gene.y
    y = (
        noise.back(ScoreModel(gene.mean, gene.y[None], noise).whitened[0])
        / noise.inverse_deviations
    )
    return y / np.sqrt(np.mean(y**2))


@dataclass(frozen=True)
class MethodProblem:
    """A gene's `Problem` for a method, with what is needed to translate the fit back."""

    gene: Gene
    terms: Indices  # the gene's term behind each of the problem's
    problem: Problem
    whitened_by: Noise | None = None  # the noise whose whitening `restored` must undo

    @classmethod
    def whitened(cls, gene: Gene, noise: Noise, terms: Indices) -> "MethodProblem":
        """Pose `terms` so that least squares is generalised least squares under `noise`."""
        if noise.is_plain:
            return cls(gene, terms, gene.problem(terms))
        model = ScoreModel(gene.mean, gene.y[None], noise)
        mean = standardised(model.basis, len(terms), lambda span: model.rows(terms[span]))
        mean = Predictors(mean.rows, mean.k, mean.scale * gene.mean.scale[terms])
        size = float(np.sqrt(np.mean(model.whitened**2)))
        y = model.whitened[0] / size
        problem = Problem(gene.expression, y, gene.scale * size, mean, mean, gene.are_genotypes)
        return cls(gene, terms, problem, noise)

    @classmethod
    def for_method(
        cls, gene: Gene, noise: Noise, terms: Indices, options: Options
    ) -> "MethodProblem":
        """Pose `terms` with as much of `noise` as the method and its tuning rule can use.

        A least-squares method gets whitened data, except that under the calibrated rule its markers
        are only weighted. Other methods get unweighted markers.
        """
        if options.entry.least_squares:
            if options.rule != "calibrated":
                return cls.whitened(gene, noise, terms)
            weighted = cls.whitened(gene, Noise(noise.log_variance), terms).problem
            return cls(gene, terms, replace(weighted, y=proposal_response(gene, noise)))
        problem = gene.problem(terms)
        if options.entry.multi_response and not noise.is_equal:
            # Its responses are functions of expression, which must mean the same in every group.
            y = residuals(ScoreModel(gene.mean, gene.y[None], noise).whitened[0], gene.mean.basis)
            problem = replace(problem, y=y / y.std())
        return cls(gene, terms, problem)

    def with_variance(self) -> Problem:
        """Return the problem with unwhitened markers as the predictors of the log variance."""
        return replace(self.problem, variance=variance_predictors(self.gene, self.terms).whole())

    def restored(self, fit: Fit) -> Fit:
        """Return a `fit` of the problem in the gene's own numbering of terms and on its scale."""
        gene, noise, mean = self.gene, self.whitened_by, fit.mean
        size, level = self.problem.scale / gene.scale, np.zeros(gene.n)
        if noise is not None:
            terms = self.terms[mean.terms]
            values = (
                mean.values * size * gene.mean.scale[terms] / self.problem.mean.scale[mean.terms]
            )
            fixed = least_squares(
                gene.mean.fixed, gene.y - values @ gene.mean.of_terms(terms), noise
            )
            fit = replace(fit, mean=Effects(fixed, mean.terms, values))
            level = 2 * np.log(size / noise.inverse_deviations)
        if fit.variance is not None:
            fixed = gene.variance.fixed @ (level + fit.variance.fixed[0]) / gene.n
            fit = replace(fit, variance=replace(fit.variance, fixed=fixed))
        return fit.renumbered(self.terms)


class _Weighted(PredictorSource):
    """A window's markers under the weights of some score model, standardised again."""

    def __init__(self, model: ScoreModel) -> None:
        window, self.model = model.predictors, model
        self.sizes = model.rough_lengths(slice(0, window.p)) / window.n**0.5
        super().__init__(model.basis * window.n**0.5, window.scale * self.sizes)

    def of_terms(self, terms: Indices) -> Floats:
        rows = self.model.predictors.of_terms(terms)
        return reweighted(rows, self.model.noise.inverse_deviations, self.basis)

    def rough_products(self, vector: Floats) -> Floats:
        weighted = self.model.noise.back(residuals(vector, self.basis))
        return self.model.predictors.rough_products(weighted) / self.sizes


def mean_proposals(
    gene: Gene, noise: Noise, terms: Indices, options: Options
) -> Iterable[PathPoint]:
    """Return the points on the method's path, which propose supports for the mean under `noise`.

    Each point's terms are places in `terms`, the candidates. A method without a penalty has none.
    """
    if options.entry.lasso_path:
        return lasso_path(gene, noise, terms)
    if not options.entry.penalties:
        return ()
    problem = MethodProblem.for_method(gene, noise, terms, options).problem
    return load_method(options.method).propose(problem, options)


def lasso_path(gene: Gene, noise: Noise, terms: Indices) -> Iterable[PathPoint]:
    """Return the lasso's `mean_proposals`. It fetches markers as it needs them, and copies few."""
    source: PredictorSource = gene.mean
    if not noise.is_equal:
        source = _Weighted(ScoreModel(gene.mean, gene.y[None], Noise(noise.log_variance)))
    if len(terms) < source.p:
        source = Chosen(source, terms, source.k)
    y = proposal_response(gene, noise)
    return lasso_proposals(source, partial(SquaredLoss, y=y, weights=np.ones(source.n)))
