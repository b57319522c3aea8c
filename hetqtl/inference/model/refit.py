"""Gaussian refits of the mean and the variance on given terms, through the noise model."""

import numpy as np
from scipy import special

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.inference.model.covariate_variance import CovariateVariance
from hetqtl.inference.model.modifiers import further_terms
from hetqtl.inference.model.noise import Noise
from hetqtl.methods.common.losses import VarianceLoss, unpenalised
from hetqtl.methods.fits import Effects, Fit, Tuning
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import (
    Predictors,
    PredictorSource,
    orthonormal_rows,
    residuals,
)
from hetqtl.solvers.variance import SMALLEST_SQUARE

# With more terms than this share of the samples, the joint likelihood is usually unbounded.
JOINT_REFIT_SHARE = 0.25


def least_squares(rows: Floats, response: Floats, noise: Noise) -> Floats:
    """Return the (m,) generalised least-squares fit of an (n,) `response` on (m, n) `rows`."""
    whitened = noise.whiten(np.concatenate([rows, response[None]]))
    return np.linalg.lstsq(whitened[:-1].T, whitened[-1])[0]


def refit_mean(gene: Gene, terms: Indices, noise: Noise) -> Effects:
    """Fit `gene.y` on the unpenalised terms and these `terms`, by generalised least squares."""
    return mean_fit(gene, terms, further_terms(gene, terms), noise)[0]


def mean_fit(gene: Gene, terms: Indices, further: Floats, noise: Noise) -> tuple[Effects, Floats]:
    """Return the effects of `terms` beside the (rows, n) `further` ones, and squared residuals."""
    k = gene.mean.k
    if noise.is_plain and not len(terms):
        return Effects(np.zeros(k), terms, np.empty(0)), np.maximum(gene.y**2, SMALLEST_SQUARE)
    rows = np.concatenate([gene.mean.take(terms).rows, further])
    beta = least_squares(rows, gene.y, noise)
    squares = np.maximum((gene.y - beta @ rows) ** 2, SMALLEST_SQUARE)
    return Effects(beta[:k], terms, beta[k : k + len(terms)]), squares


def variance_design(gene: Gene, unequal: CovariateVariance, terms: Indices) -> Predictors:
    """Return a constant, the covariates that drive the noise, and the markers in usual units."""
    source = gene.variance
    markers = source.of_terms(terms)
    if unequal.strata is None and len(terms):  # else the covariates' part stays out of the markers
        raw = gene.design.raw(terms)
        markers = (raw - raw.mean(axis=1, keepdims=True)) / source.scale[terms, None]
    drivers = unequal.drivers[: None if len(terms) else 0] * gene.n**0.5
    rows = np.concatenate([source.fixed[:1], drivers, markers])
    return Predictors(rows, 1 + len(drivers), source.scale[terms])


def refit_jointly(
    gene: Gene,
    unequal: CovariateVariance,
    start: Noise,
    mean: Indices,
    variance: Indices,
    outliers: Flags,
) -> Fit:
    """Fit the `mean` and `variance` terms together by normal maximum likelihood, without penalty.

        y = X beta + e,  log var(e) = offset + Z alpha + extra

    The offset is the log variance in `unequal`. The extra is zero except for the samples flagged in
    (n,) `outliers`, for which it fits the squared residual. Beta and alpha are fitted in turn from
    the noise `start`, and only once if the model has over JOINT_REFIT_SHARE * n terms. Among
    relatives the mean is fitted with their covariance, and the variance sample by sample.
    """
    offset, further = unequal.noise.log_variance, further_terms(gene, mean)
    if not len(variance) and not outliers.any() and np.ptp(start.log_variance - offset) < 1e-9:
        beta, squares = mean_fit(gene, mean, further, start)  # only the variance's level is left
        smooth = offset + np.log(squares @ np.exp(-offset) / gene.n)
        effects = Effects(gene.variance.fixed @ smooth / gene.n, variance, np.empty(0))
        return Fit(beta, Tuning(), True, effects, np.zeros(gene.n))
    design = variance_design(gene, unequal, variance)
    # An outlier's own variance fits its residual exactly, so it tells the rest nothing.
    others = Predictors(np.ascontiguousarray(design.rows[:, ~outliers]), design.k, design.scale)
    size = len(mean) + len(variance) + outliers.sum()
    noise, converged = start, False
    # A generous cap: a fit that reaches it is reported as not converged.
    for _ in range(200):
        beta, squares = mean_fit(gene, mean, further, noise)
        relative = (squares * np.exp(-offset))[~outliers]
        alpha, solved = unpenalised(VarianceLoss.without_outliers(others, relative))
        smooth = offset + alpha @ design.rows
        # The floor keeps a flagged sample among the outliers, which are those with any extra.
        extra = np.maximum(np.log(squares) - smooth, 1e-6) * outliers
        change = np.ptp(smooth + extra - noise.log_variance)
        noise = noise.with_variance(smooth + extra)
        if change < 1e-7 or size > JOINT_REFIT_SHARE * gene.n:
            converged = solved
            break
    effects = Effects(gene.variance.fixed @ smooth / gene.n, variance, alpha[design.k :])
    return Fit(beta, Tuning(), converged, effects, extra)


def independent_terms(predictors: PredictorSource, effects: Effects) -> Effects:
    """Return `effects` without the terms that earlier ones determine.

    No term is kept if the model as given would leave under two degrees of freedom.
    """
    if not len(effects.terms):
        return effects
    keep = np.zeros(len(effects.terms), dtype=bool)
    if len(effects.terms) <= predictors.n - predictors.k - 2:
        keep = orthonormal_rows(predictors.of_terms(effects.terms))[1]
    return Effects(effects.fixed, effects.terms[keep], effects.values[keep])


def breusch_pagan(gene: Gene, mean: Indices, variance: Indices, outliers: Indices) -> float:
    """Return the Breusch-Pagan p-value of the `variance` terms and the `outliers` (samples).

    The squared residuals of the `mean` terms, divided by their mean, are regressed on those. Half
    the explained sum of squares is taken as chi-squared. As in Daye et al. (2012), the terms were
    chosen from the same data, so this p-value does NOT hold its level.
    """
    if not len(variance) + len(outliers):
        return 1.0
    squares = residuals(gene.y, orthonormal_rows(gene.mean.of_terms(mean), gene.mean.basis)[0]) ** 2
    indicators = 1.0 * (outliers[:, None] == np.arange(gene.n))
    design = orthonormal_rows(np.concatenate([gene.variance.of_terms(variance), indicators]))[0]
    if len(design) == 1 or squares.mean() < 1e-20:
        return 1.0
    explained = np.sum((design[1:] @ (squares / squares.mean())) ** 2)
    return float(special.chdtrc(len(design) - 1, explained / 2))
