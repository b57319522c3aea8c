"""The nominal p-value that a gene's best marker reaches by chance, with all markers alike."""

from typing import NamedTuple

import numpy as np

from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.permutation.null import FIRST_BATCH, Draws, Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.io.results.schema import REPORTED_FDR
from hetqtl.prepare.gene import Gene

# A shared null's permutations are already kept and cost only a sum, so its threshold can afford
# more of them than the one batch that other genes get.
SHARED_PERMUTATIONS = 1000


class Threshold(NamedTuple):
    """The nominal p-value `p` that a null gene's best marker reaches with chance REPORTED_FDR.

    At another chance c, the threshold is p * (c / REPORTED_FDR)^power.
    """

    p: float
    power: float

    @classmethod
    def of(cls, draws: Draws) -> "Threshold":
        """Read the threshold off the `draws` of the largest log BF."""
        return cls(float(np.exp(-draws.threshold(REPORTED_FDR))), draws.tail_scale)


class _LeastSquaresScans(PermutedScans):
    skew = 0.0  # since a t test makes no allowance for it


def largest_draws(result: PermutationResult, most: int | None = None) -> Draws:
    """Return the null draws of the largest log BF, with all markers weighted alike.

    They come from the result's own permutations. If its weights are unequal, those permutations
    are scanned again, up to `most` of them.
    """
    null, scans = result.null, result.null.scans
    if scans.weighting.is_even:
        return null.term
    count = min(len(null.term), most or len(null.term))
    return Null(scans.weighted(scans.weighting.evened())).extend(count).term


def threshold_of_scores(result: PermutationResult) -> Threshold:
    """Return the threshold for tests of the scores that the `result` itself tested."""
    is_shared = result.null.scans.name is not None
    return Threshold.of(largest_draws(result, SHARED_PERMUTATIONS if is_shared else FIRST_BATCH))


def threshold_of_regressions(gene: Gene, result: PermutationResult) -> Threshold:
    """Return the threshold for the least-squares t tests of single markers.

    The residuals are permuted as they are, since their outliers give rare alleles tiny p-values.
    """
    scans = result.null.scans
    left = ScoreModel(gene.mean, gene.y[None], result.model.noise).whitened
    own = _LeastSquaresScans(
        gene.mean, left, scans.weighting.evened(), scans.seed, exchange=scans.exchange
    )
    return Threshold.of(Null(own).extend(FIRST_BATCH).term)
