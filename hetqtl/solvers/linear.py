"""Dense linear algebra for small active sets."""

from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.simd import load, lowest_bit, nonzero_bits, store, sum_of, zeros

# A dependent column gets this relative pivot. The Newton step then runs along the null direction
# until a coefficient reaches zero, which is the exchange that an exact method would make.
SMALLEST_PIVOT = 1e-11
# The lanes that `cholesky` handles at once, and so the spare columns that a factor needs. They also
# let a few predictors enter before the factor must be enlarged.
SPARE = 16


@vector_kernel
def row_dot(matrix: Floats, row: int, vector: Floats) -> float:
    """Return `matrix[row] @ vector`, over as many columns as `vector` has entries."""
    total = 0.0
    for i in range(vector.size):
        total += matrix[row, i] * vector[i]
    return total


@vector_kernel
def add_row(matrix: Floats, row: int, multiple: float, vector: Floats) -> None:
    """Add `multiple * matrix[row]` to `vector` in place, over as many columns as it has entries."""
    for i in range(vector.size):
        vector[i] += multiple * matrix[row, i]


@vector_kernel
def row_dots(matrix: Floats, rows: Indices, count: int, vector: Floats, products: Floats) -> None:
    """Set `products[a] = matrix[rows[a]] @ vector` for each a under `count`.

    Four rows are taken at a time, since one short sum mostly waits on its own additions.
    """
    for a in range(0, count - 3, 4):
        j0, j1, j2, j3 = rows[a], rows[a + 1], rows[a + 2], rows[a + 3]
        t0 = t1 = t2 = t3 = 0.0
        for i in range(vector.size):
            t0 += matrix[j0, i] * vector[i]
            t1 += matrix[j1, i] * vector[i]
            t2 += matrix[j2, i] * vector[i]
            t3 += matrix[j3, i] * vector[i]
        products[a], products[a + 1], products[a + 2], products[a + 3] = t0, t1, t2, t3
    for a in range(count - count % 4, count):
        products[a] = row_dot(matrix, rows[a], vector)


@vector_kernel
def weighted_products(
    matrix: Floats, rows: Indices, count: int, weights: Floats, upper: Floats
) -> None:
    """Write X diag(weights) X' into the upper triangle of `upper`, for X = matrix[rows[:count]].

    `matrix` is (predictors, samples) and `weights` is (samples,). The products are taken in tiles
    of 3 by 3, so `upper` needs two rows and columns beyond `count`, into which the last tiles run.
    """
    n, last = weights.size, count - 1
    weighted = np.empty((3, n))
    for a in range(0, count, 3):
        for c in range(3):
            j = rows[min(a + c, last)]
            for i in range(n):
                weighted[c, i] = weights[i] * matrix[j, i]
        for b in range(a, count, 3):
            j0, j1, j2 = rows[b], rows[min(b + 1, last)], rows[min(b + 2, last)]
            r0 = r1 = r2 = s0 = s1 = s2 = t0 = t1 = t2 = 0.0
            for i in range(n):
                x, y, z = matrix[j0, i], matrix[j1, i], matrix[j2, i]
                r, s, t = weighted[0, i], weighted[1, i], weighted[2, i]
                r0, r1, r2 = r0 + r * x, r1 + r * y, r2 + r * z
                s0, s1, s2 = s0 + s * x, s1 + s * y, s2 + s * z
                t0, t1, t2 = t0 + t * x, t1 + t * y, t2 + t * z
            upper[a, b], upper[a, b + 1], upper[a, b + 2] = r0, r1, r2
            upper[a + 1, b], upper[a + 1, b + 1], upper[a + 1, b + 2] = s0, s1, s2
            upper[a + 2, b], upper[a + 2, b + 1], upper[a + 2, b + 2] = t0, t1, t2


@vector_kernel
def combine(matrix: Floats, rows: Indices, count: int, by_row: Floats, total: Floats) -> None:
    """Overwrite `total` with the sum of `by_row[j] * matrix[j]` over the j in `rows[:count]`.

    `matrix` is (predictors, samples), `by_row` is (predictors,), and `total` is (samples,).
    """
    for i in range(total.size):
        total[i] = 0.0
    for a in range(0, count - 3, 4):
        j0, j1, j2, j3 = rows[a], rows[a + 1], rows[a + 2], rows[a + 3]
        m0, m1, m2, m3 = by_row[j0], by_row[j1], by_row[j2], by_row[j3]
        for i in range(total.size):
            total[i] += (
                m0 * matrix[j0, i] + m1 * matrix[j1, i] + m2 * matrix[j2, i] + m3 * matrix[j3, i]
            )
    for a in range(count - count % 4, count):
        add_row(matrix, rows[a], by_row[rows[a]], total)


@kernel
def nonzero(values: Any, places: Indices) -> int:
    """List in `places` where the vector `values` is not zero, and return how many places that is.

    Few values are nonzero, so 64 are tested at a time, one for each bit of an integer.
    """
    count, whole = 0, values.size - values.size % 64
    for start in range(0, whole, 64):
        bits = nonzero_bits(load(values, start, 64))
        while bits:
            places[count], bits = start + lowest_bit(bits), bits & (bits - np.uint64(1))
            count += 1
    for j in range(whole, values.size):
        if values[j] != 0:
            places[count] = j
            count += 1
    return count


