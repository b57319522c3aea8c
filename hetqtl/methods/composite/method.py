"""Penalised composite quasi-likelihood (Bradic, Fan and Wang 2011): l1, l1l2, ecqr and wcqr."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.baselines import least_squares
from hetqtl.methods.common import paths, tuning
from hetqtl.methods.common.losses import SquaredLoss, unpenalised
from hetqtl.methods.common.working_set import lasso_proposals
from hetqtl.methods.composite.losses import loss_of
from hetqtl.methods.composite.quasi_likelihood import Composite
from hetqtl.methods.fits import Effects, Estimates, Fit, PathPoint, Tuning
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors, residuals
from hetqtl.prepare.problem import Problem
from hetqtl.prepare.ranks import untied_scores

# The absolute loss is twice the check loss at this one level, so the same solver serves both.
MEDIAN = np.array([0.5])
# A SCAD or adaptive path stops at this share of the degrees of freedom, or at the size of its start
# if that is larger. Going further would allow fuller models, but every fold would pay for the
# slowest fits.
MOST_TERMS = 0.3


def _slopes(penalty: str, start: Floats) -> Callable[[float], float | Floats]:
    """Return each marker's penalty as a function of lambda: the gamma of Bradic et al. (2011).

    `start` (markers,) holds the absolute effects of the starting lasso.
    """
    if penalty == "scad":
        return lambda lam: paths.scad_slope(start, lam)
    if penalty == "adaptive":
        return paths.adaptive_slopes(start)
    return lambda lam: lam


def _least_squares_residual(predictors: Predictors, y: Floats) -> Floats:
    return y - unpenalised(SquaredLoss(predictors, y, np.ones(len(y))))[0] @ predictors.rows


def _lambdas(
    composite: Composite, problem: Problem, start: Floats, options: MethodOptions
) -> Floats:
    loss = loss_of(composite, problem.mean, problem.y)
    if options.penalty == "adaptive":
        return paths.descending(paths.largest_lambda(loss, start), paths.COARSE**2)
    knot = start.max() if options.penalty == "scad" else 0.0
    return paths.descending(max(paths.largest_lambda(loss), knot), paths.COARSE)


class _Started:
    """The penalised path of `Family`, given a cross-validated lasso as its start.

    The start's residuals set the weights of the losses, and its effects the markers' penalties.
    """

    def __init__(self, family: "Family", problem: Problem, options: MethodOptions) -> None:
        self.predictors, self.y, self.options = problem.mean, problem.y, options
        self.start = least_squares.tuned(least_squares.plain_loss(problem), options, "cv", False)[0]
        effects = self.start.effects
        self.composite = family.composite(self.y - effects.fitted(self.predictors), options)
        self.sizes = np.abs(effects.dense(self.predictors)[self.predictors.k :])
        self.lambdas = _lambdas(self.composite, problem, self.sizes, options)

    def points(self, lambdas: Floats) -> Iterator[PathPoint]:
        return self._walk(self.predictors, self.y, self.sizes, lambdas)

    def losses_along_path(self, training: Flags) -> Iterator[Floats]:
        """Fit the path on the `training` samples, and yield the others' losses at each point."""
        # A start that had seen the held-out samples would flatter itself.
        rows, y = tuning.restricted(self.predictors, training), self.y[training]
        lasso = SquaredLoss(rows, y, np.ones(rows.n))
        initial = unpenalised(lasso, rows.n * self.start.tuning["lambda_mean"])[0][rows.k :]
        points = self._walk(rows, y, np.abs(initial), self.lambdas)
        left = (self.y - point.effects.fitted(self.predictors) for point in points)
        return (self.composite.losses(r[~training], r[training]) for r in left)

    def finished(self, point: PathPoint) -> Fit:
        """Return a point as a `Fit`, after one more step if --one-step asks for it."""
        effects, composite = point.effects, self.composite
        if self.options.one_step:
            effects, composite = _one_step(self.predictors, self.y, effects, composite)
        converged = point.converged and self.start.converged
        return Fit(effects, point.tuning, converged, loss_weights=composite.named_weights())

    def _walk(
        self, rows: Predictors, response: Floats, initial: Floats, lambdas: Floats
    ) -> Iterator[PathPoint]:
        penalty = self.options.penalty
        share = paths.SATURATION if penalty == "lasso" else MOST_TERMS
        most = max(int(share * (rows.n - rows.k)), len(self.start.effects.terms), 1)
        return paths.walk(
            loss_of(self.composite, rows, response),
            lambdas,
            min(most, paths.saturation(rows)),
            slopes=_slopes(penalty, initial),
            scad_tolerance=least_squares.SCAD_TOLERANCE if penalty == "scad" else None,
        )


