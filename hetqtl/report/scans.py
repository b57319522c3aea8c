"""The numbers behind a gene plot's scans, as -log10 of nominal p-values."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import neg_log_p_of, orthonormalised
from hetqtl.inference.model.tails import LOG_10
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.prepare.markers.design import Design
from hetqtl.run.replay import GeneView


def marginal_scan(result: PermutationResult) -> Floats:
    """(terms,): each term by itself."""
    return _heights(result, result.log_bfs())


def conditional_scan(model: ScoreModel, given: Indices, terms: Indices) -> Floats:
    """(terms,): each of `terms` beside the `given` ones. One that they explain has zero."""
    log_bfs = model.log_bf(terms, model.projection(given) if len(given) else None)
    return neg_log_p_of(log_bfs, len(model.response), model.predictors.df - len(given)) / LOG_10


def thresholds(view: GeneView, result: PermutationResult) -> Floats:
    """(columns,): what a marker needs to be significant by itself, at the run's --alpha.

    It is by column, since a term's threshold is that of the nearest among its identical markers.
    """
    design, options = view.analysis.gene.design, view.analysis.options
    least = result.threshold(options.alpha) + result.neg_log_weights.min()
    needed = np.full(len(design.term), least)
    if options.averages and (weights := view.analysis.gene.site_weights) is not None:
        needed += np.log(weights[design.markers.site].max() / weights[design.markers.site])
    distinct, places = np.unique(needed, return_inverse=True)
    return _heights(result, distinct)[places]


def _heights(result: PermutationResult, log_bfs: Floats) -> Floats:
    return neg_log_p_of(log_bfs, result.null.term.h, result.null.term.df) / LOG_10


def linkage(design: Design, lead: int, columns: Indices) -> Floats:
    """(columns,): the squared correlation of each column's genotypes with the `lead` column's."""
    rows = design.values(np.append(columns, lead))[:, design.samples]
    units = orthonormalised((rows - rows.mean(axis=1, keepdims=True))[:, None])[:, 0]
    return (units[:-1] @ units[-1]) ** 2
