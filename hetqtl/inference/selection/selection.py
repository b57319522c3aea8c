"""Choose among proposed supports at a permutation threshold (after Broman and Speed 2002)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.score_model import Scored, ScoreModel, averaged
from hetqtl.inference.model.statistic import SHARPNESS, first_largest, orthonormalised
from hetqtl.inference.model.tails import f_test_unexplained
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.methods.fits import PathPoint, Tuning
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.solvers.elimination import eliminate

# Least squares thins each support at this share of the threshold. It is cheap, but its p-values may
# not hold their level, so it must leave the close calls to the permutation test.
LENIENCE = 0.6
# The search for a further term ranks markers roughly, so this many are then tested properly.
SHORTLISTED = 8
# A further term that misses its threshold by this log BF is not tested again beside the rest.
HOPELESS = 1.0

Support = tuple[int, ...]


@dataclass(frozen=True)
class Selection:
    """A set of terms that was proposed or selected. By default it is empty."""

    terms: Indices = field(default_factory=indices)
    tuning: Tuning = field(default_factory=lambda: Tuning())  # the penalties that proposed them
    converged: bool = True  # whether every fit on the proposing path converged


def gram_matrix(model: ScoreModel, terms: Indices) -> Floats:
    """Return the (terms + h, terms + h) products of the whitened terms and then the responses.

    The unpenalised terms are projected out first.
    """
    rows = np.concatenate([residuals(model.rows(terms), model.basis), model.whitened])
    return rows @ rows.T


def select(
    result: PermutationResult,
    points: Iterable[PathPoint],
    candidates: Indices,
    alpha: float,
    earlier: Sequence[Selection] = (),
) -> Selection:
    """Return the best-fitting support in which every term passes at `alpha` given the others.

    The proposals are the path's `points`, whose terms index `candidates`; the `earlier` selections;
    and the result's lead alone. Each loses its weakest terms until the rest pass. The winner has
    the least

        log det(residual sums of squares and products) + the sum of its terms' charges

    or what its model has in place of that log, and then gains terms while all still pass. A term's
    charge is its whole threshold, on the same scale. With any less, two markers that share one
    causal marker's signal would beat that marker.
    """
    points, model = list(points), result.model
    proposals = [Selection(candidates[point.effects.terms], point.tuning) for point in points]
    proposals += [*earlier, Selection(indices([result.lead]))]
    union = indices(sorted({term for each in proposals for term in each.terms.tolist()}))
    gram, h = gram_matrix(model, union), len(model.response)
    charges = result.charges(union, alpha, model.predictors.df)

    def weakest_failing(terms: Support) -> int | None:
        if terms not in weakest:
            weakest[terms] = result.weakest_failing(model.projection(indices(terms)), alpha)
        return weakest[terms]

    confirmed: dict[Support, Tuning] = {}
    weakest: dict[Support, int | None] = {}
    seen: set[bytes] = set()
    for proposal in proposals:
        if (key := (terms := proposal.terms).tobytes()) in seen:
            continue
        seen.add(key)
        if len(terms) > 1:
            own = union.searchsorted(terms)
            terms = terms[eliminate(gram, own, h, LENIENCE * charges[own], False)]
        if survivors := pruned(tuple(terms.tolist()), weakest_failing):
            confirmed.setdefault(survivors, proposal.tuning)
    converged = all(point.converged for point in points)
    if not confirmed:
        return Selection(converged=converged)
    best, searched = _best(result, list(confirmed), alpha), candidates if points else union
    chosen = grown(result, best, union, searched, alpha)
    # A path places a locus by its first form, which may be far from where a further form peaks.
    forms = model.likeliest(model.projection(indices(chosen)))
    for term in indices(chosen)[forms > 0].tolist():
        others = tuple(each for each in chosen if each != term)
        if not others or others == chosen:  # an earlier move may have replaced several
            continue
        moved = pruned(_extended(result, others, union, searched, alpha), weakest_failing)
        if moved and moved != chosen and _best(result, [chosen, moved], alpha) == moved:
            chosen = grown(result, moved, union, searched, alpha)
    return Selection(indices(chosen), confirmed[best], converged)


def _best(result: PermutationResult, supports: list[Support], alpha: float) -> Support:
    if len(supports) == 1:
        return supports[0]
    model, sets = result.model, [indices(each) for each in supports]
    misfits = model.misfits([model.projection(each) for each in sets])
    charged = [result.charges(each, alpha, model.predictors.df).sum() for each in sets]
    return supports[int(((misfits - misfits.min()).round(9) + charged).argmin())]


def grown(
    result: PermutationResult, terms: Support, proposed: Indices, candidates: Indices, alpha: float
) -> Support:
    """Add terms while all stay significant: heavy tails hide some `proposed` from least squares."""
    while (larger := _extended(result, terms, proposed, candidates, alpha)) != terms:
        if result.weakest_failing(result.model.projection(indices(larger)), alpha) is not None:
            break
        terms = larger
    return terms


def _extended(
    result: PermutationResult, terms: Support, proposed: Indices, candidates: Indices, alpha: float
) -> Support:
    """Add the term with the most evidence beside these `terms`, if there is one and room for it.

    A path proposes effects of the first form alone, by its own loss. So where there are other forms
    or adapted scores, the `candidates` are searched too.
    """
    model = result.model
    if (projection := model.projection(indices(terms))).df <= len(model.response) + 2:
        return terms
    scored, tried = model.beside(projection), proposed
    if model.alternatives[1:] or scored.adapted is not None:
        tried = np.union1d(proposed, _shortlist(result, scored, candidates))
    log_bfs = averaged(model.log_bfs(tried, scored), model.priors) - result.neg_log_weights[tried]
    log_bfs[(tried == indices(terms)[:, None]).any(axis=0)] = -np.inf
    # With one form, the term would be judged by this same log BF.
    needed = (
        -np.inf if model.alternatives[1:] else result.null.term.passing_log_bf(alpha, projection.df)
    )
    if log_bfs.max() <= needed - HOPELESS:
        return terms
    return tuple(sorted([*terms, int(tried[first_largest(log_bfs)])]))


def _shortlist(result: PermutationResult, scored: Scored, candidates: Indices) -> Indices:
    """Return the SHORTLISTED `candidates` that go best with the scores in each alternative."""
    found, forms = [], result.model.alternatives
    pairs = [(each, scored.units[0]) for each in forms]
    for each, scores in (
        pairs if scored.adapted is None else [*pairs, (forms[0], scored.adapted[0])]
    ):
        direction = orthonormalised(each.marker_noise.back(scores)[None])[0]
        sizes = SHARPNESS * each.predictors.rough_products(direction) ** 2 - result.neg_log_weights
        most = min(SHORTLISTED, len(candidates))
        found.append(candidates[sizes[candidates].argpartition(-most)[-most:]])
    return np.concatenate(found)


def pruned(terms: Support, weakest_failing: Callable[[Support], int | None]) -> Support:
    """Drop the term at the place that `weakest_failing` gives until the rest pass, if any do."""
    while terms and (worst := weakest_failing(terms)) is not None:
        terms = terms[:worst] + terms[worst + 1 :]
    return terms


def backward_filter(model: ScoreModel, terms: Indices, sizes: Floats, level: float) -> Indices:
    """Drop `terms`, smallest first, until one is significant at `level` (Sun and Li 2012).

    `sizes` (terms,) are the sizes of their effects. The test is the F test for one response, and
    the likelihood ratio for several. Returns the places, among `terms`, of those that stay.
    """
    predictors, h = model.predictors, len(model.response)
    order = np.argsort(sizes, kind="stable")
    gram = gram_matrix(model, terms)
    while order.size:
        df = predictors.n - predictors.k - len(order)
        if df > h:
            ratio_gain = chdtri(h, level) / predictors.n
            gain = ratio_gain if h > 1 else -np.log(f_test_unexplained(-np.log(level), 1, df))
            kept = eliminate(gram, order, h, np.full(len(order), gain), True)
            if kept[0]:
                return np.sort(order[kept])
        order = order[1:]
    return order
