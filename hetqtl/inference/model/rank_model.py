"""The mean test's usual scores: the normal scores of ranks, and scores that suit the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.mean_model import MeanScoreModel
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import adapted_scores
from hetqtl.inference.model.rank_fit import Scoring, rank_fit, rank_scale
from hetqtl.inference.model.robust import robust_residuals, unmixed_residuals, wild_part
from hetqtl.inference.model.score_model import Scored, averaged, with_adapted
from hetqtl.inference.model.statistic import orthonormalised
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.prepare.ranks import normal_scores

# Scores with short tails give a marker with two equal classes a longer tail than the null of normal
# scores has. They are shrunk to match that null at this z^2, about a gene's threshold.
MATCHED_AT = 16.0


@dataclass(frozen=True)
class RankScoreModel(MeanScoreModel):
    """Tests the residuals' normal scores, so that an outlier on a rare allele counts little.

    `scoring` may add scores that suit the residuals better. It is asked again beside each set of
    loci, and never sees the marker that is being tested.
    """

    scoring: Scoring = field(default=adapted_scores, kw_only=True)

    def _left(self, basis: Floats) -> Floats:
        return unmixed_residuals(residuals(self.whitened[0], basis), basis, self.noise)

    def scores_on(self, basis: Floats) -> Floats:
        return rank_scores(self.whitened[0], basis, self.noise)[None]

    def _scored_on(self, basis: Floats) -> Scored:
        left = self._left(basis)
        units = orthonormalised(residuals(self.noise.decorrelate(normal_scores(left)), basis)[None])
        return Scored(basis, units, self._adapted(left, basis))

    @cached_property
    def first_adapted(self) -> Floats | None:
        return self._adapted(self._left(self.basis), self.basis)

    def _adapted(self, left: Floats, basis: Floats) -> Floats | None:
        if (ascending := self.scoring(np.sort(left)[None])[0]) is None:
            return None
        scores = self.noise.decorrelate(rank_fit(left, ascending, basis, self.noise).scores)
        unit = orthonormalised(residuals(scores, basis)[None])
        if self.noise.spectrum is not None:
            # Relatives may be more alike in these scores than in those that the null permutes.
            usual = residuals(self.noise.decorrelate(normal_scores(left)), basis)
            likeness = self.noise.correlation.likeness(
                np.vstack([orthonormalised(usual[None]), unit])
            )
            unit *= min(likeness[0] / max(likeness[1], 1e-300), 1.0) ** 0.5
        return unit * _shrinkage(ascending)

    def log_bf_given_others(self, projection: Projection) -> Floats:
        """With one form, and samples that are alike and unrelated, do all the terms at once."""
        is_alone = len(projection.terms) == 1
        is_simple = (
            self.noise.is_equal and self.noise.spectrum is None and not self.alternatives[1:]
        )
        if not is_simple or (is_alone and self.first_adapted is not None):
            return averaged(self._log_bfs_given_others(projection), self.priors)
        if is_alone:
            return projection.log_bfs(self.first_scores[None], np.nan)
        basis, own = projection.basis, projection.own
        left = robust_residuals(projection.without_each(self.whitened), basis, own)
        found = projection.log_bfs(scores := normal_scores(left), np.nan)
        shrinkages = np.zeros(len(own))
        for j, ascending in enumerate(self.scoring(np.sort(left[:, 0]))):
            if ascending is not None:
                scores[j] = rank_fit(left[j, 0], ascending, basis, self.noise, own[j]).scores
                shrinkages[j] = _shrinkage(ascending)
        if not shrinkages.any():
            return found
        adapted = projection.log_bfs(scores, np.nan, shrinkages)
        return np.where(shrinkages, with_adapted(found, adapted), found)

    def _misfits_on(self, bases: Sequence[Floats]) -> Floats:
        """Return each model's sum of residuals times their scores (Jaeckel 1972).

        That is what the rank test minimises. Under normal noise it is the standard deviation, so
        twice its log is returned. Outliers add to every model's alike, and would hide the
        differences, so the best model's counts as no more than its interquartile range. If that
        model has adapted scores, they serve for all, with their own scale.
        """
        noise, n = self.noise, self.predictors.n

        def dispersions_of(left: Floats, scores: Floats) -> Floats:
            return np.vecdot(noise.decorrelate(scores), noise.decorrelate(left)) / n

        left = np.array([self._left(basis) for basis in bases])
        dispersions = dispersions_of(left, normal_scores(left))
        best = int(dispersions.argmin())
        if (ascending := self.scoring(np.sort(left[best])[None])[0]) is None:
            ordered = np.sort(noise.decorrelate(left[best]))
            scale = min(dispersions[best], ordered[3 * n // 4] - ordered[n // 4])
        else:
            fits = [rank_fit(r, ascending, b, noise) for r, b in zip(left, bases, strict=True)]
            left, scores, remaining = map(np.array, zip(*fits, strict=True))
            scale = rank_scale(left[best], ascending)
            dispersions = dispersions_of(left, scores) - scale * remaining / 2
        return 2 * np.log(dispersions - dispersions.min() + max(scale, 1e-12))

    def tamed(self, projection: Projection) -> Floats:
        """Pull in outlying residuals. Ranks would not do, because they bend a large effect."""
        basis, noise = projection.basis, self.noise
        if not (wild := wild_part(residuals(self.whitened[0], basis), basis, noise)).any():
            return self.whitened
        return residuals(self.whitened - noise.decorrelate(wild), self.basis)

    def _clearer_scores(self, joint: Projection, response: Floats) -> dict[int, Floats]:
        """They are taken without the locus, or they would favour it over its neighbours."""
        found = {}
        for place, left in enumerate(joint.without_each(response)[:, 0]):
            if len(joint.terms) == 1:
                adapted = self.first_adapted
            else:
                basis = joint.basis_without(place)
                adapted = self._adapted(self._left(basis), basis)
            own = joint.own[place]
            if adapted is not None and (own @ adapted[0]) ** 2 * (left @ left) > (own @ left) ** 2:
                found[place] = adapted
        return found


def _shrinkage(ascending: Floats) -> float:
    """Return the factor for z that allows for the scores' kurtosis, by Edgeworth's series."""
    squares, n = ascending * ascending, len(ascending)
    return float((1 + max(3 - float(squares @ squares) / n, 0.0) * MATCHED_AT / (6 * n)) ** -0.5)


def rank_scores(response: Floats, basis: Floats, noise: Noise) -> Floats:
    """Return the whitened normal scores of an (n,) whitened `response`'s robust residuals.

    Ranks are taken before kinship mixes the samples, or an outlier would taint its relatives.
    """
    left = unmixed_residuals(residuals(response, basis), basis, noise)
    return noise.decorrelate(normal_scores(left))
