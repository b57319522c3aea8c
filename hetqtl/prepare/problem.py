"""One gene's clean problem: all that a method sees."""

from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.markers.predictors import Predictors

NO_THRESHOLDS = (-np.inf, np.inf)


@dataclass(frozen=True)
class Problem:
    """A response, with the predictors of its mean and variance. `expression` and `y` are (n,)."""

    expression: Floats  # as analysed, after any transformation
    y: Floats  # what the covariates leave of it, scaled to mean square one
    scale: float  # what it was divided by
    mean: Predictors
    variance: Predictors
    are_genotypes: bool
    thresholds: tuple[float, float] = NO_THRESHOLDS  # of extreme sampling: lower, upper

    @property
    def n(self) -> int:
        """The number of samples."""
        return len(self.y)

    def take(self, terms: Indices) -> "Problem":
        """The same problem with only these markers."""
        return replace(self, mean=self.mean.take(terms), variance=self.variance.take(terms))
