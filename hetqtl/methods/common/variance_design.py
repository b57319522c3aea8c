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
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.prepare.problem import Problem

# Where a grid without outliers ends, relative to its largest penalty. A wider range would spread
# the grid's few steps more thinly, over fuller and slower fits.
SMALLEST_VARIANCE_PENALTY = 0.1
# Below this, the variance of a sample with a near-zero residual would run to zero.
SMALLEST_OUTLIER_PENALTY = 1.0


@dataclass(frozen=True)
class VarianceDesign:
    """What the log variance may depend on: markers, a term for each sample, or both.

    The first two are the designs Z = (1, X) and Z = (1, I) of Daye et al. (2012). As in that paper,
    lambda1 is the penalty on a variance term.

    `predictors`: those of the log variance, without any markers if only outliers are sought.
    `has_outliers`: whether each sample may have an extra log variance of its own.
    """

    predictors: Predictors
    has_outliers: bool

    @classmethod
    def of(cls, problem: Problem, name: str) -> "VarianceDesign":
        """Return the design that `name` asks for: "markers", "outliers" or "both"."""
        predictors = problem.variance
        return cls(
            predictors.take(np.arange(0)) if name == "outliers" else predictors, name != "markers"
        )

    def outlier_penalty(self, lambda1: float | Floats) -> Floats:
        """Return the (samples,) outlier penalties: `lambda1`, or infinity without outliers."""
        return np.full(self.predictors.n, lambda1 if self.has_outliers else np.inf)

    def refuse_unbounded(self, lambda1: float, unit: float = 1.0) -> None:
        """Raise `NoMinimum` if `lambda1` is too small to bound an objective with outliers.

        `unit` is lambda1 at a --lambda-variance of one, and serves the message.
        """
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
        """Return the (predictors,) fit without variance terms, and `steps` values of lambda1.

        `squares` (samples,) holds the squared residuals. The values fall from where the first term
        would enter.
        """
        loss = VarianceLoss.without_outliers(self.predictors, squares)
        alpha = unpenalised(loss, np.inf)[0]
        scores = loss.scores(alpha)
        # The 1e-6 keeps the grid above zero when there are no markers.
        largest = np.abs(self.predictors.markers @ scores).max(initial=1e-6)
        smallest = SMALLEST_VARIANCE_PENALTY * largest
        if self.has_outliers:
            largest = max(largest, scores.max(), SMALLEST_OUTLIER_PENALTY)
            smallest = SMALLEST_OUTLIER_PENALTY
        # The first is just over `largest`, so that rounding lets no term in.
        return alpha, paths.between(largest * (1 + 1e-9), smallest, steps)


def information(problem: Problem, fit: Fit, rule: str) -> float:
    """Return the AIC or BIC, as `rule` says, of a `fit` of mean and variance (Daye et al. 2012).

    With residuals r and log variances v, that is sum(v + r^2 exp(-v)) plus the `charge`.
    """
    log_variance = fit.log_variance(problem)
    squares = (problem.y - fit.mean.fitted(problem.mean)) ** 2
    deviance = float(np.sum(log_variance + squares * np.exp(-log_variance)))
    return deviance + charge(problem, fit, rule)


def charge(problem: Problem, fit: Fit, rule: str) -> float:
    """Return what AIC or BIC, as `rule` says, charges for all the terms and outliers of a `fit`."""
    return charge_per_term(rule, problem.n) * sum(fit.sizes().values())
