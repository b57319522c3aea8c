"""A rounded copy of a design, which rules out most predictors at a fraction of the exact cost."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.int16 import PAIRS, SLAB, in_slabs
from hetqtl.solvers.linear import nonzero
from hetqtl.solvers.simd import add_pairs, load, store, zeros

# Rows and vectors are rounded at this length, so that their entries fit in 16 bits and their
# products in 32.
LENGTH = 30_000.0
# It has no slabs, but the type of a sketch, so the same compiled kernels serve with and without.
NO_SKETCH = np.empty((0, 0, PAIRS), np.int16)


def sketch_of(design: Floats) -> Shorts:
    """Return the `design` (predictors, samples) rounded to 16 bits, as (slabs, pairs, PAIRS).

    The sketch is empty if a row has a mean square over one, since its products might overflow.
    """
    # The 1.0001 admits rows whose mean square is one but for rounding.
    if not np.vecdot(design, design).max() <= 1.0001 * design.shape[1]:
        return NO_SKETCH
    slabs = in_slabs(design[:, None], LENGTH / design.shape[1] ** 0.5)
    return slabs.reshape(len(slabs), -1, PAIRS)


@vector_kernel
def _rounded(vector: Floats) -> tuple[Shorts, float]:
    """Return the (samples,) `vector` scaled to LENGTH and rounded, and the length that it had."""
    squares, whole = 1e-300, np.empty(vector.size, np.int16)
    for i in range(vector.size):
        squares += vector[i] * vector[i]
    factor = LENGTH / np.sqrt(squares)
    for i in range(vector.size):
        whole[i] = np.int32(np.rint(vector[i] * factor))
    return whole, np.sqrt(squares)


@kernel
def may_exceed(
    sketch: Shorts, vector: Floats, limits: Floats, known: Flags, places: Indices
) -> int:
    """List the predictors whose product with a vector may exceed their limit in size.

    The rounding is allowed for, so none that does exceed its limit is missed.

    `sketch` (slabs, pairs, PAIRS): from `sketch_of`.
    `vector` (samples,).
    `limits` (predictors,).
    `known` (predictors,): flags for the predictors that are not to be listed.
    `places`: receives the list.

    Returns how many were listed.
    """
    n, (whole, length) = vector.size, _rounded(vector)
    products, place = np.empty(len(sketch) * SLAB), 0
    for number in range(len(sketch)):
        sums = zeros(np.int32, SLAB)
        for pair in range(sketch.shape[1]):
            two = load(whole, min(2 * pair, n - 2), 2)
            sums, place = add_pairs(sums, load(sketch, place, PAIRS), two), place + PAIRS
        store(products, number * SLAB, sums)
    # Rounding moves the row and the vector by at most sqrt(n) / 2 each, and so their product by
    # LENGTH sqrt(n). The further 1% covers the product of the two errors.
    unit, error = length * np.sqrt(n) / LENGTH**2, 1.01 * LENGTH * np.sqrt(n)
    near = np.empty(limits.size, np.uint8)
    for j in range(limits.size):
        near[j] = ((abs(products[j]) + error) * unit > limits[j]) & ~known[j]
    return nonzero(near, places)
