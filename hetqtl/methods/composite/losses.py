"""Composite losses behind the interface that a penalised path needs. Each keeps its warm start."""

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.common.losses import Loss, SquaredLoss
from hetqtl.methods.composite.quasi_likelihood import Composite
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.solvers.absolute_squared import solve_absolute_squared
from hetqtl.solvers.linear import predict
from hetqtl.solvers.simplex import basis_matrix, solve_check_loss

# Tied genotypes and values make degenerate pivots the rule. Moving each row by a different
# amount this small, relative to the response, removes them.
PERTURBATION = 1e-9
# A coefficient under this share of the largest response is the perturbation's doing, and is set to
# zero. It is a hundred times the perturbation, which a fit can magnify.
NEGLIGIBLE = 1e-7
# How soon SCAD stops shrinking depends on the loss's curvature. The paper's weights add up to one,
# which on noise of variance one gives about this; fixing it frees the fit from the trait's scale.
CURVATURE = 1 / 3


def _perturbed(y: Floats, copies: int) -> Floats:
    noise = np.random.default_rng(0).uniform(-1, 1, copies * len(y))
    return np.tile(y, copies) + PERTURBATION * np.abs(y).max() * noise


class CheckLoss:
    """The `Loss` sum_k weights_k sum_i rho_k(r_i - b_k), with rho_k(t) = t (levels_k - [t < 0]).

    r is the residual of the (samples,) `y`, and `levels` and `weights` are (quantiles,). The
    `intercepts` b_k take the place of the usual one. For prediction, `solve` then sets the constant
    to the fitted median if that is the only level, and otherwise to the mean residual.
    """

    def __init__(self, predictors: Predictors, y: Floats, levels: Floats, weights: Floats) -> None:
        self.predictors, self.y, self.unit = predictors, y, float(predictors.n)
        self.levels, self.weights = levels, weights
        self.intercepts = np.zeros(len(levels))
        self._targets = _perturbed(y, len(levels))
        self._active = np.zeros(len(levels) + len(predictors.rows), dtype=np.intp)
        self._held, self._size = self._active.copy(), 0
        self._scores = np.zeros(predictors.n)

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        count, rows = len(self.levels), self.predictors.rows
        penalties = np.concatenate([np.zeros(count), [np.inf], penalty[1:]])
        if np.isinf(penalties[self._active[: self._size]]).any():
            self._size = 0
        # Watching only last time's active variables keeps pricing cheap along a long path.
        self._size, converged = solve_check_loss(
            rows,
            self._targets,
            self.levels,
            self.weights,
            penalties,
            self._active,
            self._held,
            self._size,
            penalties == 0,
            self._scores,
        )
        # The optimal vertex of the perturbed problem, placed on the true values.
        basis = basis_matrix(rows, count, self._active, self._held, self._size)
        values = np.linalg.solve(basis, self.y[self._held[: self._size] % len(self.y)])
        variables = np.zeros(len(penalties))
        variables[self._active[: self._size]] = values
        # Ties in the true values make some variables zero but for rounding.
        variables[np.abs(variables) < 1e-11 * np.abs(self.y).max()] = 0.0
        self.intercepts, coefficients[:] = variables[:count], variables[count:]
        is_median = count == 1 and self.levels[0] == 0.5
        centre = self.intercepts[0] if is_median else np.mean(self.y - predict(rows, coefficients))
        coefficients[0] = centre / rows[0, 0]
        return converged

    def scores(self, coefficients: Floats) -> Floats:
        """Return the (samples,) duals of the latest solution. `coefficients` is not read."""
        return self._scores


class AbsoluteSquaredLoss:
    """The `Loss` absolute sum|r - b0| / 2 + squared sum(r^2) / 2, for the residual r of `y`.

    `y` is (samples,), and b0 is an intercept of the absolute loss's own. This is equation (16) of
    Bradic et al. (2011), with both of its losses halved.
    """

    def __init__(self, predictors: Predictors, y: Floats, absolute: float, squared: float) -> None:
        self.predictors, self.y, self.unit = predictors, y, float(predictors.n)
        self.absolute, self.squared = absolute, squared
        self.variables = np.zeros(1 + len(predictors.rows))  # b0 first
        self._targets, self._held = _perturbed(y, 1), np.zeros(predictors.n, dtype=bool)
        self._scores = np.zeros(predictors.n)

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        penalties = np.append(0.0, penalty)
        if np.isinf(penalties[self.variables != 0]).any():
            self.variables[:], self._held[:] = 0.0, False
        converged = solve_absolute_squared(
            self.predictors.rows,
            self._targets,
            self.absolute,
            self.squared,
            penalties,
            self.variables,
            self._held,
            penalties == 0,
            self._scores,
        )
        values = self.variables[1:]
        coefficients[:] = values * (np.abs(values) > NEGLIGIBLE * np.abs(self.y).max())
        return converged

    def scores(self, coefficients: Floats) -> Floats:
        """Return the (samples,) duals of the latest solution. `coefficients` is not read."""
        return self._scores


def loss_of(composite: Composite, predictors: Predictors, y: Floats) -> Loss:
    """Return the `Loss` of the (samples,) `y` for those parts of a `composite` that have weight."""
    checks = composite.weights[: len(composite.levels)]
    squared = float(composite.weights[-1]) if composite.has_squared else 0.0
    used = checks > 0
    if not used.any():
        return SquaredLoss(predictors, y, np.ones(predictors.n))
    if squared > 0:
        return AbsoluteSquaredLoss(predictors, y, CURVATURE * float(checks[0]), CURVATURE * squared)
    return CheckLoss(predictors, y, composite.levels[used], CURVATURE * checks[used])
