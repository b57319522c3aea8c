"""Ridge regression, tuned by generalised cross-validation (Golub, Heath and Wahba 1979)."""

from collections.abc import Iterator

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.fits import Effects, Fit, Tuning
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.prepare.problem import Problem

# The ridge constants tried, relative to the mean eigenvalue. They run from hardly any shrinkage to
# nearly total. Ten to a decade cost little, since one decomposition serves them all.
GRID = np.logspace(-4, 4, 81)


def ridge_coefficients(predictors: Predictors, response: Floats, constant: float) -> Floats:
    """Return the (markers,) effects b that minimise |response - b @ markers|^2 + constant |b|^2.

    `response` is (samples,). No matrix that is formed is larger than the markers of `predictors`.
    """
    eigenvalues, vectors = predictors.spectrum
    return predictors.markers @ ((vectors @ response) / (eigenvalues + constant) @ vectors)


def gcv_constant(predictors: Predictors, response: Floats) -> float:
    """Return the ridge constant on the grid that minimises RSS / (residual degrees of freedom)^2.

    The regression is of the (samples,) `response` on the markers of `predictors`.
    """
    eigenvalues, vectors = predictors.spectrum
    along = vectors @ response
    constants = GRID * eigenvalues.mean()
    left = constants[:, None] / (eigenvalues + constants[:, None])
    squares = max(response @ response - along @ along, 0.0) + left**2 @ along**2
    # Counting the dimensions that the unpenalised terms take keeps GCV from favouring zero.
    free = predictors.n - predictors.k - len(eigenvalues) + left.sum(axis=1)
    return float(constants[np.argmin(squares / free**2)])


class Ridge(Method):
    """`ridge` minimises sum(r^2) / 2n + lambda sum(b^2) / 2, and keeps every marker."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        lam = gcv_constant(problem.mean, problem.y) / problem.n
        return self.fit_at(problem, options, Tuning(lambda_mean=lam))

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        predictors = problem.mean
        values = ridge_coefficients(predictors, problem.y, problem.n * penalties["lambda_mean"])
        return Fit(Effects(np.zeros(predictors.k), np.arange(predictors.p), values), penalties)

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        for lam in GRID[::-1] * problem.mean.spectrum[0].mean() / problem.n:
            yield self.fit_at(problem, options, Tuning(lambda_mean=float(lam)))


RIDGE = Ridge()
