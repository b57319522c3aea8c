"""The nominal p-value that a gene's best marker reaches by chance, with all markers alike."""

from typing import NamedTuple

import numpy as np

from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.permutation.null import FIRST_BATCH, Draws, Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.io.results.schema import REPORTED_FDR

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
    def of(cls, tests: GeneTests) -> "Threshold":
        """Find it for the scores that were tested, or for the least-squares scan if that is shown.

        That permutes the residuals as they are, since outliers give rare alleles tiny p-values.
        """
        gene, mean = tests.gene, tests.mean
        if tests.options.entry.reports_scans:
            left = ScoreModel(gene.mean, gene.y[None], mean.model.noise).whitened
            given = gene.mean, left, mean.weighting.evened(), mean.plan.seed
            scans = _LeastSquaresScans(*given, exchange=mean.plan.exchange)
            draws = Null(scans).extend(FIRST_BATCH).term
        else:
            draws = largest_draws(
                mean, SHARED_PERMUTATIONS if mean.null.scans.name else FIRST_BATCH
            )
        return cls(float(np.exp(-draws.threshold(REPORTED_FDR))), draws.tail[2])


class _LeastSquaresScans(PermutedScans):
    skew = 0.0  # since a t test makes no allowance for it


def largest_draws(result: PermutationResult, most: int | None = None) -> Draws:
    """Return the null draws of the largest log BF, with all markers weighted alike.

    They come from the result's own permutations. If its weights are unequal, those permutations
    are scanned again, up to `most` of them.
    """
    draws, weighting = result.null.term, result.weighting
    if weighting.is_even:
        return draws
    null = result.plan.empty_null(result.model, weighting.evened())
    return null.extend(min(len(draws), most or len(draws))).bent(result.null.bending).term