@kernel
def predict(design: Floats, coefficients: Floats) -> Floats:
    """Return the (samples,) fit `coefficients @ design`, skipping zero coefficients."""
    fitted, rows = np.empty(design.shape[1]), np.empty(coefficients.size, np.intp)
    combine(design, rows, nonzero(coefficients, rows), coefficients, fitted)
    return fitted


@vector_kernel
def solve_transposed(upper: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector[:size]` with the x that solves R'x = vector, for R = upper[:size, :size].

    R is upper triangular. Four rows are taken at a time, since a short loop costs more to start
    than to run.
    """
    end = np.uintp(size)  # an unsigned index needs no test for counting from the end
    for first in range(0, size, 4):
        stop = np.uintp(min(first + 4, size))
        for a in range(np.uintp(first), stop):
            vector[a] = value = vector[a] * (1.0 / upper[a, a])
            for b in range(a + np.uintp(1), stop):
                vector[b] -= value * upper[a, b]
        if stop < end:
            a0, a1, a2, a3 = first, first + 1, first + 2, first + 3
            v0, v1, v2, v3 = vector[a0], vector[a1], vector[a2], vector[a3]
            # The loop is empty if all four values are zero.
            for b in range(stop, end if v0 or v1 or v2 or v3 else stop):
                vector[b] -= (
                    v0 * upper[a0, b] + v1 * upper[a1, b] + v2 * upper[a2, b] + v3 * upper[a3, b]
                )


@vector_kernel
def cholesky_solve(upper: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector[:size]` with the x that solves R'R x = vector.

    R is the upper triangle of the first `size` rows and columns of `upper`, which is contiguous.
    """
    solve_transposed(upper, size, vector)
    for first in range((size - 1) // 4 * 4, -1, -4):
        stop = min(first + 4, size)
        if stop < size:
            t0 = t1 = t2 = t3 = zeros(np.float64, 4)
            place, width, full = first * upper.shape[1], upper.shape[1], size - size % 4
            for b in range(stop, full, 4):
                known = load(vector, b, 4)
                t0 = t0 + known * load(upper, place + b, 4)
                t1 = t1 + known * load(upper, place + width + b, 4)
                t2 = t2 + known * load(upper, place + 2 * width + b, 4)
                t3 = t3 + known * load(upper, place + 3 * width + b, 4)
            for a, part in enumerate((sum_of(t0), sum_of(t1), sum_of(t2), sum_of(t3))):
                for b in range(full, size):
                    part += upper[first + a, b] * vector[b]
                vector[first + a] -= part
        for a in range(stop - 1, first - 1, -1):
            vector[a] = value = vector[a] * (1.0 / upper[a, a])
            for b in range(first, a):
                vector[b] -= value * upper[b, a]


@kernel
def cholesky(upper: Floats, size: int) -> None:
    """Overwrite the upper triangle of a symmetric matrix with R, where R'R is the matrix.

    The matrix is the first `size` rows and columns of `upper`, which needs SPARE more columns, into
    which the last lanes of each row run.
    """
    width = upper.shape[1]
    for a in range(size):
        least = max(SMALLEST_PIVOT * upper[a, a], 1e-300)
        pivot = 1.0
        for b in range(a, size, SPARE):
            row = load(upper, a * width + b, SPARE)
            for c in range(a):
                row = row - upper[c, a] * load(upper, c * width + b, SPARE)
            if b == a:
                store(upper, a * width + b, row)
                pivot = np.sqrt(max(upper[a, a], least))
            store(upper, a * width + b, row * (1.0 / pivot))
        upper[a, a] = pivot


@kernel
def cholesky_append(upper: Floats, size: int, products: Floats, diagonal: float) -> None:
    """Add a predictor to the Cholesky factor `upper`, in place, as column number `size`.

    The first `size` of `products` are its products with the predictors already there, and are
    overwritten. `diagonal` is its product with itself.
    """
    solve_transposed(upper, size, products)
    remainder = diagonal
    for a in range(size):
        upper[a, size] = products[a]
        remainder -= products[a] ** 2
    upper[size, size] = np.sqrt(max(remainder, SMALLEST_PIVOT * diagonal, 1e-300))


@kernel
def cholesky_remove(upper: Floats, size: int, column: int) -> None:
    """Remove a `column` from the Cholesky factor `upper` of `size` predictors, in place.

    The later columns move left, and Givens rotations make the factor triangular again.
    """
    for a in range(size):
        for b in range(np.uintp(max(column, a - 1)), np.uintp(size - 1)):
            upper[a, b] = upper[a, b + np.uintp(1)]
    for a in range(column, size - 1):
        radius = np.sqrt(upper[a, a] ** 2 + upper[a + 1, a] ** 2)
        cosine, sine = upper[a, a] / radius, upper[a + 1, a] / radius
        for b in range(np.uintp(a), np.uintp(size - 1)):
            top, bottom = upper[a, b], upper[a + 1, b]
            upper[a, b], upper[a + 1, b] = (
                cosine * top + sine * bottom,
                cosine * bottom - sine * top,
            )


@kernel
def enlarged(square: Floats) -> Floats:
    """Return a matrix of twice the side, with `square` at its top left and the rest unset."""
    size = square.shape[0]
    larger = np.empty((2 * size, 2 * size))
    for a in range(size):
        for b in range(size):
            larger[a, b] = square[a, b]
    return larger
