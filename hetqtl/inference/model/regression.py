"""Effects and their errors, by least squares or by the scores that suit the noise."""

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


def estimates_of(rows: Floats, others: Floats, response: Floats, noise: Noise) -> Estimates:
    """Fit (m, n) `rows` beside some `others`, all independent, by generalised least squares.

    Unequal variances were fitted to these same residuals, and may be wrong besides. An error is
    then the larger of the usual one and the sandwich one (HC3), which does not rest on them.
    """
    return _least_squares(_span(rows, others, noise), noise.whiten(response), not noise.is_equal)


def robust_estimates(
    rows: Floats, others: Floats, response: Floats, noise: Noise
) -> tuple[Estimates, Floats, Noise]:
    """Fit as `estimates_of` does, but pull in wild values, and use the scores of the noise's law.

    Either fit is least squares on another response: the fitted values plus each residual's
    influence. That (n,) response is returned too, with the noise that it has.
    """
    fit = _span(rows, others, noise)
    left = residuals(noise.whiten(response), fit.basis)
    wild, left = wild_part(left, fit.basis, noise), unmixed_residuals(left, fit.basis, noise)
    (law,), n = laws_of(np.sort(left)[None]), len(left)

    def fitted_to(moved: Floats) -> tuple[Estimates, Floats, Noise]:
        """Fit the response plus `moved`. Outliers may have hidden the relatives' likeness."""
        new, own = response + moved / noise.inverse_deviations, noise
        if noise.spectrum is not None and moved.any():
            own = noise.with_heritability((noise.spectrum,), new, np.concatenate([others, rows]))
        span, is_moved = fit if own is noise else _span(rows, others, own), bool(moved.any())
        return _least_squares(span, own.whiten(new), is_moved or not own.is_equal), new, own

    if fit.df < 2 or (ascending := law.scores(n)) is None:
        return fitted_to(-wild)
    ranked = rank_fit(left, ascending, fit.basis, noise, settled=SETTLED / n**0.5)
    scale = rank_scale(ranked.left, ascending, len(fit.basis))
    # Where samples are weighted, the residuals' centre bears on the effects.
    centre = np.mean(ranked.left - wild) if law.is_skewed else np.median(ranked.left)
    moved = centre + scale * ranked.scores - ranked.left
    gaps = _least_squares(fit, noise.decorrelate(moved + wild), True)
    if not scale or np.abs(gaps.values / gaps.errors).max() ** 2 > chdtri(
        1, SHIFT_LEVEL / len(rows)
    ):
        return fitted_to(-wild)
    found, response, noise = fitted_to(moved)
    if law.is_skewed and not noise.is_equal:
        shares = fit.own @ noise.decorrelate(np.ones(n)) / fit.lengths
        more = shares**2 * max(np.var(left - wild) - scale**2, 0.0) / n
        found = Estimates(found.values, np.sqrt(found.errors**2 + more), found.df)
    return found, response, noise


def _span(rows: Floats, others: Floats, noise: Noise) -> Projection:
    return Projection.of(spanning(noise.whiten(others)), np.arange(len(rows)), noise.whiten(rows))


def _least_squares(fit: Projection, whitened: Floats, sandwich: bool) -> Estimates:
    left = residuals(whitened, fit.basis)
    variances = np.full(len(fit.own), max(float(left @ left), 1e-300) / max(fit.df, 1))
    if sandwich:
        free = np.maximum(1 - np.sum(fit.basis**2, axis=0), 1e-3)
        variances = np.maximum(variances, fit.own**2 @ (left / free) ** 2)
    return Estimates(fit.own @ whitened / fit.lengths, np.sqrt(variances) / fit.lengths, fit.df)
