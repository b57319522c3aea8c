"""High-dimensional heteroscedastic regression (Daye, Chen and Li 2012)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hetqtl.arrays import Floats, indices
from hetqtl.methods.baselines.least_squares import plain_loss
from hetqtl.methods.common.losses import VarianceLoss, unpenalised
from hetqtl.methods.common.penalties import VANISHED_VARIANCE, NoMinimum, found_at, is_same
from hetqtl.methods.common.variance_design import VarianceDesign, charge
from hetqtl.methods.common.working_set import lasso_proposals
from hetqtl.methods.fits import Effects, Fit, PathPoint, Tuning
from hetqtl.methods.hhr.search import (
    FINAL_ITERATIONS,
    FINAL_TOLERANCE,
    ITERATIONS_BETWEEN_CHECKS,
    finished,
    grid,
)
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import PredictorSource
from hetqtl.prepare.problem import Problem
from hetqtl.solvers.alternation import CONVERGED, alternate


def _prepared(problem: Problem, options: MethodOptions) -> tuple[Problem, VarianceDesign]:
    problem = replace(problem, mean=problem.mean.sketched, variance=problem.variance.sketched)
    return problem, VarianceDesign.of(problem, options.variance)


def _solved_grid(
    problem: Problem, design: VarianceDesign, lambda1: float | None = None
) -> Iterator[Fit]:
    """Yield the grid's fits, solved tightly: all of them, or only those at one `lambda1`."""
    for lam, rough, _ in grid(problem, design):
        is_wanted = lambda1 is None or is_same(rough.tuning["lambda_variance"], lambda1)
        if is_wanted and (fit := finished(problem, design, lam, rough)) is not None:
            yield fit


def local_minimum(problem: Problem, design: VarianceDesign, penalties: Tuning) -> Fit:
    """Fit the objective of `Hhr` at fixed `penalties` by Steps 1 to 4 of Daye et al. (2012).

    The fit starts from the unweighted lasso, and alternates between the variance, on `design`, and
    the mean. Each step lowers the objective. Raises `NoMinimum` if a variance runs to zero.
    """
    mean, variance, lambda1 = problem.mean, design.predictors, penalties["lambda_variance"]
    slope = penalties["lambda_mean"] / 2  # the kernel halves the squares
    beta = unpenalised(plain_loss(problem), slope)[0]
    alpha = np.zeros(len(variance.rows))
    data = mean.rows, mean.sketch, variance.rows, variance.sketch, problem.y
    slopes = mean.penalties(slope), variance.penalties(lambda1), design.outlier_penalty(lambda1)
    watched = np.arange(len(beta)) < mean.k, np.arange(len(alpha)) < variance.k
    unlimited = len(beta) + len(alpha) + problem.n
    for _ in range(0, FINAL_ITERATIONS, ITERATIONS_BETWEEN_CHECKS):
        status, outliers, _, _ = alternate(
            *data,
            *slopes,
            beta,
            alpha,
            *watched,
            unlimited,
            FINAL_TOLERANCE,
            ITERATIONS_BETWEEN_CHECKS,
            False,
        )
        if not np.exp(np.min(alpha @ variance.rows)) > VANISHED_VARIANCE:
            raise NoMinimum(
                "the mean fits some samples exactly and their variance runs to zero",
                "raise --lambda-mean or --lambda-variance",
            )
        if status == CONVERGED:
            break
    effects = Effects.of(beta, mean.k), Effects.of(alpha, variance.k)
    return Fit(effects[0], penalties, status == CONVERGED, effects[1], outliers)


class Hhr(Method):
    """`hhr` fits a lasso on the mean and another on the log variance, jointly.

    With residuals r, log variances v, and effects b on the mean and a on v, it seeks a stationary
    point of equation (4) of Daye et al. (2012):

        sum(v + r^2 exp(-v)) + lambda1 sum|a| + lambda2 sum|b|

    Users know lambda1 as `lambda_variance`, and lambda2 as `lambda_mean`.
    """

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        problem, design = _prepared(problem, options)
        ranked = sorted(
            grid(problem, design), key=lambda g: g[2] + charge(problem, g[1], options.rule)
        )
        for lam, rough, _ in ranked:
            if (fit := finished(problem, design, lam, rough)) is not None:
                return fit
        return replace(ranked[0][1], converged=False)

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        (problem, design), lambda1 = _prepared(problem, options), penalties["lambda_variance"]
        design.refuse_unbounded(lambda1)
        on_grid = found_at(penalties, _solved_grid(problem, design, lambda1))
        return on_grid or local_minimum(problem, design, penalties)

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return _solved_grid(*_prepared(problem, options))

    def reported(self, proposed_at: Tuning, log_variance: Floats) -> Tuning:
        """Convert the lasso's lambda to lambda2 = 2 n lambda exp(-mean(log_variance))."""
        if "lambda_mean" not in proposed_at:
            return proposed_at
        unit = 2 * len(log_variance) * math.exp(-log_variance.mean())
        return proposed_at | Tuning(lambda_mean=unit * proposed_at["lambda_mean"])

    def propose_variance(self, source: PredictorSource, squares: Floats) -> Iterator[PathPoint]:
        # Only the supports are used, so the tolerance is loose.
        loss_on = partial(VarianceLoss.without_outliers, squares=squares, tolerance=1e-2)
        unit = loss_on(source.take(indices())).unit
        for point in lasso_proposals(source, loss_on):
            lambda1 = unit * point.tuning["lambda_mean"]
            yield PathPoint(point.effects, Tuning(lambda_variance=lambda1), point.converged)


HHR = Hhr()
