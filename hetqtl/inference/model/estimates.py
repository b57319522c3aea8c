"""The effects of a gene's mean loci as they are reported, with their standard errors.

An effect that differs between samples is reported as its average over them. Weighted least squares
would report the quiet samples' effect instead.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.modifiers import (
    Modifier,
    beside_loci,
    dominance_terms,
    further_terms,
    modifiers_of,
    strongest_of,
)
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.rank_model import RankScoreModel
from hetqtl.inference.model.refit import least_squares, refit_mean
from hetqtl.inference.model.regression import estimates_of, robust_regression
from hetqtl.methods.fits import Effects, Estimates
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows

# Other evidence says that such an effect differs, so the question is only with what.
LIKELY_LEVEL = 0.2


def average_effects(gene: Gene, terms: Indices, noise: Noise, robust: bool) -> Effects:
    """Return the effects that `mean_estimates` gives, with those of the unpenalised terms."""
    k, response = gene.mean.k, gene.y
    if not len(terms):
        return refit_mean(gene, terms, noise)
    rows, further = gene.mean.take(terms).rows, differences(gene, terms, noise)
    if robust:
        *_, response, noise = robust_regression(
            rows[k:], np.concatenate([rows[:k], further]), gene.y, noise
        )
    beta = least_squares(np.concatenate([rows, further]), response, noise)
    return Effects(beta[:k], terms, beta[k : len(rows)])


def mean_estimates(gene: Gene, terms: Indices, noise: Noise, robust: bool) -> Estimates:
    """Return the (terms,) average effects on `gene.y`, and their errors."""
    others = np.concatenate([gene.mean.basis, differences(gene, terms, noise)])
    given = gene.mean.of_terms(terms), others, gene.y, noise
    return robust_regression(*given).estimates if robust and len(terms) else estimates_of(*given)


def dominance_estimates(gene: Gene, terms: Indices, noise: Noise, robust: bool) -> Floats:
    """Return the (2, terms) dominance effects on `gene.y` and their errors, or NaN for none."""
    found, (places, rows) = np.full((2, len(terms)), np.nan), dominance_terms(gene, terms)
    if len(places):
        main = orthonormal_rows(gene.mean.of_terms(terms), gene.mean.basis)[0]
        added = orthonormal_rows(rows, main)[1]
        given = rows[added], main, gene.y, noise
        estimates = (
            robust_regression(*given).estimates if robust and added.any() else estimates_of(*given)
        )
        found[:, places[added]] = estimates.values, estimates.errors
    return found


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


def differences(gene: Gene, terms: Indices, noise: Noise) -> Floats:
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
