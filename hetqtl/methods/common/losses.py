"""Smooth losses behind the interface that a penalised path needs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.prepare.predictors import Predictors
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import predict
from hetqtl.solvers.variance import solve_variance


class Loss(Protocol):
    @property
    def predictors(self) -> Predictors: ...

    @property
    def unit(self) -> float:
        """The penalty on a coefficient at lambda = 1."""

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        """Minimise in place, from the coefficients given. Returns whether it converged."""

    def scores(self, coefficients: Floats) -> Floats:
        """Minus the derivative of the loss in each sample's fitted value."""


@dataclass(frozen=True)
class SquaredLoss:
    """sum(w r^2) / 2. With `l1_ratio` under one, the penalty gains the elastic net's ridge."""

    predictors: Predictors
    y: Floats
    weights: Floats
    l1_ratio: float = 1.0

    @property
    def unit(self) -> float:
        return float(self.weights.sum())

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        mixed = self.l1_ratio < 1 and penalty[-1] < np.inf
        ridge = float(penalty[-1]) * (1 / self.l1_ratio - 1) if mixed else 0.0
        rows, sketch = self.predictors.rows, self.predictors.sketch
        return solve_lasso(
            rows, sketch, self.y, self.weights, penalty, ridge, coefficients, watched, True
        )

    def scores(self, coefficients: Floats) -> Floats:
        return self.weights * (self.y - predict(self.predictors.rows, coefficients))


@dataclass(frozen=True)
class VarianceLoss:
    """sum(eta + squares exp(-eta)), penalised as in equation (3) of Kolar and Sharpnack (2012)."""

    predictors: Predictors
    squares: Floats
    outlier_penalty: Floats
    tolerance: float = 1e-8

    @classmethod
    def without_outliers(
        cls, predictors: Predictors, squares: Floats, tolerance: float = 1e-8
    ) -> "VarianceLoss":
        return cls(predictors, squares, np.full(predictors.n, np.inf), tolerance)

    @property
    def unit(self) -> float:
        return 4.0 * self.predictors.n

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        if not coefficients.any():
            coefficients[0] = np.log(max(self.squares.mean(), 1e-10))
        return solve_variance(
            self.predictors.rows,
            self.predictors.sketch,
            self.squares,
            penalty,
            self.outlier_penalty,
            coefficients,
            watched,
            self.tolerance,
        )

    def scores(self, coefficients: Floats) -> Floats:
        ratios = self.squares * np.exp(-predict(self.predictors.rows, coefficients))
        return np.minimum(ratios, 1 + self.outlier_penalty) - 1


def weights_of(log_variance: Floats) -> Floats:
    """Inverse variances, with mean one."""
    weights = np.exp(log_variance.min() - log_variance)
    return weights / weights.mean()


def unpenalised(loss: Loss, marker_penalty: float = 0.0) -> tuple[Floats, bool]:
    """The fit on every one of the loss's markers; with an infinite penalty, on none."""
    penalty = loss.predictors.penalties(marker_penalty)
    coefficients = np.zeros(len(penalty))
    return coefficients, loss.solve(penalty, coefficients, penalty == 0)
