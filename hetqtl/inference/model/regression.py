"""Effects and their errors, by least squares or by the scores that suit the noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import laws_of
from hetqtl.inference.model.rank_fit import rank_fit, rank_scale
from hetqtl.inference.model.robust import unmixed_residuals, wild_part
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.markers.predictors import residuals, spanning

# A fit by ranks measures how far the bulk of the values shifts. If the shift differs from the
# effect on the mean at this level, the locus does more than shift them, and the latter is given.
SHIFT_LEVEL = 0.001
# A fit by ranks goes on until it would move by under this share of a standard error.
SETTLED = 0.2


class Regression(NamedTuple):
    """A fit by generalised least squares, and the (n,) response and the noise that it had."""

    estimates: Estimates
    influences: Floats  # (m, n): each sample's part in each estimate's error
    response: Floats
    noise: Noise


def estimates_of(rows: Floats, others: Floats, response: Floats, noise: Noise) -> Estimates:
    """Fit (m, n) `rows` beside some `others`, all independent, by generalised least squares.

    Unequal variances were fitted to these same residuals, and may be wrong besides. An error is
    then the larger of the usual one and the sandwich one (HC3), which does not rest on them.
    """
    return _regression(_span(rows, others, noise), response, noise, not noise.is_equal).estimates


def robust_regression(rows: Floats, others: Floats, response: Floats, noise: Noise) -> Regression:
    """Fit as `estimates_of` does, but pull in wild values, and use the scores of the noise's law.

    Either fit is least squares on another response: the fitted values plus each residual's pull.
    """

    def started(noise: Noise) -> tuple[Projection, Floats, Floats]:
        fit = _span(rows, others, noise)
        left = residuals(noise.whiten(response), fit.basis)
        return fit, unmixed_residuals(left, fit.basis, noise), wild_part(left, fit.basis, noise)

    def moved_by(moved: Floats, fit: Projection, noise: Noise) -> Regression:
        if not moved.any():
            return _regression(fit, response, noise, not noise.is_equal)
        new = response + moved / noise.inverse_deviations
        if noise.spectrum is not None:  # outliers may have hidden the relatives' likeness
            noise = noise.with_heritability((noise.spectrum,), new, np.concatenate([others, rows]))
            fit = _span(rows, others, noise)
        return _regression(fit, new, noise, True)

    fit, left, wild = started(noise)
    of_mean, (law,), n = moved_by(-wild, fit, noise), laws_of(np.sort(left)[None]), len(left)
    if fit.df < 2 or (ascending := law.scores(n)) is None:
        return of_mean
    # Under weights, the residuals' centre bears on the effects, and skewed noise has no clear one.
    if law.is_skewed and not noise.is_equal:
        fit, left, _ = started(noise := noise.with_variance(np.zeros(n)))
    left, scores, _ = rank_fit(left, ascending, fit.basis, noise, settled=SETTLED / n**0.5)
    scale = rank_scale(left, ascending, len(fit.basis))
    of_shift = moved_by(np.median(left) + scale * scores - left, fit, noise)
    gaps = of_shift.estimates.values - of_mean.estimates.values
    variances = np.sum((of_shift.influences - of_mean.influences) ** 2, axis=1)
    is_shift = scale and (gaps**2 <= chdtri(1, SHIFT_LEVEL / max(len(rows), 1)) * variances).all()
    return of_shift if is_shift else of_mean


def _span(rows: Floats, others: Floats, noise: Noise) -> Projection:
    return Projection.of(spanning(noise.whiten(others)), np.arange(len(rows)), noise.whiten(rows))


def _regression(fit: Projection, response: Floats, noise: Noise, sandwich: bool) -> Regression:
    left = residuals(whitened := noise.whiten(response), fit.basis)
    free = np.maximum(1 - np.sum(fit.basis**2, axis=0), 1e-3)
    influences = fit.own * (left / free) / fit.lengths[:, None]
    variances = max(float(left @ left), 1e-300) / max(fit.df, 1) / fit.lengths**2
    if sandwich:
        variances = np.maximum(variances, np.vecdot(influences, influences))
    estimates = Estimates(fit.own @ whitened / fit.lengths, np.sqrt(variances), fit.df)
    return Regression(estimates, influences, response, noise)
