"""The effects of a gene's mean loci as they are reported, with their standard errors.

An effect that differs between samples is reported as its average over them. Weighted least squares
would report the quiet samples' effect instead.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.mean_model import RankScoreModel
from hetqtl.inference.model.modifiers import dominance_terms, further_terms
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import mean_fit
from hetqtl.methods.fits import Effects, Estimates
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals, spanning


def average_effects(gene: Gene, terms: Indices, noise: Noise) -> Effects:
    """Return the effects that `mean_estimates` gives, with those of the unpenalised terms."""
    return mean_fit(gene, terms, _differences(gene, terms, noise), noise)[0]


def mean_estimates(gene: Gene, terms: Indices, noise: Noise) -> Estimates:
    """Return the (terms,) average effects on `gene.y`, and their errors."""
    others = np.concatenate([gene.mean.basis, _differences(gene, terms, noise)])
    return estimates_of(gene.mean.of_terms(terms), others, gene.y, noise)


def dominance_estimates(gene: Gene, terms: Indices, noise: Noise) -> Floats:
    """Return the (2, terms) dominance effects on `gene.y` and their errors, or NaN for none."""
    found, (places, rows) = np.full((2, len(terms)), np.nan), dominance_terms(gene, terms)
    if len(places):
        main = orthonormal_rows(gene.mean.of_terms(terms), gene.mean.basis)[0]
        added = orthonormal_rows(rows, main)[1]
        estimates = estimates_of(rows[added], main, gene.y, noise)
        found[:, places[added]] = estimates.values, estimates.errors
    return found


def estimates_of(rows: Floats, others: Floats, response: Floats, noise: Noise) -> Estimates:
    """Fit (m, n) `rows` beside some `others`, all independent, by generalised least squares.

    Unequal variances were fitted to these same residuals, and may be wrong besides. An error is
    then the larger of the usual one and the sandwich one (HC3), which does not rest on them.
    """
    fit = Projection.of(spanning(noise.whiten(others)), np.arange(len(rows)), noise.whiten(rows))
    response = noise.whiten(response)
    left = residuals(response, fit.basis)
    variances = np.full(len(rows), max(float(left @ left), 1e-300) / max(fit.df, 1))
    if not noise.is_equal:
        free = np.maximum(1 - np.sum(fit.basis**2, axis=0), 1e-3)
        variances = np.maximum(variances, fit.own**2 @ (left / free) ** 2)
    return Estimates(fit.own @ response / fit.lengths, np.sqrt(variances) / fit.lengths, fit.df)


def _differences(gene: Gene, terms: Indices, noise: Noise) -> Floats:
    """Return the `further_terms`, and like rows for the effects that follow the noise."""
    further = further_terms(gene, terms)
    if noise.log_spread is None or not 0 < 3 * len(terms) < gene.mean.df - len(further) - 2:
        return further
    model = RankScoreModel(gene.mean, gene.y[None], noise)
    projection = model.projection(terms)
    departures = model.departures(projection)
    forms = np.append(departures.alternatives, model.likeliest(projection))
    places = np.append(departures.places, np.arange(len(terms)))
    powers = np.array([model.alternatives[k].form.power for k in forms])
    rows = gene.mean.of_terms(terms)[places] * np.exp(powers[:, None] * noise.log_spread)
    main = orthonormal_rows(gene.mean.of_terms(terms), gene.mean.basis)[0]
    return orthonormal_rows(np.concatenate([further, rows[powers > 0]]), main)[0][len(main) :]
