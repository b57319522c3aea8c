"""The lasso, SCAD and the elastic net."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.common import paths, tuning
from hetqtl.methods.common.losses import SquaredLoss
from hetqtl.methods.fits import Fit, PathPoint, Tuning
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.problem import Problem

# The lasso's shares of the penalty that the elastic net tries. Each costs a whole path, so they are
# few. Zero is left out because it is ridge regression, which selects nothing.
L1_RATIOS = (1.0, 0.8, 0.6, 0.4, 0.2)
# SCAD is solved until its slopes move by this share of lambda, which matches the six figures that
# tables give. A tighter value would only cost more lasso fits.
SCAD_TOLERANCE = 1e-6


def _lambdas(loss: SquaredLoss) -> Floats:
    return paths.descending(paths.largest_lambda(loss), paths.FINE)


def whole_path(loss: SquaredLoss, scad: bool) -> Iterator[PathPoint]:
    """Yield a fine lasso path of the `loss`, or a SCAD path if `scad`, until it saturates."""
    tolerance, most = SCAD_TOLERANCE if scad else None, paths.saturation(loss.predictors)
    return paths.walk(loss, _lambdas(loss), most, scad_tolerance=tolerance)


def point_at(loss: SquaredLoss, lam: float, scad: bool) -> PathPoint:
    """Return the lasso fit of the `loss` at `lam`, or SCAD's if `scad`, however large it is."""
    tolerance = SCAD_TOLERANCE if scad else None
    return next(paths.walk(loss, [lam], loss.predictors.p, scad_tolerance=tolerance))


def tuned(
    loss: SquaredLoss, options: MethodOptions, rule: str, scad: bool
) -> tuple[PathPoint, float]:
    """Return the best point on the path of the `loss`, and the value of the criterion there.

    `rule` is "aic", "bic" or "cv". The last uses the folds of `options`, and its criterion is the
    held-out sum of squares. `scad` asks for SCAD in place of the lasso.
    """
    predictors, y = loss.predictors, loss.y
    lambdas = _lambdas(loss)
    walk = partial(paths.walk, scad_tolerance=SCAD_TOLERANCE if scad else None)
    if rule == "cv":

        def losses_along_path(training: Flags) -> list[Floats]:
            rows = tuning.restricted(predictors, training)
            fold = SquaredLoss(rows, y[training], loss.weights[training], loss.l1_ratio)
            points = walk(fold, lambdas, paths.saturation(rows))
            return [(y - p.effects.fitted(predictors))[~training] ** 2 for p in points]

        errors = tuning.held_out_losses(predictors.n, options, losses_along_path).sum(axis=1)
        *_, point = walk(loss, lambdas[: errors.argmin() + 1], paths.saturation(predictors))
        return point, float(errors.min())

    def criterion(point: PathPoint) -> float:
        residual = np.sqrt(loss.weights) * (y - point.effects.fitted(predictors))
        terms = len(point.effects.terms)
        return (
            tuning.gaussian_deviance(residual) + tuning.charge_per_term(rule, predictors.n) * terms
        )

    points = whole_path(loss, scad)
    best = min(above_noise(loss, points) if scad else points, key=criterion)
    return best, criterion(best)


def above_noise(loss: SquaredLoss, points: Iterator[PathPoint]) -> Iterator[PathPoint]:
    """Yield a SCAD path's `points` until its penalty sinks into the noise.

    The limit is sqrt(log p) standard deviations of a gradient of the `loss`. SCAD does not shrink,
    so below that each noise term gains about 2 log p in likelihood. That is more than AIC or BIC
    charges, and they would follow the path to its end.
    """
    predictors = loss.predictors
    for place, point in enumerate(points):
        scores = loss.weights * (residual := loss.y - point.effects.fitted(predictors))
        # A gradient's variance is the smaller of the sandwich estimate and the model's. The model's
        # is the better where a few weights dominate.
        variance = min(scores @ scores, loss.unit * (scores @ residual) / predictors.n)
        if (
            place
            and (loss.unit * point.tuning["lambda_mean"]) ** 2 < np.log(predictors.p) * variance
        ):
            return
        yield point


def plain_loss(problem: Problem, l1_ratio: float = 1.0) -> SquaredLoss:
    """Return the unweighted squared loss of a `problem`, with the elastic net's `l1_ratio`."""
    return SquaredLoss(problem.mean, problem.y, np.ones(problem.n), l1_ratio)


class ScadPath(Method):
    """A method that proposes mean loci from SCAD's path."""

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        return paths.proposals(plain_loss(problem), scad=True)


class _OnePenalty(Method):
    """Penalised least squares with one lambda: SCAD if `scad`, and otherwise the lasso."""

    scad: bool

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        return Fit.at(tuned(plain_loss(problem), options, options.rule, self.scad)[0])

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        return Fit.at(point_at(plain_loss(problem), penalties["lambda_mean"], self.scad))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return map(Fit.at, whole_path(plain_loss(problem), self.scad))


class Lasso(_OnePenalty):
    """`lasso` minimises sum(r^2) / 2n + lambda sum|b| over the markers' effects b."""

    scad = False


class Scad(ScadPath, _OnePenalty):
    """`scad` minimises sum(r^2) / 2n + sum(SCAD(b, lambda)), with Fan and Li's (2001) penalty."""

    scad = True


def _with_ratio(point: PathPoint, ratio: float) -> PathPoint:
    """Restate a point's lambda as glmnet has it: as the multiplier of both penalties together."""
    lam = point.tuning["lambda_mean"] / ratio
    return replace(point, tuning=Tuning(lambda_mean=lam, l1_ratio=ratio))


class ElasticNet(Method):
    """`enet` minimises sum(r^2) / 2n + lambda sum(s |b| + (1 - s) b^2 / 2), with s the l1_ratio."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        losses = [plain_loss(problem, ratio) for ratio in L1_RATIOS]
        results = [tuned(loss, options, options.rule, scad=False) for loss in losses]
        best = int(np.argmin([criterion for _, criterion in results]))
        return Fit.at(_with_ratio(results[best][0], L1_RATIOS[best]))

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        ratio = penalties["l1_ratio"]
        point = point_at(plain_loss(problem, ratio), ratio * penalties["lambda_mean"], scad=False)
        return Fit.at(_with_ratio(point, ratio))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        for ratio in L1_RATIOS:
            for point in whole_path(plain_loss(problem, ratio), scad=False):
                yield Fit.at(_with_ratio(point, ratio))

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        for ratio in L1_RATIOS:
            for point in paths.proposals(plain_loss(problem, ratio)):
                yield _with_ratio(point, ratio)


LASSO, SCAD, ENET = Lasso(), Scad(), ElasticNet()
