"""Regression by ranks (Jaeckel 1972), with any ascending scores.

Scores that suit a sharp edge or peak of the noise need residuals in which it is still sharp, and
the errors of a fit by least squares would blur it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.noise import Noise
from hetqtl.prepare.ranks import scores_by_rank

# For each row of (rows, n) ascending residuals, ascending scores of mean zero and variance one to
# test beside the normal scores, or None.
Scoring = Callable[[Floats], list[Floats | None]]

# A test's fit stops once a step would move it by under this share of the noise's scale. The rest is
# projected out of the scores, which is right to first order.
SETTLED = 0.1
# Steps are shortened after the first few, since the ranks' jumps would keep a fit from settling.
FULL_STEPS, MOST_STEPS = 4, 12


class RankFit(NamedTuple):
    """The residuals of a fit by ranks, and their scores. Both are (n,), and not decorrelated."""

    left: Floats
    scores: Floats
    remaining: float  # the mean square of the part of the scores that the model still explains


def rank_fit(
    left: Floats,
    ascending: Floats,
    basis: Floats,
    noise: Noise,
    own: Floats | None = None,
    settled: float = SETTLED,
) -> RankFit:
    """Go on from the (n,) residuals `left` of a robust fit on a whitened `basis`.

    If `own` is given, the regression lacks that direction. Ranks say nothing of the residuals'
    centre, so it stays where it was.
    """

    def fitted(values: Floats) -> Floats:
        values = noise.decorrelate(values)
        along = basis @ values @ basis
        return along if own is None else along - (own @ values) * own

    n = len(left)
    centre = None if noise.is_plain else fitted(np.ones(n))
    for steps in range(MOST_STEPS + 1):
        step = fitted(scores := scores_by_rank(left, ascending))
        if centre is not None:
            step -= (centre @ step) / (centre @ centre + 1e-300) * centre
        if (remaining := float(step @ step) / n) <= settled**2 or steps == MOST_STEPS:
            break
        share = min(1.0, FULL_STEPS / (steps + 1))
        left = left - share * rank_scale(left, ascending) * noise.correlate(step)
    return RankFit(left, scores, remaining)


def rank_scale(left: Floats, ascending: Floats, fitted: int = 0) -> float:
    """Return the shift of a residual that moves its score by one, on average.

    It takes the place of the standard deviation in an estimate's error. The slope is measured over
    the width of a 95% interval for a common marker's effect, which depends on it in turn. Each of
    the `fitted` terms has drawn about one residual to where the scores are steepest.
    """
    ordered, n = np.sort(left), len(left)
    scale = float(ordered[3 * n // 4] - ordered[n // 4]) or float(ordered[-1] - ordered[0])
    for _ in range(3 * (scale > 0)):
        shift = 4 * scale / n**0.5
        above = ordered.searchsorted(ordered + shift, "right") - 1
        below = ordered.searchsorted(ordered - shift)
        rise = float(ascending[above].sum() - ascending[below].sum())
        scale = 2 * shift * n / max(rise * (1 - fitted / n), 1.0)
    return scale


def standard_scores(ascending: Floats) -> Floats | None:
    """Return any (n,) ascending scores as a `Scoring` gives them; None if they are all equal."""
    spread = ascending.std()
    return (
        (ascending - ascending.mean()) / spread if spread > 1e-9 * np.abs(ascending).max() else None
    )


def unadapted(ordered: Floats) -> list[Floats | None]:
    """The `Scoring` that leaves the normal scores alone."""
    return [None] * len(ordered)
