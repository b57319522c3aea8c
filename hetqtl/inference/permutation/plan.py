"""Which genes share a null, and how many permutations each null gets.

Genes share one outright if they test the same scores, in any order, on nearly the same samples. Any
other gene takes the nearest shared null, and bends it by a few permutations of its own.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from hetqtl.arrays import Floats
from hetqtl.inference.model.dispersion import spread_scores
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import SharedScores, orthonormalised
from hetqtl.inference.permutation.calibration import Bending, Calibration
from hetqtl.inference.permutation.exchangeability import Exchange, StudyExchange
from hetqtl.inference.permutation.null import FIRST_BATCH, Null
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
# A gene with this share of the degrees of freedom has too few missing values to alter its null.
NEARLY_COMPLETE = 0.9
# With this many donors for each sample, whitening leaves the few repeats nothing to alter it by.
NEARLY_SINGLE = 0.98
# A null is bent only once it has this many draws, so that its own quantiles add little error. The
# gene then makes at most one permutation for every so many that the shared null may have.
FEWEST_BENT, SHARED_PER_OWN = 1000, 8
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
        counts, donors = (options.permutations, options.most_shared_permutations), exchange.donors
        if donors is not None and len(np.unique(donors)) >= NEARLY_SINGLE * len(donors):
            exchange = exchange._replace(donors=None)
        return cls(predictors, exchange, options.seed, *counts, options.cis_window is not None)

    @property
    def may_share(self) -> bool:
        """Whether any two samples may change places, so that the order of the scores is idle."""
        return all(restriction is None for restriction in self.exchange)

    def shared_normal(self, scores: Floats) -> SharedScores | None:
        """Return the scores that can be permuted in place of these (n,) normal scores, if any."""
        untied = _scores_of_law(np.inf, len(scores))
        is_untied = scores @ scores >= NEARLY_UNTIED * (untied.ascending @ untied.ascending)
        return untied if self.may_share and is_untied else None

    def shared_spread(self, scores: Floats) -> SharedScores | None:
        """Return the law's spread scores nearest to these (n,) ones, rank for rank, if close."""
        if not self.may_share:
            return None
        shared = _nearest(scores, SHARED_LAWS)
        borrowed, total = (
            scores_by_rank(scores, shared.ascending),
            shared.ascending @ shared.ascending,
        )
        is_close = borrowed @ scores >= SHARED_CORRELATION * np.sqrt(total * (scores @ scores))
        return shared if is_close and borrowed @ borrowed >= NEARLY_UNTIED * total else None

    def own_null(self, model: ScoreModel, weighting: MarkerWeights) -> Null:
        """Return the null of the gene's own permutations, before any is made."""
        shared = model.shared if self.may_share else None
        scores = shared.ascending[None] if shared else model.first_scores
        given = self.predictors, scores, weighting, self.seed
        return Null(PermutedScans(*given, exchange=self.exchange))

    def empty_null(self, model: ScoreModel, weighting: MarkerWeights) -> Null:
        """Return the null that a `model`'s scan draws on, before any permutation or bending."""
        whole = self.predictors.complete
        if whole.sharing is Sharing.NOTHING or len(model.response) > 1:
            return self.own_null(model, weighting)
        law = model.shared or _nearest(model.first_scores[0], (np.inf, *SHARED_LAWS))
        scores = _scores_of_law(law.name, whole.n).ascending
        return Null(
            PermutedScans(whole, scores[None], weighting.complete, self.seed, name=law.name)
        )

    def null(self, model: ScoreModel, weighting: MarkerWeights, neg_log_p: float) -> Null:
        """Return a null with enough permutations for the p-value of the observed `neg_log_p`."""
        null, whole = self.empty_null(model, weighting), self.predictors.complete
        if (name := null.scans.name) is None:
            return null.resolve(neg_log_p, self.most)
        is_streamed = isinstance(weighting, GenomeWeighting)
        most = self.most_shared if is_streamed or self.has_window else self.most
        is_alike = self.may_share and self.predictors.df >= NEARLY_COMPLETE * whole.df
        is_usual = is_alike and model.shared is not None
        if whole.sharing is Sharing.EVERYTHING and null.scans.weighting.is_even:
            # The genes share all their markers, with equal weights, so one null serves them all.
            if (key := (name, self.seed, most, weighting.averaged)) not in whole.memo:
                is_cheap = not is_streamed and whole.n * whole.p <= CHEAP_GENOTYPES
                whole.memo[key] = null.extend(most * (WHOLE_RUN_MULTIPLE if is_cheap else 1))
            null = whole.memo[key]
        else:
            null.extend(0 if is_usual else min(most, FEWEST_BENT)).resolve(neg_log_p, most)
        if is_usual:
            return null
        return null.bent(self._bending(model, weighting, null, neg_log_p, most))

    def _bending(
        self, model: ScoreModel, weighting: MarkerWeights, shared: Null, neg_log_p: float, most: int
    ) -> Bending:
        predictors, weights, depth = weighting.excerpt(self.predictors)
        plan = replace(self, predictors=predictors)
        own = plan.own_null(model, weights).resolve(
            neg_log_p, max(most // SHARED_PER_OWN, FIRST_BATCH)
        )
        if weights is not weighting:
            shared = plan.empty_null(model, weights).extend(most)
        gene = Calibration.of(own.gene.log_bfs, shared.gene.log_bfs)
        term = Calibration.of(own.term.log_bfs, shared.term.log_bfs)
        return Bending(gene, term, depth, predictors.df)


def _nearest(scores: Floats, laws: tuple[float, ...]) -> SharedScores:
    ordered, shared = np.sort(scores), (_scores_of_law(df, len(scores)) for df in laws)
    return max(shared, key=lambda each: orthonormalised(each.ascending[None])[0] @ ordered)


@functools.lru_cache(maxsize=256)
def _scores_of_law(df: float, n: int) -> SharedScores:
    """Return the spread scores of a t law, or the normal scores if `df` is infinite."""
    if df == np.inf:
        return SharedScores(df, untied_scores(n))
    sizes = stdtrit(df, 0.5 + (np.arange(n) + 0.5) / (2 * n))
    return SharedScores(df, spread_scores(sizes))
