"""The inner loops of the permutation tests.

A marker's log BF, defined in `log_bf`, is its log Bayes factor but for a constant. A gene has h
rows of scores: one, or several under a multi-response method. `int16` explains slabs.
"""

from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.int16 import SLAB, slab_products
from hetqtl.solvers.simd import inverse_root, load, split_power, store

# A greater log BF enters a sum of exp(log BF) as this one. Sums are in single precision, which
# ends at 3e38, and exp(64) = 6e27 leaves room to add up many markers.
MOST_LOG_BF = 64.0
# exp(x) = 2^(x log2(e)), and a power of two can be built from its bits.
_LOG2_E = float(np.log2(np.e))


@kernel
def permuted_scores(
    scores: Floats, members: Indices, starts: Indices, seed: int, first: int, count: int
) -> Singles:
    """Return `count` permutations of the (h, samples) `scores`, as (count, h, samples).

    Samples change places only within a stratum. `members` (samples,) lists them stratum by stratum,
    and `starts` (samples,) has, for each entry, where its stratum starts in that list.

    The permutations are numbered from `first`. Each has its own SplitMix64 stream, set by `seed`
    and its number, so it does not depend on how the work is batched.
    """
    h, n = scores.shape
    result = np.empty((count, h, n), np.float32)
    order = np.zeros(n, np.intp)
    for b in range(count):
        state = _mix(_mix(np.uint64(seed)) + np.uint64(first + b))
        for i in range(n):
            # SplitMix64's increment. The top 32 bits then pick a place for a Fisher-Yates shuffle.
            state += np.uint64(0x9E3779B97F4A7C15)
            draw = (_mix(state) >> np.uint64(32)) * np.uint64(i + 1 - starts[i])
            other = starts[i] + np.intp(draw >> np.uint64(32))
            order[i] = order[other]
            order[other] = members[i]
        for s in range(h):
            for i in range(n):
                result[b, s, members[i]] = scores[s, order[i]]
    return result


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """Scramble a 64-bit `state` with SplitMix64's output function, whose constants these are."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def discounted(z: Any, skewness: Any) -> Any:
    """Return |z|, shrunk on the long side of a skewed null by Wilson and Hilferty's cube root.

    `z` and the `skewness` g of its null are both numbers or both lanes. With c the cube root of 1 +
    max(g z / 2, 0), the result is

        min(|z|, 3 |z| / (c^2 + c + 1) + |g| / 6)

    Without this, rare alleles that meet skewed scores would set the threshold for every marker. The
    fourth root and one step of Halley's method give c.
    """
    # Lanes have neither `abs` nor negation, so |x| is written max(x, 0.0 - x).
    size, cube = max(z, 0.0 - z), 1.0 + max(0.5 * skewness * z, 0.0)
    root = inverse_root(inverse_root(cube))
    rough = root * root * root
    above, below = root * (rough + 2.0 * cube), 2.0 * rough + cube
    shrunk = 3.0 * size * below * below / (above * (above + below) + below * below)
    return min(shrunk + max(skewness, 0.0 - skewness) * (1 / 6), size)


@kernel
def log_bf(explained: float, scale: float) -> float:
    """Return scale r^2 / sqrt(1 - r^2), where `explained` is the squared correlation r^2.

    `scale` is the gene test's sharpness times the degrees of freedom.
    """
    left = 1.0 - explained
    # The floor, about the rounding of a double, keeps a perfect correlation finite.
    return scale * explained / np.sqrt(left if left > 1e-16 else 1e-16)


@kernel
def marker_log_bfs(correlations: Floats, skews: Floats, n: int, scale: float) -> Floats:
    """Return the (markers,) log BFs of the markers' `correlations`, discounted for skewness.

    `skews` (markers,) is each marker's skewness times that of the scores, `n` is the number of
    samples, and `scale` is as in `log_bf`.
    """
    result, root = np.empty(correlations.size), np.sqrt(n)
    for j in range(correlations.size):
        z = discounted(correlations[j] * root, skews[j] * (1 / root))
        result[j] = log_bf(z * z * (1 / n), scale)
    return result


@kernel
def _exp(x: Any) -> Any:
    """Return exp(x), to a relative 1e-5, for lanes `x` from 0 to MOST_LOG_BF.

    The polynomial is a fit to 2^t for t from 0 to 1.
    """
    power, t = split_power(x * _LOG2_E)
    return power * (1.0000026 + t * (0.6930038 + t * (0.2414428 + t * (0.0520115 + t * 0.0135342))))


@kernel
def slab_log_bfs(
    products: Singles,
    markers: Singles,
    own_skews: Singles,
    columns: Singles,
    first: int,
    sizes: Singles,
    size: int,
    found: Singles,
) -> None:
    """Turn one slab's products into log BFs, and gather those by chunk of markers.

    A column is one vector of scores: a permutation, or in a streamed scan a gene.

    `products` (markers, SLAB): each is z once multiplied by the scales of its marker and its
        column. They are overwritten by the log BFs.
    `markers` (4, markers): each marker's scale, skewness, -log weight and mass.
    `own_skews` (markers or 0, SLAB): each marker's skewness for each column, if they differ.
    `columns` (1 or 2, columns): each column's scale, and then its skewness unless the scores are
        symmetric. The skewness of z is the marker's times the column's.
    `first`: the slab's first column.
    `sizes` (2, SLAB): for each of its columns, one over the samples, and the scale of `log_bf`.
    `size`: the number of markers in a chunk.
    `found` (2, chunks, columns): updated in place. Row 0 keeps each chunk's largest weighted
        log BF, and row 1 its sum of mass * exp(log BF).
    """
    width, skewed, sums = found.shape[2], len(columns) > 1, found.size // 2
    by_column = load(columns, first, SLAB)
    skews = load(columns, skewed * width + first, SLAB)
    per_sample, scale = load(sizes, 0, SLAB), load(sizes, SLAB, SLAB)
    # There are three passes, since the processor overlaps short chains of steps better than a long
    # one. `skewed` counts as one or zero, so the first pass is empty for symmetric scores.
    for j in range(len(products) * skewed):
        z = load(products, j * SLAB, SLAB) * markers[0, j] * by_column
        skew = load(own_skews, j * SLAB, SLAB) * skews if len(own_skews) else markers[1, j] * skews
        store(products, j * SLAB, discounted(z, skew))
    for j in range(len(products)):
        z = load(products, j * SLAB, SLAB)
        if not skewed:
            z = z * markers[0, j] * by_column
        explained = z * z * per_sample
        # This is `log_bf`, with its floor at about the rounding of a single.
        store(products, j * SLAB, scale * explained * inverse_root(max(1.0 - explained, 1e-7)))
    for chunk in range(found.shape[1]):
        place = chunk * width + first
        best, total = load(found, place, SLAB), load(found, sums + place, SLAB)
        for j in range(chunk * size, min((chunk + 1) * size, len(products))):
            value = load(products, j * SLAB, SLAB)
            best = max(value - markers[2, j], best)
            total = total + markers[3, j] * _exp(min(value, MOST_LOG_BF))
        store(found, place, best)
        store(found, sums + place, total)


@kernel
def chunk_log_bfs(
    rows: Shorts,
    markers: Singles,
    slabs: Shorts,
    scales: Singles,
    skewed: bool,
    sizes: Singles,
    size: int,
) -> Singles:
    """Scan markers against permuted scores, and return the `found` of `slab_log_bfs`.

    Each slab's products are used while they are still in the cache. With several scores, z is the
    root of the sum of their squared z.

    `rows` (markers, samples): the rounded markers.
    `markers`, `sizes`, `size`: as in `slab_log_bfs`.
    `slabs` (slabs, h, pairs, PAIRS): the permuted scores.
    `scales` (h, columns): each permuted score's scale. There are SLAB columns for each slab.
    `skewed`: whether to discount z. Row 1 of `markers` is then the skewness of z itself.

    The result is (2, chunks, columns).
    """
    count, (h, width) = len(rows), scales.shape
    found = np.zeros((2, -(-count // size), width), np.float32)
    products, other = np.empty((count, SLAB), np.float32), np.empty((count, SLAB), np.float32)
    columns = np.ones((1 + skewed, width), np.float32)
    # Several scores are scaled as they are combined, so their columns keep a scale of one.
    for b in range(width if h == 1 else 0):
        columns[0, b] = scales[0, b]
    for number in range(len(slabs)):
        first = number * SLAB
        slab_products(rows, slabs[number, 0], products)
        for s in range(1, h):
            slab_products(rows, slabs[number, s], other)
            before = load(scales if s == 1 else columns, first, SLAB)
            for j in range(count):
                x = load(products, j * SLAB, SLAB) * before
                y = load(other, j * SLAB, SLAB) * load(scales, s * width + first, SLAB)
                # The floor keeps the root, taken as squares / sqrt(squares), from being 0 / 0.
                squares = max(x * x + y * y, 1e-30)
                store(products, j * SLAB, squares * inverse_root(squares))
        slab_log_bfs(products, markers, other[:0], columns, first, sizes, size, found)
    return found


@kernel
def add_chunks(found: Singles, which: Indices, weights: Floats, sums: Floats) -> None:
    """Weigh some of the chunks that `chunk_log_bfs` found into totals for each permutation.

    `found` (2, chunks, columns): the chunks' largest log BFs, and their sums of exp(log BF).
    `which`, `weights` (chosen,): the chunks to add, and the weight of each.
    `sums` (2, permutations): updated in place. Row 0 keeps the largest log BF + log(weight), and
        row 1 the weighted sum.
    """
    largest, total = sums[0], sums[1]
    for j in range(which.size):
        best, added, weight = found[0, which[j]], found[1, which[j]], weights[j]
        shift = np.log(weight)
        for b in range(largest.size):
            largest[b] = best[b] + shift if best[b] + shift > largest[b] else largest[b]
            total[b] += weight * added[b]
