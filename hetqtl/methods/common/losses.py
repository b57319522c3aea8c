"""Smooth losses behind the interface that a penalised path needs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import predict
from hetqtl.solvers.variance import solve_variance


class Loss(Protocol):
    """A loss of one response on some predictors, which can be minimised with a lasso penalty."""

    @property
    def predictors(self) -> Predictors: ...

    @property
    def unit(self) -> float:
        """The penalty on a coefficient at lambda = 1."""

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        """Minimise loss + sum(penalty |coefficients|), and return whether that converged.

        All three arrays are (predictors,). `coefficients` is the warm start, and is overwritten.
        `watched` flags the predictors to try first, and may be added to. A loss that keeps its own
        warm start reads neither.
        """

    def scores(self, coefficients: Floats) -> Floats:
        """Return minus the derivative of the loss in each sample's fitted value, as (samples,)."""


@dataclass(frozen=True)
class SquaredLoss:
    """The `Loss` sum(weights r^2) / 2, where r is the residual of `y` on the `predictors`.

    `y` and `weights` are (samples,). With `l1_ratio` under one, a marker's penalty P |b| gains the
    elastic net's ridge, P (1 / l1_ratio - 1) b^2 / 2. All markers must then have the same P.
    """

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
    """The `Loss` sum(eta + squares exp(-eta)), where eta is the fitted log variance.

    Its `unit` is 4 n, as in equation (3) of Kolar and Sharpnack (2012).

    `predictors`: those of the log variance.
    `squares` (samples,): the squared residuals of the mean.
    `outlier_penalty` (samples,): the price of a sample's own extra log variance, or infinity.
    `tolerance`: the solver stops once no log variance moves by this much.
    """

    predictors: Predictors
    squares: Floats
    outlier_penalty: Floats
    tolerance: float = 1e-8

    @classmethod
    def without_outliers(
        cls, predictors: Predictors, squares: Floats, tolerance: float = 1e-8
    ) -> "VarianceLoss":
        """Return the loss in which no sample may have a variance of its own."""
        return cls(predictors, squares, np.full(predictors.n, np.inf), tolerance)

    @property
    def unit(self) -> float:
        return 4.0 * self.predictors.n

    def solve(self, penalty: Floats, coefficients: Floats, watched: Flags) -> bool:
        if not coefficients.any():
            # A cold start begins at equal variances, with the solver's own floor on a square.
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
    """Return the inverse variances for a (samples,) `log_variance`, scaled to a mean of one."""
    weights = np.exp(log_variance.min() - log_variance)
    return weights / weights.mean()


def unpenalised(loss: Loss, marker_penalty: float = 0.0) -> tuple[Floats, bool]:
    """Fit a `loss` from zero. Return its (predictors,) coefficients, and whether it converged.

    By default the fit is on every marker, without penalty. A `marker_penalty` makes it a lasso, and
    an infinite one leaves only the constant and the covariates.
    """
    penalty = loss.predictors.penalties(marker_penalty)
    coefficients = np.zeros(len(penalty))
    return coefficients, loss.solve(penalty, coefficients, penalty == 0)
