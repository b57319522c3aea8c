"""What each marker is tested against, through a gene's noise model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.statistic import (
    SHARPNESS,
    SharedScores,
    neg_log_p_of,
    orthonormalised,
    skewness,
)
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.predictors import cached_slices, residuals, spanning
from hetqtl.solvers.int16 import finest_scales
from hetqtl.solvers.markers import ROUNDED_LENGTH
from hetqtl.solvers.permutation import marker_log_bfs

# A marker with less than this share of its squared length left adds nothing to a model. The limit
# is no smaller because lengths under kinship are computed in single precision.
NOTHING_LEFT = 1e-5
# A round cap on the whitened markers that are cached under kinship, which trades memory for time.
MOST_KEPT_ROWS = 500
# A marker is scanned again without rounding if that may have moved its z by this much. Weights that
# differ widely magnify the rounding of a marker that varies only among the noisy samples.
MOST_ROUNDING = 0.05


class Form(NamedTuple):
    """One form that a marker's effect may take."""

    weight: float = 1.0  # its prior probability
    power: int = 0  # the effect's size follows this power of a sample's standard deviation
    coding: int = 0  # zero for additive, or else one more than its place in the `codings`


ONLY_FORM = Form()
# Where there are adapted scores, they have this share of the first form's prior weight. The others
# stay, since an effect can itself make the values look skewed or heavy-tailed.
ADAPTED_SHARE = 0.5


class Scored(NamedTuple):
    """What a term is tested against, once some others are in the model."""

    basis: Floats  # orthonormal rows that span the model, whitened
    units: Floats  # (h, n): orthonormal scores, free of the basis
    adapted: Floats | None = None  # (1, n): scores that suit the noise's law, for the first form


