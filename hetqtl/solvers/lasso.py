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

# Optimality violation allowed, relative to the size of a gradient at zero.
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
    """Minimise sum(w (y - X'b)^2) / 2 + sum(penalty |b|) + ridge |b[penalty > 0]|^2 / 2.

    `beta` is the warm start and the result. Only `watched` predictors may enter; with `check_all`
    any that violates optimality is added to them. Returns whether it converged. The design's
    `sketch` may be empty, and changes only the speed.
    """
    p, n = design.shape
    members, signs, size, count = _members(beta, watched, penalty)
    upper: Floats = np.empty((0, 0))  # a start that is optimal already needs no factor
    work, weighted, column = np.empty(p), np.empty(n), np.empty(n)
    scale = 0.0
    for i in range(n):
        scale += weights[i] * abs(response[i])
    tolerance = TOLERANCE * scale + 1e-300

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
    """The active predictors, then the watched ones that wait to enter.

    Also the signs of the active ones, how many those are, and how many there are in all.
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
    """The Cholesky factor of the active predictors' weighted products, with room to grow."""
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
    """List the predictors not yet watched that may violate optimality, and count them."""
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
    """Keep those of the members from `count` to `end` that violate it. Returns the new count."""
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
    """Its place, or -1. Near ties go to the earlier predictor, whatever the rounding."""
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
    """Take the Newton step, dropping each coefficient that reaches zero on the way."""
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
