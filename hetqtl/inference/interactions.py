"""Pairwise interaction tests among a gene's mean loci, as in Figure 4 of Sun and Li (2012)."""

import numpy as np

from hetqtl.arrays import Indices
from hetqtl.inference.conditional import Projection
from hetqtl.inference.terms import estimate_columns
from hetqtl.io.schema import Rows
from hetqtl.methods.base import Estimates
from hetqtl.prepare.design import Design, residuals
from hetqtl.prepare.problem import Problem

# AIC can select fifty terms, and their 1,225 pairs would be noise.
MOST_LOCI = 10


def interaction_rows(problem: Problem, design: Design, loci: Indices) -> Rows:
    if len(loci) < 2:
        return {}
    additive = Projection.of(problem.mean, loci, np.ones(problem.n))
    strongest = np.sort(loci[np.argsort(-np.abs(additive.own @ problem.y))[:MOST_LOCI]])
    columns, values = design.columns[strongest], design.raw(strongest)
    first, second = np.triu_indices(len(strongest), 1)
    distinct = design.markers.site[columns[first]] != design.markers.site[columns[second]]
    first, second = first[distinct], second[distinct]
    products = values[first] * values[second]
    added, left = residuals(products, additive.basis), residuals(problem.y, additive.basis)
    squares = np.sum(added**2, axis=1)
    # With a genotype class absent, the product adds nothing to the additive model.
    squares[squares <= 1e-10 * np.sum(products**2, axis=1)] = np.nan
    slopes, df = added @ left / squares, additive.df - 1
    errors = np.sqrt(np.maximum(left @ left - slopes**2 * squares, 1e-300) / df / squares)
    return {
        "term_1": [design.markers.name(column) for column in columns[first]],
        "term_2": [design.markers.name(column) for column in columns[second]],
    } | estimate_columns(Estimates(slopes, errors, df), np.full(len(slopes), problem.scale))
