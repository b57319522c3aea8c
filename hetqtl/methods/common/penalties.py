"""Penalties that a user gives in place of tuning."""

import math
from collections.abc import Iterable
from typing import cast

from hetqtl.errors import SkipGene
from hetqtl.methods.fits import Fit, Tuning
from hetqtl.options import MethodOptions

# Tables give a penalty to six figures, so one that is read back may be off by half this share.
SAME_PENALTY = 1e-5
# A fitted variance under this has collapsed, for expression whose variance is one. Solvers hold a
# squared residual above 1e-10, so the limit must be higher than that to be reached.
VANISHED_VARIANCE = 1e-8


class NoMinimum(SkipGene):
    """Raised to skip a gene whose objective is unbounded at the given penalties."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"the objective has no minimum at these penalties, as {cause}; {remedy}")


def given_penalties(options: MethodOptions) -> Tuning:
    """Return the values that `options` gives for the penalties of its method."""
    return cast(Tuning, {name: getattr(options, name) for name in options.entry.penalties})


def is_same(first: float, second: float) -> bool:
    """Return whether two penalties are equal but for the rounding of a table."""
    return math.isclose(first, second, rel_tol=SAME_PENALTY)


def found_at(penalties: Tuning, fits: Iterable[Fit]) -> Fit | None:
    """Return the first of the `fits` that has these `penalties`, or None.

    An objective that is not convex can have several solutions at the same penalties. Penalties that
    came from one of a method's own fits should give that one again.
    """
    wanted = cast(dict[str, float], penalties)
    for fit in fits:
        own = cast(dict[str, float], fit.tuning)
        if all(is_same(own[name], value) for name, value in wanted.items()):
            return fit
    return None
