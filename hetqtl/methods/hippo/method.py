"""HIPPO (Kolar and Sharpnack 2012): SCAD on the mean, on the variance, and on the mean again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.baselines.least_squares import (
    SCAD_TOLERANCE,
    ScadPath,
    plain_loss,
    point_at,
    tuned,
    whole_path,
)
from hetqtl.methods.common import paths
from hetqtl.methods.common.losses import SquaredLoss, VarianceLoss, weights_of
from hetqtl.methods.common.penalties import NoMinimum, found_at
from hetqtl.methods.common.variance_design import VarianceDesign, information
from hetqtl.methods.fits import Effects, Fit, PathPoint, Tuning
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import PredictorSource
from hetqtl.prepare.problem import Problem
from hetqtl.solvers.variance import outlier_effects

# The values of the variance's penalty that a round tries. More would tune it more finely, at the
# cost of a SCAD fit each.
VARIANCE_STEPS = 20
# Each reweighting costs a tuned path, and the result is only a start, so there are few. The knee is
# in median absolute residuals: two are about Huber's usual 1.345 standard deviations of normal
# noise.
HUBER_STEPS, HUBER_KNEE = 3, 2.0


class _VarianceStage:
    """Fits of the log variance to the residuals of one `mean`, each started from the last.

    The objective is the second of `Hippo`. Without `scad`, HHR's lasso takes SCAD's place.
    """

    def __init__(self, problem: Problem, design: VarianceDesign, mean: Effects, scad: bool):
        self.design, self.mean, self.scad = design, mean, scad
        self.squares = (problem.y - mean.fitted(problem.mean)) ** 2
        self.alpha, self.grid = design.penalty_grid(self.squares, VARIANCE_STEPS)
        self.watched = np.arange(len(self.alpha)) < design.predictors.k

    def solve(self, lambda1: float, floor: float = 0.0) -> Fit:
        """Return the fit at `lambda1`, in HHR's unit. Markers are charged no less than `floor`."""
        design, predictors, squares = self.design, self.design.predictors, self.squares
        loss = VarianceLoss(predictors, squares, design.outlier_penalty(lambda1))
        lam = max(lambda1, floor) / loss.unit
        converged = loss.solve(predictors.penalties(loss.unit * lam), self.alpha, self.watched)
        theta = self.alpha.copy()
        outliers = outlier_effects(squares, theta @ predictors.rows, loss.outlier_penalty)
        for _ in range(paths.MOST_APPROXIMATIONS if self.scad else 0):
            slopes = paths.scad_slope(outliers, lambda1 / loss.unit)
            loss = VarianceLoss(predictors, squares, design.outlier_penalty(loss.unit * slopes))
            # The outliers' penalties have changed, so infinite slopes force at least one solve.
            settled = paths.approximate_scad(loss, lam, theta, self.watched, SCAD_TOLERANCE, np.inf)
            before = outliers
            outliers = outlier_effects(squares, theta @ predictors.rows, loss.outlier_penalty)
            if np.abs(outliers - before).max() < SCAD_TOLERANCE:
                converged &= settled
                break
        else:
            converged &= not self.scad
        tuning = Tuning(lambda_variance=float(lambda1 / loss.unit))
        return Fit(self.mean, tuning, converged, Effects.of(theta, predictors.k), outliers)


def variance_path(
    problem: Problem, design: VarianceDesign, mean: Effects, scad: bool
) -> Iterator[Fit]:
    """Yield fits of the log variance on `design`, given the `mean`, as the penalty falls.

    The penalty is SCAD if `scad`, and otherwise the lasso. The path ends once its terms and
    outliers pass half of `paths.saturation`, or, without outliers, at the design's noise floor.
    """
    stage = _VarianceStage(problem, design, mean, scad)
    floor, most = min(design.noise_floor, stage.grid[0]), paths.saturation(design.predictors) // 2
    for lambda1 in stage.grid:
        if lambda1 < floor and not design.has_outliers:
            return
        fit = stage.solve(lambda1, floor)
        if len(fit.variance_terms) + len(fit.outlying) > most:
            return
        yield fit


