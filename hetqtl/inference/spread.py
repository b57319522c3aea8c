"""Scores that measure how far each sample lies from its mean, and nothing about the mean.

Residuals come from a t regression, and a sample's score is its loss in that same regression. So
the scores do not change, to first order, with an error in the fitted mean. Ranks of absolute
deviations lack that property: under skewed or tied noise they turn a mean effect into a variance
effect.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.design import Design, orthonormal_rows, residuals
from hetqtl.prepare.problem import Problem

# Degrees of freedom of the t loss: the usual robust choice (Lange, Little and Taylor 1989).
T_DF = 4.0
ROBUST_STEPS = 8


def _squared_ratios(deviations: Floats) -> Floats:
    """The scale is the mean absolute deviation, which stays above zero when most values tie."""
    scale = np.nanmean if np.isnan(deviations).any() else np.mean
    spread = scale(np.abs(deviations), axis=-1, keepdims=True)
    return (deviations / np.maximum(spread, 1e-300)) ** 2 / T_DF


def spread_scores(deviations: Floats) -> Floats:
    """Centred along the last axis, and scaled so that they change as the log variance does."""
    known = ~np.isnan(deviations)
    ratios = np.where(known, _squared_ratios(deviations), 0.0)
    count = known.sum(axis=-1, keepdims=True)
    losses = np.log1p(ratios)
    centred = known * (losses - losses.sum(axis=-1, keepdims=True) / count)
    slope = np.sum(ratios / (1 + ratios), axis=-1, keepdims=True) / count
    return centred / np.maximum(slope, 1e-300)


def robust_deviations(problem: Problem, design: Design, loci: Indices, weights: Floats) -> Floats:
    """Studentised residuals from the covariates and the genotype classes of the mean loci.

    NaN for a sample that is alone in its class, and so says nothing about spread.
    """
    block = problem.mean
    rows = [block.rows[1 : block.k], block.markers[loci]]
    if problem.are_genotypes and 2 * len(loci) + block.k < problem.n / 2:
        rows.append(np.abs(design.raw(loci) - 1))  # dominance
    basis = orthonormal_rows(np.concatenate(rows))[0]
    root = np.sqrt(weights)
    if np.ptp(weights) > 0:
        basis = np.linalg.qr((basis * root).T)[0].T
    response = problem.y * root
    deviations = residuals(response, basis)
    free = 1 - np.sum(basis**2, axis=0)
    if np.linalg.norm(deviations) < 1e-7 * np.linalg.norm(response):
        return np.full(problem.n, np.nan)
    for _ in range(ROBUST_STEPS):
        weighted = basis / (1 + _squared_ratios(deviations))
        deviations -= np.linalg.solve(weighted @ basis.T, weighted @ deviations) @ basis
    return deviations / root / np.sqrt(np.where(free > 1e-3, free, np.nan))
