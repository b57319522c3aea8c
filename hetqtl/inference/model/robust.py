"""Residuals from a fit that one wild value cannot move (Huber 1964).

Least squares spreads a wild value over all the residuals, along the covariates. Their ranks then
say more of that sample's covariates than of anyone's noise.
"""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.noise import Noise
from hetqtl.prepare.markers.predictors import residuals, spanning
from hetqtl.solvers.scores import huber

# In mean absolute residuals. It is four standard deviations of normal noise, so the fit of most
# genes without outliers is that of least squares.
FURTHEST = 5.0
# The fit stops when it moves by about a hundredth of a standard error.
SETTLED = 0.01


def robust_residuals(left: Floats, basis: Floats, own: Floats | None = None) -> Floats:
    """Return Huber's residuals for (..., n) residuals `left` of least squares on a `basis`.

    If `own` is given, each row's regression lacks the direction in its row of that.
    """
    return _fitted(left, basis, own)[0]


def wild_part(left: Floats, basis: Floats, noise: Noise) -> Floats:
    """Return what lies beyond the limit, of the (n,) whitened residuals `left` on a `basis`.

    It is found before kinship mixes the samples, and is returned unmixed.
    """
    if noise.heritability:
        basis = spanning(noise.correlate(basis))
        left = residuals(noise.correlate(left), basis)
    left, (limit,) = _fitted(left, basis, None)
    return left - left.clip(-limit, limit)


def unmixed_residuals(left: Floats, basis: Floats, noise: Noise) -> Floats:
    """Return `robust_residuals` for (n,) whitened residuals, before kinship mixes the samples."""
    if not noise.heritability:
        return robust_residuals(left, basis)
    if not (wild := wild_part(left, basis, noise)).any():
        return noise.correlate(left)
    return noise.correlate(left - residuals(noise.decorrelate(wild), basis)) + wild


def _fitted(left: Floats, basis: Floats, own: Floats | None) -> tuple[Floats, Floats]:
    n = basis.shape[1]
    found, own = np.array(left, float, order="C"), np.empty((0, n)) if own is None else own
    return found, huber(np.ascontiguousarray(basis), own, found.reshape(-1, n), FURTHEST, SETTLED)
