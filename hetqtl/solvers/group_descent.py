"""Group coordinate descent for mGAP (Sun and Li 2012), and its special cases IAL and MAL.

The gradient of every marker is kept current through cached products between markers, so a sweep
costs a comparison for a marker at zero and one pass over the markers for one that moves.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.linear import add_row, row_dot

# The statuses that `descend` returns. They are plain numbers so that a kernel can return them.
CONVERGED, UNFINISHED, CROWDED = 0, 1, 2


@kernel
def descend(
    design: Floats,
    products: Floats,
    sums_of_squares: Floats,
    lam: float,
    offsets: Floats,
    adaptive: bool,
    tolerances: Floats,
    sweeps: int,
    most_active: int,
    cache: Floats,
    slots: Indices,
    rows: Floats,
) -> int:
    """Regress several responses on the markers with a group penalty, starting from zero.

    With RSS_s the residual sum of squares of response s, and |b_j| the length of marker j's row of
    coefficients, this minimises

        sum_s RSS_s / w_s + lam sum_j |b_j| / kappa_j

    If `adaptive`, w = RSS / n and kappa = |b| + offsets are updated after each sweep, which solves
    equation (6) of Sun and Li (2012). Otherwise w = 1 and kappa = offsets.

    `design` (markers, samples): every row has mean square one.
    `products` (responses, markers): responses @ design.T.
    `sums_of_squares` (responses,): those of the responses.
    `lam`, `offsets` (markers,): the penalty, as above.
    `tolerances` (markers,): it has CONVERGED once no coefficient moves by more in a sweep.
    `sweeps`: it is UNFINISHED after this many.
    `most_active`: it stops as CROWDED as soon as more rows than this are nonzero.
    `cache` (cached, markers): products between markers, updated in place and kept between calls.
    `slots` (markers + 1,): each marker's row of `cache` or -1, and last the next row to reuse. It
        too is updated in place.
    `rows` (markers, responses): receives the coefficients.

    Returns the status.
    """
    (p, n), h = design.shape, products.shape[0]
    gradient, norms = products.copy(), np.zeros(p)
    variances, precision, row = np.ones(h), np.ones(h), np.empty(h)
    bounds = np.empty(p)
    for j in range(p):
        bounds[j] = lam / (2.0 * offsets[j])
        for s in range(h):
            rows[j, s] = 0.0
    squares, count = sums_of_squares.copy(), 0
    for _ in range(sweeps):
        for s in range(h if adaptive else 0):
            # The floor keeps the weight of an exactly fitted response finite.
            variances[s] = max(squares[s], 1e-12 * sums_of_squares[s]) / n
            precision[s] = 1.0 / variances[s]
        settled = True
        for j in range(p):
            if norms[j] == 0.0:
                strength = 0.0
                for s in range(h):
                    strength += (gradient[s, j] * precision[s]) ** 2
                if strength <= bounds[j] ** 2:
                    continue
            for s in range(h):
                row[s] = gradient[s, j] / n + rows[j, s]
            count -= norms[j] > 0.0
            norms[j] = _shrink(row, variances, bounds[j] / n)
            count += norms[j] > 0.0
            if count > most_active:
                return CROWDED
            slot = _cached_products(design, j, cache, slots)
            for s in range(h):
                change = row[s] - rows[j, s]
                settled &= abs(change) <= tolerances[j]
                squares[s] += change * (n * change - 2.0 * gradient[s, j])
                add_row(cache, slot, -change, gradient[s])
                rows[j, s] = row[s]
            if adaptive:  # not read again until the next sweep
                bounds[j] = lam / (2.0 * (norms[j] + offsets[j]))
        if settled:
            return CONVERGED
    return UNFINISHED


@kernel
def _shrink(row: Floats, variances: Floats, c: float) -> float:
    """Turn a least-squares `row` b into the penalised one, in place, and return its length rho.

    `row` and the `variances` w are (responses,), and `c` is lam / (2 kappa n). Each b_s is
    multiplied by rho / (rho + c w_s), where rho solves sum_s b_s^2 / (rho + c w_s)^2 = 1, or is
    zero if no positive value does. Newton's method approaches rho from below.
    """
    rho = 0.0
    # The limit is only a guard: the loop ends once the equation holds to about rounding.
    for _ in range(50):
        total = derivative = 0.0
        for s in range(row.size):
            ratio = (row[s] / (rho + c * variances[s])) ** 2
            total += ratio
            derivative += ratio / (rho + c * variances[s])
        if total <= 1.0 + 1e-13:
            break
        rho += total * (np.sqrt(total) - 1.0) / derivative
    for s in range(row.size):
        row[s] *= rho / (rho + c * variances[s])
    return rho


@vector_kernel
def _cached_products(design: Floats, j: int, cache: Floats, slots: Indices) -> int:
    """Return the row of `cache` that holds the products of marker `j` with all of `design`.

    If they are not there, they replace the oldest row, and `slots` is updated. The shapes are as in
    `descend`.
    """
    p = design.shape[0]
    if slots[j] < 0:
        slot = slots[p]
        slots[p] = (slot + 1) % cache.shape[0]
        marker = design[j]
        for other in range(p):
            cache[slot, other] = row_dot(design, other, marker)
            if slots[other] == slot:
                slots[other] = -1
        slots[j] = slot
    return slots[j]
