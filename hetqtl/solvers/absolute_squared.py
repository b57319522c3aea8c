"""Penalised absolute plus squared loss, solved exactly by an active-set method.

Unlike that of a linear programme, the optimum may hold fewer residuals at zero than it has active
variables. Variable 0 is the absolute loss's own intercept; see `kinks` for the other conventions.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.kinks import advance, entry, fitted_rows, pull, side_scores, strongest_outsider
from hetqtl.solvers.linear import row_dot

# The violation of optimality allowed, per sample and unit of weight. It must exceed the rounding of
# a gradient, or the search would never end, and be too small to show in a coefficient.
TOLERANCE = 1e-9
# Added to the Hessian's diagonal, per sample and unit of weight, so that a Newton step exists where
# the loss is flat. It does not bias the result, since the line search is on the true loss.
DAMPING = 1e-9


@kernel
def solve_absolute_squared(
    design: Floats,
    targets: Floats,
    absolute: float,
    squared: float,
    penalty: Floats,
    coefficients: Floats,
    is_held: Flags,
    watched: Flags,
    scores: Floats,
) -> bool:
    """Fit a penalised mix of the absolute and the squared loss. Return whether it converged.

    With r = targets - beta @ design and the variables v = (b0, beta), this minimises

        absolute sum|r - b0| / 2 + squared sum(r^2) / 2 + sum(penalty |v|)

    `design` (predictors, samples).
    `targets` (samples,): the response, which must be free of ties.
    `absolute`, `squared`: the weights of the two losses.
    `penalty` (1 + predictors,): zero leaves a variable free, and infinity keeps it out.
    `coefficients` (1 + predictors,): v. It is the warm start, and is overwritten by the result.
    `is_held` (samples,): where r - b0 is held at zero. It too is a warm start, and overwritten.
    `watched` (1 + predictors,): the variables to try first. More are flagged in place.
    `scores` (samples,): receives each sample's dual, which is minus the loss's slope in its fit.
    """
    n, room = targets.size, targets.size + penalty.size
    levels, weights = np.full(1, 0.5), np.full(1, absolute)
    values, rates, sides, kinks = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    active, inside, size = np.empty(penalty.size, np.intp), np.zeros(penalty.size, np.bool_), 0
    for v in range(penalty.size):
        if coefficients[v] != 0.0 or penalty[v] == 0.0:
            active[size], inside[v], watched[v] = v, True, True
            values[n + size], sides[n + size] = coefficients[v], np.sign(coefficients[v])
            size += 1
    fitted_rows(design, 1, active, size, values[n:], rates)
    for i in range(n):
        values[i], kinks[i] = targets[i] - rates[i], absolute
        sides[i] = 0.0 if is_held[i] else (1.0 if values[i] >= 0.0 else -1.0)
    tolerance, converged = TOLERANCE * n * (absolute + squared), False

    # The limit only guards against cycling, so it is generous.
    for _ in range(1000 + 100 * n):
        common = fitted_rows(design, 1, active, size, values[n:], rates)
        totals = side_scores(sides, levels, weights, scores)
        for i in range(n):
            scores[i] += squared * (targets[i] - common[i])
        held = np.nonzero(sides[:n] == 0.0)[0]
        descent = np.zeros(size + held.size)
        for a in range(size):
            kinks[n + a] = 2.0 * penalty[active[a]]
            descent[a] = pull(design, active[a], scores, totals) - penalty[active[a]] * sides[n + a]
        system = _newton_system(
            design, active, size, held, squared, DAMPING * n * (absolute + squared)
        )
        solution = np.linalg.solve(system, descent)
        unbalanced = 0.0
        for a in range(size):
            unbalanced = max(unbalanced, abs(row_dot(system, a, solution[:size])))

        if unbalanced > tolerance and held.size < size:
            change = fitted_rows(design, 1, active, size, solution, rates)
            slope, curvature = 0.0, 1e-300
            for a in range(size):
                rates[n + a] = -solution[a]
                slope -= row_dot(system, a, solution[:size]) * solution[a]
            for i in range(n):
                curvature += squared * change[i] ** 2
            blocking = advance(values, rates, sides, kinks, n + size, slope, curvature)
            if blocking >= n:
                size -= 1
                inside[active[blocking - n]] = False
                active[blocking - n] = active[size]
                values[blocking], sides[blocking] = values[n + size], sides[n + size]
            continue

        release, worst = -1, absolute / 2 + tolerance / n
        for e in range(held.size):
            dual = -solution[size + e]
            scores[held[e]] += dual
            totals[0] += dual
            if abs(dual) > worst:
                release, worst = e, abs(dual)
        if release >= 0:
            sides[held[release]] = -np.sign(solution[size + release])
            continue
        # Entry takes ten times the tolerance, so that the imbalance left among the active variables
        # does not let one in.
        entering, force = strongest_outsider(
            design, scores, totals, penalty, inside, watched, True, 10 * tolerance
        )
        if entering < 0:
            entering, force = strongest_outsider(
                design, scores, totals, penalty, inside, watched, False, 10 * tolerance
            )
        if entering < 0:
            converged = True
            break
        active[size], inside[entering] = entering, True
        values[n + size], sides[n + size] = 0.0, np.sign(force)
        size += 1

    for v in range(penalty.size):
        coefficients[v] = 0.0
    for a in range(size):
        coefficients[active[a]] = values[n + a]
    for i in range(n):
        is_held[i] = sides[i] == 0.0
    return converged


@kernel
def _newton_system(
    design: Floats, active: Indices, size: int, held: Indices, squared: float, damping: float
) -> Floats:
    """Return the Hessian of the active variables, bordered by the rows that must stay at zero.

    The first `size` of `active` are variables of the (predictors, samples) `design`, and `held`
    lists the samples whose residuals are held. `squared` is the weight of the squared loss, and
    `damping` is added to the Hessian's diagonal. The result is a square of side size + len(held).
    """
    system = np.zeros((size + held.size, size + held.size))
    for a in range(size):
        for b in range(a + 1):
            if active[a] > 0 and active[b] > 0:
                product = squared * row_dot(design, active[a] - 1, design[active[b] - 1])
                system[a, b] = system[b, a] = product
        system[a, a] += damping
        for e in range(held.size):
            system[a, size + e] = system[size + e, a] = entry(design, 1, held[e], active[a])
    return system
