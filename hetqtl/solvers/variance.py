"""The penalised log-linear variance model: equation (7) of Daye et al. (2012)."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Shorts
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import nonzero, predict

# Keeps the Newton step finite where the loss is linear: zero residuals and outliers.
SMALLEST_CURVATURE = 1e-2
# Keeps a variance above zero when a whole genotype class is fitted exactly.
SMALLEST_SQUARE = 1e-10


@kernel
def outlier_effects(squares: Floats, log_variance: Floats, outlier_penalty: Floats) -> Floats:
    """Each sample's own extra log variance, which has a closed form given the rest."""
    effects = np.zeros(squares.size)
    for i in range(squares.size):
        if outlier_penalty[i] < np.inf:
            excess = squares[i] * np.exp(-log_variance[i]) / (1.0 + outlier_penalty[i])
            if excess > 1.0 + 1e-9:
                effects[i] = np.log(excess)
    return effects


@kernel
def _objective(
    squares: Floats, log_variance: Floats, outlier_penalty: Floats, penalty: Floats, alpha: Floats
) -> float:
    total = 0.0
    for i in range(squares.size):
        ratio = max(squares[i], SMALLEST_SQUARE) * np.exp(-log_variance[i])
        cap = 1.0 + outlier_penalty[i]
        total += log_variance[i] + (ratio if ratio <= cap else cap * (1.0 + np.log(ratio / cap)))
    terms = np.empty(alpha.size, np.intp)
    for j in terms[: nonzero(alpha, terms)]:
        total += penalty[j] * abs(alpha[j])
    return total


@kernel
def variance_step(
    design: Floats,
    sketch: Shorts,
    squares: Floats,
    penalty: Floats,
    outlier_penalty: Floats,
    alpha: Floats,
    watched: Flags,
    check_all: bool,
) -> float:
    """One proximal Newton step on `alpha`, with the outlier effects profiled out.

    An infinite `outlier_penalty` means no outlier term. Returns the largest change in a log
    variance that the full step proposed.
    """
    n = squares.size
    current = predict(design, alpha)
    curvature, working = np.empty(n), np.empty(n)
    for i in range(n):
        ratio = max(squares[i], SMALLEST_SQUARE) * np.exp(-current[i])
        cap = 1.0 + outlier_penalty[i]
        curvature[i] = max(ratio if ratio <= cap else 0.0, SMALLEST_CURVATURE)
        working[i] = current[i] + (min(ratio, cap) - 1.0) / curvature[i]
    trial = alpha.copy()
    solved = solve_lasso(
        design, sketch, working, curvature, penalty, 0.0, trial, watched, check_all
    )
    proposed = predict(design, trial)
    change = 0.0 if solved else np.inf
    for i in range(n):
        change = max(change, abs(proposed[i] - current[i]))
    before = _objective(squares, current, outlier_penalty, penalty, alpha)
    for _ in range(40):
        if _objective(squares, proposed, outlier_penalty, penalty, trial) <= before + 1e-12 * n:
            for j in range(alpha.size):
                alpha[j] = trial[j]
            break
        for j in range(alpha.size):
            trial[j] = 0.5 * (trial[j] + alpha[j])
        for i in range(n):
            proposed[i] = 0.5 * (proposed[i] + current[i])
    return change


@kernel
def solve_variance(
    design: Floats,
    sketch: Shorts,
    squares: Floats,
    penalty: Floats,
    outlier_penalty: Floats,
    alpha: Floats,
    watched: Flags,
    tolerance: float,
) -> bool:
    """Minimise sum(eta + squares exp(-eta)) + sum(penalty |alpha|), with eta = Z'alpha."""
    check_all = alpha.size < 0
    for _ in range(300):
        change = variance_step(
            design, sketch, squares, penalty, outlier_penalty, alpha, watched, check_all
        )
        if change < tolerance and check_all:
            return True
        check_all = change < max(tolerance, 0.05)
    return False
