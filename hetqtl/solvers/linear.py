"""Dense linear algebra for small active sets."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.solvers.compile import kernel, vector_kernel

# A dependent column gets this relative pivot. The Newton step then runs along the null direction
# until a coefficient reaches zero, which is the exchange that an exact method would make.
SMALLEST_PIVOT = 1e-11


@vector_kernel
def row_dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for i in range(vector.size):
        total += matrix[row, i] * vector[i]
    return total


@vector_kernel
def add_row(matrix: Floats, row: int, multiple: float, vector: Floats) -> None:
    for i in range(vector.size):
        vector[i] += multiple * matrix[row, i]


@kernel
def predict(design: Floats, coefficients: Floats) -> Floats:
    """`coefficients @ design`, skipping the zeros."""
    fitted = np.zeros(design.shape[1])
    for j in range(coefficients.size):
        if coefficients[j] != 0.0:
            add_row(design, j, coefficients[j], fitted)
    return fitted


@vector_kernel
def solve_transposed(upper: Floats, size: int, vector: Floats) -> None:
    for a in range(size):
        value = vector[a] / upper[a, a]
        vector[a] = value
        row, rest = upper[a, a + 1 : size], vector[a + 1 : size]
        for b in range(row.size):
            rest[b] -= value * row[b]


@vector_kernel
def cholesky_solve(upper: Floats, size: int, vector: Floats) -> None:
    """Overwrite `vector` with the solution of R'R x = vector."""
    solve_transposed(upper, size, vector)
    for a in range(size - 1, -1, -1):
        row, rest = upper[a, a + 1 : size], vector[a + 1 : size]
        total = 0.0
        for b in range(row.size):
            total += row[b] * rest[b]
        vector[a] = (vector[a] - total) / upper[a, a]


@kernel
def cholesky_append(upper: Floats, size: int, products: Floats, diagonal: float) -> None:
    """Add a column to R, given its `products` with the others (overwritten) and with itself."""
    solve_transposed(upper, size, products)
    remainder = diagonal
    for a in range(size):
        upper[a, size] = products[a]
        remainder -= products[a] ** 2
    upper[size, size] = np.sqrt(max(remainder, SMALLEST_PIVOT * diagonal, 1e-300))


@kernel
def cholesky_remove(upper: Floats, size: int, column: int) -> None:
    for a in range(size):
        for b in range(max(column, a - 1), size - 1):
            upper[a, b] = upper[a, b + 1]
    for a in range(column, size - 1):
        radius = np.sqrt(upper[a, a] ** 2 + upper[a + 1, a] ** 2)
        cosine, sine = upper[a, a] / radius, upper[a + 1, a] / radius
        top, bottom = upper[a, a : size - 1], upper[a + 1, a : size - 1]
        for b in range(top.size):
            top[b], bottom[b] = (
                cosine * top[b] + sine * bottom[b],
                cosine * bottom[b] - sine * top[b],
            )


@kernel
def enlarged(square: Floats) -> Floats:
    size = square.shape[0]
    larger = np.empty((2 * size, 2 * size))
    for a in range(size):
        for b in range(size):
            larger[a, b] = square[a, b]
    return larger
