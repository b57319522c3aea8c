"""The weighted lasso, solved exactly by an active-set method.

Coordinate descent crawls on linked markers; a Cholesky factor of the active set does not.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.linear import (
    SPARE,
    cholesky,
    cholesky_append,
    cholesky_remove,
    cholesky_solve,
    combine,
    enlarged,
    nonzero,
    row_dots,
    weighted_products,
)
from hetqtl.solvers.sketch import may_exceed

# The violation of optimality allowed, relative to the size of a gradient at zero. It must exceed
# the rounding of a gradient, or the search would never end, and be too small to show in a fit.
TOLERANCE = 1e-10


@kernel
def solve_lasso(
    design: Floats,
    sketch: Shorts,
    response: Floats,
    weights: Floats,
    penalty: Floats,
    ridge: float,
    beta: Floats,
    watched: Flags,
    check_all: bool,
) -> bool:
    """Fit a weighted lasso or elastic net, and return whether it converged.

    With r = response - beta @ design, this minimises

        sum(weights r^2) / 2 + sum(penalty |beta|) + ridge sum(beta[penalty > 0]^2) / 2

    `design` (predictors, samples).
    `sketch`: the design's rounded copy from `sketch_of`. It may be empty, and changes only the
        speed.
    `response`, `weights` (samples,).
    `penalty` (predictors,): zero leaves a predictor free, and infinity keeps it out.
    `ridge`: the weight of the ridge term, which is zero for the lasso.
    `beta` (predictors,): the warm start, overwritten by the result.
    `watched` (predictors,): only these may enter. The active ones are flagged in place.
    `check_all`: also flag any other predictor that violates optimality, so that the result is the
        optimum over all the predictors.
    """
    p, n = design.shape
    members, signs, size, count = _members(beta, watched, penalty)
    upper: Floats = np.empty((0, 0))  # a start that is optimal already needs no factor
    work, weighted, column = np.empty(p), np.empty(n), np.empty(n)
    scale = 0.0
    for i in range(n):
        scale += weights[i] * abs(response[i])
    tolerance = TOLERANCE * scale + 1e-300

    # The limit only guards against cycling, so it allows many passes for each predictor that
    # enters.
    for _ in range(200 + 20 * min(p, 10 * n)):
        combine(design, members, size, beta, weighted)
        for i in range(n):
            weighted[i] = weights[i] * (response[i] - weighted[i])
        row_dots(design, members, count, weighted, work)
        worst = 0.0
        for a in range(size):
            j = members[a]
            if penalty[j] > 0.0:
                work[a] -= penalty[j] * signs[j] + ridge * beta[j]
            worst = max(worst, abs(work[a]))
        place = -1
        if worst <= tolerance:
            place = _worst_violation(members, size, count, work, penalty, tolerance)
            if place < 0 and check_all:
                before = count
                end = count + _suspects(sketch, weighted, penalty, watched, members[count:])
                row_dots(design, members[count:], end - count, weighted, work[count:])
                count = _watch(penalty, watched, members, count, end, work, tolerance)
                place = _worst_violation(members, before, count, work, penalty, tolerance)
            if place < 0:
                return True
        if not len(upper):
            upper = _factor(design, weights, penalty, ridge, members, size)
        if place >= 0:
            j, gradient = members[place], work[place]
            members[place], members[size], signs[j] = members[size], j, np.sign(gradient)
            if size == upper.shape[0]:
                upper = enlarged(upper)
            for i in range(n):
                column[i] = weights[i] * design[j, i]
            row_dots(design, members, size + 1, column, work)
            cholesky_append(upper, size, work, work[size] + (ridge if penalty[j] > 0.0 else 0.0))
            for a in range(size):
                work[a] = 0.0
            work[size] = gradient - penalty[j] * signs[j]
            size += 1
        size = _descend(upper, members, size, signs, penalty, work, beta)
    return False


@kernel
def _members(beta: Floats, watched: Flags, penalty: Floats) -> tuple[Indices, Floats, int, int]:
    """List the active predictors, and then the watched ones that wait to enter.

    `beta`, `watched` and `penalty` are (predictors,). Those with a nonzero `beta` are active, and
    are flagged in `watched`. Returns the list, the active predictors' signs (indexed by predictor),
    how many are active, and how many are listed in all.
    """
    members, listed = np.empty(beta.size, np.intp), np.empty(beta.size, np.intp)
    signs, size = np.empty(beta.size), nonzero(beta, members)
    for j in members[:size]:
        signs[j], watched[j] = np.sign(beta[j]), True
    count = size
    for j in listed[: nonzero(watched.view(np.uint8), listed)]:
        if beta[j] == 0.0 and penalty[j] < np.inf:
            members[count] = j
            count += 1
    return members, signs, size, count


@kernel
def _factor(
    design: Floats, weights: Floats, penalty: Floats, ridge: float, active: Indices, size: int
) -> Floats:
    """Return the Cholesky factor of the active predictors' weighted products, with room to grow.

    The first `size` of `active` are those predictors. `design`, `weights`, `penalty` and `ridge`
    are as in `solve_lasso`. The factor is the upper triangle of a square of side size + SPARE.
    """
    upper = np.zeros((size + SPARE, size + SPARE))
    weighted_products(design, active, size, weights, upper)
    for a in range(size):
        upper[a, a] += ridge if penalty[active[a]] > 0.0 else 0.0
    cholesky(upper, size)
    return upper


@kernel
def _suspects(
    sketch: Shorts, weighted: Floats, penalty: Floats, watched: Flags, places: Indices
) -> int:
    """List in `places` the predictors not `watched` that may violate optimality. Return the count.

    `weighted` (samples,) holds the weighted residuals, and `penalty` and `watched` are
    (predictors,). With an empty `sketch`, all that have a finite penalty are listed.
    """
    if len(sketch):
        return may_exceed(sketch, weighted, penalty, watched, places)
    count = 0
    for j in range(penalty.size):
        if not watched[j] and penalty[j] < np.inf:
            places[count] = j
            count += 1
    return count


@kernel
def _watch(
    penalty: Floats,
    watched: Flags,
    members: Indices,
    count: int,
    end: int,
    gradients: Floats,
    tolerance: float,
) -> int:
    """Keep those of `members[count:end]` that violate optimality, and return the new count.

    A member violates it if its gradient exceeds its `penalty` in size by more than `tolerance`.
    Those are moved up in `members` and in the parallel `gradients`, and flagged in `watched`.
    `penalty` and `watched` are (predictors,).
    """
    for a in range(count, end):
        j = members[a]
        if abs(gradients[a]) - penalty[j] > tolerance:
            members[count], gradients[count], watched[j] = j, gradients[a], True
            count += 1
    return count


@kernel
def _worst_violation(
    members: Indices, start: int, stop: int, gradients: Floats, penalty: Floats, tolerance: float
) -> int:
    """Return the place, from `start` to `stop`, of the member that most violates optimality.

    `gradients` is parallel to `members`, and `penalty` is (predictors,). The result is -1 if no
    gradient exceeds its penalty in size by more than `tolerance`. Near ties go to the earlier
    predictor, whatever the rounding.
    """
    worst, chosen = tolerance, -1
    for a in range(start, stop):
        worst = max(worst, abs(gradients[a]) - penalty[members[a]])
    for a in range(start, stop):
        violation = abs(gradients[a]) - penalty[members[a]]
        if violation > max(worst - tolerance, tolerance) and (
            chosen < 0 or members[a] < members[chosen]
        ):
            chosen = a
    return chosen


@kernel
def _descend(
    upper: Floats,
    active: Indices,
    size: int,
    signs: Floats,
    penalty: Floats,
    gradient: Floats,
    beta: Floats,
) -> int:
    """Take the Newton step, dropping each penalised coefficient that reaches zero on the way.

    `upper`: the Cholesky factor of the active predictors.
    `active`: its first `size` entries are those predictors. A dropped one moves just beyond them.
    `gradient`: minus the objective's gradient, parallel to `active`.
    `signs`, `penalty`, `beta` (predictors,).

    All the arrays but `penalty` are updated in place. Returns the new size.
    """
    step = np.empty(size)
    while True:
        for a in range(size):
            step[a] = gradient[a]
        cholesky_solve(upper, size, step)
        length, blocking = 1.0, -1
        for a in range(size):
            j = active[a]
            if penalty[j] > 0.0 and step[a] * signs[j] < 0.0:
                reach = max(0.0, -beta[j] / step[a])
                if reach < length:
                    length, blocking = reach, a
        for a in range(size):
            beta[active[a]] += length * step[a]
            gradient[a] *= 1.0 - length
        if blocking < 0:
            return size
        leaving = active[blocking]
        beta[leaving] = signs[leaving] = 0.0
        cholesky_remove(upper, size, blocking)
        size -= 1
        for a in range(blocking, size):
            active[a], gradient[a] = active[a + 1], gradient[a + 1]
        active[size] = leaving
