"""Whether a weighted fit has saturated in some of the samples, though not in all.

The joint likelihood is unbounded: spend a term on each carrier of an allele, and the variance of
those carriers runs to zero. A count of terms against all the samples does not see it.
"""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.common.paths import SATURATION
from hetqtl.methods.fits import Effects
from hetqtl.prepare.markers.predictors import Predictors, spanning

# The smallest sets that are checked: this share of the samples, or a class of this many. Fewer
# samples than these may rightly fix the mean alone, when variances differ enough.
QUIET_SHARE, SMALLEST_CLASS = 0.25, 10
# Samples with the same genotypes have log variances that differ only by rounding, far under this.
SAME_LOG_VARIANCE = 1e-9


def interpolates_quiet_samples(predictors: Predictors, mean: Effects, log_variance: Floats) -> bool:
    """Return whether the terms take over SATURATION of the quietest samples' degrees of freedom.

    The degrees of freedom taken are the leverages of the terms of `mean`, among `predictors`, under
    the weights of the (samples,) `log_variance`. They are summed over the quietest quarter of the
    samples, and over all the samples up to the end of each large class of equal variance.
    """
    order, (k, n) = log_variance.argsort(), predictors.fixed.shape
    rising = log_variance[order]
    rows = np.concatenate([predictors.fixed, predictors.markers.take(mean.terms, 0)])
    basis = spanning(rows * np.exp((rising[0] - log_variance) / 2))
    fixed, taken = (np.einsum("ji,ji->i", part, part) for part in (basis[:k], basis[k:]))
    excess = np.zeros(n + 1)  # in the quietest so many samples
    excess[1:] = (taken - SATURATION * (1 - fixed))[order].cumsum()
    # Read only where a class ends, as the order within one is arbitrary.
    is_edge = np.ones(n + 1, dtype=bool)
    is_edge[1:-1] = rising[1:] - rising[:-1] > SAME_LOG_VARIANCE
    edges = is_edge.nonzero()[0]
    large = edges[1:][edges[1:] - edges[:-1] >= SMALLEST_CLASS]
    return bool(np.interp(QUIET_SHARE * n, edges, excess[edges]) > 0 or (excess[large] > 0).any())
