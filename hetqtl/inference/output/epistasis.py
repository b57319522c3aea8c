"""Pairwise interaction tests among a gene's mean loci, as in Figure 4 of Sun and Li (2012)."""

import numpy as np

from hetqtl.arrays import Indices
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.tails import nominal_p
from hetqtl.io.results.schema import InteractionRows
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.markers.predictors import residuals

# AIC can select fifty terms, and their 1,225 pairs would be noise.
MOST_LOCI = 10


def interaction_rows(tests: GeneTests, loci: Indices) -> InteractionRows:
    """Test each pair of the MOST_LOCI strongest mean `loci`, for the rows of interactions.tsv.

    Each pair's product is added alone to the additive model of all the loci, and gets a t test by
    generalised least squares. The p-values do not allow for the selection of the loci.
    """
    gene = tests.gene
    if len(loci) < 2:
        return InteractionRows()
    design, model = gene.design, ScoreModel(gene.mean, gene.y[None], tests.noise_given(loci))
    additive, response = model.projection(loci), model.whitened[0]
    strongest = np.sort(loci[np.argsort(-np.abs(additive.own @ response))[:MOST_LOCI]])
    sites, values = design.markers.site[design.columns[strongest]], design.raw(strongest)
    first, second = np.triu_indices(len(strongest), 1)
    distinct = sites[first] != sites[second]
    first, second = first[distinct], second[distinct]
    products = model.noise.whiten(values[first] * values[second])
    added, left = residuals(products, additive.basis), residuals(response, additive.basis)
    squares = np.sum(added**2, axis=1)
    # With a genotype class absent, the product adds nothing to the additive model.
    squares[squares <= 1e-10 * np.sum(products**2, axis=1)] = np.nan
    slopes, df = added @ left / squares, additive.df - 1
    errors = np.sqrt(np.maximum(left @ left - slopes**2 * squares, 1e-300) / df / squares)
    p, neg_log10_p = nominal_p(Estimates(slopes, errors, df))
    return InteractionRows(
        term_1=design.names(strongest[first]),
        term_2=design.names(strongest[second]),
        estimate=slopes * gene.scale,
        se=errors * gene.scale,
        p_value=p,
        neg_log10_p=neg_log10_p,
    )
