"""HHR at one pair of penalties: alternate the variance and mean steps."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Shorts
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import predict
from hetqtl.solvers.variance import outlier_effects, variance_step

# The statuses that `alternate` returns. They are plain numbers so that a kernel can return them.
CONVERGED, UNFINISHED, SATURATED = 0, 1, 2


@kernel
def alternate(
    mean_design: Floats,
    mean_sketch: Shorts,
    variance_design: Floats,
    variance_sketch: Shorts,
    response: Floats,
    mean_penalty: Floats,
    variance_penalty: Floats,
    outlier_penalty: Floats,
    beta: Floats,
    alpha: Floats,
    mean_watched: Flags,
    variance_watched: Flags,
    most_terms: int,
    tolerance: float,
    iterations: int,
    rescales: bool,
) -> tuple[int, Floats, float, float]:
    """Seek a stationary point of HHR's objective, equation (4) of Daye et al. (2012).

    With residuals r = response - beta @ mean_design, outlier effects o >= 0, and log variances v =
    alpha @ variance_design + o, the objective is

        sum(v + r^2 exp(-v)) + sum(variance_penalty |alpha|) + sum(outlier_penalty o)
            + sum(lambda2 |beta|)

    Without `rescales` this is the paper's algorithm, at lambda2 = 2 mean_penalty. There a better
    fit raises every weight, which weakens the penalty, often until the fit interpolates. With
    `rescales`, the mean step divides its weights by their geometric mean, and a fixed point is
    stationary at lambda2 = 2 mean_penalty exp(-mean(v)).

    `mean_design`, `variance_design` (predictors, samples): each has its own predictors.
    `mean_sketch`, `variance_sketch`: the designs' rounded copies from `sketch_of`, or empty.
    `response` (samples,).
    `mean_penalty`, `variance_penalty` (predictors,): the penalty on each coefficient.
    `outlier_penalty` (samples,): infinite where a sample may have no outlier effect.
    `beta`, `alpha` (predictors,): the start, overwritten by the result.
    `mean_watched`, `variance_watched` (predictors,): updated in place, as in `solve_lasso`.
    `most_terms`: the fit is SATURATED once more of beta, alpha and o than this are nonzero.
    `tolerance`: the fit has CONVERGED once no log variance moves by this much, and no fitted mean
        by this many standard deviations.
    `iterations`: the fit is UNFINISHED after this many rounds, or if the mean's lasso fails.

    Returns the status, o (samples,), mean(v), and the deviance sum(v + r^2 exp(-v)).
    """
    n = response.size
    fitted = predict(mean_design, beta)
    squares, weights = np.empty(n), np.empty(n)
    check_all, status = True, UNFINISHED
    for _ in range(iterations):
        for i in range(n):
            squares[i] = (response[i] - fitted[i]) ** 2
        change = variance_step(
            variance_design,
            variance_sketch,
            squares,
            variance_penalty,
            outlier_penalty,
            alpha,
            variance_watched,
            check_all,
        )
        log_variance = predict(variance_design, alpha)
        outliers = outlier_effects(squares, log_variance, outlier_penalty)
        level, terms = 0.0, 0
        for i in range(n):
            level += (log_variance[i] + outliers[i]) / n
            terms += outliers[i] > 0.0
        for i in range(n):
            # As a number, `rescales` is one or zero.
            weights[i] = np.exp(level * rescales - log_variance[i] - outliers[i])
        problem = mean_design, mean_sketch, response, weights, mean_penalty
        if not solve_lasso(*problem, 0.0, beta, mean_watched, check_all):
            break
        if terms + _nonzero(beta) + _nonzero(alpha) > most_terms:
            status = SATURATED
            break
        previous, fitted = fitted, predict(mean_design, beta)
        unit = np.exp(level * rescales)
        for i in range(n):
            change = max(change, abs(fitted[i] - previous[i]) * np.sqrt(weights[i] / unit))
        if change < tolerance and check_all:
            status = CONVERGED
            break
        check_all = change < tolerance
    fitted, log_variance = predict(mean_design, beta), predict(variance_design, alpha)
    for i in range(n):
        squares[i] = (response[i] - fitted[i]) ** 2
    outliers, total, deviance = outlier_effects(squares, log_variance, outlier_penalty), 0.0, 0.0
    for i in range(n):
        total += log_variance[i] + outliers[i]
        deviance += squares[i] * np.exp(-log_variance[i] - outliers[i])
    return status, outliers, total / n, total + deviance


@kernel
def _nonzero(values: Floats) -> int:
    """Return how many of the vector `values` are not zero."""
    count = 0
    for j in range(values.size):
        count += values[j] != 0.0
    return count
