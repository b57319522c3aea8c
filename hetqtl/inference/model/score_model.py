"""What each marker is tested against, through a gene's noise model."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.dispersion import spread_scores
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.statistic import (
    SHARPNESS,
    SharedScores,
    neg_log_p_of,
    orthonormalised,
    skewness,
)
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.markers.block import rounded
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.predictors import cached_slices, residuals, spanning
from hetqtl.prepare.ranks import normal_scores, scores_by_rank
from hetqtl.solvers.permutation import marker_log_bfs

# A marker with less than this share of its squared length left adds nothing to a model. The limit
# is no smaller because lengths under kinship are computed in single precision.
NOTHING_LEFT = 1e-5
# A round cap on the whitened markers that are cached under kinship, which trades memory for time.
MOST_KEPT_ROWS = 500
# Fine-mapping clips residuals at this many median absolute residuals, which is three standard
# deviations of normal noise. Each clipping moves the fit, so it is done up to PULLS times.
FURTHEST_RESIDUAL, PULLS = 4.45, 3


@dataclass(frozen=True)
class ScoreModel:
    """A response, the markers that it is tested against, and the noise model that whitens both.

    This class tests the response as it is, by least squares. Its subclasses test scores instead.

    A subclass may offer further `alternatives` for the form of an effect, each with its own scores.
    A gene's test then averages over markers and alternatives alike, and a term is judged by its
    best one.
    """

    predictors: WindowPredictors
    response: Floats  # (h, n), not yet whitened
    noise: Noise
    _: KW_ONLY
    shared: SharedScores | None = None  # what the null permutes, if not the gene's own scores
    log_prior: float = 0.0  # of an alternative's weight against the first, which has the most

    @cached_property
    def others(self) -> tuple["ScoreModel", ...]:
        """The alternatives after the first, which is this model itself."""
        return ()

    @property
    def alternatives(self) -> tuple["ScoreModel", ...]:
        return self, *self.others

    def on(self, predictors: WindowPredictors) -> Self:
        """Return the same model on other markers of the same samples, with its scores kept."""
        moved, known = replace(self, predictors=predictors), vars(self)
        vars(moved).update(
            {n: known[n] for n in ("basis", "whitened", "first_scores") if n in known}
        )
        return moved

    @cached_property
    def basis(self) -> Floats:
        """The (k, n) orthonormal rows that span the whitened unpenalised terms."""
        if self.noise.is_plain:
            return self.predictors.basis
        return spanning(self.noise.whiten(self.predictors.basis))

    @cached_property
    def whitened(self) -> Floats:
        """The (h, n) response, whitened and with the unpenalised terms projected out."""
        return residuals(self.noise.whiten(self.response), self.basis)

    @cached_property
    def first_scores(self) -> Floats:
        """The (h, n) scores that a marker is tested against when no other is in the model."""
        return residuals(self._first_scores(), self.basis)

    def _scores_of(self, whitened: Floats) -> Floats:
        """Return the scores that are tested in place of these whitened residuals."""
        return whitened

    def _first_scores(self) -> Floats:
        return self._scores_of(self.whitened)

    def _later_scores(self, projection: Projection) -> Floats:
        """Return the (terms, h, n) scores that each term is tested against, given the others."""
        return self._scores_of(projection.without_each(self.whitened))

    def next_scores(self, projection: Projection) -> Floats:
        """Return the (h, n) scores for testing one more term beside those of `projection`."""
        return self._scores_of(residuals(self.whitened, projection.basis))

    def for_fine_mapping(self, projection: Projection) -> Floats:
        """Return one (n,) whitened response; of several, the mixture the terms explain best."""
        if len(self.response) == 1:
            return self.whitened[0]
        units = orthonormalised(self.whitened)
        explained = units @ projection.basis[-len(projection.terms) :].T
        return np.linalg.svd(explained)[0][:, 0] @ units

    def rows(self, terms: Indices) -> Floats:
        """Return the (terms, n) whitened markers.

        Under kinship they are cached, since each is costly and selection asks for it many times.
        """
        if not self.noise.heritability or not 0 < len(terms) <= MOST_KEPT_ROWS - len(self._kept):
            return self.noise.whiten(self.predictors.of_terms(terms))
        if fresh := [term for term in terms.tolist() if term not in self._kept]:
            whitened = self.noise.whiten(self.predictors.of_terms(indices(fresh)))
            self._kept.update(zip(fresh, whitened, strict=True))
        return np.array([self._kept[term] for term in terms.tolist()])

    @cached_property
    def _kept(self) -> dict[int, Floats]:
        return {}

    def projection(self, terms: Indices) -> Projection:
        """Return the span of the unpenalised terms and these `terms`, all whitened."""
        return Projection.of(self.basis, terms, self.rows(terms))

    def log_bf(self, block: Indices, given: Projection | None = None) -> Floats:
        """Return the (alternatives, markers) log BF of each term in `block` beside those `given`.

        It is minus infinity for a marker that they explain.
        """
        basis, scores, n = self.basis, self.first_scores, self.predictors.n
        if given is not None:
            basis, scores = given.basis, residuals(self.next_scores(given), given.basis)
        units, found = orthonormalised(scores), np.empty(len(block))
        skew = skewness(units[0]) if np.isnan(self.known_skew) else self.known_skew
        for span in cached_slices(len(block), n):
            rows = residuals(whole := self.rows(block[span]), basis)
            usable = (left := np.vecdot(rows, rows)) > NOTHING_LEFT * np.vecdot(whole, whole)
            rows /= np.sqrt(np.where(usable, left, np.inf))[:, None]
            skews = np.vecdot(rows, rows * rows) * (n**0.5 * skew)
            log_bfs = self.log_bf_of(rows @ units.T, skews, n - len(basis))
            found[span] = np.where(usable, log_bfs, -np.inf)
        rest = (each.log_bf(block, given and each.projection(given.terms)) for each in self.others)
        return np.concatenate([found[None], *rest])

    def log_bf_of(self, correlations: Floats, skews: Floats, df: int | None = None) -> Floats:
        """Turn (markers, h) `correlations` with this alternative's scores into weighted log BFs.

        With one response, each is first discounted by its entry in `skews`: the marker's skewness
        times that of the scores. `df` is by default that of a first term.
        """
        if correlations.shape[1] > 1:
            correlations, skews = np.linalg.norm(correlations, axis=1), 0 * skews
        n, scale = self.predictors.n, SHARPNESS * (df or self.predictors.df)
        return marker_log_bfs(correlations.ravel(), skews, n, scale) + self.log_prior

    def log_bf_given_others(self, projection: Projection) -> Floats:
        """Return the best `log_bf` of each term of `projection`, beside all its other terms."""
        alone = len(projection.terms) == 1
        scores = self.first_scores[None] if alone else self._later_scores(projection)
        found = projection.log_bfs(scores, self.known_skew) + self.log_prior
        for each in self.others:
            found = np.maximum(found, each.log_bf_given_others(each.projection(projection.terms)))
        return found

    def neg_log_p(self, projection: Projection, neg_log_weights: Floats | float = 0.0) -> Floats:
        """Return the (terms,) -log p of `log_bf_given_others`, less the `neg_log_weights`."""
        log_bfs = self.log_bf_given_others(projection) - neg_log_weights
        return neg_log_p_of(log_bfs, len(self.response), projection.df + 1)

    @cached_property
    def known_skew(self) -> float:
        """The skewness of the scores that the null permutes; NaN if they are the tested ones."""
        return np.nan

    @cached_property
    def first_units(self) -> Floats:
        """The (h, n) `first_scores`, made orthonormal."""
        return orthonormalised(self.first_scores)

    @cached_property
    def first_skew(self) -> float:
        """The skewness that discounts a first term. It must be that of what the null permutes."""
        return skewness(self.first_units[0]) if np.isnan(self.known_skew) else self.known_skew

    def rounded_direction(self) -> tuple[Shorts, float]:
        """Return (n,) whole numbers for the first scores, and the factor that undoes their scale.

        A marker times them is the whitened marker times the scores. There must be one response.
        """
        direction, length = rounded(vector := self.noise.back(self.first_units[0]))
        return direction.astype(np.int16), float(np.linalg.norm(vector) / length)

    def products(self, vectors: Floats, terms: slice) -> Floats:
        """Return the (terms, m) products of a range of whitened markers with (m, n) `vectors`."""
        return self.predictors.products(self.noise.back(vectors), terms)

    @property
    def keeps_markers_free(self) -> bool:
        """Whether whitening leaves the markers orthogonal to the unpenalised terms.

        Kinship is centred, so whitening by it alone does if the only such term is the constant.
        """
        return self.noise.is_plain or (self.noise.is_equal and self.predictors.k == 1)

    def lengths(self, terms: slice, keep: bool = True) -> Floats:
        """Return the (terms,) lengths of the whitened markers, less the unpenalised terms' part.

        `keep` says that other genes will ask too, so that work under kinship is worth caching.
        """
        total = self.noise.squared_lengths(self.predictors, terms, keep)
        if self.keeps_markers_free:
            return np.sqrt(total)
        left = total - np.sum(self.products(self.basis, terms) ** 2, axis=1)
        return np.sqrt(np.maximum(left, NOTHING_LEFT * total))

    def rough_lengths(self, terms: slice, keep: bool = True) -> Floats:
        """Return the `lengths`, but from the rounded markers where that is quicker."""
        if self.noise.is_plain or self.noise.heritability:
            return self.lengths(terms, keep)
        total = self.predictors.rounded_squares(self.noise.inverse_deviations**2, terms)
        along = self.predictors.rounded_products(self.noise.back(self.basis), terms)
        return np.sqrt(np.maximum(total - np.sum(along**2, axis=0), NOTHING_LEFT * total))

    def scan(self, terms: slice) -> Floats:
        """Return the (alternatives, terms) `log_bf` of a range of first terms, without a copy.

        As in the null, a marker's skewness is that before whitening.
        """
        correlations = self.products(self.first_units, terms) / self.lengths(terms)[:, None]
        found = self.log_bf_of(correlations, self.predictors.skewness[terms] * self.first_skew)
        return np.concatenate([found[None], *(each.scan(terms) for each in self.others)])

    def regressions(self, terms: slice) -> Estimates:
        """Regress a single response on each marker in turn, beside the unpenalised terms."""
        lengths, response = self.lengths(terms), self.whitened[0]
        along = self.products(self.whitened, terms)[:, 0] / lengths
        df = self.predictors.n - self.predictors.k - 1
        sigma = np.sqrt(np.maximum(response @ response - along**2, 1e-300) / df)
        return Estimates(along / lengths, sigma / lengths, df)


class MeanScoreModel(ScoreModel):
    """Tests the residuals' normal scores, so that an outlier on a rare allele counts little."""

    @staticmethod
    def ranked(noise: Noise, whitened: Floats) -> Floats:
        """Return the normal scores of `whitened` residuals, whitened again and in the same shape.

        Ranks are taken before kinship mixes the samples, or an outlier would taint its relatives.
        """
        return noise.decorrelate(normal_scores(noise.correlate(whitened)))

    def _scores_of(self, whitened: Floats) -> Floats:
        return self.ranked(self.noise, whitened)

    def for_fine_mapping(self, projection: Projection) -> Floats:
        """Return the (n,) whitened response, with outlying residuals pulled in (Huber 1964).

        Normal scores are not used here, because ranks would bend a large effect.
        """
        response = given = self.whitened[0]
        for _ in range(PULLS):
            left = given - response + residuals(response, projection.basis)
            sizes, middle = np.abs(left), len(left) // 2
            limit = FURTHEST_RESIDUAL * np.partition(sizes, middle)[middle]
            if sizes.max() <= limit:
                break
            response = residuals(given - left + left.clip(-limit, limit), self.basis)
        return response


@dataclass(frozen=True)
class VarianceScoreModel(ScoreModel):
    """Tests the variance: a term is tested against the spread that the others leave.

    `response` is a (1, n) working log variance: the markers' current fit plus the spread scores
    around it. Any `shared` scores replace the gene's own, rank for rank.
    """

    # (n,) robust residuals, over the standard deviations that the covariates give.
    deviations: Floats

    def around(self, deviations: Floats, log_variance: Floats) -> "VarianceScoreModel":
        """Return the model of new (n,) `deviations` around the markers' (n,) `log_variance`."""
        response = log_variance + spread_scores(deviations * np.exp(-log_variance / 2))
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
        scores = spread_scores(deviations)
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
