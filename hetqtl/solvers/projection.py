"""Each term of a least-squares model given the others. Selection asks this of many small models."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.linear import add_row, combine, row_dot, row_dots
from hetqtl.solvers.permutation import discounted, log_bf


@vector_kernel
def _normalise(row: Floats) -> float:
    """Scale the vector `row` to length one, in place, and return the length that it had."""
    total = 0.0
    for i in range(row.size):
        total += row[i] * row[i]
    length = np.sqrt(total)
    inverse = 1.0 / length if length > 0 else 0.0
    for i in range(row.size):
        row[i] *= inverse
    return length


@vector_kernel
def _skewness(unit: Floats) -> float:
    """Return the skewness of `unit`, a centred (samples,) vector of length one."""
    total = 0.0
    for i in range(unit.size):
        total += unit[i] * unit[i] * unit[i]
    return total * np.sqrt(unit.size)


@vector_kernel
def _spread(row: Floats) -> float:
    """Return the length of the vector `row` about its mean, which is exactly zero if constant."""
    first, total, squares = row[0], 0.0, 0.0
    for i in range(row.size):
        total += row[i] - first
        squares += (row[i] - first) ** 2
    return np.sqrt(max(squares - total * total / row.size, 0.0))


@kernel
def _remove(basis: Floats, count: int, row: Floats) -> None:
    """Project the first `count` orthonormal rows of `basis` out of the vector `row`, in place."""
    for a in range(count):
        add_row(basis, a, -row_dot(basis, a, row), row)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """Copy the vector `source` into `target`. A slice assignment would take seconds to compile."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def _project_out(basis: Floats, row: Floats, order: Indices, along: Floats, space: Floats) -> None:
    """Project the first m orthonormal rows of `basis` out of the (samples,) `row`, in place.

    `order` must be arange(m). `along` receives the row's products with those m rows, and `space`
    (samples,) is scratch.
    """
    row_dots(basis, order, order.size, row, along)
    combine(basis, order, order.size, along, space)
    for i in range(row.size):
        row[i] -= space[i]


@kernel
def remove_span(rows: Floats, basis: Floats) -> None:
    """Project the orthonormal `basis` (k, samples) out of `rows` (rows, samples), in place."""
    order, along, space = np.arange(len(basis)), np.empty(len(basis)), np.empty(rows.shape[1])
    for j in range(len(rows)):
        _project_out(basis, rows[j], order, along, space)


@kernel
def reweighted(rows: Floats, weights: Floats, basis: Floats) -> Floats:
    """Return each row times the weights, made orthogonal to a basis and scaled to mean square one.

    `rows` and the result are (markers, samples), `weights` is (samples,), and the orthonormal
    `basis` is (k, samples).
    """
    result, root = np.empty(rows.shape), np.sqrt(weights.size)
    order, along, space = np.arange(len(basis)), np.empty(len(basis)), np.empty(weights.size)
    for j in range(len(rows)):
        row = result[j]
        for i in range(row.size):
            row[i] = rows[j, i] * weights[i]
        _project_out(basis, row, order, along, space)
        factor = root / np.sqrt(row_dot(result, j, row) + 1e-300)
        for i in range(row.size):
            row[i] *= factor
    return result


@kernel
def orthonormalise(basis: Floats, k: int) -> Floats:
    """Apply Gram-Schmidt to `basis` (rows, samples), in place. Its first `k` rows are done already.

    Returns the (rows, rows) lower triangle L that turns the new rows into the old: old[j] = L[j] @
    new for each j from k on. The first k rows of L are zero.
    """
    count, n = basis.shape
    order, lower = np.arange(count), np.zeros((count, count))
    along, spanned = np.empty(count), np.empty(n)
    for j in range(k, count):
        for _ in range(2):  # once is not enough for closely linked markers
            _project_out(basis, basis[j], order[:j], along, spanned)
            for a in range(j):
                lower[j, a] += along[a]
        lower[j, j] = _normalise(basis[j])
    return lower


