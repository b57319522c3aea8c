"""The directions of the decorrelated score test (Ning and Liu 2017).

A predictor's per-sample score is the predictor times one shared residual, so the lasso of one
column of scores on the others is a weighted lasso among the predictors. The weights here are the
squared scores' expectation, which keeps the direction independent of the noise that it tests.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.methods.baselines import least_squares
from hetqtl.methods.common.losses import SquaredLoss, unpenalised
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors

# The most violators admitted to a working set at a time; the rest are looked at again afterwards. A
# smaller limit keeps each lasso small, but needs more passes over all the predictors.
MOST_ADMITTED = 100
# Markers tag another if, alone or together, they explain this share of it.
TAG_R2 = 0.5


def directions(
    predictors: Predictors,
    weights: Floats,
    support: Indices,
    terms: Indices,
    options: MethodOptions,
) -> Floats:
    """Return (terms, samples): the residual of each of the `terms` on the other `predictors`.

    A lasso under the (samples,) `weights` chooses those others, at the penalty that
    `options.decorrelate` sets. The selected predictors, listed in `support`, are not penalised, so
    that errors in their estimates cancel exactly.
    """
    if options.decorrelate == "cv":
        return np.array(
            [_by_cross_validation(predictors, weights, support, j, options) for j in terms]
        )
    working = [np.arange(0)] * len(terms)
    chosen = working.copy()
    left = _beside(predictors, weights, support, terms)
    # The universal threshold: the largest gradient to be expected of an unrelated predictor.
    penalties = np.sqrt(2 * np.log(predictors.p)) * np.linalg.norm(left * weights, axis=1)
    unsettled = np.arange(len(terms))
    while len(unsettled):
        # One product checks every predictor for the whole batch.
        excess = (
            np.abs(left[unsettled] * weights @ predictors.markers.T) - penalties[unsettled, None]
        )
        changed = []
        for place, row in zip(unsettled, excess, strict=True):
            row[np.concatenate([support, working[place], terms[place : place + 1]])] = 0.0
            violators = np.flatnonzero(row > 0)
            if len(violators):
                worst = violators[np.argsort(-row[violators], kind="stable")[:MOST_ADMITTED]]
                working[place] = np.concatenate([working[place], worst])
                left[place], chosen[place] = _lasso(
                    predictors, weights, support, terms[place], working[place], penalties[place]
                )
                changed.append(place)
        unsettled = np.array(changed, dtype=np.intp)
    # Refitted, since shrinkage would let a linked predictor's effect leak through.
    return np.array(
        [
            _lasso(predictors, weights, support, j, others, 0.0)[0]
            for j, others in zip(terms, chosen, strict=True)
        ]
    )


def group_directions(
    predictors: Predictors,
    weights: Floats,
    support: Indices,
    terms: Indices,
    is_tagged: Flags,
    options: MethodOptions,
) -> Floats:
    """Return the `directions`, but adjust a marker that others tag for the `support` alone.

    In dense linkage its neighbours would leave almost nothing of it. It is then tested together
    with them. `is_tagged` (terms,) flags those that a single marker is known to tag.
    """
    found = _beside(predictors, weights, support, terms)
    if len(alone := np.flatnonzero(~is_tagged)):
        left = directions(predictors, weights, support, terms[alone], options)
        stands = left**2 @ weights > (1 - TAG_R2) * found[alone] ** 2 @ weights
        found[alone[stands]] = left[stands]
    return found


def _beside(predictors: Predictors, weights: Floats, support: Indices, terms: Indices) -> Floats:
    return np.array([_lasso(predictors, weights, support, j, np.arange(0), 0.0)[0] for j in terms])


def _regression(
    predictors: Predictors, weights: Floats, support: Indices, term: int, others: Indices
) -> SquaredLoss:
    free = support[support != term]
    rows = predictors.take(np.concatenate([free, others]))
    return SquaredLoss(
        Predictors(rows.rows, predictors.k + len(free), predictors.scale[others]),
        predictors.markers[term],
        weights,
    )


def _lasso(
    predictors: Predictors,
    weights: Floats,
    support: Indices,
    term: int,
    others: Indices,
    penalty: float,
) -> tuple[Floats, Indices]:
    """Return the term's (samples,) residual, and those of the `others` that the lasso used."""
    loss = _regression(predictors, weights, support, term, others)
    coefficients = unpenalised(loss, penalty)[0]
    return loss.y - coefficients @ loss.predictors.rows, others[
        coefficients[loss.predictors.k :] != 0
    ]


def _by_cross_validation(
    predictors: Predictors, weights: Floats, support: Indices, term: int, options: MethodOptions
) -> Floats:
    others = np.setdiff1d(np.arange(predictors.p), np.append(support, term))
    if not len(others):
        return _lasso(predictors, weights, support, term, others, 0.0)[0]
    loss = _regression(predictors, weights, support, term, others)
    return loss.y - least_squares.tuned(loss, options, "cv", scad=False)[0].effects.fitted(
        loss.predictors
    )
