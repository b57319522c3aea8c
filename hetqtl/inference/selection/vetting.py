"""Valid p-values for the terms that a paper's own rule has kept.

Such a rule also keeps terms that fit the noise. Beside those the residuals are too small, and every
term would look surer than it is.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.statistic import first_largest, neg_log_p_of
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.selection.selection import grown

# A proposed term is as likely real as not at this corrected level.
DOUBTFUL_LEVEL = 0.5


def vetted_p_values(result: PermutationResult, terms: Indices, alpha: float) -> Floats:
    """Return a p-value for each of the ascending `terms`, corrected for all the gene's markers.

    They enter strongest first. Those that pass `alpha` together are tested beside one another. Each
    later one is tested beside those before it, and is no surer than they are.
    """
    model, p = result.model, np.ones(len(terms))
    h, weights = len(model.response), result.neg_log_weights[terms]
    first = int(terms[first_largest(model.log_bf(terms) - weights)])
    given = model.projection(indices(grown(result, (first,), terms, terms, alpha)))
    p[terms.searchsorted(given.terms)] = result.p_values(given)
    while given.df > h + 2 and len(rest := np.flatnonzero(~np.isin(terms, given.terms))):
        log_bfs = model.log_bf(terms[rest], given) - weights[rest]
        each = result.null.term.p_values(neg_log_p_of(log_bfs, h, given.df))
        p[rest] = np.maximum(each, p[terms.searchsorted(given.terms)].max())
        if p[best := rest[first_largest(log_bfs)]] > DOUBTFUL_LEVEL:
            break
        given = model.projection(np.union1d(given.terms, terms[[best]]))
    return p
