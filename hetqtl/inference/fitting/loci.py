"""A gene's loci, located. This needs no test, so later commands repeat it from the stored loci."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.dependence import dependence_model
from hetqtl.inference.association.mean_variance import mean_model, scoring_of, spread_loss
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.covariate_variance import CovariateVariance, covariate_variance
from hetqtl.inference.model.dispersion import robust_deviations, spread_scores
from hetqtl.inference.model.marker_prior import Prior
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.posterior import Posterior, posteriors
from hetqtl.inference.model.refit import independent_terms, refit_jointly
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.methods.fits import Effects, Fit
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.relatedness import Segment

COMPONENTS = ("mean", "variance")
# Loci move to their likeliest markers, which changes their models a little. Nearly all stay put
# the second time, so this only bounds the time spent on near ties.
MOST_MOVES = 3


class Loci(NamedTuple):
    """A gene's selected terms and its outlying samples, each in ascending order."""

    mean: Indices
    variance: Indices
    outliers: Indices

    @classmethod
    def of(cls, fit: Fit) -> "Loci":
        return cls(fit.mean.terms, fit.variance_terms, fit.outlying)

    def independent(self, gene: Gene) -> "Loci":
        """Return these without the terms that a refit cannot tell apart."""
        return self._replace(
            **{c: _independent(getattr(gene, c), getattr(self, c)) for c in COMPONENTS}
        )


def _independent(predictors: WindowPredictors, terms: Indices) -> Indices:
    return independent_terms(predictors, Effects(np.empty(0), terms, 0.0 * terms)).terms


@dataclass(frozen=True)
class Located:
    """The models that locate a gene's independent `loci`, and their posteriors."""

    gene: Gene
    options: Options
    loci: Loci
    _parts: dict[str, list[tuple[ScoreModel, Projection]]] = field(default_factory=dict, init=False)
    _posteriors: dict[str, list[Posterior]] = field(default_factory=dict, init=False)

    @cached_property
    def unequal(self) -> CovariateVariance:
        return covariate_variance(self.gene, self.loci.mean)

    @cached_property
    def prior(self) -> Prior:
        return Prior.of(self.gene.design, self.gene.site_weights if self.options.averages else None)

    def parts(self, component: str) -> list[tuple[ScoreModel, Projection]]:
        """Return the loci that are located together, each time with the model that suits them."""
        if component not in self._parts:
            self._parts[component], terms = [], getattr(self.loci, component)
            if len(terms):
                model = self._mean_model() if component == "mean" else self._variance_model()
                if (projection := model.projection(terms)).df >= len(model.response):
                    self._parts[component] = model.of_loci(projection)
        return self._parts[component]

    def posteriors(self, component: str) -> list[Posterior]:
        """Return one for each locus, in order; or none, if the loci leave no residual."""
        if component not in self._posteriors:
            found = []
            for model, own in self.parts(component):
                response = model.for_fine_mapping(own)
                if self.options.entry.multi_response:  # whose mixture has no sign of its own
                    response = response * np.copysign(1.0, response @ self.gene.y)
                found += posteriors(model, response, own.terms, self.prior, self.options.seed)
            self._keep(component, found)
        return self._posteriors[component]

    def _keep(self, component: str, found: list[Posterior]) -> None:
        terms, ordered = (
            getattr(self.loci, component).tolist(),
            sorted(found, key=attrgetter("locus")),
        )
        self._posteriors[component] = [each.without(terms) for each in ordered]

    def leaders(self, component: str) -> Indices:
        """Return each locus's likeliest term. The surer locus has the first choice.

        The loci stay where they are if those terms cannot be fitted together. So do a model-free
        method's, since one mixture of its responses cannot show all that they were selected for.
        """
        if self.options.entry.multi_response:
            return indices(getattr(self.loci, component))
        terms, found = indices(getattr(self.loci, component)), self.posteriors(component)
        leaders = terms.copy()
        for k in np.argsort([-each.log_chances.max() for each in found], kind="stable").tolist():
            leaders[k] = found[k].without(leaders.tolist()).leader
        if np.array_equal(leaders, terms):
            return terms
        is_free = len(_independent(getattr(self.gene, component), leaders)) == len(terms)
        return leaders if is_free else terms

    def led(self) -> tuple["Located", dict[str, Indices]]:
        """Move each locus to its likeliest marker. Also return where each new one was before."""
        found, origins = self, {c: np.arange(len(getattr(self.loci, c))) for c in COMPONENTS}
        for moves_left in reversed(range(MOST_MOVES)):
            leaders = {c: found.leaders(c) for c in COMPONENTS}
            if all(np.array_equal(leaders[c], getattr(found.loci, c)) for c in COMPONENTS):
                break
            loci = found.loci._replace(**{c: np.sort(leaders[c]) for c in COMPONENTS})
            before, found = found, replace(found, loci=loci)
            vars(found)["prior"] = self.prior
            for c, terms in leaders.items():
                origins[c] = origins[c][terms.argsort()]
                if not moves_left:
                    pairs = zip(before.posteriors(c), terms.tolist(), strict=False)
                    found._keep(c, [replace(each, locus=term) for each, term in pairs])
        return found, origins

    @cached_property
    def _joint(self) -> Fit:
        outliers = np.bincount(self.loci.outliers, minlength=self.gene.n) > 0
        return refit_jointly(self.gene, self.unequal, self.unequal.noise, *self.loci[:2], outliers)

    @cached_property
    def weighted(self) -> Noise:
        """The noise as the covariates weight it, and the variance loci if the method lets them."""
        noise, loci = self.unequal.noise, self.loci
        if self.options.entry.models_variance and len(loci.variance) + len(loci.outliers):
            return noise.with_variance(self._joint.log_variance(self.gene), self._joint.outliers)
        return noise

    def _mean_model(self) -> ScoreModel:
        gene, options, loci, noise = self.gene, self.options, self.loci, self.weighted
        if options.entry.multi_response:
            return dependence_model(gene, noise, options)
        model = mean_model(gene, noise, self.unequal, scoring_of(options))
        if not gene.segments[0].spectra:
            return model
        scores = model.scores_on(model.projection(loci.mean).basis)[0] / noise.inverse_deviations
        spectra = self._segment(gene.mean, loci.mean, gene.y).for_mean
        related = noise.with_heritability(spectra, scores, gene.mean.take(loci.mean).rows)
        return replace(model, noise=related)

    def _variance_model(self) -> ScoreModel:
        """The response is a working log variance, as in a `VarianceScoreModel`."""
        gene, loci, joint = self.gene, self.loci, self._joint.variance
        assert joint is not None
        loss, smooth = spread_loss(gene, loci.mean, self.unequal), joint.fitted(gene.variance)
        deviations = robust_deviations(gene, loci.mean, Noise(smooth), loss)
        deviations *= self.unequal.noise.inverse_deviations
        fitted = joint.values @ gene.variance.of_terms(loci.variance)
        response = fitted + spread_scores(deviations * np.exp(-fitted / 2), loss.tempered)
        spectra = self._segment(gene.variance, loci.variance, response).spectra
        rows = gene.variance.take(loci.variance).rows
        noise = Noise.plain(gene.n).with_heritability(spectra, response, rows)
        return ScoreModel(gene.variance, response[None], noise)

    def _segment(self, predictors: WindowPredictors, terms: Indices, response: Floats) -> Segment:
        """Return the segment of the term that goes best with the `response`."""
        strongest = terms[np.abs(predictors.of_terms(terms) @ response).argmax()]
        return next(each for each in self.gene.segments if strongest < each.terms.stop)
