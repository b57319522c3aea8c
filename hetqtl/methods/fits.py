"""What a method returns, all on the problem's standardised scale."""

from dataclasses import dataclass, field, replace
from typing import TypedDict

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import PredictorSource
from hetqtl.prepare.problem import Problem


class Tuning(TypedDict, total=False):
    """The values that a method chose, named as their columns in genes.tsv.

    `lambda_mean`, `lambda_variance`: the penalties, in the units of the method's own objective.
    `l1_ratio`: the lasso's share of the elastic net's penalty.
    `tau`: what mGAP and IAL add to an effect's size before they divide its penalty by that.
    `delta`: IAL's penalty, as lambda = 2 (1 + delta).
    `effective_tests`: what the backward filter divides alpha by.
    `sigma`: the noise's standard deviation under extreme sampling, in the trait's own unit.
    """

    lambda_mean: float
    lambda_variance: float
    l1_ratio: float
    tau: float
    delta: float
    effective_tests: float
    sigma: float


@dataclass(frozen=True)
class Effects:
    """A sparse linear model, of the mean or of the log variance.

    `fixed` (k,): the coefficients of the unpenalised predictors.
    `terms` (terms,): the markers in the model.
    `values` (terms,): their coefficients.
    """

    fixed: Floats
    terms: Indices
    values: Floats

    @classmethod
    def of(cls, coefficients: Floats, k: int) -> "Effects":
        """Keep the first `k` of the (predictors,) `coefficients`, and the nonzero others."""
        terms = (coefficients[k:] != 0).nonzero()[0]
        return cls(coefficients[:k].copy(), terms, coefficients[k:][terms])

    def fitted(self, predictors: PredictorSource) -> Floats:
        """Return the model's (samples,) fitted values."""
        fitted = self.fixed @ predictors.fixed
        return fitted + self.values @ predictors.of_terms(self.terms) if len(self.terms) else fitted

    def dense(self, predictors: PredictorSource) -> Floats:
        """Return all the (predictors,) coefficients, with zeros for the markers left out."""
        coefficients = np.zeros(predictors.k + predictors.p)
        coefficients[: predictors.k], coefficients[predictors.k + self.terms] = (
            self.fixed,
            self.values,
        )
        return coefficients


@dataclass(frozen=True)
class PathPoint:
    """One fit on a path: its `effects`, its penalties, and whether its solver converged."""

    effects: Effects
    tuning: Tuning
    converged: bool = True


@dataclass(frozen=True)
class Estimates:
    """Unpenalised estimates and their tests.

    `values`, `errors` (terms,): the estimates and their standard errors.
    `df`: the degrees of freedom of the t test, which are infinite for a normal test.
    `statistics` (terms,): the signed test statistics, where those are not values / errors.
    `leaders` (terms,): if markers are tested in groups, the term that leads each one's group.
    """

    values: Floats
    errors: Floats
    df: float
    statistics: Floats | None = None
    leaders: Indices | None = None


@dataclass(frozen=True)
class Fit:
    """A method's result for one gene.

    `mean`: the model of the mean.
    `tuning`: the penalties and other values that were chosen or given.
    `converged`: whether the solvers converged.
    `variance`: the model of the log variance, if the method has one.
    `outliers` (samples,): each sample's extra log variance, which is zero for most.
    `estimates`: the method's own refit of the mean terms, where least squares would be wrong.
    `basis_rows` (terms, responses): the coefficients of a multi-response fit.
    `loss_weights`: the share of each part of a composite loss, by name.
    `nuisance`: the terms that the tests of all markers adjust for.
    `message`: a note to the user about this fit.
    """

    mean: Effects
    tuning: Tuning = field(default_factory=lambda: Tuning())
    converged: bool = True
    variance: Effects | None = None
    outliers: Floats | None = None
    estimates: Estimates | None = None
    basis_rows: Floats | None = None
    loss_weights: dict[str, float] = field(default_factory=dict)
    nuisance: Indices = field(default_factory=indices)
    message: str = ""

    @classmethod
    def at(cls, point: PathPoint) -> "Fit":
        """Return the fit whose mean is this point of a path."""
        return cls(point.effects, point.tuning, point.converged)

    def log_variance(self, problem: Problem | Gene) -> Floats:
        """Return the (samples,) log variances, outliers included, or zeros without a model."""
        total = np.zeros(problem.n) if self.outliers is None else self.outliers
        return total if self.variance is None else total + self.variance.fitted(problem.variance)

    @property
    def variance_terms(self) -> Indices:
        return self.variance.terms if self.variance else indices()

    @property
    def outlying(self) -> Indices:
        """The samples with a variance of their own."""
        return indices() if self.outliers is None else self.outliers.nonzero()[0]

    def sizes(self) -> dict[str, int]:
        """Count the mean terms, variance terms and outliers, by their columns in genes.tsv."""
        return {
            "n_mean": len(self.mean.terms),
            "n_variance": len(self.variance_terms),
            "n_outliers": len(self.outlying),
        }

    def renumbered(self, terms: Indices) -> "Fit":
        """Turn a fit on only these `terms` of a problem into one on all of its markers."""
        mean = replace(self.mean, terms=terms[self.mean.terms])
        variance = self.variance and replace(self.variance, terms=terms[self.variance.terms])
        return replace(self, mean=mean, variance=variance, nuisance=terms[self.nuisance])
