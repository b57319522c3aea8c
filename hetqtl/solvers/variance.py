"""The penalised log-linear variance model: equation (7) of Daye et al. (2012).

With log variances eta = alpha @ design and outlier effects o >= 0, the objective is

    sum(eta + o + squares exp(-eta - o)) + sum(penalty |alpha|) + sum(outlier_penalty o)
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Shorts
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import nonzero, predict

# Keeps the Newton step finite where the loss is linear: at zero residuals and outliers. A typical
# sample's curvature is one, so this floor hardly slows the others.
SMALLEST_CURVATURE = 1e-2
# Keeps a variance above zero when a whole genotype class is fitted exactly. Expression has variance
# one, so no real residual's square is much changed.
SMALLEST_SQUARE = 1e-10


@kernel
def outlier_effects(squares: Floats, log_variance: Floats, outlier_penalty: Floats) -> Floats:
    """Return each sample's own extra log variance, which has a closed form given the rest.

        o = max(0, log(squares exp(-log_variance) / (1 + outlier_penalty)))

    All are (samples,). `squares` holds the squared residuals, and `log_variance` leaves out o.
    """
    effects = np.zeros(squares.size)
    for i in range(squares.size):
        if outlier_penalty[i] < np.inf:
            excess = squares[i] * np.exp(-log_variance[i]) / (1.0 + outlier_penalty[i])
            # The margin keeps rounding from making an outlier of a sample at the threshold.
            if excess > 1.0 + 1e-9:
                effects[i] = np.log(excess)
    return effects


@kernel
def _objective(
    squares: Floats, log_variance: Floats, outlier_penalty: Floats, penalty: Floats, alpha: Floats
) -> float:
    """Return the module's objective, with each outlier effect at its best value.

    `squares`, `log_variance` (which is eta) and `outlier_penalty` are (samples,). `penalty` and
    `alpha` are (predictors,).
    """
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
    """Take one proximal Newton step on `alpha`, with the outlier effects profiled out.

    The step is a weighted lasso, and is halved until the module's objective does not rise.

    `design` (predictors, samples).
    `squares` (samples,): the squared residuals of the mean.
    `penalty` (predictors,): zero leaves a predictor free, and infinity keeps it out.
    `outlier_penalty` (samples,): infinite where a sample may have no outlier effect.
    `alpha` (predictors,): updated in place.
    `sketch`, `watched`, `check_all`: as in `solve_lasso`, which updates `watched` in place.

    Returns the largest change in a log variance that the full step proposed, or infinity if the
    lasso did not converge.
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
    # Forty halvings leave 1e-12 of the step. The objective may rise by as much as its rounding.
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
    """Minimise the module's objective over `alpha`, in place, and return whether that converged.

    With eta = alpha @ design, and without outliers, the objective is

        sum(eta + squares exp(-eta)) + sum(penalty |alpha|)

    It has converged once a step that checks every predictor moves no log variance by as much as
    `tolerance`. `design`, `sketch`, `squares`, `penalty`, `outlier_penalty`, `alpha` and `watched`
    are as in `variance_step`.
    """
    check_all = False
    # The limit only stops a fit that does not settle.
    for _ in range(300):
        change = variance_step(
            design, sketch, squares, penalty, outlier_penalty, alpha, watched, check_all
        )
        if change < tolerance and check_all:
            return True
        # Checking every predictor is the costly part, so it waits until variances move under 5%.
        check_all = change < max(tolerance, 0.05)
    return False
