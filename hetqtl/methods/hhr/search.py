"""Stationary points of HHR's objective (see `Hhr`), reached with rescaled weights.

`lam` is the mean's penalty in the lasso's unit, under weights whose geometric mean is one. It
stands for lambda2 = 2 n lam exp(-mean log variance). `lambda1` is the variance's penalty.
"""

import math
from collections.abc import Iterator

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.common import paths
from hetqtl.methods.common.losses import SquaredLoss
from hetqtl.methods.common.variance_design import VarianceDesign, charge
from hetqtl.methods.fits import Effects, Fit, Tuning
from hetqtl.methods.hhr.interpolation import interpolates_quiet_samples
from hetqtl.prepare.problem import Problem
from hetqtl.solvers.alternation import CONVERGED, SATURATED, alternate

# The grid's values of lam and of lambda1. Each pair costs a joint fit, so the grid is coarse.
MEAN_STEPS, VARIANCE_STEPS = 15, 10
# These are loose because the grid only ranks its points. The winner is then solved tightly.
GRID_TOLERANCE, GRID_ITERATIONS = 3e-2, 10
# The tolerance is finer than the six figures that tables give. The alternation can close in slowly,
# so the limit is generous.
FINAL_TOLERANCE, FINAL_ITERATIONS = 1e-7, 3000
# A collapse is slow to finish, so it is looked for on the way. Looking more often would spend
# longer on the checks, and less often would spend longer on doomed fits.
ITERATIONS_BETWEEN_CHECKS = 15
# A proposal's terms are tested afterwards, so it can be looser and quicker still than the grid.
PROPOSAL_ITERATIONS = 5
# A proposal gives less weight to the samples beyond sqrt(1 + this) standard deviations, which are
# 8% under normal noise. A higher value would leave more outliers their full weight.
PROPOSED_OUTLIER_PENALTY = 2.0


class _Search:
    """The state of the alternation, which carries over from one grid point to the next."""

    def __init__(self, problem: Problem, design: VarianceDesign, beta: Floats, alpha: Floats):
        self.problem, self.design, self.beta, self.alpha = problem, design, beta, alpha
        self.mean_watched = np.arange(len(beta)) < problem.mean.k
        self.variance_watched = np.arange(len(alpha)) < design.predictors.k
        self.deviance = np.nan  # of the latest fit

    def solve(self, lam: float, lambda1: float, tolerance: float, iterations: int) -> Fit | None:
        """Return the stationary point at these penalties, or None if the fit saturates."""
        problem, mean, variance = self.problem, self.problem.mean, self.design.predictors
        outlier_penalty = self.design.outlier_penalty(lambda1)
        status, outliers, level, self.deviance = alternate(
            mean.rows,
            mean.sketch,
            variance.rows,
            variance.sketch,
            problem.y,
            mean.penalties(problem.n * lam),
            variance.penalties(max(lambda1, self.design.noise_floor)),
            outlier_penalty,
            self.beta,
            self.alpha,
            self.mean_watched,
            self.variance_watched,
            paths.saturation(mean) + mean.k + variance.k,
            tolerance,
            iterations,
            True,
        )
        if status == SATURATED:
            return None
        beta, alpha = Effects.of(self.beta, mean.k), Effects.of(self.alpha, variance.k)
        lambda2 = 2 * problem.n * lam * math.exp(-level)
        if not self.design.has_outliers:
            lambda1 = max(lambda1, self.design.noise_floor)
        values = Tuning(lambda_mean=float(lambda2), lambda_variance=float(lambda1))
        return Fit(beta, values, status == CONVERGED, alpha, outliers)


def grid(problem: Problem, design: VarianceDesign) -> Iterator[tuple[float, Fit, float]]:
    """Yield lam, the loosely solved fit and its deviance at each point of the penalties' grid.

    The grid follows the lasso path of the `problem`'s mean. At each of those fits it runs down
    lambda1 on the variance's `design`, and stops early if the joint fit saturates.
    """
    predictors = problem.mean
    loss = SquaredLoss(predictors, problem.y, np.ones(problem.n))
    largest = paths.largest_lambda(loss)
    # This path only finds where the lasso saturates, so its steps are long.
    *_, deepest = paths.walk(loss, paths.descending(largest, 0.8), paths.saturation(predictors))
    lambdas = np.geomspace(largest * (1 + 1e-9), deepest.tuning["lambda_mean"], MEAN_STEPS)
    for lam, point in zip(lambdas, paths.walk(loss, lambdas, predictors.n), strict=False):
        squares = (problem.y - point.effects.fitted(predictors)) ** 2
        alpha, penalties = design.penalty_grid(squares, VARIANCE_STEPS)
        if not design.has_outliers and penalties[-1] < design.noise_floor:
            steps = VARIANCE_STEPS if penalties[0] > design.noise_floor else 1
            penalties = paths.between(penalties[0], design.noise_floor, steps)
        search = _Search(problem, design, point.effects.dense(predictors), alpha)
        for lambda1 in penalties:
            fit = search.solve(lam, lambda1, GRID_TOLERANCE, GRID_ITERATIONS)
            if fit is None:
                break
            yield lam, fit, search.deviance


def _collapsed(problem: Problem, fit: Fit) -> bool:
    return len(fit.variance_terms) > 0 and interpolates_quiet_samples(
        problem.mean, fit.mean, fit.log_variance(problem)
    )


def finished(problem: Problem, design: VarianceDesign, lam: float, rough: Fit) -> Fit | None:
    """Solve the `rough` fit that `grid` gave at `lam` tightly.

    Returns None if the fit saturates, whether in all the samples or only in the quietest.
    """
    assert rough.variance is not None
    if _collapsed(problem, rough):
        return None
    start = rough.mean.dense(problem.mean), rough.variance.dense(design.predictors)
    search, lambda1 = _Search(problem, design, *start), rough.tuning["lambda_variance"]
    for left in range(FINAL_ITERATIONS, 0, -ITERATIONS_BETWEEN_CHECKS):
        fit = search.solve(lam, lambda1, FINAL_TOLERANCE, min(left, ITERATIONS_BETWEEN_CHECKS))
        if fit is None or _collapsed(problem, fit):
            return None
        if fit.converged:
            break
    return fit


def joint_proposal(problem: Problem, variance: str) -> Fit | None:
    """Return a quick, loose fit of HHR's objective: BIC's choice along one line of penalties.

    `variance` names the design, as in `VarianceDesign.of`. Only lam varies along the line. Returns
    None if every fit saturates or collapses.
    """
    design, mean = VarianceDesign.of(problem, variance), problem.mean
    search = _Search(problem, design, *(np.zeros(len(p.rows)) for p in (mean, design.predictors)))
    largest, found = np.abs(mean.markers @ problem.y).max() / problem.n, []
    for lam in paths.descending(largest, paths.COARSE**2)[1:]:
        fit = search.solve(lam, PROPOSED_OUTLIER_PENALTY, GRID_TOLERANCE, PROPOSAL_ITERATIONS)
        if fit is None:
            break
        found.append((search.deviance + charge(problem, fit, "bic"), fit))
        if len(fit.mean.terms) > paths.proposal_limit(mean):
            break
    ranked = (fit for _, fit in sorted(found, key=lambda scored: scored[0]))
    return next((fit for fit in ranked if not _collapsed(problem, fit)), None)
