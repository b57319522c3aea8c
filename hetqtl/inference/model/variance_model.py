"""The score model of the variance test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.dispersion import spread_scores
from hetqtl.inference.model.noise_laws import SpreadLoss
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import orthonormalised, skewness
from hetqtl.prepare.ranks import scores_by_rank


@dataclass(frozen=True)
class VarianceScoreModel(ScoreModel):
    """Tests the variance: a term is tested against the spread that the others leave.

    `response` is a (1, n) working log variance: the markers' current fit plus the spread scores
    around it, by the `tempered` loss. Any `shared` scores replace the gene's own, rank for rank.
    """

    # (n,) robust residuals, over the standard deviations that the covariates give.
    deviations: Floats
    loss: SpreadLoss  # by which they were fitted, and are scored

    def around(self, deviations: Floats, log_variance: Floats) -> "VarianceScoreModel":
        """Return the model of new (n,) `deviations` around the markers' (n,) `log_variance`."""
        response = log_variance + spread_scores(
            deviations * np.exp(-log_variance / 2), self.loss.tempered
        )
        return replace(self, response=response[None], deviations=deviations)

    @cached_property
    def known_skew(self) -> float:
        """The skewness of the shared scores, or NaN if there are none.

        They are permuted as they are, before covariates or kinship have reduced their skewness.
        """
        if self.shared is None:
            return np.nan
        return skewness(orthonormalised(self.shared.ascending[None])[0])

    def _scored(self, deviations: Floats) -> Floats:
        scores = spread_scores(deviations, self.loss)
        if self.shared is not None:
            scores = scores_by_rank(scores, self.shared.ascending)
        return self.noise.decorrelate(scores)

    def _first_scores(self) -> Floats:
        return self._scored(self.deviations[None])

    def _later_scores(self, projection: Projection) -> Floats:
        effects = projection.effects_without_each(self.whitened[0])
        others = effects @ self.predictors.of_terms(projection.terms)
        return self._scored(self.deviations * np.exp(-others[:, None] / 2))

    def next_scores(self, projection: Projection) -> Floats:
        """Return the (1, n) spread scores once the fitted terms' variance is divided out."""
        effects = self.whitened @ projection.own.T / projection.lengths
        fitted = effects @ self.predictors.of_terms(projection.terms)
        return self._scored(self.deviations * np.exp(-fitted / 2))
