"""Which samples lie too far out to share the others' variance."""

import numpy as np
from scipy import special

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.inference.model.dispersion import LEAST_FREEDOM, class_basis, robust_deviations
from hetqtl.inference.model.noise import Noise
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import residuals

# The share of the samples that are suspects. It must exceed the true share of outliers, or those
# left in would hide the rest; but each suspect is one more step at which the test can err.
MOST_OUTLIERS = 0.15
# The test's later steps, and the selection of loci before it, add about a quarter to its rate.
LEVEL_SHARE = 0.8
# A round floor: with fewer, the remaining samples say too little of the variance to judge by.
FEWEST_DEGREES_OF_FREEDOM = 4


def outlying_samples(gene: Gene, loci: Indices, noise: Noise, alpha: float) -> Flags:
    """Return (n,) flags of the outliers around the mean `loci`, at a level of about `alpha`.

    A robust fit, weighted by `noise`, only orders the suspects. Its residuals are too peaked to be
    tested, so `extreme_samples` tests them by least squares.
    """
    sizes = np.abs(robust_deviations(gene, loci, noise) * noise.inverse_deviations)
    most = min(max(1, int(MOST_OUTLIERS * gene.n)), np.isfinite(sizes).sum())
    suspects = np.argsort(-sizes, kind="stable")[:most]  # NaN goes last
    response = gene.y * noise.inverse_deviations
    return extreme_samples(response, class_basis(gene, loci, noise), suspects, LEVEL_SHARE * alpha)


def extreme_samples(response: Floats, basis: Floats, suspects: Indices, alpha: float) -> Flags:
    """Return (n,) flags from Rosner's (1983) test, in a regression on the rows of `basis`.

    `response` is (n,), and `basis` is (k, n) and orthonormal. The `suspects` leave in turn, each
    tested against least squares on the samples that remain. All up to the last that fails are
    flagged, so that outliers cannot hide each other. The first step errs with chance `alpha`.
    """
    left, inverse = residuals(response, basis), np.eye(len(basis))
    kept, flagged = np.ones(len(response), dtype=bool), np.zeros(len(response), dtype=bool)
    for sample in suspects:
        direction = inverse @ basis[:, sample]
        free, df = 1 - direction @ basis[:, sample], kept.sum() - len(basis) - 1
        if free < LEAST_FREEDOM or df < FEWEST_DEGREES_OF_FREEDOM:
            continue
        size, critical = (
            abs(left[sample]) / free**0.5,
            special.stdtrit(df, alpha / (2 * kept.sum())),
        )
        left = left + direction @ basis * left[sample] / free
        inverse, kept[sample] = inverse + np.outer(direction, direction) / free, False
        # The lower bound keeps rounding errors in an exact fit from counting as outliers.
        if size > -critical * np.sqrt(left[kept] @ left[kept] / df) > 1e-8:
            flagged = ~kept
    return flagged