def _weighted_loss(problem: Problem, variance: Fit) -> SquaredLoss:
    return SquaredLoss(problem.mean, problem.y, weights_of(variance.log_variance(problem)))


def _joined(variance: Fit, mean: PathPoint) -> Fit:
    tuning, converged = variance.tuning | mean.tuning, variance.converged and mean.converged
    return replace(variance, mean=mean.effects, tuning=tuning, converged=converged)


@dataclass(frozen=True)
class Hippo(ScadPath):
    """`hippo` fits the mean and the log variance in turn, and ends on the mean.

    With residuals r, log variances v, and effects b on the mean and a on v, the stages minimise

        sum(w r^2) / 2n + sum(SCAD(b, lambda_mean))
        sum(v + r^2 exp(-v)) / 4n + sum(SCAD(a, lambda_variance))

    The weights w are exp(-v), scaled to a mean of one. The first stage has no v yet. When it is
    tuned, it takes Huber's weights from `huber_steps` reweightings; zero gives the paper's equal
    ones.
    """

    huber_steps: int = HUBER_STEPS

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        variance = self._variance(problem, options, options.rule)
        mean = tuned(_weighted_loss(problem, variance), options, options.rule, scad=True)[0]
        return _joined(variance, mean)

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        """Run the stages in turn, with the same penalties in every round.

        If the penalties are those of a fit on the path of BIC or AIC, return that fit instead.
        """
        design, lam = VarianceDesign.of(problem, options.variance), penalties["lambda_mean"]
        unit = VarianceLoss.without_outliers(design.predictors, problem.y**2).unit
        design.refuse_unbounded(lambda1 := unit * penalties["lambda_variance"], unit)
        searched = (self._last_stage(problem, options, rule) for rule in ("bic", "aic"))
        if (fit := found_at(penalties, chain.from_iterable(searched))) is not None:
            return fit
        mean = point_at(plain_loss(problem), lam, scad=True)
        for _ in range(options.rounds):
            if len(mean.effects.terms) >= problem.n - problem.mean.k:
                raise NoMinimum("the mean fits every sample", "raise --lambda-mean")
            variance = _VarianceStage(problem, design, mean.effects, scad=True).solve(lambda1)
            mean = point_at(_weighted_loss(problem, variance), lam, scad=True)
        return _joined(variance, mean)

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return self._last_stage(problem, options, options.papers_rule)

    def _last_stage(self, problem: Problem, options: MethodOptions, rule: str) -> Iterator[Fit]:
        """Yield the mean's path, under the variance that the rule chose."""
        variance = self._variance(problem, options, rule)
        for mean in whole_path(_weighted_loss(problem, variance), scad=True):
            yield _joined(variance, mean)

    def _variance(self, problem: Problem, options: MethodOptions, rule: str) -> Fit:
        """Return the fit of the variance that the rule chooses in the last round."""
        design, loss = VarianceDesign.of(problem, options.variance), plain_loss(problem)
        # Where variances differ by orders of magnitude, the residuals of plain least squares are
        # mostly its own error, and two rounds do not recover. So the first stage is made robust.
        for _ in range(self.huber_steps):
            mean = tuned(loss, options, rule, scad=True)[0].effects
            sizes = np.abs(problem.y - mean.fitted(problem.mean))
            # The floors keep the knee above zero when most residuals are zero.
            knee = HUBER_KNEE * max(np.median(sizes), 0.1 * sizes.mean(), 1e-12)
            loss = replace(loss, weights=knee / np.maximum(sizes, knee))
        for _ in range(options.rounds):
            mean = tuned(loss, options, rule, scad=True)[0].effects
            fits = variance_path(problem, design, mean, scad=True)
            fit = min(fits, key=lambda candidate: information(problem, candidate, rule))
            loss = _weighted_loss(problem, fit)
        return fit

    def propose_variance(self, source: PredictorSource, squares: Floats) -> Iterator[PathPoint]:
        # Only the supports are used, so the tolerance is loose.
        loss = VarianceLoss.without_outliers(source.whole(), squares, tolerance=1e-2)
        for point in paths.proposals(loss, scad=True):
            yield replace(point, tuning=Tuning(lambda_variance=point.tuning["lambda_mean"]))


HIPPO = Hippo()
