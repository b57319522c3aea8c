"""The chance that a claimed locus is seen again, allowing for the winner's curse.

Loci are claimed for their large estimates, so those overstate their effects. The true z of a kind
of locus is taken to follow a mixture of centred normal laws, whose weights are fitted to the
claimed z, given that each passed its threshold. Each z is then shrunk by that prior.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from hetqtl.arrays import Floats

LEVEL = 0.05  # of the two-sided test by which a locus replicates
# The prior's standard deviations, in standard errors: from an effect that passes only by luck to
# the strongest eQTL.
SPREADS = 2.0 ** np.arange(0, 7.5, 0.5)
# The weights are fitted in so many steps of EM, as if this many more loci had been spread evenly.
STEPS, PRIOR_LOCI = 200, 2
# What z^2 overstates at the best of many linked markers. Around the causal one, the log likelihood
# is a random walk whose peak lies 1.5 higher on average, at a marker whose true effect is worth 1.5
# less. Both count twice in z^2.
PEAK_EXCESS = 6.0


def kept_at_the_marker(z: Floats, probabilities: Floats) -> Floats:
    """Return the share of each `z` that is left once the choice of its marker is allowed for."""
    doubts = np.nan_to_num(1 - probabilities)
    return np.sqrt(np.maximum(1 - PEAK_EXCESS * doubts / np.maximum(z**2, 1e-9), 0))


def power(z: Floats, margins: Floats, gains: Floats, false_share: float) -> Floats:
    """Return the chance of a p-value under LEVEL with the same sign, for one kind of locus.

    `margins` are the logs of how much larger each p-value could have been and still pass; where one
    is NaN, the least |z| stands for the threshold. `gains` are the ratios of each locus's expected
    z here to that in the source. `false_share` of the loci are taken to have no effect.
    """
    z, totals = np.abs(z)[:, None], 1 + np.append(0, SPREADS) ** 2
    thresholds = np.sqrt(np.maximum(z**2 - 2 * margins[:, None], 0))
    thresholds[np.isnan(thresholds)] = z.min()
    logs = -(z**2 / totals + np.log(totals)) / 2 - log_ndtr(-thresholds / np.sqrt(totals))
    counts = np.ones(len(SPREADS))
    for _ in range(STEPS):
        weights = np.append(max(false_share, 1e-300), (1 - false_share) * counts / counts.sum())
        chances = softmax(logs + np.log(weights), axis=1)
        counts = chances[:, 1:].sum(axis=0) + PRIOR_LOCI / len(SPREADS)
    kept, gains = 1 - 1 / totals, gains[:, None]
    passing = ndtr((gains * kept * z + ndtri(LEVEL / 2)) / np.sqrt(1 + gains**2 * kept))
    return np.asarray(np.sum(chances * passing, axis=1))


def plain_power(z: Floats) -> Floats:
    """Return the same chance where the true `z` here is known."""
    return np.asarray(ndtr(np.abs(z) + ndtri(LEVEL / 2)))
