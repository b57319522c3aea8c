"""Walk a loss down a sequence of penalties."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.common.losses import Loss, unpenalised
from hetqtl.methods.fits import Effects, PathPoint, Tuning
from hetqtl.prepare.markers.predictors import Predictors, PredictorSource

# SCAD's penalty is flat beyond this multiple of lambda. The value is Fan and Li's (2001).
SCAD_A = 3.7
# SCAD's approximations can settle slowly. This generous limit only stops those that never do.
MOST_APPROXIMATIONS = 2000
# A fit whose terms take more than this share of the degrees of freedom is about to interpolate.
SATURATION = 0.75
# Proposals stop at this share of the samples, but within these counts of terms. A longer path could
# offer more loci, but its late fits are the slowest to solve and to test.
PROPOSAL_SHARE, FEWEST_PROPOSED, MOST_PROPOSED = 0.2, 3, 60
# Ratios between successive lambdas, which trade time against the chance of stepping over the best
# fit. They give at most 43 and 83 points.
COARSE, FINE = 0.85, 0.92
# Where a path ends, relative to its largest lambda, if it has not saturated first. By then the
# penalty hardly shrinks anything.
SMALLEST_LAMBDA = 1e-3


def saturation(predictors: Predictors) -> int:
    """Return the most terms that a fit on these `predictors` may have, short of interpolating."""
    return int(SATURATION * (predictors.n - predictors.k))


def proposal_limit(predictors: PredictorSource) -> int:
    """Return the number of terms beyond which a path stops proposing to calibrated selection."""
    wanted = max(FEWEST_PROPOSED, int(PROPOSAL_SHARE * predictors.n))
    # The last bound leaves three degrees of freedom for testing the terms.
    return min(wanted, MOST_PROPOSED, predictors.n - predictors.k - 3)


def scad_slope(size: Floats, lam: float) -> Floats:
    """Return the derivative of SCAD's penalty (Fan and Li 2001) at each absolute effect in `size`.

    It is `lam` up to a size of lam, and then falls linearly to zero at SCAD_A lam.
    """
    return np.clip((SCAD_A * lam - size) / (SCAD_A - 1), 0.0, lam)


def adaptive_slopes(sizes: Floats) -> Callable[[float], Floats]:
    """Return the adaptive lasso's penalties (Zou 2006), lambda / sizes, as a function of lambda.

    `sizes` (markers,) holds the absolute effects of a starting fit. A marker that the start left
    out gets an infinite penalty, and so stays out.
    """
    inverse = np.divide(1.0, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)
    return lambda lam: lam * inverse


def descending(largest: float, ratio: float) -> Floats:
    """Return lambdas that fall by `ratio` at each step, from `largest` to SMALLEST_LAMBDA of it."""
    steps = int(np.log(SMALLEST_LAMBDA) / np.log(ratio)) + 1
    # The first is just over `largest`, so that rounding lets no marker in, and is never zero.
    return max(largest, 1e-12) * (1 + 1e-9) * ratio ** np.arange(steps)


def between(first: float, last: float, steps: int) -> Floats:
    """Return np.geomspace(first, last, steps), which itself would take longer than some fits."""
    return first * (last / first) ** (np.arange(steps) / max(steps - 1, 1))


def largest_lambda(loss: Loss, sizes: float | Floats = 1.0) -> float:
    """Return the smallest lambda at which no marker enters a fit of the `loss`.

    The markers' penalties are lambda / sizes, where `sizes` is a number or (markers,).
    """
    gradient = loss.predictors.markers @ loss.scores(unpenalised(loss, np.inf)[0])
    return float((np.abs(gradient) * sizes).max()) / loss.unit


def walk(
    loss: Loss,
    lambdas: Iterable[float],
    most_terms: int,
    *,
    scad_tolerance: float | None = None,
    slopes: Callable[[float], float | Floats] = float,
) -> Iterator[PathPoint]:
    """Yield the lasso fit of a `loss` at each of the `lambdas`, each started from the one before.

    A fit minimises loss + loss.unit sum(slopes(lambda) |b|) over the markers' effects b. `slopes`
    gives a number or (markers,), and by default lambda itself. Given a `scad_tolerance`, each lasso
    fit is carried on to a SCAD fit, which is yielded in its place.

    The path ends once either fit has over `most_terms` terms. The first fit is always yielded.
    """
    predictors, unit = loss.predictors, loss.unit
    coefficients = np.zeros(len(predictors.rows))
    watched = np.arange(len(predictors.rows)) < predictors.k
    for place, lam in enumerate(lambdas):
        used = slopes(lam)
        converged = loss.solve(predictors.penalties(unit * used), coefficients, watched)
        solution = coefficients
        if scad_tolerance is not None:
            solution = coefficients.copy()
            converged &= approximate_scad(loss, lam, solution, watched, scad_tolerance, used)
        effects = Effects.of(solution, predictors.k)
        if place and len(effects.terms) > most_terms:
            return
        yield PathPoint(effects, Tuning(lambda_mean=float(lam)), converged)
        lasso = effects if solution is coefficients else Effects.of(coefficients, predictors.k)
        if len(lasso.terms) > most_terms:
            return


def approximate_scad(
    loss: Loss,
    lam: float,
    coefficients: Floats,
    watched: Flags,
    tolerance: float,
    slopes: float | Floats,
) -> bool:
    """Carry a lasso fit on to a SCAD fit at `lam`, and return whether that converged.

    This is the local linear approximation of Zou and Li (2008): the lasso is solved again, with
    SCAD's slopes at the latest effects as its penalties, until no slope moves by over `tolerance`
    times lam. `coefficients` and `watched` are as in `Loss.solve`, and are updated in place.
    `slopes`, a number or (markers,), are those under which the `loss` was last solved.
    """
    k = loss.predictors.k
    for _ in range(MOST_APPROXIMATIONS):
        previous, slopes = slopes, scad_slope(np.abs(coefficients[k:]), lam)
        if np.abs(slopes - previous).max(initial=0.0) <= tolerance * lam:
            return True
        if not loss.solve(loss.predictors.penalties(loss.unit * slopes), coefficients, watched):
            return False
    return False


def proposal_lambdas(loss: Loss) -> Floats:
    """Return the lambdas of a coarse path for the `loss`, without the first, whose fit is empty."""
    return descending(largest_lambda(loss), COARSE)[1:]


def proposals(loss: Loss, *, scad: bool = False) -> Iterator[PathPoint]:
    """Yield a coarse lasso path of the `loss`, or SCAD's if `scad`, for calibrated selection."""
    # Only the supports are used, so SCAD need not be solved tightly.
    lambdas, tolerance = proposal_lambdas(loss), 0.05 if scad else None
    return walk(loss, lambdas, proposal_limit(loss.predictors), scad_tolerance=tolerance)