def averaged(log_bfs: Floats, priors: Floats) -> Floats:
    """Return the log of the weighted average of (alternatives, markers) `log_bfs`."""
    if len(log_bfs) == 1:
        return log_bfs[0]
    top = log_bfs.max(axis=0, initial=0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(priors @ np.exp(log_bfs - top))


def with_adapted(log_bfs: Floats, adapted: Floats) -> Floats:
    """Average the Bayes factors of the usual scores with those of the `adapted` ones."""
    return np.logaddexp(log_bfs + np.log(1 - ADAPTED_SHARE), adapted + np.log(ADAPTED_SHARE))


@dataclass(frozen=True)
class ScoreModel:
    """A response, the markers that it is tested against, and the noise model that whitens both.

    This class tests the response as it is, by least squares. Its subclasses test scores instead.

    An effect may have several forms, called `alternatives`. Each is a score model with the same
    scores, and a marker's Bayes factor is the weighted average of theirs. Each has about the same
    null, and so has their average, since their tails are heavy: however they depend on one another,
    one of them carries a large average. So the null is permuted for the first alone. The same
    holds for a second set of scores, which some models adapt to the law of the noise.
    """

    predictors: WindowPredictors
    response: Floats  # (h, n), not yet whitened
    noise: Noise
    _: KW_ONLY
    shared: SharedScores | None = None  # what the null permutes, if not the gene's own scores
    form: Form = ONLY_FORM  # of the effect that it tests

    @property
    def alternatives(self) -> tuple["ScoreModel", ...]:
        """The models of single forms of effect. The first is additive and the same everywhere."""
        return (self,)

    def scans(self, adapts: bool) -> list["ScoreModel"]:
        """Return a model for each pass over the markers. Their forms' weights add up to one.

        With `adapts`, the first form gets a pass for the adapted scores, even if they are the same.
        """
        first, *others = self.alternatives
        if not adapts:
            return [first, *others]
        given, weight = (self.predictors, self.response, self.noise), first.form.weight
        usual, adapted = (
            ScoreModel(*given, form=Form(weight * share)).scored_as(self)
            for share in (1 - ADAPTED_SHARE, ADAPTED_SHARE)
        )
        if self.first_adapted is not None:
            vars(adapted)["first_units"] = self.first_adapted
        return [usual, adapted, *others]

    @cached_property
    def marker_noise(self) -> Noise:
        """What whitens a marker into the effect that it would have on the whitened response."""
        noise, power = self.noise, self.form.power
        if not power or noise.log_spread is None:
            return noise
        return noise.with_variance(noise.log_variance - 2 * power * noise.log_spread)

    def on(self, predictors: WindowPredictors) -> Self:
        """Return the same model on other markers of the same samples, with its scores kept."""
        other = replace(self, predictors=predictors).scored_as(self)
        vars(other)["first_adapted"] = self.first_adapted
        return other

    def scored_as(self, other: "ScoreModel") -> Self:
        """Take the scores of an `other` model of the same response and noise, and return this."""
        vars(self).update({n: getattr(other, n) for n in ("basis", "whitened", "first_scores")})
        return self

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

    def _first_scores(self) -> Floats:
        return self.whitened

    @cached_property
    def first_adapted(self) -> Floats | None:
        """The `Scored.adapted` of a first term."""
        return None

    def _later_scores(self, projection: Projection) -> Floats:
        """Return the (terms, h, n) scores that each term is tested against, given the others."""
        return projection.without_each(self.whitened)

    def next_scores(self, projection: Projection) -> Floats:
        """Return the (h, n) scores for testing one more term beside those of `projection`."""
        return residuals(self.whitened, projection.basis)

    def tamed(self, projection: Projection) -> Floats:
        """Return the (h, n) `whitened` response for a fit by least squares of terms like these."""
        return self.whitened

    def misfits(self, projections: Sequence[Projection]) -> Floats:
        """Return the log determinant of each model's residual sums of squares and products."""
        left = np.array([residuals(self.whitened, each.basis) for each in projections])
        return np.linalg.slogdet(left @ left.swapaxes(1, 2))[1]

    def likeliest(self, projection: Projection) -> Indices:
        """Return the place of the alternative that describes each term, given the other terms."""
        return np.zeros(len(projection.terms), np.intp)

    def of_loci(self, projection: Projection) -> list[tuple["ScoreModel", Projection]]:
        """Part the terms into those that are located together, each with the model that suits."""
        return [(self, projection)]

    def for_fine_mapping(self, projection: Projection) -> Floats:
        """Return one (n,) whitened response; of several, the mixture the terms explain best."""
        if len(self.response) == 1:
            return self.tamed(projection)[0]
        units = orthonormalised(self.whitened)
        explained = units @ projection.basis[-len(projection.terms) :].T
        return np.linalg.svd(explained)[0][:, 0] @ units

    def rows(self, terms: Indices) -> Floats:
        """Return the (terms, n) whitened markers.

        Under kinship they are cached, since each is costly and selection asks for it many times.
        """
        if not self.noise.heritability or not 0 < len(terms) <= MOST_KEPT_ROWS - len(self._kept):
            return self.marker_noise.whiten(self.predictors.of_terms(terms))
        if fresh := [term for term in terms.tolist() if term not in self._kept]:
            whitened = self.marker_noise.whiten(self.predictors.of_terms(indices(fresh)))
            self._kept.update(zip(fresh, whitened, strict=True))
        return np.array([self._kept[term] for term in terms.tolist()])

    @cached_property
    def _kept(self) -> dict[int, Floats]:
        return {}

    def projection(self, terms: Indices) -> Projection:
        """Return the span of the unpenalised terms and these `terms`, all whitened."""
        return Projection.of(self.basis, terms, self.rows(terms))

    def beside(self, given: Projection | None) -> Scored:
        """Return what tests a term after those `given`."""
        if given is None:
            return Scored(self.basis, self.first_units, self.first_adapted)
        return Scored(given.basis, orthonormalised(residuals(self.next_scores(given), given.basis)))

    def log_bf(self, block: Indices, given: Projection | None = None) -> Floats:
        """Return the (markers,) log BF of each term in `block` beside those `given`.

        It is minus infinity for a marker that they explain.
        """
        return averaged(self.log_bfs(block, self.beside(given)), self.priors)

    def log_bfs(self, block: Indices, scored: Scored, excesses: Floats | None = None) -> Floats:
        """Return the (alternatives, markers) log BFs of a `block`.

        Each alternative's z is divided by its entry in `excesses`.
        """
        forms, n, (basis, units, adapted) = self.alternatives, self.predictors.n, scored
        found, df = np.empty((len(forms), len(block))), n - len(basis)
        skew = skewness(units[0]) if np.isnan(self.known_skew) else self.known_skew
        for span in cached_slices(len(block), n * len(forms)):
            whole = np.concatenate([each.rows(block[span]) for each in forms])
            rows, count = residuals(whole, basis), span.stop - span.start
            usable = (left := np.vecdot(rows, rows)) > NOTHING_LEFT * np.vecdot(whole, whole)
            rows /= np.sqrt(np.where(usable, left, np.inf))[:, None]
            skews = np.vecdot(rows, rows * rows) * n**0.5
            if excesses is not None:
                rows /= excesses.repeat(count)[:, None]
            log_bfs = self.log_bf_of(rows @ units.T, skews * skew, df)
            if adapted is not None:
                given = rows[:count] @ adapted.T, skews[:count] * skewness(adapted[0]), df
                log_bfs[:count] = with_adapted(log_bfs[:count], self.log_bf_of(*given))
            found[:, span] = np.where(usable, log_bfs, -np.inf).reshape(len(forms), -1)
        return found

    @cached_property
    def priors(self) -> Floats:
        return np.array([each.form.weight for each in self.alternatives])

    def log_bf_of(self, correlations: Floats, skews: Floats, df: int | None = None) -> Floats:
        """Turn (markers, h) `correlations` with the scores into log BFs.

        With one response, each is first discounted by its entry in `skews`: the marker's skewness
        times that of the scores. `df` is by default that of a first term.
        """
        if correlations.shape[1] > 1:
            correlations, skews = np.linalg.norm(correlations, axis=1), 0 * skews
        n, scale = self.predictors.n, SHARPNESS * (df or self.predictors.df)
        return marker_log_bfs(correlations.ravel(), skews, n, scale)

    def log_bf_given_others(self, projection: Projection) -> Floats:
        """Return the `log_bf` of each term of `projection`, beside all its other terms."""
        alone = len(projection.terms) == 1
        scores = self.first_scores[None] if alone else self._later_scores(projection)
        return projection.log_bfs(scores, self.known_skew)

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
        """Return whole numbers for the first scores, and the factor that undoes their scale.

        A stored marker times them is the whitened marker times the scores. There must be one
        response.
        """
        vector = self.predictors.for_blocks(self.marker_noise.back(self.first_units[0]))
        scale = float(finest_scales(vector[None])[0])
        return np.rint(vector * scale).astype(np.int16), 1 / scale

    @cached_property
    def shortest_rounded(self) -> float:
        """The least share of its length that whitening may leave a rounded marker, for a scan."""
        weights = self.marker_noise.inverse_deviations
        return float(np.sqrt(weights @ weights / 12)) / ROUNDED_LENGTH / MOST_ROUNDING

    def products(self, vectors: Floats, terms: slice) -> Floats:
        """Return the (terms, m) products of a range of whitened markers with (m, n) `vectors`."""
        return self.predictors.products(self.marker_noise.back(vectors), terms)

    @property
    def keeps_markers_free(self) -> bool:
        """Whether whitening leaves the markers orthogonal to the unpenalised terms.

        Kinship is centred, so whitening by it alone does if the only such term is the constant,
        and no value is missing.
        """
        is_centred = self.predictors.k == 1 and not (
            self.noise.spectrum and self.noise.spectrum.observed
        )
        return self.noise.is_plain or (self.noise.is_equal and is_centred)

    def lengths(self, terms: slice, keep: bool = True) -> Floats:
        """Return the (terms,) lengths of the whitened markers, less the unpenalised terms' part.

        `keep` says that other genes will ask too, so that work under kinship is worth caching.
        """
        total = self.marker_noise.squared_lengths(self.predictors, terms, keep)
        if self.keeps_markers_free:
            return np.sqrt(total)
        left = total - np.sum(self.products(self.basis, terms) ** 2, axis=1)
        return np.sqrt(np.maximum(left, NOTHING_LEFT * total))

    def rough_lengths(self, terms: slice) -> Floats:
        """Return the `lengths`, but from the rounded markers where that is quicker."""
        if self.keeps_markers_free:
            return self.lengths(terms)
        if self.noise.heritability:
            total = self.marker_noise.squared_lengths(self.predictors, terms, True)
        else:
            total = self.predictors.rounded_squares(self.marker_noise.inverse_deviations**2, terms)
        along = self.predictors.rounded_products(self.marker_noise.back(self.basis), terms)
        return np.sqrt(np.maximum(total - np.sum(along**2, axis=0), NOTHING_LEFT * total))

    def scan(self, terms: slice) -> Floats:
        """Return the (terms,) `log_bf` of a range of first terms, without a copy.

        As in the null, a marker's skewness is that before whitening.
        """
        found, scans = [], self.scans(self.first_adapted is not None)
        for each in scans:
            correlations = each.products(each.first_units, terms) / each.lengths(terms)[:, None]
            skews = each.predictors.skewness[terms] * each.first_skew
            found.append(self.log_bf_of(correlations, skews))
        return averaged(np.array(found), np.array([each.form.weight for each in scans]))
