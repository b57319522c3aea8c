"""The loops that turn residuals into scores."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.linear import add_row, cholesky_append, cholesky_solve, row_dot

# A step cuts a wild value's pull by the leverage of its sample, so few fits take ten.
MOST_HUBER_STEPS = 50


@kernel
def ranked(rows: Floats, order: Indices, ascending: Floats) -> Floats:
    """Return (rows, samples) scores, in which a row's i-th smallest value gets `ascending[i]`.

    `rows` is (rows, samples), `order` is its argsort along the samples, and `ascending` is
    (samples,). Values that are equal but for rounding share the mean of their scores.
    """
    count, n = rows.shape
    scores = np.empty((count, n))
    for j in range(count):
        row, places = rows[j], order[j]
        # Values within 1e-11 of the row's range are ties that arithmetic has moved apart.
        gap, start, total = 1e-11 * (row[places[-1]] - row[places[0]]), 0, 0.0
        for i in range(n):
            total += ascending[i]
            if i + 1 == n or row[places[i + 1]] - row[places[i]] > gap:
                for tied in range(start, i + 1):
                    scores[j, places[tied]] = total / (i + 1 - start)
                start, total = i + 1, 0.0
    return scores


@vector_kernel
def _per_square(deviations: Floats, knee: float) -> float:
    """Return the factor that turns a squared deviation into the u of the t loss, log(1 + u).

    u is (deviation / s)^2 / `knee`, where s is the mean absolute value of the (samples,)
    `deviations` that are not NaN. That scale stays above zero when most values tie.
    """
    total, count = 0.0, 0
    for value in deviations:
        # Only NaN is unequal to itself.
        known = value == value
        total += abs(value) if known else 0.0
        count += known
    return 1.0 / (knee * (total / count + 1e-150) ** 2)


@kernel
def t_losses(deviations: Floats, knee: float) -> Floats:
    """Return each sample's t loss, centred and divided by the losses' slope in the log variance.

    `deviations` and the result are (rows, samples). With u from `_per_square` at this `knee`, and
    means taken along a row, a sample's score is

        (log(1 + u) - mean(log(1 + u))) / mean(u / (1 + u))

    A NaN is left out of the means, and scores zero.
    """
    scores = np.zeros(deviations.shape)
    for j in range(len(deviations)):
        row, factor = deviations[j], _per_square(deviations[j], knee)
        total, slope, count = 0.0, 0.0, 0
        for i in range(row.size):
            if not np.isnan(row[i]):
                ratio = factor * row[i] ** 2
                scores[j, i] = np.log1p(ratio)
                total, slope, count = total + scores[j, i], slope + ratio / (1 + ratio), count + 1
        for i in range(row.size):
            if not np.isnan(row[i]):
                scores[j, i] = (scores[j, i] - total / count) / max(slope / count, 1e-300)
    return scores


@kernel
def reweight(basis: Floats, deviations: Floats, knee: float, steps: int, steep: float) -> None:
    """Replace the (samples,) `deviations` by their residuals from a regression with the t loss.

    The regression is on the rows of `basis` (k, samples). It takes `steps` rounds of least squares
    with weights 1 / (1 + u), where u is from `_per_square` at this `knee`. In the loss, a negative
    deviation is first multiplied by `steep`.
    """
    k, n = basis.shape
    upper, work, step = np.empty((k, k)), np.empty(k), np.empty(k)
    weights, weighted = np.empty(n), np.empty(n)
    for _ in range(steps):
        for i in range(n):
            weights[i] = steep if deviations[i] < 0.0 else 1.0
            weighted[i] = weights[i] * deviations[i]
        factor = _per_square(weighted, knee)
        for i in range(n):
            weights[i] = weights[i] ** 2 / (1.0 + factor * weighted[i] ** 2)
        for a in range(k):
            for i in range(n):
                weighted[i] = weights[i] * basis[a, i]
            for b in range(a + 1):
                work[b] = row_dot(basis, b, weighted)
            cholesky_append(upper, a, work, work[a])
            step[a] = row_dot(deviations.reshape(1, n), 0, weighted)
        cholesky_solve(upper, k, step)
        for a in range(k):
            add_row(basis, a, -step[a], deviations)


@kernel
def huber(basis: Floats, own: Floats, rows: Floats, furthest: float, settled: float) -> Floats:
    """Turn `rows` (count, samples) from least-squares residuals into Huber's, in place.

    The regression is on the orthonormal `basis` (k, samples). If `own` has rows, row j's is a unit
    direction that is left out of that basis. A residual counts as if it were at most the limit:
    `furthest` times the mean size of the residuals so clipped. Reweighting stops when the fit and
    the limit move by under the share `settled` of that mean. Returns the (count,) limits.
    """
    k, n = basis.shape
    upper, gram, limits = np.empty((k, k)), np.empty((k, k)), np.empty(len(rows))
    along, out, step, sample = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for j in range(len(rows)):
        left, limit = rows[j], np.inf
        for a in range(k):
            along[a], out[a] = 0.0, row_dot(basis, a, own[j]) if len(own) else 0.0
        for _ in range(MOST_HUBER_STEPS):
            scale, largest = _clipped_mean(left, limit)
            is_steady, limit = abs(furthest * scale - limit) <= settled * limit, furthest * scale
            if largest <= limit and not along.any():
                break
            for a in range(k):
                step[a] = along[a]
                for b in range(a + 1):
                    gram[a, b] = a == b
            for i in range(n):
                if abs(left[i]) > limit:
                    lost = 1 - limit / abs(left[i])
                    for a in range(k):
                        sample[a] = basis[a, i] - (out[a] * own[j, i] if len(own) else 0.0)
                        step[a] -= lost * sample[a] * left[i]
                        for b in range(a + 1):
                            gram[a, b] -= lost * sample[a] * sample[b]
            for a in range(k):
                cholesky_append(upper, a, gram[a], gram[a, a])
            cholesky_solve(upper, k, step)
            moved = 0.0
            for a in range(k):
                add_row(basis, a, -step[a], left)
                along[a], moved = along[a] - step[a], moved + step[a] ** 2
            if is_steady and moved <= (settled * scale) ** 2:
                break
        limits[j] = limit
    return limits


@vector_kernel
def _clipped_mean(values: Floats, limit: float) -> tuple[float, float]:
    """Return the mean size of the `values`, each at most `limit`, and their largest size."""
    total, largest = 0.0, 0.0
    for value in values:
        total, largest = total + min(abs(value), limit), max(largest, abs(value))
    return total / values.size, largest
