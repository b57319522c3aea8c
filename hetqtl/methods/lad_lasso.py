"""The LAD-lasso of Wang, Li and Jiang (2007), started as Daye et al. (2012) start it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods import paths, tuning
from hetqtl.methods.base import Fit, Method, Point
from hetqtl.methods.composite import MEDIAN, Family
from hetqtl.methods.composite_losses import CheckLoss
from hetqtl.options import Options
from hetqtl.prepare.design import Block
from hetqtl.prepare.problem import Problem

START_SHARE = 0.5  # of the samples: the most terms in the unweighted start


def _absolute(block: Block, y: Floats) -> CheckLoss:
    return CheckLoss(block, y, MEDIAN, np.array([2.0]))


def _path(
    block: Block, y: Floats, most_terms: int, lambdas: Floats | None = None
) -> Iterator[Point]:
    """Penalties inversely proportional to the coefficients of an unweighted LAD-lasso."""
    loss = _absolute(block, y)
    *_, start = paths.walk(
        loss, paths.descending(paths.largest_lambda(loss), paths.COARSE), most_terms
    )
    sizes = np.abs(start.part.dense(block)[block.k :])
    if lambdas is None:
        lambdas = paths.descending(paths.largest_lambda(loss, sizes), paths.COARSE)
    for point in paths.walk(loss, lambdas, most_terms, slopes=paths.adaptive_slopes(sizes)):
        yield replace(point, converged=point.converged and start.converged)


def _fit(problem: Problem, options: Options) -> Fit:
    block, y, n = problem.mean, problem.y, problem.n
    points = list(_path(block, y, int(START_SHARE * (n - block.k))))
    if options.rule == "cv":
        lambdas = np.array([point.tuning["lambda_mean"] for point in points])

        def losses_along_path(training: Flags) -> list[Floats]:
            rows = tuning.restricted(block, training)
            fold = _path(rows, y[training], int(START_SHARE * (rows.n - rows.k)), lambdas)
            return [np.abs(y - point.part.fitted(block))[~training] for point in fold]

        losses = tuning.held_out_losses(n, options, losses_along_path)
        return Fit.at(points[losses.sum(axis=1).argmin()])

    def information(point: Point) -> float:
        """Of the Laplace likelihood, with its scale profiled out."""
        deviance = 2 * n * np.log(np.abs(y - point.part.fitted(block)).mean() + 1e-300)
        return float(deviance + tuning.charge_per_term(options.rule, n) * len(point.part.terms))

    return Fit.at(min(points, key=information))


def _propose(problem: Problem, _: Options, __: Floats) -> Iterator[Point]:
    return _path(problem.mean, problem.y, paths.proposal_limit(problem.mean))


def _refit(problem: Problem, options: Options) -> Fit:
    return replace(Family(MEDIAN).refit(problem, options), loss_weights={})


LAD_LASSO = Method(fit=_fit, propose=_propose, refit=_refit)
