"""Passes over many markers, each fused so that a marker is fetched from memory once."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.linear import row_dot, row_dots

# Two rows of whole numbers of this length have a product, and partial sums, under 2^24.
ROUNDED_LENGTH = 4000.0


@vector_kernel
def summaries(values: Floats) -> Floats:
    """(4, markers): gaps, sums, values unlike the first, and values too fine for singles."""
    found = np.empty((4, len(values)))
    for j in range(len(values)):
        row, first = values[j], np.nan
        for value in row:
            if value == value:
                first = value
                break
        gaps, total, unlike, fine = 0, 0.0, 0, 0
        for i in range(row.size):
            called = row[i] == row[i]
            gaps += not called
            total += row[i] if called else 0.0
            unlike += called & (row[i] != first)
            fine += called & (np.float32(row[i]) != row[i])
        found[0, j], found[1, j], found[2, j], found[3, j] = gaps, total, unlike, fine
    return found


@vector_kernel
def centre(values: Floats, columns: Indices, samples: Indices, rows: Floats) -> Floats:
    """Fill `rows` with these columns in these samples, centred. Returns their sums of squares."""
    n, squares = samples.size, np.empty(columns.size)
    for j in range(columns.size):
        source, row = values[columns[j]], rows[j]
        if n == source.size:
            for i in range(n):
                row[i] = source[i]
        else:
            for i in range(n):
                row[i] = source[samples[i]]
        first, total, square = row[0], 0.0, 0.0  # so that a constant becomes exactly zero
        for i in range(n):
            total += row[i] - first
        for i in range(n):
            row[i] = row[i] - first
        mean = total / n
        for i in range(n):
            row[i] -= mean
            square += row[i] * row[i]
        squares[j] = square
    return squares


@vector_kernel
def standardise(rows: Floats, whole: Shorts) -> Floats:
    """Scale the rows to mean square one, and fill `whole` with their directions as whole numbers.

    Returns (3, rows): what each was divided by, its skewness, and the length of its whole numbers.
    """
    count, n = rows.shape
    found, stretch = np.empty((3, count)), ROUNDED_LENGTH / np.sqrt(n)
    for j in range(count):
        row, numbers = rows[j], whole[j]
        scale = max(np.sqrt(row_dot(rows, j, row) / n), 1e-300)
        inverse, cubes, squares = 1.0 / scale, 0.0, 0.0
        for i in range(n):
            value = row[i] * inverse
            number = np.rint(value * stretch)
            row[i], numbers[i] = value, np.int32(number)
            cubes += value * value * value
            squares += number * number
        found[0, j], found[1, j], found[2, j] = scale, cubes / n, max(np.sqrt(squares), 1.0)
    return found


@kernel
def copy_signed(markers: Floats, rows: Indices, signs: Floats, here: Flags, target: Floats) -> None:
    for j in range(rows.size):
        if here[j]:
            source, row, sign = markers[rows[j]], target[j], signs[j]
            for i in range(row.size):
                row[i] = sign * source[i]


@kernel
def few_products(markers: Floats, rows: Indices, vectors: Floats) -> Floats:
    """(rows, vectors). For a handful of vectors, BLAS would spend its time copying the markers."""
    products = np.empty((len(vectors), rows.size))
    for j in range(0, rows.size, 8):
        for a in range(len(vectors)):
            row_dots(markers, rows[j:], min(8, rows.size - j), vectors[a], products[a, j:])
    return products.T


@vector_kernel
def weighted_squares(markers: Floats | Shorts, rows: Indices, weights: Floats) -> Floats:
    """In the precision of the weights."""
    totals = np.empty(rows.size)
    for j in range(rows.size):
        row, total = markers[rows[j]], weights.dtype.type(0)
        for i in range(row.size):
            total += weights[i] * row[i] * row[i]
        totals[j] = total
    return totals
