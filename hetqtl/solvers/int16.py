"""Products of rows that are rounded to 16-bit whole numbers.

Their sums are exact in any order, and a processor multiplies twice as many at once as it does in
single precision. BLAS has no such product.

A slab holds SLAB vectors, interleaved two samples at a time, as (pairs, PAIRS): its row i has
samples 2i and 2i + 1 of each vector in turn. One load then serves every vector of the slab.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.simd import (
    REGISTER,
    TILE,
    add_pairs,
    aligned_empty,
    load,
    prefetch,
    store,
    sum_of,
    zeros,
)

# The number of vectors in a slab: as many as have their 4-byte sums in one tile of registers.
SLAB = TILE // 4
# The length of a slab's row, which has two samples of each vector because `add_pairs` takes two.
PAIRS = 2 * SLAB
# The product of a rounded marker, of length 4,000, with a vector this long still fits in 32 bits.
# Each entry of the vector must also fit in 16.
LONGEST_VECTOR, LARGEST_SHORT = 500_000.0, 32_767.0
# One register holds this many 4-byte sums, or this many 2-byte whole numbers.
_SUMS, _SHORTS = REGISTER // 4, REGISTER // 2
# How far ahead to prefetch: one page of 4 kB, in 2-byte numbers. The processor's own guess at what
# is read next stops at every page, which is only a few markers.
_AHEAD = 2048


def finest_scales(vectors: Floats) -> Floats:
    """Return the most by which each of the (count, samples) `vectors` may be scaled for rounding.

    The limits are LONGEST_VECTOR on a vector's length, and LARGEST_SHORT on its entries.
    """
    lengths, largest = np.sqrt(np.vecdot(vectors, vectors)), np.abs(vectors).max(axis=1)
    return 1 / np.maximum(lengths / LONGEST_VECTOR + 1e-30, largest / LARGEST_SHORT)


def in_slabs(vectors: Floats, scale: float = 1.0) -> Shorts:
    """Multiply the (count, h, samples) `vectors` by `scale`, round them, and lay them out in slabs.

    Returns (slabs, h, pairs, PAIRS). Vectors of zeros fill up the last slab.
    """
    count, h, n = vectors.shape
    slabs = aligned_empty((-(-count // SLAB), h, (n + 1) // 2, PAIRS), np.int16)
    slabs[-1:] = 0
    whole = np.empty(n + n % 2, np.int16)
    spaces = whole, whole.view(np.int32), slabs.view(np.int32)  # a view is slow to compile
    _interleave(np.ascontiguousarray(vectors, np.float32), np.float32(scale), *spaces)
    return slabs


@kernel
def _interleave(
    vectors: Singles, scale: np.float32, whole: Shorts, pairs: np.ndarray, target: np.ndarray
) -> None:
    """Write `vectors` (count, h, samples), times `scale` and rounded, into slabs.

    `target` (slabs, h, pairs, SLAB) is the slabs, with each pair as one 32-bit number. `whole` is
    scratch space for one vector, and `pairs` is the same space seen as such numbers.
    """
    count, h, n = vectors.shape
    for b in range(count):
        for s in range(h):
            vector, slab, place = vectors[b, s], target[b // SLAB, s], np.uintp(b % SLAB)
            for i in range(n):
                whole[i] = np.int32(np.rint(vector[i] * scale))
            if n % 2:  # the last pair overlaps the one before, so no marker is read past its end
                whole[n - 1], whole[n] = 0, whole[n - 1]
            for i in range(pairs.size):
                slab[i, place] = pairs[i]


@kernel
def slab_products(rows: Shorts, slab: Shorts, products: Singles) -> None:
    """Fill `products` (markers, SLAB) with those of the rounded `rows` and the vectors of a `slab`.

    `rows` is (markers, samples) and `slab` is (pairs, PAIRS). Six rows are taken at a time, since
    their sums fill most of the registers.
    """
    n, last = rows.shape[1], len(rows) - 1
    for j in range(0, len(rows), 6):
        r0, r1, r2 = j * n, min(j + 1, last) * n, min(j + 2, last) * n
        r3, r4, r5 = min(j + 3, last) * n, min(j + 4, last) * n, min(j + 5, last) * n
        t0 = t1 = t2 = t3 = t4 = t5 = zeros(np.int32, SLAB)
        for pair in range(len(slab)):
            vectors, i = load(slab, pair * PAIRS, PAIRS), min(2 * pair, n - 2)
            t0 = add_pairs(t0, vectors, load(rows, r0 + i, 2))
            t1 = add_pairs(t1, vectors, load(rows, r1 + i, 2))
            t2 = add_pairs(t2, vectors, load(rows, r2 + i, 2))
            t3 = add_pairs(t3, vectors, load(rows, r3 + i, 2))
            t4 = add_pairs(t4, vectors, load(rows, r4 + i, 2))
            t5 = add_pairs(t5, vectors, load(rows, r5 + i, 2))
        for a, sums in enumerate((t0, t1, t2, t3, t4, t5)):
            store(products, min(j + a, last) * SLAB, sums)


@kernel
def int16_products(whole: Shorts, rows: Indices, vectors: Shorts) -> Floats:
    """Return the (vectors, rows) products `vectors @ whole[rows].T`, for too few to fill a slab.

    `whole` (markers, samples) holds the rounded markers, and `vectors` is (vectors, samples).
    """
    (count, n), products = vectors.shape, np.empty((len(vectors), rows.size))
    # The last lanes overlap those before, so the vectors' copy of them is zero there.
    full, tails = n - n % _SHORTS, np.zeros((count, _SHORTS), np.int16)
    for a in range(count if full else 0):
        for i in range(full, n):
            tails[a, i - n + _SHORTS] = vectors[a, i]
    for j in range(rows.size):
        row = rows[j] * n
        # A cache line holds 32 of these numbers.
        for i in range(0, n, 32):
            prefetch(whole, row + i + _AHEAD)
        for a in range(count):
            if not full:
                products[a, j] = 0.0
                for i in range(n):
                    products[a, j] += whole[rows[j], i] * vectors[a, i]
                continue
            last = load(whole, row + n - _SHORTS, _SHORTS)
            sums = add_pairs(zeros(np.int32, _SUMS), last, load(tails, a * _SHORTS, _SHORTS))
            for i in range(0, full, _SHORTS):
                part = load(vectors, a * n + i, _SHORTS)
                sums = add_pairs(sums, load(whole, row + i, _SHORTS), part)
            products[a, j] = sum_of(sums)
    return products
