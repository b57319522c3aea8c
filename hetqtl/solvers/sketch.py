"""A rounded copy of a design, which rules out most predictors at a fraction of the exact cost."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.compile import kernel, vector_kernel
from hetqtl.solvers.lanes import add_pairs, load, store, zeros
from hetqtl.solvers.linear import nonzero
from hetqtl.solvers.whole import PAIRS, SLAB, in_slabs

# Rows and vectors are rounded at this length, so that their products fit in 32 bits.
LENGTH = 30_000.0
NO_SKETCH = np.empty((0, 0, PAIRS), np.int16)


def sketch_of(design: Floats) -> Shorts:
    """Empty if a row has a mean square over one, since its products might overflow."""
    if not np.vecdot(design, design).max() <= 1.0001 * design.shape[1]:
        return NO_SKETCH
    slabs = in_slabs(design[:, None], LENGTH / design.shape[1] ** 0.5)
    return slabs.reshape(len(slabs), -1, PAIRS)


@vector_kernel
def _rounded(vector: Floats) -> tuple[Shorts, float]:
    """Also the length that it had."""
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
    """List the rows not `known` whose product with `vector` may be over its limit. Counts them."""
    n, (whole, length) = vector.size, _rounded(vector)
    products, place = np.empty(len(sketch) * SLAB), 0
    for number in range(len(sketch)):
        sums = zeros(np.int32, SLAB)
        for pair in range(sketch.shape[1]):
            two = load(whole, min(2 * pair, n - 2), 2)
            sums, place = add_pairs(sums, load(sketch, place, PAIRS), two), place + PAIRS
        store(products, number * SLAB, sums)
    # Rounding moves each of the two by at most half the root of n.
    unit, error = length * np.sqrt(n) / LENGTH**2, 1.01 * LENGTH * np.sqrt(n)
    near = np.empty(limits.size, np.uint8)
    for j in range(limits.size):
        near[j] = ((abs(products[j]) + error) * unit > limits[j]) & ~known[j]
    return nonzero(near, places)