@kernel
def independent_rows(basis: Floats, k: int, least: float) -> Flags:
    """Orthonormalise `basis` (rows, samples) in place after its first `k`, dropping dependent rows.

    A row stays if it varies, and if the rows before it leave more than the share `least` of its
    length about its mean. Those that stay are moved up. Returns (rows - k,) flags for them.
    """
    count, n = basis.shape
    stays, size = np.zeros(count - k, np.bool_), k
    order, along, spanned = np.arange(count), np.empty(count), np.empty(n)
    for j in range(k, count):
        row = basis[size]
        _copy(basis[j], row)
        spread = _spread(row)
        for _ in range(2):  # as in `orthonormalise`
            _project_out(basis, row, order[:size], along, spanned)
        if _normalise(row) > least * spread and spread > 0:
            stays[j - k] = True
            size += 1
    return stays


@kernel
def project(fixed: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Find what each of the `rows` (terms, samples) adds to the others and to the `fixed` rows.

    `fixed` (k, samples) is orthonormal. Returns three arrays:

    basis (k + terms, samples): orthonormal rows that span both, with `fixed` first.
    own (terms, samples): the unit direction of each term's residual on all the other rows.
    lengths (terms,): the length of that residual.
    """
    k, (count, n) = len(fixed), rows.shape
    basis = np.empty((k + count, n))
    for a in range(k + count):
        _copy(fixed[a] if a < k else rows[a - k], basis[a])
    upper = orthonormalise(basis, k)[k:, k:].T
    for j in range(count):
        # The floor keeps a dependent term finite, even once its inverse is squared.
        upper[j, j] = max(upper[j, j], 1e-100)
    own, lengths = np.zeros((count, n)), np.empty(count)
    for j in range(count - 1, -1, -1):
        add_row(basis, k + j, 1.0 / upper[j, j], own[j])
        for a in range(j + 1, count):
            add_row(own, a, -upper[j, a] / upper[j, j] / lengths[a], own[j])
        lengths[j] = 1.0 / max(_normalise(own[j]), 1e-100)
    return basis, own, lengths


@kernel
def residuals_without_each(basis: Floats, own: Floats, rows: Floats) -> Floats:
    """Return (terms, h, samples): the residuals of h rows when each term in turn is left out.

    `basis` and `own` are from `project`. `rows` is (terms, h, samples), or (1, h, samples) if the
    same rows serve every term.
    """
    given, h, n = rows.shape
    result, left = np.empty((len(own), h, n)), np.empty(n)
    for s in range(h):
        for j in range(len(own)):
            row = rows[min(j, given - 1), s]
            if j < given:
                _copy(row, left)
                _remove(basis, len(basis), left)
            _copy(left, result[j, s])
            add_row(own, j, row_dot(own, j, row), result[j, s])
    return result


@kernel
def conditional_log_bfs(
    basis: Floats, own: Floats, scores: Floats, skew: float, scale: float, shrinkages: Floats
) -> Floats:
    """Return the (terms,) log BF of each term against its scores, given the other terms.

    `basis`, `own`: from `project`.
    `scores` (terms, h, samples), or (1, h, samples) if the same scores serve every term.
    `skew`: the scores' skewness, or NaN to take it from their residuals. It is used only if h = 1.
    `scale`: as in `log_bf`.
    `shrinkages` (terms,): a factor for each term's z, if h = 1.
    """
    left = residuals_without_each(basis, own, scores)
    count, h, n = left.shape
    result, root = np.empty(count), np.sqrt(n)
    for j in range(count):
        unit, explained, along = left[j], 0.0, 0.0
        for s in range(h):
            _remove(unit, s, unit[s])
            _normalise(unit[s])
            along = row_dot(own, j, unit[s])
            explained += along * along
        if h == 1:
            product = _skewness(own[j]) * (_skewness(unit[0]) if np.isnan(skew) else skew)
            explained = discounted(along * root * shrinkages[j], product / root) ** 2 / n
        result[j] = log_bf(explained, scale)
    return result
