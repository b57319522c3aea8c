"""One test of a gene: its score model, the null that judges it, and the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import SharedScores, log_bf_at, neg_log_p_of
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.null import Null, null_for
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.scan.window import first_largest
from hetqtl.methods.fits import Fit
from hetqtl.options import Options


@dataclass(frozen=True)
class PermutationResult:
    """The outcome of one permutation test of a gene, which also judges its single terms."""

    model: ScoreModel  # that of the lead's segment, unless `weighing` has replaced it
    null: Null
    neg_log_weights: Floats  # (terms,): what each term's log BF loses for its lower weight
    lead: int  # the term with the largest log BF less its -log weight
    p: float  # the gene's p-value
    scanned: Sequence[
        tuple[ScoreModel, slice]
    ]  # each segment of the terms, with its own score model
    # An average may pass where no one marker would, so the lead alone has the gene's p-value.
    lead_carries_p: bool

    @classmethod
    def on(
        cls,
        scanned: Sequence[tuple[ScoreModel, slice]],
        log_bfs: Floats,
        weighting: Weighting,
        shared: SharedScores | None,
        exchange: Exchange,
        options: Options,
    ) -> "PermutationResult":
        """Judge a gene from the (terms,) `log_bfs` of its scan.

        The statistic is log(sum of w exp(log BF)), for weights w that add up to one, or else the
        largest log BF. The null permutes the `shared` scores if given, and otherwise the gene's
        own as `exchange` allows. The lead's log BF is computed again in double precision, as
        selection will do.
        """
        lead = first_largest(log_bfs - weighting.neg_log_weights)
        model = next(each for each, terms in scanned if terms.start <= lead < terms.stop)
        log_bf = model.log_bfs(model.projection(indices([lead])))
        if weighting.averaged:
            log_bf += np.log(weighting.masses @ np.exp(log_bfs - log_bfs[lead]))
        predictors, scores = model.predictors, shared or model.first_scores
        neg_log_p = float(neg_log_p_of(log_bf, len(model.response), predictors.df)[0])
        null = null_for(predictors, scores, weighting, neg_log_p, options, exchange)
        p = null.gene.p_value(neg_log_p)
        return cls(model, null, weighting.neg_log_weights, lead, p, scanned, weighting.averaged)

    def p_values(self, projection: Projection) -> Floats:
        """Return each term's p-value given the others, corrected for all the gene's markers."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return np.array([self.p])
        neg_log_weights = self.neg_log_weights[projection.terms]
        return self.null.term.p_values(self.model.neg_log_p(projection, neg_log_weights))

    def weakest_failing(self, projection: Projection, alpha: float) -> int | None:
        """Return the weakest term's place in `projection` if it fails at `alpha`, or else None."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return None if self.p <= alpha else 0
        log_bfs = self.model.log_bfs(projection) - self.neg_log_weights[projection.terms]
        weakest = first_largest(-log_bfs)
        needed = self.null.term.passing_log_bf(alpha, projection.df + 1)
        return None if log_bfs[weakest] > needed else weakest

    def thresholds(self, alpha: float) -> Floats:
        """Return the (terms,) log BF at which each term alone would pass at `alpha`."""
        draws = self.null.term
        return log_bf_at(draws.threshold(alpha), draws.h, draws.df) + self.neg_log_weights

    def log_bfs(self) -> Floats:
        """Return the (terms,) log BF of every term by itself, before its -log weight."""
        return np.concatenate([model.scan(terms) for model, terms in self.scanned])

    def among(self, candidates: Indices) -> "PermutationResult":
        """Return the same result, led by the best of the `candidates` terms."""
        if self.lead in candidates:
            return self
        best = first_largest((self.log_bfs() - self.neg_log_weights)[candidates])
        return replace(self, lead=int(candidates[best]))

    def weighing(self, model: ScoreModel) -> "PermutationResult":
        """Return a result with the same thresholds, for other `model` on the same markers."""
        return replace(self, model=model, lead_carries_p=False)


@dataclass(frozen=True)
class TestedFit:
    """A fit, and the results by which its terms are judged."""

    fit: Fit
    mean: PermutationResult
    variance: PermutationResult | None  # None if the variance was not tested
