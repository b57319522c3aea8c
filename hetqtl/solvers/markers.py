"""Passes over many markers, each fused so that a marker is fetched from memory once."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.linear import row_dot, row_dots

# Markers are scaled to this length and rounded. Two such rows of whole numbers have a product, and
# partial sums, under 2^24, so that even single precision holds them exactly.
ROUNDED_LENGTH = 4000.0


@vector_kernel
def summaries(values: Floats) -> Floats:
    """Summarise each marker of `values` (markers, samples), in which NaN is a missing call.

    Returns (4, markers): the number of missing calls, the sum of the others, how many differ from
    the first call, and how many single precision cannot hold exactly.
    """
    found = np.empty((4, len(values)))
    for j in range(len(values)):
        row, first = values[j], np.nan
        for value in row:
            # Only NaN is unequal to itself, so this and `called` below test for a call.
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
    """Fill `rows` with some markers, centred, and return their (chosen,) sums of squares.

    `values` (markers, all samples).
    `columns` (chosen,): the rows of `values` to take.
    `samples` (samples,): the samples to take. If it lists all of them, its order is ignored.
    `rows` (chosen, samples): receives the result.
    """
    n, squares = samples.size, np.empty(columns.size)
    for j in range(columns.size):
        source, row = values[columns[j]], rows[j]
        if n == source.size:
            for i in range(n):
                row[i] = source[i]
        else:
            for i in range(n):
                row[i] = source[samples[i]]
        # The first value is subtracted before the mean, so that a constant becomes exactly zero.
        first, total, square = row[0], 0.0, 0.0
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
    """Scale the centred `rows` (markers, samples) to mean square one, in place, and round a copy.

    `whole` (markers, samples) receives each row scaled to ROUNDED_LENGTH and rounded. Returns
    (3, markers): what each row was divided by, its skewness, and the length of its row in `whole`.
    """
    count, n = rows.shape
    found, block = np.empty((3, count)), ROUNDED_LENGTH / np.sqrt(n)
    for j in range(count):
        row, numbers = rows[j], whole[j]
        scale = max(np.sqrt(row_dot(rows, j, row) / n), 1e-300)
        inverse, cubes, squares = 1.0 / scale, 0.0, 0.0
        for i in range(n):
            value = row[i] * inverse
            number = np.rint(value * block)
            row[i], numbers[i] = value, np.int32(number)
            cubes += value * value * value
            squares += number * number
        found[0, j], found[1, j], found[2, j] = scale, cubes / n, max(np.sqrt(squares), 1.0)
    return found


@kernel
def copy_signed(markers: Floats, rows: Indices, signs: Floats, here: Flags, target: Floats) -> None:
    """Set `target[j] = signs[j] * markers[rows[j]]` wherever `here[j]` is true.

    `markers` is (markers, samples) and `target` (terms, samples). The others are (terms,).
    """
    for j in range(rows.size):
        if here[j]:
            source, row, sign = markers[rows[j]], target[j], signs[j]
            for i in range(row.size):
                row[i] = sign * source[i]


@kernel
def few_products(markers: Floats, rows: Indices, vectors: Floats) -> Floats:
    """Return the (rows, vectors) products `markers[rows] @ vectors.T`.

    `markers` is (markers, samples) and `vectors` is (vectors, samples). For a handful of vectors,
    BLAS would spend its time copying the markers.
    """
    products = np.empty((len(vectors), rows.size))
    # Eight markers at a time stay in the cache while every vector passes over them.
    for j in range(0, rows.size, 8):
        for a in range(len(vectors)):
            row_dots(markers, rows[j:], min(8, rows.size - j), vectors[a], products[a, j:])
    return products.T


@vector_kernel
def weighted_squares(markers: Floats | Shorts, rows: Indices, weights: Floats) -> Floats:
    """Return `markers[rows]**2 @ weights`, summed in the precision of the weights.

    `markers` is (markers, samples), rounded or not, and `weights` is (samples,).
    """
    totals = np.empty(rows.size)
    for j in range(rows.size):
        row, total = markers[rows[j]], weights.dtype.type(0)
        for i in range(row.size):
            total += weights[i] * row[i] * row[i]
        totals[j] = total
    return totals
