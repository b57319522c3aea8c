"""One test of a gene: its score model, the null that judges it, and the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import first_largest, log_bf_at, log_ratio_at, neg_log_p_of
from hetqtl.inference.permutation.null import Null
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.inference.permutation.weighting import MarkerWeights, Weighting
from hetqtl.methods.fits import Fit

Segments = Sequence[tuple[ScoreModel, slice]]  # ranges of terms, each with its own model


class Scan(NamedTuple):
    """What one pass over all of a gene's markers found, and those of them that are at hand."""

    weighting: MarkerWeights  # of all the markers
    statistic: float  # as `gene_statistic` gives it
    segment: int  # the number of the leading marker's, among all the gene's
    segments: Segments  # of the terms at hand
    neg_log_weights: Floats  # (terms,): what each one's log BF loses for its lower weight
    lead: int  # the term with the largest weighted log BF

    @classmethod
    def of(cls, segments: Segments, log_bfs: Floats, weighting: Weighting) -> "Scan":
        """Gather the (terms,) `log_bfs` of markers that are all at hand."""
        lead = first_largest(log_bfs - weighting.neg_log_weights)
        segment = next(j for j, (_, terms) in enumerate(segments) if lead < terms.stop)
        excess = np.log(np.exp(log_bfs - log_bfs[lead]) @ weighting.masses)
        statistic = gene_statistic(segments[segment][0], lead, excess, weighting)
        return cls(weighting, statistic, segment, segments, weighting.neg_log_weights, lead)


def gene_statistic(model: ScoreModel, lead: int, excess: float, weighting: MarkerWeights) -> float:
    """Return the `lead` term's log BF, plus the `excess` of the log average if that is the test.

    A scan rounds the markers, so the lead is computed again exactly, as selection will do.
    """
    log_bf = model.log_bf_given_others(model.projection(indices([lead])))[0]
    return float(log_bf + excess if weighting.averaged else log_bf)


@dataclass(frozen=True)
class PermutationResult:
    """The outcome of one permutation test of a gene, which also judges its single terms."""

    model: ScoreModel  # that of the lead's segment, unless `weighing` has replaced it
    plan: NullPlan
    weighting: MarkerWeights
    null: Null
    p: float  # the gene's p-value
    segment: int  # these four are as in `Scan`
    segments: Segments
    neg_log_weights: Floats
    lead: int
    # An average may pass where no one marker would, so the lead alone has the gene's p-value.
    lead_carries_p: bool

    @classmethod
    def of(cls, scan: Scan, plan: NullPlan) -> "PermutationResult":
        """Judge the `scan`'s statistic by as many of the `plan`'s permutations as it needs."""
        model = next(each for each, terms in scan.segments if scan.lead < terms.stop)
        h, df = len(model.response), model.predictors.df
        neg_log_p = float(neg_log_p_of(np.array([scan.statistic]), h, df)[0])
        null = plan.null(model, scan.weighting, neg_log_p)
        at_hand = scan.segment, scan.segments, scan.neg_log_weights, scan.lead
        p = null.gene.p_value(neg_log_p)
        return cls(model, plan, scan.weighting, null, p, *at_hand, scan.weighting.averaged)

    @classmethod
    def exact(cls, model: ScoreModel, weighting: Weighting, plan: NullPlan) -> "PermutationResult":
        """Scan all of one `model`'s terms at once, without rounding, and judge the gene."""
        terms = slice(0, model.predictors.p)
        return cls.of(Scan.of([(model, terms)], model.scan(terms), weighting), plan)

    def p_values(self, projection: Projection) -> Floats:
        """Return each term's p-value given the others, corrected for all the gene's markers."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return np.array([self.p])
        neg_log_weights = self.neg_log_weights[projection.terms]
        return self.null.term.p_values(self.model.neg_log_p(projection, neg_log_weights))

    def charges(self, terms: Indices, alpha: float, df: int) -> Floats:
        """Return each term's threshold, as a fall in the log of the residual sum of squares."""
        return log_ratio_at(self.threshold(alpha) + self.neg_log_weights[terms], df)

    def weakest_failing(self, projection: Projection, alpha: float) -> int | None:
        """Return the weakest term's place in `projection` if it fails at `alpha`, or else None."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return None if self.p <= alpha else 0
        log_bfs = (
            self.model.log_bf_given_others(projection) - self.neg_log_weights[projection.terms]
        )
        weakest = first_largest(-log_bfs)
        needed = self.null.term.passing_log_bf(alpha, projection.df + 1)
        return None if log_bfs[weakest] > needed else weakest

    def threshold(self, alpha: float) -> float:
        """Return the weighted log BF at which one term passes at `alpha`."""
        draws = self.null.term
        return float(log_bf_at(draws.threshold(alpha), draws.h, draws.df))

    def log_bfs(self) -> Floats:
        """Return the (terms,) log BF of every term by itself, before its marker's weight."""
        return np.concatenate([model.scan(terms) for model, terms in self.segments])

    def among(self, candidates: Indices) -> "PermutationResult":
        """Return the same result, led by the best of the `candidates` terms."""
        if self.lead in candidates:
            return self
        best = first_largest((self.log_bfs() - self.neg_log_weights)[candidates])
        return replace(self, lead=int(candidates[best]))

    def weighing(self, model: ScoreModel) -> "PermutationResult":
        """Return a result with the same thresholds, for another `model` on the same markers."""
        return replace(self, model=model, lead_carries_p=False)

    def under(self, log_variance: Floats, outlying: Floats | None) -> "PermutationResult":
        """Return the same with the samples weighted as `Noise.with_variance` says."""
        noise = self.model.noise.with_variance(log_variance, outlying)
        return self.weighing(replace(self.model, noise=noise))


@dataclass(frozen=True)
class TestedFit:
    """A fit, and the results by which its terms are judged."""

    fit: Fit
    mean: PermutationResult
    variance: PermutationResult | None  # None if the variance was not tested
    least_p: Floats | None = None  # (mean terms,): floors, as the weights may flatter the terms
    # Under calibrated selection: each locus's corrected p-value, by component.
    p_values: dict[str, Floats] = field(default_factory=dict)
