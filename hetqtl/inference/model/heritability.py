"""A gene's heritability by the whole genome, with its interval."""

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats
from hetqtl.inference.model.correlation import (
    HERITABILITY_STEP,
    MOST_HERITABILITY,
    restricted_likelihood,
)
from hetqtl.prepare.gene import FEWEST_DEGREES_OF_FREEDOM, Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.prepare.relatedness import Relatedness

# The fall in the log likelihood at the ends of a 95% interval.
DROP = chdtri(1, 0.05) / 2


def total_heritability(gene: Gene, relatedness: Relatedness) -> tuple[float, float, float]:
    """Return the REML estimate beside the covariates, and the ends of its profile interval.

    The kinship has every chromosome, no locus is taken out, and the samples are not weighted.
    """
    spectrum, places = relatedness.whole_genome(gene.design.complete.samples, gene.design.samples)
    fixed = orthonormal_rows(gene.mean.fixed[1:, places])[0]
    if spectrum is None or len(places) - len(fixed) < FEWEST_DEGREES_OF_FREEDOM:
        return np.nan, np.nan, np.nan
    likelihood = restricted_likelihood(spectrum, np.vstack([fixed, gene.y[places]]))
    grid = np.append(np.arange(0, 1, HERITABILITY_STEP), MOST_HERITABILITY)
    heights = likelihood(grid)
    # Each round halves the steps beside the peak and beside both ends of the interval.
    for _ in range(4):
        inside = np.flatnonzero(heights >= heights.max() - DROP)
        steps = np.array([heights.argmax() - 1, heights.argmax(), inside[0] - 1, inside[-1]])
        steps = np.unique(steps.clip(0, len(grid) - 2))
        more = (grid[steps] + grid[steps + 1]) / 2
        grid = np.insert(grid, steps + 1, more)
        heights = np.insert(heights, steps + 1, likelihood(more))
    rise = heights - heights.max() + DROP
    best = float(grid[heights.round(4).argmax()])
    return best, _crossing(grid, rise, 0.0), _crossing(grid[::-1], rise[::-1], 1.0)


def _crossing(grid: Floats, rise: Floats, limit: float) -> float:
    first = int(np.argmax(rise >= 0))
    span = slice(first - 1, first + 1)
    return float(np.interp(0, rise[span], grid[span])) if first else limit
