"""What the solvers of piecewise losses share: their rows, and an exact line search.

With K quantiles, row k * n + i is sample i's residual at quantile k. Variable v is the intercept of
quantile v if v < K, and row v - K of the design otherwise. Residuals and then active coefficients
sit in one vector of `values`. Each has a side, which is its sign, or zero where it is held at its
kink. A row that is not held is free.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.linear import add_row, row_dot

# A value that moves this much slower than the fastest counts as still. It depends on the rows that
# are held, so its rate is only rounding, and holding it too would make the basis singular.
STILL = 1e-9


@kernel
def entry(design: Floats, quantiles: int, row: int, variable: int) -> float:
    """Return the multiplier of a `variable` in the fit of a `row`.

    `design` is (predictors, samples), and `quantiles` is the number of quantiles.
    """
    n = design.shape[1]
    if variable < quantiles:
        return 1.0 if row // n == variable else 0.0
    return design[variable - quantiles, row % n]


@kernel
def fitted_rows(
    design: Floats, quantiles: int, active: Indices, size: int, coefficients: Floats, rows: Floats
) -> Floats:
    """Compute the fit of the active variables, and return its (samples,) part without intercepts.

    `design` (predictors, samples).
    `quantiles`: the number of quantiles.
    `active`, `coefficients`: the first `size` of each are the variables and their values.
    `rows`: its first quantiles * samples entries receive the fit, intercepts included.
    """
    n = design.shape[1]
    common, intercepts = np.zeros(n), np.zeros(quantiles)
    for a in range(size):
        if active[a] < quantiles:
            intercepts[active[a]] = coefficients[a]
        else:
            add_row(design, active[a] - quantiles, coefficients[a], common)
    for k in range(quantiles):
        for i in range(n):
            rows[k * n + i] = common[i] + intercepts[k]
    return common


@kernel
def side_scores(sides: Floats, levels: Floats, weights: Floats, scores: Floats) -> Floats:
    """Sum the slopes of the free rows' check losses by sample, and return them summed by quantile.

    A row's slope is weight * level on the positive side, and weight * (level - 1) on the negative.

    `sides`: its first quantiles * samples entries are the rows' sides.
    `levels`, `weights` (quantiles,): the level and the weight of each check loss.
    `scores` (samples,): receives the sums by sample.
    """
    n = scores.size
    totals = np.zeros(levels.size)
    for i in range(n):
        scores[i] = 0.0
    for k in range(levels.size):
        total = 0.0
        for i in range(n):
            side = sides[k * n + i]
            score = weights[k] * (0.5 * side + (levels[k] - 0.5) * side * side)
            scores[i] += score
            total += score
        totals[k] = total
    return totals


@kernel
def pull(design: Floats, variable: int, scores: Floats, totals: Floats) -> float:
    """Return minus the derivative of the loss in one `variable`.

    `design` is (predictors, samples). `scores` (samples,) and `totals` (quantiles,) are the loss's
    slopes summed by sample and by quantile, as `side_scores` gives them.
    """
    if variable < totals.size:
        return totals[variable]
    return row_dot(design, variable - totals.size, scores)


@kernel
def strongest_outsider(
    design: Floats,
    scores: Floats,
    totals: Floats,
    penalty: Floats,
    inside: Flags,
    watched: Flags,
    among_watched: bool,
    tolerance: float,
) -> tuple[int, float]:
    """Return the inactive variable that most violates optimality and its pull, or (-1, 0.0).

    A variable violates optimality if |pull| exceeds its penalty by more than `tolerance`.

    `design`, `scores`, `totals`: as in `pull`.
    `penalty` (variables,): infinity keeps a variable out.
    `inside` (variables,): which variables are active.
    `watched` (variables,): every violator that is met is flagged here, in place.
    `among_watched`: whether to search the watched variables, or else all the others.
    """
    worst, chosen, chosen_pull = tolerance, -1, 0.0
    for v in range(penalty.size):
        if watched[v] == among_watched and not inside[v] and penalty[v] < np.inf:
            force = pull(design, v, scores, totals)
            violation = abs(force) - penalty[v]
            watched[v] |= violation > tolerance
            if violation > worst:
                worst, chosen, chosen_pull = violation + tolerance, v, force
    return chosen, chosen_pull


@kernel
def advance(
    values: Floats,
    rates: Floats,
    sides: Floats,
    kinks: Floats,
    count: int,
    slope: float,
    curvature: float,
) -> int:
    """Move `values -= t * rates` to the minimum of a convex function of t >= 0, crossing kinks.

    `values`, `sides`: updated in place. Only their first `count` entries are in use.
    `rates`: how fast each value falls with t.
    `kinks`: the function's slope rises by kinks * |rates| as each value changes sign.
    `slope`, `curvature`: its derivative at t = 0, and its second derivative between kinks.

    Returns the place of the value that stops at its kink, or -1 if none does, as when the minimum
    lies between kinks.
    """
    fastest = 0.0
    for r in range(count):
        fastest = max(fastest, abs(rates[r]))
    times, owners, size = np.empty(count), np.empty(count, np.intp), 0
    for r in range(count):
        times[size], owners[size] = max(values[r] / rates[r], 0.0), r
        size += (sides[r] * rates[r] > STILL * fastest) & (kinks[r] > 0.0)
    blocking, step, heaped = -1, 0.0, False
    for popped in range(size):
        # Most searches end within a few kinks, where a scan beats building a heap.
        if popped == 8:
            for place in range(size // 2, -1, -1):
                _sift_down(times, owners, place, size)
            heaped = True
        first = 0
        for place in range(0 if heaped else size):
            if times[place] < times[first]:
                first = place
        time, owner = times[first], owners[first]
        if slope + curvature * time >= 0.0:
            break
        size -= 1
        times[first], owners[first] = times[size], owners[size]
        if heaped:
            _sift_down(times, owners, 0, size)
        slope += kinks[owner] * abs(rates[owner])
        step = time
        if slope + curvature * time >= 0.0 or (size == 0 and curvature == 0.0):
            blocking = owner
            break
        sides[owner] = -sides[owner]
    if blocking < 0 and curvature > 0.0:
        step = -slope / curvature
    for r in range(count):
        values[r] -= step * rates[r]
    if blocking >= 0:
        values[blocking] = sides[blocking] = 0.0
    return blocking


@kernel
def _sift_down(times: Floats, owners: Indices, place: int, size: int) -> None:
    """Restore a min-heap of the first `size` of `times` by moving the entry at `place` down.

    `times` is reordered in place, and `owners` along with it.
    """
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and times[child + 1] < times[child]:
            child += 1
        if times[place] <= times[child]:
            return
        times[place], times[child] = times[child], times[place]
        owners[place], owners[child] = owners[child], owners[place]
        place = child
