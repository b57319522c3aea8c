"""Penalised composite quantile regression, solved exactly by a simplex on the active set.

A vertex has as many rows held at zero residual as it has active variables. The basis is that small
square of the design, and its inverse is updated at each pivot. Any vertex is feasible for any
penalty, so a path is warm-started by keeping the vertex. `kinks` says how rows and variables are
numbered.
"""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.kinks import advance, entry, fitted_rows, pull, side_scores, strongest_outsider
from hetqtl.solvers.linear import add_row, enlarged, row_dot

# Each update adds rounding to the inverse, and inverting afresh costs many updates. This round
# number trades the one against the other.
PIVOTS_BETWEEN_INVERSIONS = 100
# The violation of optimality allowed, per sample and unit of weight. It must exceed the rounding of
# a gradient, or pivots would never end, and be too small to show in a coefficient.
TOLERANCE = 1e-10


@kernel
def solve_check_loss(
    design: Floats,
    targets: Floats,
    levels: Floats,
    weights: Floats,
    penalty: Floats,
    active: Indices,
    held: Indices,
    size: int,
    watched: Flags,
    scores: Floats,
) -> tuple[int, bool]:
    """Fit a penalised sum of check losses. Return the vertex's size, and whether it converged.

    With rho_k(t) = t (levels_k - [t < 0]) and the variables v = (b, beta), this minimises

        sum_k weights_k sum_i rho_k(targets_ki - b_k - x_i'beta) + sum(penalty |v|)

    `design` (predictors, samples): its column i is x_i.
    `targets` (quantiles * samples,): the response once for each quantile, free of ties.
    `levels`, `weights` (quantiles,).
    `penalty` (variables,): zero leaves a variable free, and infinity keeps it out.
    `active`, `held` (variables,): the first `size` of each are the starting vertex's variables and
        rows. They are overwritten by the result, whose coefficients follow from `basis_matrix`.
    `watched` (variables,): the variables to try first. More are flagged in place.
    `scores` (samples,): receives each sample's dual, summed over the quantiles.
    """
    quantiles, rows, n = levels.size, targets.size, scores.size
    room = rows + active.size
    values, rates, sides, kinks = np.empty(room), np.empty(room), np.ones(room), np.empty(room)
    inside = np.zeros(penalty.size, np.bool_)
    for a in range(size):
        inside[active[a]] = watched[active[a]] = True
    for r in range(rows):
        kinks[r] = weights[r // n]
    tolerance = TOLERANCE * n * weights.sum()
    # inverse[e, a]: how variable a moves as held row e's fit rises.
    inverse: Floats = np.empty((1, 1))

    # The limit only guards against cycling, so it is generous.
    for pivot in range(1000 + 50 * rows):
        if pivot % PIVOTS_BETWEEN_INVERSIONS == 0:
            inverse = _restart(design, targets, quantiles, active, held, size, values, sides)
        totals = side_scores(sides, levels, weights, scores)
        costs = np.empty(size)
        for a in range(size):
            kinks[rows + a] = 2.0 * penalty[active[a]]
            costs[a] = penalty[active[a]] * sides[rows + a] - pull(
                design, active[a], scores, totals
            )

        # The steepest edge among the held rows, then among the watched variables.
        leaving, direction, slope, steepest = -1, 0.0, 0.0, 0.0
        for e in range(size):
            dual, k = row_dot(inverse, e, costs), held[e] // n
            scores[held[e] % n] += dual
            totals[k] += dual
            up, down = dual + weights[k] * (1.0 - levels[k]), weights[k] * levels[k] - dual
            if min(up, down) < -tolerance / n:
                steepness = min(up, down) ** 2 / row_dot(inverse, e, inverse[e, :size])
                if steepness > steepest:
                    leaving, steepest = e, steepness
                    direction, slope = 1.0 if up < down else -1.0, min(up, down)
        entering, force = strongest_outsider(
            design, scores, totals, penalty, inside, watched, True, tolerance
        )
        if entering < 0 and leaving < 0:
            entering, force = strongest_outsider(
                design, scores, totals, penalty, inside, watched, False, tolerance
            )
            if entering < 0:
                return size, True
        if entering >= 0:
            if size == inverse.shape[0]:
                inverse = enlarged(inverse)
            length = _border(design, quantiles, held, size, entering, inverse)
            if (penalty[entering] - abs(force)) ** 2 / length > steepest:
                # It joins held at zero by a row of its own, which is then released like any other.
                leaving, direction, slope = size, np.sign(force), penalty[entering] - abs(force)
                active[size], held[size], inside[entering] = entering, -1, True
                values[rows + size], sides[rows + size] = 0.0, direction
                kinks[rows + size] = 2.0 * penalty[entering]
                size += 1

        for a in range(size):
            rates[rows + a] = direction * inverse[leaving, a]
        fitted_rows(design, quantiles, active, size, rates[rows:], rates)
        for a in range(size):
            rates[rows + a] = -rates[rows + a]
        if held[leaving] >= 0:
            sides[held[leaving]] = -direction
        blocking = advance(values, rates, sides, kinks, rows + size, slope, 0.0)
        if blocking < 0:
            return size - (held[leaving] < 0), False
        size = _exchange(
            design, quantiles, active, held, size, leaving, blocking - rows, rows, inverse
        )
        if blocking >= rows:
            inside[active[size]] = False
            values[blocking], sides[blocking] = values[rows + size], sides[rows + size]
    return size, False


@kernel
def _restart(
    design: Floats,
    targets: Floats,
    quantiles: int,
    active: Indices,
    held: Indices,
    size: int,
    values: Floats,
    sides: Floats,
) -> Floats:
    """Invert the basis afresh, and recompute the values, to be rid of accumulated rounding.

    `design`, `targets`, `active`, `held` and `size` are as in `solve_check_loss`, and `quantiles`
    is the number of quantiles. `values` and `sides` receive the residuals and active coefficients,
    and their sides. Returns the transposed inverse, in a square with room for more variables.
    """
    rows = targets.size
    inverse = np.empty((size + 8, size + 8))
    coefficients = np.zeros(size)
    if size:
        exact = np.linalg.inv(basis_matrix(design, quantiles, active, held, size))
        for e in range(size):
            for a in range(size):
                inverse[e, a] = exact[a, e]
            add_row(inverse, e, targets[held[e]], coefficients)
    fitted_rows(design, quantiles, active, size, coefficients, values)
    for r in range(rows + size):
        values[r] = targets[r] - values[r] if r < rows else coefficients[r - rows]
        # A value that is zero but for rounding keeps the side that it had.
        if abs(values[r]) > 1e-14 or sides[r] == 0.0:
            sides[r] = 1.0 if values[r] >= 0.0 else -1.0
    for e in range(size):
        values[held[e]] = sides[held[e]] = 0.0
    return inverse


@kernel
def basis_matrix(
    design: Floats, quantiles: int, active: Indices, held: Indices, size: int
) -> Floats:
    """Return the (size, size) basis, whose entry [e, a] multiplies `active[a]` in row `held[e]`.

    `design` is (predictors, samples), `quantiles` is the number of quantiles, and the first `size`
    of `active` and `held` are the vertex.
    """
    basis = np.empty((size, size))
    for e in range(size):
        for a in range(size):
            basis[e, a] = entry(design, quantiles, held[e], active[a])
    return basis


@kernel
def _border(
    design: Floats, quantiles: int, held: Indices, size: int, variable: int, inverse: Floats
) -> float:
    """Find the edge along which `variable` would enter, and return its squared length.

    The edge is how the active variables move to keep the `held` rows at zero. It is written as row
    `size` of `inverse`, which gains a column too. `design` is (predictors, samples), and
    `quantiles` is the number of quantiles.
    """
    edge = inverse[size, :size]
    for a in range(size):
        edge[a] = 0.0
    for e in range(size):
        add_row(inverse, e, -entry(design, quantiles, held[e], variable), edge)
        inverse[e, size] = 0.0
    inverse[size, size] = 1.0
    return 1.0 + row_dot(inverse, size, edge)


@vector_kernel
def _exchange(
    design: Floats,
    quantiles: int,
    active: Indices,
    held: Indices,
    size: int,
    leaving: int,
    dropped: int,
    rows: int,
    inverse: Floats,
) -> int:
    """Pivot: release the row `held[leaving]`, and return the vertex's new size.

    If `dropped` is zero or more, the variable `active[dropped]` goes too, and is left just beyond
    the new size. If it is negative, row `rows + dropped` is held instead, where `rows` is the
    number of rows. `active`, `held` and `inverse` are updated in place. `design`, `quantiles` and
    `size` are as in `basis_matrix`.
    """
    constraint = np.zeros(size)
    if dropped >= 0:
        constraint[dropped] = 1.0
    else:
        held[leaving] = rows + dropped
        for a in range(size):
            constraint[a] = entry(design, quantiles, rows + dropped, active[a])
    scale = 1.0 / row_dot(inverse, leaving, constraint)
    edge = np.empty(size)
    for a in range(size):
        edge[a] = inverse[leaving, a] * scale
    for e in range(size):
        product = row_dot(inverse, e, constraint)
        for a in range(size):
            inverse[e, a] -= product * edge[a]
    if dropped < 0:
        for a in range(size):
            inverse[leaving, a] = edge[a]
        return size
    last = size - 1
    held[leaving] = held[last]
    active[dropped], active[last] = active[last], active[dropped]
    for a in range(size):
        inverse[leaving, a] = inverse[last, a]
    for e in range(size):
        inverse[e, dropped] = inverse[e, last]
    return last