@dataclass(frozen=True)
class Family(Method):
    """A method that minimises a weighted sum rho of losses, with a weighted lasso penalty.

    The objective is mean(rho(r)) + sum(gamma |b|), where --penalty sets each marker's gamma from
    lambda and from a starting lasso.

    `levels` (quantiles,): the levels of the check losses, or None for those of --quantiles.
    `has_squared`: whether the squared loss is one of the losses.
    `optimal`: whether the weights are learnt from the residuals, or else are equal.
    """

    levels: Floats | None
    has_squared: bool = False
    optimal: bool = False

    def composite(self, residual: Floats, options: MethodOptions) -> Composite:
        """Return this family's losses, weighted for the (samples,) `residual`."""
        levels = np.array(options.quantiles) if self.levels is None else self.levels
        return Composite.equal(levels, self.has_squared).fitted_to(residual, self.optimal)

    def scores(self, ordered: Floats, options: MethodOptions) -> Floats:
        composite = self.composite(ordered, options)
        # Normal scores stand in for the squared loss's own, which one outlier could dominate.
        return composite.weights @ composite.scores(untied_scores(len(ordered)) * ordered.std())

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        predictors, y = problem.mean, problem.y
        charge = tuning.charge_per_term("bic", problem.n)
        start = min(
            lasso_proposals(predictors, partial(SquaredLoss, y=y, weights=np.ones(problem.n))),
            key=lambda p: (
                tuning.gaussian_deviance(y - p.effects.fitted(predictors))
                + charge * len(p.effects.terms)
            ),
            default=PathPoint(Effects.of(np.zeros(predictors.k), predictors.k), {}),
        ).effects
        composite = self.composite(y - start.fitted(predictors), options)
        sizes = np.abs(start.dense(predictors)[predictors.k :])
        lambdas = _lambdas(composite, problem, sizes, options)
        slopes = _slopes(options.penalty, sizes)
        return paths.walk(
            loss_of(composite, predictors, y),
            lambdas,
            paths.proposal_limit(predictors),
            slopes=slopes,
        )

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        started = _Started(self, problem, options)
        losses = tuning.held_out_losses(
            problem.n, options, started.losses_along_path, tuning.PATIENCE
        )
        *_, point = started.points(started.lambdas[: tuning.sparsest_near_best(losses) + 1])
        return started.finished(point)

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        started = _Started(self, problem, options)
        return started.finished(next(started.points(np.array([penalties["lambda_mean"]]))))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        started = _Started(self, problem, options)
        return map(started.finished, started.points(started.lambdas))

    def refit(self, problem: Problem, options: MethodOptions) -> Fit:
        """Fit without penalty. The estimates' covariance is sigma_w^2 (X X')^-1 n / df.

        X holds the markers, and sigma_w^2 is `Moments.variance`. But for the correction n / df,
        this is equation (12) of Bradic et al. (2011).
        """
        predictors, y = problem.mean, problem.y
        composite = self.composite(_least_squares_residual(predictors, y), options)
        coefficients, converged = unpenalised(loss_of(composite, predictors, y))
        effects = Effects(
            coefficients[: predictors.k], np.arange(predictors.p), coefficients[predictors.k :]
        )
        if options.one_step:
            effects, composite = _one_step(predictors, y, effects, composite)
        df = predictors.n - len(predictors.rows)
        variance = composite.moments(y - effects.fitted(predictors)).variance(composite.weights)
        spreads = np.diag(np.linalg.inv(predictors.markers @ predictors.markers.T))
        # Weights that were chosen to make this variance small cost degrees of freedom too.
        df = max(df - self.optimal * (len(composite.weights) - 1), min(df, 2))
        estimates = Estimates(effects.values, np.sqrt(variance * predictors.n / df * spreads), df)
        return Fit(
            effects, {}, converged, estimates=estimates, loss_weights=composite.named_weights()
        )


def _one_step(
    predictors: Predictors, y: Floats, effects: Effects, composite: Composite
) -> tuple[Effects, Composite]:
    """Take one Newton step under the unconstrained weights for the fit's own residuals.

    The step is the regression of the weighted scores on the selected markers: equation (14) of
    Bradic et al. (2011). Returns the new effects, and the composite with those weights.
    """
    residual = y - effects.fitted(predictors)
    free = replace(composite, weights=composite.moments(residual).free_weights())
    scores = residuals(free.weights @ free.scores(residual), predictors.basis)
    step = np.linalg.lstsq(predictors.markers[effects.terms].T, scores)[0]
    return replace(effects, values=effects.values + step), free


L1 = Family(MEDIAN)
L1L2 = Family(MEDIAN, has_squared=True, optimal=True)
ECQR = Family(None)
WCQR = Family(None, optimal=True)
