"""What may explain the variance in HHR and HIPPO, and how their fits are compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.common import paths
from hetqtl.methods.common.losses import VarianceLoss, unpenalised
from hetqtl.methods.common.penalties import SAME_PENALTY, NoMinimum
from hetqtl.methods.common.tuning import charge_per_term
from hetqtl.methods.fits import Fit
from hetqtl.prepare.predictors import Predictors
from hetqtl.prepare.problem import Problem

SMALLEST_VARIANCE_PENALTY = 0.1  # relative to the largest
# Below this, the variance of a sample with a near-zero residual would run to zero.
SMALLEST_OUTLIER_PENALTY = 1.0


@dataclass(frozen=True)
class VarianceDesign:
    """Equations (2) and (3) of Daye et al. (2012), or both side by side."""

    predictors: Predictors
    has_outliers: bool

    @classmethod
    def of(cls, problem: Problem, name: str) -> "VarianceDesign":
        predictors = problem.variance
        return cls(
            predictors.take(np.arange(0)) if name == "outliers" else predictors, name != "markers"
        )

    def outlier_penalty(self, lambda1: float | Floats) -> Floats:
        return np.full(self.predictors.n, lambda1 if self.has_outliers else np.inf)

    def refuse_unbounded(self, lambda1: float, unit: float = 1.0) -> None:
        """`unit` is lambda1 at a --lambda-variance of one."""
        if self.has_outliers and lambda1 < SMALLEST_OUTLIER_PENALTY * (1 - SAME_PENALTY):
            raise NoMinimum(
                "the variance of a well-fitted sample runs to zero",
                f"with outliers, --lambda-variance must be at least {1 / unit:.3g}",
            )

    @cached_property
    def noise_floor(self) -> float:
        """The least penalty on a marker: under it, AIC and BIC fill the variance with noise.

        It is sqrt(log p) standard deviations of a gradient, since a score's variance is 2.
        """
        return float(np.sqrt(2 * self.predictors.n * np.log(max(self.predictors.p, 1))))

    def penalty_grid(self, squares: Floats, steps: int) -> tuple[Floats, Floats]:
        """The fit without variance terms, and lambda1 from where the first would enter."""
        loss = VarianceLoss.without_outliers(self.predictors, squares)
        alpha = unpenalised(loss, np.inf)[0]
        scores = loss.scores(alpha)
        largest = np.abs(self.predictors.markers @ scores).max(initial=1e-6)
        smallest = SMALLEST_VARIANCE_PENALTY * largest
        if self.has_outliers:
            largest = max(largest, scores.max(), SMALLEST_OUTLIER_PENALTY)
            smallest = SMALLEST_OUTLIER_PENALTY
        return alpha, paths.between(largest * (1 + 1e-9), smallest, steps)


def information(problem: Problem, fit: Fit, rule: str) -> float:
    """Their equations (9) and (10)."""
    log_variance = fit.log_variance(problem)
    squares = (problem.y - fit.mean.fitted(problem.mean)) ** 2
    deviance = float(np.sum(log_variance + squares * np.exp(-log_variance)))
    return deviance + charge(problem, fit, rule)


def charge(problem: Problem, fit: Fit, rule: str) -> float:
    return charge_per_term(rule, problem.n) * sum(fit.sizes().values())
