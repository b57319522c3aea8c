"""Draws of one statistic under the null, and the p-values that they give."""

import math
import sys
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.statistic import strength_at, surprise_of

# With fewer than this beyond a statistic, the fitted tail is the better estimate.
FEWEST_EXCEEDANCES = 10
# The tail starts at this largest draw: far enough out to fit, with enough beyond it to place.
TAIL_ANCHOR = 25
# Null statistics are computed on rounded markers; a tie must not be lost to that.
TIE_MARGIN = 2e-3


@dataclass(frozen=True)
class Draws:
    """The values that one statistic took in the permutations so far.

    Draws are stored as strengths, but the observed statistics are given as surprises.
    """

    h: int  # the number of responses
    df: int  # the samples less the unpenalised terms
    strengths: Floats = field(default_factory=lambda: np.empty(0))  # (permutations,)
    _thresholds: dict[float, float] = field(default_factory=dict, init=False)
    _passing: dict[tuple[float, int], float] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.strengths)

    def and_more(self, fresh: Floats) -> "Draws":
        """Return these draws followed by the `fresh` strengths."""
        return Draws(self.h, self.df, np.concatenate([self.strengths, fresh]))

    def beyond(self, surprises: Floats) -> Indices:
        """Count the draws that reach each of the `surprises`, near ties included."""
        lowered = strength_at(surprises * (1 - TIE_MARGIN) - TIE_MARGIN, self.h, self.df)
        return len(self) - self._ascending.searchsorted(lowered)

    def p_values(self, surprises: Floats) -> Floats:
        """Return p = (draws beyond + 1) / (draws + 1) for each of the `surprises`.

        With under FEWEST_EXCEEDANCES draws beyond, p = mass * exp(-(surprise - start) / scale) from
        the fitted tail, but at most FEWEST_EXCEEDANCES / (draws + 1).
        """
        count, beyond = len(self), self.beyond(surprises)
        p = (beyond + 1) / (count + 1)
        for j in (beyond < FEWEST_EXCEEDANCES).nonzero()[0]:
            start, share, scale = self._tail
            fitted = share * math.exp(-max(surprises[j] - start, 0.0) / scale)
            p[j] = max(min(fitted, FEWEST_EXCEEDANCES / (count + 1)), sys.float_info.min)
        return p

    def p_value(self, surprise: float) -> float:
        return float(self.p_values(np.array([surprise]))[0])

    def threshold(self, alpha: float) -> float:
        """Return the surprise at which the p-value reaches `alpha`."""
        if alpha not in self._thresholds:
            self._thresholds[alpha] = self._threshold(alpha)
        return self._thresholds[alpha]

    def _threshold(self, alpha: float) -> float:
        allowed = int(alpha * (len(self) + 1))
        if allowed > FEWEST_EXCEEDANCES:
            return float(surprise_of(self._ascending[-allowed], self.h, self.df)[0])
        start, share, scale = self._tail
        return start + scale * float(np.log(share / alpha))

    @property
    def tail_scale(self) -> float:
        """How far the threshold rises when `alpha` falls by a factor of e."""
        return self._tail[2]

    def passing_strength(self, alpha: float, df: int) -> float:
        """Return the strength above which a term on `df` degrees of freedom has p <= `alpha`."""
        if (alpha, df) not in self._passing:
            rank = max(int(alpha * (len(self) + 1)), FEWEST_EXCEEDANCES)
            counted = surprise_of(self._ascending[-rank], self.h, self.df)[0]
            surprise = (counted + TIE_MARGIN) / (1 - TIE_MARGIN)
            if alpha * (len(self) + 1) < FEWEST_EXCEEDANCES:
                surprise = max(surprise, self.threshold(alpha))
            self._passing[alpha, df] = float(strength_at(surprise, self.h, df))
        return self._passing[alpha, df]

    @cached_property
    def _ascending(self) -> Floats:
        return np.sort(self.strengths)

    @cached_property
    def _tail(self) -> tuple[float, float, float]:
        """The start, mass and scale of an exponential tail fitted to the largest surprises.

        With a fixed number of independent tests the scale is one, and linkage makes it a little
        more. It is never taken as less, since p would then fall faster than the nominal p-value.
        """
        # The scale comes from the top tenth of the draws, or from less once there are plenty.
        size = min(len(self) // 10, 10 * TAIL_ANCHOR)
        top = surprise_of(self._ascending[-size - 1 :], self.h, self.df)
        scale = max(1.0, float(top[1:].mean() - top[0]))
        return float(top[-TAIL_ANCHOR]), TAIL_ANCHOR / (len(self) + 1), scale
