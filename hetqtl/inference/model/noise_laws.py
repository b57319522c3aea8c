"""A few laws that a gene's noise may follow, and the scores that suit each.

A law is chosen from the sorted residuals alone. A permutation leaves those as they are, so the
choice costs a permutation test nothing (Hogg, Fisher and Randles 1975).
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hetqtl.arrays import Floats
from hetqtl.prepare.ranks import untied_scores


class SpreadLoss(NamedTuple):
    """The loss log(1 + r^2 / knee) of a residual r, in mean absolute deviations.

    A negative residual is first multiplied by `steep`. By default it is about a t loss on 2.5
    degrees of freedom, which is never far from the best.
    """

    knee: float = 2.0
    steep: float = 1.0

    @property
    def tempered(self) -> "SpreadLoss":
        """No nearer the square than the default, whose scores stay even beside a large effect."""
        return self._replace(knee=min(self.knee, SpreadLoss().knee))


class Law(NamedTuple):
    """A law of noise, but for its centre and its scale."""

    # The density at the quantile u is about u^a (1 - u)^b, so a larger power is a heavier tail.
    powers: tuple[float, float] | None  # (a, b), or None for the normal law
    # The mean's scores are normal scores that are flat beyond these two quantiles. The optimal
    # ones would suit only effects that are small beside the density's sharpest feature.
    flat_beyond: tuple[float, float] | None  # None where normal scores lose under 5%
    spread: SpreadLoss

    @property
    def is_skewed(self) -> bool:
        return self.powers is not None and self.powers[0] != self.powers[1]

    @property
    def is_near_normal(self) -> bool:
        return self.flat_beyond is None

    def scores(self, n: int) -> Floats | None:
        """Return the (n,) ascending scores for the mean, or None if they are the normal scores."""
        return self.flat_beyond and _flattened(self.flat_beyond, n)


NORMAL = Law(None, None, SpreadLoss(12.0))  # its loss is nearly the square, which is the best
LOGISTIC = Law((1.0, 1.0), None, SpreadLoss(4.0))  # it spares mild tails a second scan
HEAVY = Law((1.3, 1.3), (0.2, 0.8), SpreadLoss(1.0))  # as a t law on 3 degrees of freedom
# More laws would fit better, but a hundred samples can hardly tell these apart.
LAWS = (
    NORMAL,
    LOGISTIC,
    HEAVY,
    Law((2.0, 2.0), (0.3, 0.7), SpreadLoss(0.5)),  # as Cauchy's
    Law((0.5, 1.1), (0.02, 0.5), SpreadLoss(2.0, 2.0)),  # as a gamma law of shape 2
    Law((0.5, 1.5), (0.04, 0.3), SpreadLoss(1.0, 2.0)),  # as a log-normal one
    Law((1.1, 0.5), (0.5, 0.98), SpreadLoss(2.0, 0.5)),  # and those two, mirrored
    Law((1.5, 0.5), (0.7, 0.96), SpreadLoss(1.0, 0.5)),
)
# Skewed scores take a change in the variance for one in the mean. So a skewed law must have this
# much more log likelihood than any other, which symmetric noise seldom gives it.
SKEW_CHARGE = 4.0
# So many samples in each tail are left out of the choice, and at least one. Ranks hardly feel them.
TRIMMED_SHARE = 0.01


def laws_of(ordered: Floats) -> list[Law]:
    """Return the likeliest law for each row of (rows, n) ascending residuals.

    The gap between two neighbours is nearly exponential, with a rate in proportion to the density.
    """
    n = ordered.shape[1]
    trimmed = max(1, int(TRIMMED_SHARE * n))
    if (count := n - 2 * trimmed - 1) < 1:
        return [LOGISTIC] * len(ordered)
    kept = ordered[:, trimmed : n - trimmed]
    misfits = (kept[:, 1:] - kept[:, :-1]) @ _rates(n, trimmed, count)
    return [LAWS[k] for k in misfits.argmin(axis=1).tolist()]


def adapted_scores(ordered: Floats) -> list[Floats | None]:
    """Return `Law.scores` for each row of (rows, n) ascending residuals."""
    return [law.scores(ordered.shape[1]) for law in laws_of(ordered)]


@functools.lru_cache(maxsize=64)
def _rates(n: int, trimmed: int, count: int) -> Floats:
    """Return (count, laws) rates, so scaled that the likeliest law gives the least sum of gaps."""
    u = (trimmed + 1 + np.arange(count)) / n
    rates = []
    for law in LAWS:
        logs = np.array(law.powers) @ np.log([u, 1 - u]) if law.powers else -(ndtri(u) ** 2) / 2
        rates.append(np.exp(logs - logs.mean() + SKEW_CHARGE * law.is_skewed / count))
    return np.transpose(rates)


@functools.lru_cache(maxsize=256)
def _flattened(quantiles: tuple[float, float], n: int) -> Floats:
    scores = untied_scores(n).clip(*ndtri(quantiles))
    return (scores - scores.mean()) / scores.std()
