"""Whether a marker's effect differs between contexts, which each have a scale of their own."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from hetqtl.arrays import Floats
from hetqtl.downstream.combination.joint import error_correlation
from hetqtl.downstream.combination.patterns import RIDGE

# Effects are alike if they are equal once divided by one of these powers of the noise's standard
# deviation. The first suits contexts in the same unit, however noisy, and the last any units.
POWERS = (0.0, 0.5, 1.0)


class Effects(NamedTuple):
    """One marker in each context, with NaN where it has no estimate."""

    values: Floats
    errors: Floats
    spreads: Floats  # the noise's standard deviation, or one for an effect without a unit
    doubts: Floats  # the squared relative error of that
    steps: Floats  # the copies between two genotype classes, which are two in inbred lines
    sizes: Floats  # degrees of freedom
    donors: Floats  # (contexts, donors): the sums of each donor's residuals

    @property
    def correlation(self) -> Floats:
        """That of the errors."""
        return error_correlation(self.donors)


def p_differs(effects: Effects) -> float:
    """Return the largest p-value, over the POWERS, of Hotelling's test of equal effects."""
    if (count := int((has := ~np.isnan(effects.values)).sum())) < 2:
        return np.nan
    own = Effects(*(each[has] for each in effects))
    correlation = own.correlation + RIDGE * np.eye(count)
    # The correlations are estimated, which matters as far as the contexts share donors.
    size = own.sizes.min() / np.mean(error_correlation(1.0 * (own.donors != 0)) ** 2)
    df, found = max(size - count + 2, 1.0), []
    for power in POWERS if own.doubts.any() else POWERS[:1]:
        units = own.steps / own.spreads**power
        values, errors = own.values * units, own.errors * units
        covariance = correlation * np.outer(errors, errors)
        covariance += np.diag((power * values) ** 2 * own.doubts)
        scale = np.sqrt(covariance.diagonal())
        both = np.array([values, np.ones(count)]) / scale
        (total, along), (_, length) = both @ np.linalg.solve(
            covariance / np.outer(scale, scale), both.T
        )
        found.append(max(total - along**2 / length, 0.0))
    return float(fdtrc(count - 1, df, df / size * min(found) / (count - 1)))
