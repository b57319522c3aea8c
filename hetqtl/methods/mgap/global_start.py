"""MAL and the garrote (Sun and Li 2012), which start from an estimate on all markers at once."""

from collections.abc import Iterator

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.baselines.ridge import gcv_constant, ridge_coefficients
from hetqtl.methods.common.penalties import SAME_PENALTY
from hetqtl.methods.fits import Tuning
from hetqtl.methods.mgap.group_fits import MOST_MARKERS, Descent, GroupFit, log_determinant
from hetqtl.methods.mgap.method import ModelFree
from hetqtl.options import SMALLEST_PENALTY, MethodOptions
from hetqtl.prepare.markers.predictors import Predictors, orthonormal_rows, residuals
from hetqtl.prepare.problem import Problem

# These multiples of log n are the grid of the authors' program, BPrimm.
MAL_LAMBDAS = (50, 20, *range(10, 0, -1), 0.5, 0.2, 0.1)
# As in BPrimm, partial least squares takes at most this many components, and stops once the ratio
# of successive eigenvalues falls under this one.
MOST_COMPONENTS, EIGENVALUE_RATIO = 15, 2.0
# Eigenvalues this far under the first are rounding, and their ratios mean nothing.
SMALLEST_EIGENVALUE = 1e-14


def partial_least_squares(predictors: Predictors, response: Floats) -> Floats:
    """Return the (markers,) partial least squares coefficients of the (samples,) `response`.

    That is least squares within the span of s, S s, S^2 s and so on, where S is the covariance of
    the markers of `predictors` and s their covariance with the response. S is applied to vectors,
    and never formed.
    """
    markers, n = predictors.markers, predictors.n
    powers = [markers @ response / n]
    for _ in range(min(MOST_COMPONENTS, predictors.p) - 1):
        powers.append(markers @ (powers[-1] @ markers) / n)
    eigenvalues = np.linalg.svd(np.array(powers), compute_uv=False) ** 2
    falling = eigenvalues[:-1] >= EIGENVALUE_RATIO * eigenvalues[1:]
    falling &= eigenvalues[1:] > SMALLEST_EIGENVALUE * eigenvalues[0]
    components = 1 + int(np.cumprod(falling).sum())
    # The same span, built orthogonally: the powers themselves are nearly parallel.
    basis = np.empty((0, predictors.p))
    direction: Floats = powers[0]
    for _ in range(components):
        direction = residuals(residuals(direction, basis), basis)
        basis = np.vstack([basis, direction / (np.linalg.norm(direction) + 1e-300)])
        direction = markers @ (basis[-1] @ markers)
    return np.linalg.lstsq((basis @ markers).T, response)[0] @ basis


def initial_rows(predictors: Predictors, responses: Floats, start: str) -> Floats:
    """Return (markers, responses) starting coefficients for the (responses, samples) `responses`.

    `start` is "pls" for partial least squares, or "ridge" for ridge regression tuned by GCV.
    """
    if start == "pls":
        return np.array([partial_least_squares(predictors, row) for row in responses]).T
    ridges = [ridge_coefficients(predictors, y, gcv_constant(predictors, y)) for y in responses]
    return np.array(ridges).T


def _mal_descent(
    problem: Problem, responses: Floats, options: MethodOptions
) -> tuple[Descent, Floats]:
    """Return MAL's descent, and the (markers,) lengths |b0_j| of the starting rows.

    MAL minimises sum_s RSS_s + lambda sum_j |b_j| / |b0_j|: equation (3) of Sun and Li (2012).
    """
    predictors = problem.mean
    lengths = np.linalg.norm(initial_rows(predictors, responses, options.start), axis=1)
    return Descent(predictors, responses, np.ones(predictors.p), adaptive=False), lengths + 1e-300


def _mal_grid(problem: Problem, responses: Floats, options: MethodOptions) -> Iterator[GroupFit]:
    descent, lengths = _mal_descent(problem, responses, options)
    lambdas = [float(multiple * np.log(problem.n)) for multiple in MAL_LAMBDAS]
    yield descent.empty()
    yield from descent.down(((lam, {"lambda_mean": lam}) for lam in lambdas), lengths)


def _mal_at(
    problem: Problem, responses: Floats, options: MethodOptions, penalties: Tuning
) -> GroupFit:
    descent, lengths = _mal_descent(problem, responses, options)
    return descent.at(penalties["lambda_mean"], penalties, lengths)


class _Garrote:
    """The garrote, equation (2) of Sun and Li (2012), which shrinks each marker's starting row.

    With t_j the starting rows and g_j their best approximation of rank one, it minimises sum_j
    (|t_j - w_j g_j|^2 + lambda |w_j|). That separates by marker, so the path is known: w_j = max(0,
    1 - lambda / knot_j), with knot_j = 2 |g_j|^2.
    """

    def __init__(self, problem: Problem, responses: Floats, options: MethodOptions) -> None:
        self.predictors, self.responses = problem.mean, responses
        start = initial_rows(problem.mean, responses, options.start)
        left, singular, right = np.linalg.svd(start, full_matrices=False)
        self.rows = singular[0] * np.outer(left[:, 0], right[0])
        self.knots = 2 * np.sum(self.rows**2, axis=1)

    def at(self, lam: float) -> GroupFit:
        """Return the fit at `lam`.

        Its BIC is that of the least-squares refit, as the start is too shrunken to give residuals.
        """
        # A knot that was rounded down in a table must not let its marker in.
        terms = np.flatnonzero(self.knots > lam * (1 + SAME_PENALTY))
        basis = orthonormal_rows(self.predictors.markers[terms])[0]
        charge = len(self.responses) * len(terms) * np.log(self.predictors.n)
        bic = log_determinant(residuals(self.responses, basis)) + charge
        rows = (1 - lam / self.knots[terms, None]) * self.rows[terms]
        return GroupFit(terms, rows, bic, {"lambda_mean": lam})


def _garrote_grid(
    problem: Problem, responses: Floats, options: MethodOptions
) -> Iterator[GroupFit]:
    garrote, predictors = _Garrote(problem, responses, options), problem.mean
    most = min(MOST_MARKERS, (predictors.n - predictors.k - len(responses)) // 2)
    knots = np.append(np.sort(garrote.knots)[::-1], SMALLEST_PENALTY)
    return (garrote.at(float(lam)) for lam in knots[: most + 1])


def _garrote_at(
    problem: Problem, responses: Floats, options: MethodOptions, penalties: Tuning
) -> GroupFit:
    return _Garrote(problem, responses, options).at(penalties["lambda_mean"])


MAL = ModelFree(_mal_grid, _mal_at)
GARROTE = ModelFree(_garrote_grid, _garrote_at)
