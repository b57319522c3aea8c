"""A gene's model in the units of its inputs, for new samples."""

from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.refit import independent_terms, refit_mean
from hetqtl.methods.fits import Effects
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import PredictorSource


@dataclass(frozen=True)
class Linear:
    """A linear function of the covariates and the coded markers, in the units of the inputs."""

    intercept: float
    covariates: Floats  # (covariates,): their coefficients
    effects: Floats  # (columns,): one for each column of the marker set

    @classmethod
    def of(
        cls,
        fitted: Floats,
        effects: Effects,
        unit: float,
        predictors: PredictorSource,
        design: Design,
    ) -> "Linear":
        """Build it from its (n,) `fitted` values and the `effects` of standardised `predictors`.

        `unit` is what the response was divided by. The part of the fitted values that the markers
        do not explain is regressed on the covariates.
        """
        by_column = np.zeros(len(design.markers.site))
        by_column[design.columns[effects.terms]] = slopes = (
            unit * effects.values / predictors.scale[effects.terms]
        )
        rest = fitted - slopes @ design.raw(effects.terms)
        known = design.covariates
        centre, spread = known.mean(axis=1), np.ptp(known, axis=1) + 1e-300
        scaled = (known - centre[:, None]) / spread[:, None] * (spread > 1e-300)[:, None]
        weights = np.linalg.lstsq(scaled.T, rest - rest.mean())[0] / spread
        return cls(float(rest.mean() - weights @ centre), weights, by_column)

    def __call__(self, columns: Floats, covariates: Floats) -> Floats:
        """Return (samples,) values for (columns, samples) markers and (covariates, samples)."""
        used = np.flatnonzero(self.effects)
        return self.intercept + self.covariates @ covariates + self.effects[used] @ columns[used]


@dataclass(frozen=True)
class Predictor:
    """A gene's mean and log variance, as functions of a new sample's markers and covariates."""

    mean: Linear
    log_variance: Linear

    @classmethod
    def of(cls, analysis: Analysis) -> "Predictor":
        gene = analysis.gene
        mean, variance = predicting_effects(analysis)
        fitted = gene.expression - gene.scale * (gene.y - mean.fitted(gene.mean))
        log_variance = variance.fitted(gene.variance) + 2 * np.log(gene.scale)
        return cls(
            Linear.of(fitted, mean, gene.scale, gene.mean, gene.design),
            Linear.of(log_variance, variance, 1.0, gene.variance, gene.design),
        )


def predicting_effects(analysis: Analysis) -> tuple[Effects, Effects]:
    """Return the effects on the mean and on the log variance, on the gene's standardised scale.

    A multi-response method's mean is refitted by least squares. A method without a variance model
    gets the covariates' log variance, at the level of its residuals or of its own sigma.
    """
    gene, fit, noise = analysis.gene, analysis.fit, analysis.tests.unequal.noise
    mean = fit.mean
    if analysis.options.entry.multi_response:  # model-free methods only select
        mean = refit_mean(gene, independent_terms(gene.mean, mean).terms, noise)
    if fit.variance is not None:
        return mean, fit.variance
    residual = noise.whiten(gene.y - mean.fitted(gene.mean))
    sigma = fit.tuning.get("sigma", gene.scale * np.sqrt(np.mean(residual**2)))
    log_variance = 2 * np.log(max(sigma / gene.scale, 1e-150) / noise.inverse_deviations)
    return mean, Effects.of(gene.variance.fixed @ log_variance / gene.n, gene.variance.k)
