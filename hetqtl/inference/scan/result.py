"""One test of a gene: its evidence, the null that judges it, and the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.score_model import Evidence
from hetqtl.inference.model.statistic import SharedScores, strength_at, surprise_of
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.null import Null, null_for
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.inference.scan.window import first_largest
from hetqtl.methods.fits import Fit
from hetqtl.options import Options


@dataclass(frozen=True)
class Verdict:
    """The outcome of one permutation test of a gene, which also judges its single terms."""

    evidence: Evidence  # that of the lead's segment, unless `weighing` has replaced it
    null: Null
    handicaps: Floats  # (terms,): what each term's strength loses for its lower weight
    lead: int  # the term with the largest strength less its handicap
    p: float  # the gene's p-value
    scanned: Sequence[tuple[Evidence, slice]]  # each segment of the terms, with its own evidence
    # An average may pass where no one marker would, so the lead alone has the gene's p-value.
    lead_carries_p: bool

    @classmethod
    def on(
        cls,
        scanned: Sequence[tuple[Evidence, slice]],
        strengths: Floats,
        weighting: Weighting,
        shared: SharedScores | None,
        exchange: Exchange,
        options: Options,
    ) -> "Verdict":
        """Judge a gene from the (terms,) `strengths` of its scan.

        The statistic is log(sum of w exp(strength)), for weights w that add up to one, or else the
        largest strength. The null permutes the `shared` scores if given, and otherwise the gene's
        own as `exchange` allows. The lead's strength is computed again in double precision, as
        selection will do.
        """
        lead = first_largest(strengths - weighting.handicaps)
        evidence = next(each for each, terms in scanned if terms.start <= lead < terms.stop)
        strength = evidence.strengths(evidence.projection(indices([lead])))
        if weighting.averaged:
            strength += np.log(weighting.masses @ np.exp(strengths - strengths[lead]))
        predictors, scores = evidence.predictors, shared or evidence.first_scores
        surprise = float(surprise_of(strength, len(evidence.response), predictors.df)[0])
        null = null_for(predictors, scores, weighting, surprise, options, exchange)
        p = null.gene.p_value(surprise)
        return cls(evidence, null, weighting.handicaps, lead, p, scanned, weighting.averaged)

    def p_values(self, projection: Projection) -> Floats:
        """Return each term's p-value given the others, corrected for all the gene's markers."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return np.array([self.p])
        handicaps = self.handicaps[projection.terms]
        return self.null.term.p_values(self.evidence.surprises(projection, handicaps))

    def weakest_failing(self, projection: Projection, alpha: float) -> int | None:
        """Return the weakest term's place in `projection` if it fails at `alpha`, or else None."""
        if self.lead_carries_p and projection.terms.tolist() == [self.lead]:
            return None if self.p <= alpha else 0
        strengths = self.evidence.strengths(projection) - self.handicaps[projection.terms]
        weakest = first_largest(-strengths)
        needed = self.null.term.passing_strength(alpha, projection.df + 1)
        return None if strengths[weakest] > needed else weakest

    def thresholds(self, alpha: float) -> Floats:
        """Return the (terms,) strength at which each term alone would pass at `alpha`."""
        draws = self.null.term
        return strength_at(draws.threshold(alpha), draws.h, draws.df) + self.handicaps

    def strengths(self) -> Floats:
        """Return the (terms,) strength of every term by itself, before its handicap."""
        return np.concatenate([evidence.scan(terms) for evidence, terms in self.scanned])

    def among(self, candidates: Indices) -> "Verdict":
        """Return the same verdict, led by the best of the `candidates` terms."""
        if self.lead in candidates:
            return self
        best = first_largest((self.strengths() - self.handicaps)[candidates])
        return replace(self, lead=int(candidates[best]))

    def weighing(self, evidence: Evidence) -> "Verdict":
        """Return a verdict with the same thresholds, for other `evidence` on the same markers."""
        return replace(self, evidence=evidence, lead_carries_p=False)


@dataclass(frozen=True)
class JudgedFit:
    """A fit, and the verdicts by which its terms are judged."""

    fit: Fit
    mean: Verdict
    variance: Verdict | None  # None if the variance was not tested
