"""Bend a shared null to fit a gene whose scores, or whose ways of permuting, are its own.

A few of the gene's own permutations place the body of its null, and say how steep its tail is. The
shared null, with many more, gives the tail's shape.
"""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats

# The two nulls are matched where these shares of their draws are larger. Further out, the gene's
# own draws are too few.
SHARES = np.array([0.96, 0.8, 0.5, 0.24, 0.1, 0.05])
# The tail's slope is compared beyond this one of the SHARES.
SLOPE_FROM = 3
# A tail that is longer than the shared one comes from a few markers, and so goes on getting longer.
# A shorter one may not last. So the ratio of the slopes is raised to these powers, which err on the
# side of caution.
LONGER_POWER, SHORTER_POWER = 1.5, 0.75


def quantiles(draws: Floats) -> Floats:
    """Return the values that the SHARES of the (permutations,) `draws` exceed, ascending."""
    places, ordered = (1 - SHARES) * (len(draws) + 1) - 1, np.sort(draws)
    below = places.astype(np.intp)
    return ordered[below] + (places - below) * (ordered[below + 1] - ordered[below])


def _mean_excess(draws: Floats, start: float) -> float:
    return float(np.maximum(draws - start, 0).mean()) + 1e-9


class Calibration(NamedTuple):
    """How a gene's own draws of one statistic differ from shared draws on the same markers."""

    shifts: Floats  # at each of the SHARES
    slope: float  # the factor by which the tail is stretched beyond the last of them

    @classmethod
    def of(cls, own: Floats, shared: Floats) -> "Calibration":
        """Compare the two sets of draws, which may differ in number."""
        ours, theirs = quantiles(own), quantiles(shared)
        ratio = _mean_excess(own, ours[SLOPE_FROM]) / _mean_excess(shared, theirs[SLOPE_FROM])
        slope = ratio ** (LONGER_POWER if ratio > 1 else SHORTER_POWER)
        return cls(ours - theirs, slope)

    def bent(self, draws: Floats, depth: float) -> Floats:
        """Return what the (permutations,) shared `draws` would be for the gene.

        They may come from more markers than were compared, and so reach `depth` times as far into
        each marker's tail. What raises the gene's null then raises it that much more.
        """
        knots, shifts = quantiles(draws), self.shifts * np.where(self.shifts > 0, depth, 1.0)
        body = np.interp(draws, knots, np.maximum.accumulate(knots + shifts))
        beyond = np.minimum(draws - knots[0], 0) + self.slope * np.maximum(draws - knots[-1], 0)
        return body + beyond


class Bending(NamedTuple):
    """The calibrations of a null's two statistics."""

    gene: Calibration
    term: Calibration
    depth: float  # as for `Calibration.bent`
    df: int  # the gene's own degrees of freedom
