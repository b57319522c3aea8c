"""Walk a loss down a sequence of penalties."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.methods.common.losses import Loss, unpenalised
from hetqtl.methods.fits import Effects, PathPoint, Tuning
from hetqtl.prepare.predictors import Predictors, PredictorSource

SCAD_A = 3.7  # Fan and Li (2001)
MOST_APPROXIMATIONS = 2000
SATURATION = 0.75  # of the samples: beyond it a fit is about to interpolate
PROPOSAL_SHARE, FEWEST_PROPOSED, MOST_PROPOSED = 0.2, 3, 60
COARSE, FINE = 0.85, 0.92  # ratios between successive lambdas
SMALLEST_LAMBDA = 1e-3  # relative to the largest


def saturation(predictors: Predictors) -> int:
    return int(SATURATION * (predictors.n - predictors.k))


def proposal_limit(predictors: PredictorSource) -> int:
    """Where a path stops proposing supports to calibrated selection."""
    wanted = max(FEWEST_PROPOSED, int(PROPOSAL_SHARE * predictors.n))
    return min(wanted, MOST_PROPOSED, predictors.n - predictors.k - 3)


def scad_slope(size: Floats, lam: float) -> Floats:
    return np.clip((SCAD_A * lam - size) / (SCAD_A - 1), 0.0, lam)


def adaptive_slopes(sizes: Floats) -> Callable[[float], Floats]:
    """Zou (2006): a marker that the start left out stays out."""
    inverse = np.divide(1.0, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)
    return lambda lam: lam * inverse


def descending(largest: float, ratio: float) -> Floats:
    steps = int(np.log(SMALLEST_LAMBDA) / np.log(ratio)) + 1
    return max(largest, 1e-12) * (1 + 1e-9) * ratio ** np.arange(steps)


def between(first: float, last: float, steps: int) -> Floats:
    """As np.geomspace, which would take longer than some of the fits."""
    return first * (last / first) ** (np.arange(steps) / max(steps - 1, 1))


def largest_lambda(loss: Loss, sizes: float | Floats = 1.0) -> float:
    """The smallest lambda at which no marker enters, with penalties of lambda / sizes."""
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
    """Lasso fits with warm starts, until one has over `most_terms`. SCAD, given a tolerance.

    `slopes` gives the markers' penalties at a lambda. The first fit is always yielded.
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
    """Local linear approximation (Zou and Li 2008), in place, from the fit under `slopes`."""
    k = loss.predictors.k
    for _ in range(MOST_APPROXIMATIONS):
        previous, slopes = slopes, scad_slope(np.abs(coefficients[k:]), lam)
        if np.abs(slopes - previous).max(initial=0.0) <= tolerance * lam:
            return True
        if not loss.solve(loss.predictors.penalties(loss.unit * slopes), coefficients, watched):
            return False
    return False


def proposal_lambdas(loss: Loss) -> Floats:
    return descending(largest_lambda(loss), COARSE)[1:]


def proposals(loss: Loss, *, scad: bool = False) -> Iterator[PathPoint]:
    """A coarse path. Only its supports are used, so SCAD need not be solved tightly."""
    lambdas, tolerance = proposal_lambdas(loss), 0.05 if scad else None
    return walk(loss, lambdas, proposal_limit(loss.predictors), scad_tolerance=tolerance)
