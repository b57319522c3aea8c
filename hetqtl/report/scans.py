"""The numbers behind a gene plot's scans, as -log10 of nominal p-values."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.score_model import NOTHING_LEFT, Evidence
from hetqtl.inference.model.statistic import orthonormalised, skewness, strengths_from, surprise_of
from hetqtl.inference.model.tails import LOG_10
from hetqtl.inference.scan.result import Verdict
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import cached_slices, residuals
from hetqtl.run.replay import GeneView


def marginal_scan(verdict: Verdict) -> Floats:
    """(terms,): each term by itself."""
    return _heights(verdict, verdict.strengths())


def conditional_scan(evidence: Evidence, given: Indices, terms: Indices) -> Floats:
    """(terms,): each of `terms` beside the `given` ones. One that they explain has zero."""
    basis, scores = evidence.basis, evidence.first_scores
    if len(given):
        projection = evidence.projection(given)
        basis = projection.basis
        scores = residuals(evidence.next_scores(projection), basis)
    units, n = orthonormalised(scores), evidence.predictors.n
    skew = skewness(units[0]) if np.isnan(evidence.known_skew) else evidence.known_skew
    strengths, df = np.zeros(len(terms)), n - len(basis)
    for span in cached_slices(len(terms), n):
        whole = evidence.rows(terms[span])
        rows = residuals(whole, basis)
        left = np.vecdot(rows, rows)
        left[left <= NOTHING_LEFT * np.vecdot(whole, whole)] = np.inf
        rows /= np.sqrt(left)[:, None]
        skews = np.vecdot(rows, rows * rows) * n**0.5 * skew
        strengths[span] = strengths_from(rows @ units.T, skews, n, df)
    return surprise_of(strengths, len(units), df) / LOG_10


def thresholds(view: GeneView, verdict: Verdict) -> Floats:
    """(columns,): what a marker needs to be significant by itself, at the run's --alpha.

    It is by column, since a term's threshold is that of the nearest among its identical markers.
    """
    design = view.analysis.gene.design
    needed = np.full(len(design.term), verdict.thresholds(view.options.alpha).min())
    if view.options.averages and (weights := view.analysis.gene.site_weights) is not None:
        needed += np.log(weights[design.markers.site].max() / weights[design.markers.site])
    distinct, places = np.unique(needed, return_inverse=True)
    return _heights(verdict, distinct)[places]


def _heights(verdict: Verdict, strengths: Floats) -> Floats:
    return surprise_of(strengths, verdict.null.term.h, verdict.null.term.df) / LOG_10


def linkage(design: Design, lead: int, columns: Indices) -> Floats:
    """(columns,): the squared correlation of each column's genotypes with the `lead` column's."""
    rows = design.values(np.append(columns, lead))[:, design.samples]
    units = orthonormalised((rows - rows.mean(axis=1, keepdims=True))[:, None])[:, 0]
    return (units[:-1] @ units[-1]) ** 2
