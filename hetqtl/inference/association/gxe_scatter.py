"""How far a gene's scores scatter within each environment, and together within a donor.

A fitted noise model may be wrong, as when the noise grows towards both ends of a measurement. A
product's z then has a variance other than one, which these moments give without any permutation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices

# A covariance within donors is shrunk as if this many more pairs had shown none, since a lone pair
# would give a wild one.
PRIOR_PAIRS = 4
# No variance is taken as less, lest a stratum with next to no spread turn rounding into evidence.
LEAST_VARIANCE = 0.1


def beyond_chance(ratios: Floats, variances: Floats) -> Floats:
    """Shrink `ratios` towards one, by as much as their sampling `variances` account for.

    A true interaction widens the scatter a little where it acts, and would be charged for that.
    Repeated donors get no such allowance, since their own slopes widen it in the same way.
    """
    excess = ratios - 1
    return 1 + excess * np.maximum(1 - variances / (excess**2 + 1e-300), 0)


@dataclass(frozen=True)
class Scatter:
    """The second moments of some scores whose mean square is one."""

    seen: Floats  # (n,): their squares
    squares: Floats  # (n,): the mean of those in each sample's stratum
    # The rest is only for repeated donors.
    cells: Any = None  # sparse (donors * strata, n): sums each such donor's samples by stratum
    between: Floats | None = None  # (strata, strata): the mean product of two samples of a donor
    own: Floats | None = None  # (n,): what those sums count of a sample's product with itself

    @classmethod
    def of(cls, scores: Floats, strata: Indices, donors: Indices | None) -> "Scatter":
        """Measure (n,) `scores`, given a label of each sample's stratum and of its donor."""
        scores = scores / np.sqrt(np.mean(scores**2) + 1e-300)
        _, stratum, sizes = np.unique(strata, return_inverse=True, return_counts=True)
        means = np.bincount(stratum, seen := scores**2) / sizes
        if donors is None or len(np.unique(donors)) == len(donors):
            return cls(seen, beyond_chance(means, 2 / sizes - 2 / len(scores))[stratum])
        from scipy.sparse import csr_array  # here, since most runs do without it

        _, donor, counts = np.unique(donors, return_inverse=True, return_counts=True)
        repeated = counts[donor] > 1
        donor, width = np.unique(donor[repeated], return_inverse=True)[1], len(sizes)
        places = donor * width + stratum[repeated], np.flatnonzero(repeated)
        cells = csr_array((np.ones(len(donor)), places), ((donor.max() + 1) * width, len(scores)))

        def paired(values: Floats) -> Floats:
            sums = (cells @ values).reshape(-1, width)
            return np.asarray(sums.T @ sums - np.diag(np.bincount(stratum, repeated * values**2)))

        between = paired(scores) / (paired(np.ones(len(scores))) + PRIOR_PAIRS)
        return cls(seen, means[stratum], cells, between, repeated * between.diagonal()[stratum])

    def within_strata(self, factor: Floats) -> float:
        """Return what `variances` miss, as a ratio, for markers times this (n,) `factor`.

        The most extreme samples of a range count most in a product, and may be its noisiest. If
        they are its quietest the ratio stays one, since a rare allele may be in none of them.
        """
        weights = factor**2 / (factor**2 @ self.squares + 1e-300)
        chance = 2 * weights @ weights if self.cells is None else np.zeros(())
        return max(float(beyond_chance(weights @ self.seen, chance)), 1.0)

    def variances(self, units: Floats, of_donors_only: bool = False) -> Floats:
        """Return the (rows,) variance of the scores' product with each of the (rows, n) `units`.

        `of_donors_only` gives it relative to that for independent samples. A row of zeros gets 0.
        """
        squares = units * units
        found = alone = squares @ self.squares
        if self.between is not None and self.own is not None:
            sums = (self.cells @ units.T).reshape(-1, len(self.between), len(units))
            found = found + np.sum(sums * (self.between @ sums), axis=(0, 1)) - squares @ self.own
        if of_donors_only:
            found = found / (alone + 1e-300)
        return np.maximum(found, LEAST_VARIANCE) * units.any(axis=1)
