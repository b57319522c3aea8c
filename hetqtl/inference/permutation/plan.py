"""Which genes share a null, and how many permutations each null gets.

Genes can share one if they test the same scores, in any order, on the same samples and markers.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from hetqtl.arrays import Floats
from hetqtl.inference.model.dispersion import spread_scores
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import SharedScores, orthonormalised
from hetqtl.inference.permutation.exchangeability import Exchange, StudyExchange
from hetqtl.inference.permutation.null import Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.permutation.weighting import GenomeWeighting, MarkerWeights
from hetqtl.options import Options
from hetqtl.prepare.markers.design import Sharing, WindowPredictors
from hetqtl.prepare.ranks import scores_by_rank, untied_scores

# The degrees of freedom of the t laws whose scores genes may borrow, and so share a null: one with
# light tails and one with heavy. Each further law would need permutations of its own.
SHARED_LAWS = (10.0, 3.0)
# Borrowed scores must be nearly a linear function of the gene's own, or the mean could move them.
SHARED_CORRELATION = 0.985
# Scores that keep this much of their sum of squares have too few ties to alter their null.
NEARLY_UNTIED = 0.999
# A null that serves every gene is paid for once, so it gets this many times the permutations, as
# long as samples times markers is small enough for that to be cheap.
WHOLE_RUN_MULTIPLE, CHEAP_GENOTYPES = 3, 2_000_000


@dataclass(frozen=True)
class NullPlan:
    """How one of a gene's tests is permuted. It precedes the scan, whose scores it may set."""

    predictors: WindowPredictors  # for their covariates, and what other genes have of them
    exchange: Exchange | StudyExchange
    seed: int
    most: int  # permutations
    most_shared: int  # where one gene's wish for more would be paid over many markers
    has_window: bool

    @classmethod
    def of(cls, predictors: WindowPredictors, exchange: Exchange, options: Options) -> "NullPlan":
        counts = options.permutations, options.most_shared_permutations
        return cls(predictors, exchange, options.seed, *counts, options.cis_window is not None)

    @property
    def may_share(self) -> bool:
        """Whether any two samples may change places, so that the order of the scores is idle."""
        return all(restriction is None for restriction in self.exchange)

    def shared_normal(self, scores: Floats) -> SharedScores | None:
        """Return the scores that can be permuted in place of these (n,) normal scores, if any."""
        untied = untied_scores(len(scores))
        is_untied = scores @ scores >= NEARLY_UNTIED * (untied @ untied)
        return SharedScores("normal", untied) if self.may_share and is_untied else None

    def shared_spread(self, scores: Floats) -> SharedScores | None:
        """Return the law's spread scores nearest to these (n,) ones, rank for rank, if close."""
        if not self.may_share:
            return None
        laws, ordered = [_scores_of_law(df, len(scores)) for df in SHARED_LAWS], np.sort(scores)
        shared = max(laws, key=lambda each: orthonormalised(each.ascending[None])[0] @ ordered)
        borrowed, total = (
            scores_by_rank(scores, shared.ascending),
            shared.ascending @ shared.ascending,
        )
        is_close = borrowed @ scores >= SHARED_CORRELATION * np.sqrt(total * (scores @ scores))
        return shared if is_close and borrowed @ borrowed >= NEARLY_UNTIED * total else None

    def empty_null(self, model: ScoreModel, weighting: MarkerWeights) -> Null:
        """Return the null of a `model`'s scan, before any permutation."""
        shared = model.shared if self.may_share else None
        scores = shared.ascending[None] if shared else model.first_scores
        name = shared.name if shared and self.predictors.sharing is not Sharing.NOTHING else None
        given = self.predictors, scores, weighting, self.seed
        return Null(PermutedScans(*given, name=name, exchange=self.exchange))

    def null(self, model: ScoreModel, weighting: MarkerWeights, neg_log_p: float) -> Null:
        """Return a null with enough permutations for the p-value of the observed `neg_log_p`.

        If the genes share all their markers, with equal weights, one of a fixed size serves all.
        """
        null, predictors = self.empty_null(model, weighting), self.predictors
        is_shared, is_streamed = null.scans.name is not None, isinstance(weighting, GenomeWeighting)
        most = self.most_shared if is_streamed or (is_shared and self.has_window) else self.most
        if not (is_shared and predictors.sharing is Sharing.EVERYTHING and weighting.is_even):
            return null.resolve(neg_log_p, most)
        if (key := (null.scans.name, self.seed, most, weighting.averaged)) not in predictors.memo:
            is_cheap = not is_streamed and predictors.n * predictors.p <= CHEAP_GENOTYPES
            predictors.memo[key] = null.extend(most * (WHOLE_RUN_MULTIPLE if is_cheap else 1))
        for_all: Null = predictors.memo[key]
        return for_all


@functools.lru_cache(maxsize=64)
def _scores_of_law(df: float, n: int) -> SharedScores:
    sizes = stdtrit(df, 0.5 + (np.arange(n) + 0.5) / (2 * n))
    return SharedScores(("spread", df), spread_scores(sizes))
