"""The weighted lasso, solved exactly by an active-set method.

Coordinate descent crawls on linked markers; a Cholesky factor of the active set does not.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.linear import (
    cholesky_append,
    cholesky_remove,
    cholesky_solve,
    enlarged,
    predict,
    row_dot,
)

# Optimality violation allowed, relative to the size of a gradient at zero.
TOLERANCE = 1e-10


@kernel
def solve_lasso(
    design: Floats,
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
    any that violates optimality is added to them. Returns whether it converged.
    """
    p, n = design.shape
    active, signs, size = np.empty(p, np.intp), np.zeros(p), 0
    for j in range(p):
        if beta[j] != 0.0:
            active[size], signs[j], watched[j] = j, np.sign(beta[j]), True
            size += 1
    upper: Floats = np.empty((size + 16, size + 16))
    work, weighted = np.empty(p), np.empty(n)
    for a in range(size):
        _factor_column(design, weights, penalty, ridge, active, a, upper, work, weighted)
    scale = 0.0
    for i in range(n):
        scale += weights[i] * abs(response[i])
    tolerance = TOLERANCE * scale + 1e-300

    for _ in range(200 + 20 * min(p, 10 * n)):
        fitted = predict(design, beta)
        for i in range(n):
            weighted[i] = weights[i] * (response[i] - fitted[i])
        worst = 0.0
        for a in range(size):
            j = active[a]
            work[a] = row_dot(design, j, weighted)
            if penalty[j] > 0.0:
                work[a] -= penalty[j] * signs[j] + ridge * beta[j]
            worst = max(worst, abs(work[a]))
        if worst <= tolerance:
            j = _worst_outsider(design, weighted, penalty, signs, watched, True, tolerance)
            if j < 0 and check_all:
                j = _worst_outsider(design, weighted, penalty, signs, watched, False, tolerance)
            if j < 0:
                return True
            gradient = row_dot(design, j, weighted)
            active[size], signs[j] = j, np.sign(gradient)
            if size == upper.shape[0]:
                upper = enlarged(upper)
            _factor_column(design, weights, penalty, ridge, active, size, upper, work, weighted)
            for a in range(size):
                work[a] = 0.0
            work[size] = gradient - penalty[j] * signs[j]
            size += 1
        size = _descend(upper, active, size, signs, penalty, work, beta)
    return False


@kernel
def _factor_column(
    design: Floats,
    weights: Floats,
    penalty: Floats,
    ridge: float,
    active: Indices,
    place: int,
    upper: Floats,
    products: Floats,
    weighted: Floats,
) -> None:
    j = active[place]
    for i in range(weights.size):
        weighted[i] = weights[i] * design[j, i]
    for a in range(place):
        products[a] = row_dot(design, active[a], weighted)
    diagonal = row_dot(design, j, weighted) + (ridge if penalty[j] > 0.0 else 0.0)
    cholesky_append(upper, place, products, diagonal)


@kernel
def _worst_outsider(
    design: Floats,
    weighted: Floats,
    penalty: Floats,
    signs: Floats,
    watched: Flags,
    among_watched: bool,
    tolerance: float,
) -> int:
    worst, chosen = tolerance, -1
    for j in range(penalty.size):
        if watched[j] == among_watched and signs[j] == 0.0 and penalty[j] < np.inf:
            violation = abs(row_dot(design, j, weighted)) - penalty[j]
            if violation > tolerance:
                watched[j] = True
                # Near ties go to the earlier predictor, whatever the rounding.
                if violation > worst + (tolerance if chosen >= 0 else 0.0):
                    worst, chosen = violation, j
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
        beta[active[blocking]] = signs[active[blocking]] = 0.0
        cholesky_remove(upper, size, blocking)
        size -= 1
        for a in range(blocking, size):
            active[a], gradient[a] = active[a + 1], gradient[a + 1]
