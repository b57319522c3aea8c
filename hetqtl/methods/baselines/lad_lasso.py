"""The LAD-lasso of Wang, Li and Jiang (2007), started as Daye et al. (2012) start it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.common import paths, tuning
from hetqtl.methods.composite.losses import CheckLoss
from hetqtl.methods.composite.method import MEDIAN, Family
from hetqtl.methods.fits import Fit, PathPoint, Tuning
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.prepare.problem import Problem

# The most terms in the unweighted start, as a share of the degrees of freedom. A marker that the
# start leaves out can never enter, so it is large, yet well short of interpolating.
START_SHARE = 0.5


def _absolute(predictors: Predictors, y: Floats) -> CheckLoss:
    """Return the loss sum|r|, which is twice the check loss at the median."""
    return CheckLoss(predictors, y, MEDIAN, np.array([2.0]))


def _most_terms(predictors: Predictors) -> int:
    return int(START_SHARE * (predictors.n - predictors.k))


def _path(
    predictors: Predictors, y: Floats, most_terms: int, lambdas: Floats | None = None
) -> Iterator[PathPoint]:
    """Yield fits with penalties inversely proportional to an unweighted LAD-lasso's effects."""
    loss = _absolute(predictors, y)
    *_, start = paths.walk(
        loss, paths.descending(paths.largest_lambda(loss), paths.COARSE), most_terms
    )
    sizes = np.abs(start.effects.dense(predictors)[predictors.k :])
    if lambdas is None:
        lambdas = paths.descending(paths.largest_lambda(loss, sizes), paths.COARSE)
    for point in paths.walk(loss, lambdas, most_terms, slopes=paths.adaptive_slopes(sizes)):
        yield replace(point, converged=point.converged and start.converged)


class LadLasso(Method):
    """`lad-lasso` minimises mean|r| + lambda sum(|b| / |b0|), where b0 is an unweighted start."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        predictors, y, n = problem.mean, problem.y, problem.n
        points = list(_path(predictors, y, _most_terms(predictors)))
        if options.rule == "cv":
            lambdas = np.array([point.tuning["lambda_mean"] for point in points])

            def losses_along_path(training: Flags) -> Iterator[Floats]:
                rows = tuning.restricted(predictors, training)
                fold = _path(rows, y[training], _most_terms(rows), lambdas)
                return (np.abs(y - point.effects.fitted(predictors))[~training] for point in fold)

            losses = tuning.held_out_losses(n, options, losses_along_path, tuning.PATIENCE)
            return Fit.at(points[losses.sum(axis=1).argmin()])

        def information(point: PathPoint) -> float:
            """Return the AIC or BIC of the Laplace likelihood, with its scale profiled out."""
            deviance = 2 * n * np.log(np.abs(y - point.effects.fitted(predictors)).mean() + 1e-300)
            return float(
                deviance + tuning.charge_per_term(options.rule, n) * len(point.effects.terms)
            )

        return Fit.at(min(points, key=information))

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        lambdas = np.array([penalties["lambda_mean"]])
        return Fit.at(next(_path(problem.mean, problem.y, _most_terms(problem.mean), lambdas)))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return map(Fit.at, _path(problem.mean, problem.y, _most_terms(problem.mean)))

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        return _path(problem.mean, problem.y, paths.proposal_limit(problem.mean))

    def scores(self, ordered: Floats, options: MethodOptions) -> Floats:
        return Family(MEDIAN).scores(ordered, options)

    def refit(self, problem: Problem, options: MethodOptions) -> Fit:
        return replace(Family(MEDIAN).refit(problem, options), loss_weights={})


LAD_LASSO = LadLasso()
