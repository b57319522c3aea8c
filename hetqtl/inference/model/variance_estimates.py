"""The effects of a gene's variance loci as they are reported, with their standard errors."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.covariate_variance import CovariateVariance
from hetqtl.inference.model.dispersion import robust_deviations, spread_law, spread_scores
from hetqtl.inference.model.modifiers import further_terms
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import mean_fit, variance_design
from hetqtl.methods.fits import Estimates, Fit
from hetqtl.prepare.gene import Gene

# Scoring stops once no log variance moves by SETTLED. If it has not after MOST_STEPS, as when a
# class has no spread, the normal likelihood's estimates stand.
SETTLED, MOST_STEPS = 1e-3, 40


def variance_estimates(
    gene: Gene, unequal: CovariateVariance, refit: Fit, spread: Noise, robust: bool
) -> Estimates:
    """Return the effects on the log variance in a joint `refit`, and their standard errors.

    If `robust`, and the noise is far from normal, they are moved on to where the variance test's
    scores see no more of them. The errors rest on the observed spread of the scores. `spread` is
    the noise model that says how alike relatives are in their spread.
    """
    assert refit.variance is not None
    design = variance_design(gene, unequal, refit.variance.terms)
    projection = Projection.of(design.basis, refit.variance.terms, design.markers)
    values, smooth = refit.variance.values, refit.variance.fitted(gene.variance)
    if robust and len(values) and (found := _settled(gene, refit, smooth, projection.basis)):
        moved, scores = found
        values = values + projection.own @ moved / projection.lengths
    else:
        loci, noise = refit.mean.terms, Noise(refit.log_variance(gene))
        squares = mean_fit(gene, loci, further_terms(gene, loci), noise)[1]
        scores = squares * np.exp(-noise.log_variance) - 1
    sigma = np.sqrt(max(float(scores @ scores), 1e-300) / projection.df)
    errors = sigma * np.linalg.norm(spread.correlate(projection.own), axis=1) / projection.lengths
    return Estimates(values, errors, projection.df)


def _settled(gene: Gene, refit: Fit, start: Floats, basis: Floats) -> tuple[Floats, Floats] | None:
    """Return how far the log variances move from `start` along the `basis`, and the last scores.

    Each class of a variance locus has a centre of its own, which skewed noise would need.
    """
    loci, moved = np.union1d(refit.mean.terms, refit.variance_terms), np.zeros(gene.n)
    if spread_law(gene, loci, Noise(start)).is_near_normal:
        return None
    for steps in range(MOST_STEPS):
        noise = Noise(start + moved)
        if steps < 3:  # by when the start's errors no longer shape the residuals
            loss = spread_law(gene, loci, noise).spread
        deviations = robust_deviations(gene, loci, noise, loss) * noise.inverse_deviations
        if np.isnan(deviations).all():
            break
        step = basis @ (scores := spread_scores(deviations, loss)) @ basis
        if (size := np.abs(step).max()) < SETTLED:
            return moved, scores
        moved += step / max(1.0, size / 2)
    return None
