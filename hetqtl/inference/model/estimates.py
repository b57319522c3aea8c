"""The effects of a gene's mean loci as they are reported, with their standard errors.

An effect that differs between samples is reported as its average over them. Weighted least squares
would report the quiet samples' effect instead.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.mean_model import RankScoreModel
from hetqtl.inference.model.modifiers import (
    Modifier,
    beside_loci,
    dominance_terms,
    further_terms,
    modifiers_of,
    strongest_of,
)
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import mean_fit
from hetqtl.methods.fits import Effects, Estimates
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals, spanning

# Other evidence says that such an effect differs, so the question is only with what.
LIKELY_LEVEL = 0.2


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


def modifiers_shown(
    gene: Gene, terms: Indices, partners: Indices, noise: Noise
) -> list[Modifier | None]:
    """Return each term's strongest modifier, among the covariates, `partners` and the others.

    An effect that is likeliest in a form that follows the noise needs only LIKELY_LEVEL.
    """
    modifiers = modifiers_of(gene, terms, partners, noise)
    found = [strongest_of(term, modifiers) for term in terms.tolist()]
    for place in np.flatnonzero(_powers(gene, terms, noise)).tolist():
        if found[place] is None:
            likely = modifiers_of(
                gene, terms[[place]], np.union1d(terms, partners), noise, LIKELY_LEVEL
            )
            found[place] = strongest_of(terms[place], likely)
    return found


def _powers(gene: Gene, terms: Indices, noise: Noise) -> Indices:
    """Return the power of the noise that each term's effect follows in its likeliest form."""
    if noise.log_spread is None or not 0 < 3 * len(terms) < gene.mean.df - 2:
        return 0 * terms
    model = RankScoreModel(gene.mean, gene.y[None], noise)
    return indices(
        [model.alternatives[k].form.power for k in model.likeliest(model.projection(terms))]
    )


def _differences(gene: Gene, terms: Indices, noise: Noise) -> Floats:
    """Return the `further_terms`, and like rows for the effects that follow the noise."""
    further = further_terms(gene, terms)
    if noise.log_spread is None:
        return further
    powers, markers = _powers(gene, terms, noise), gene.mean.of_terms(terms)
    rows = [*further, *(each.product for each in modifiers_of(gene, terms, None, noise))]
    rows += [*(markers * np.exp(powers[:, None] * noise.log_spread))[powers > 0]]
    if not rows or len(rows) + len(terms) > gene.mean.df - 2:
        return further
    return beside_loci(gene, terms, rows)
