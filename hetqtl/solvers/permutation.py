"""The inner loops of the permutation tests."""

from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles
from hetqtl.solvers.compile import kernel
from hetqtl.solvers.lanes import inverse_root, load, split_power, store
from hetqtl.solvers.whole import REMAINDER_STEP, SLAB, slab_products

# Sums are in single precision, so a greater strength enters them as this one.
MOST_STRENGTH = 64.0
_LOG2_E = float(np.log2(np.e))


@kernel
def permuted_scores(
    scores: Floats, members: Indices, starts: Indices, seed: int, first: int, count: int
) -> Singles:
    """Permutations `first` onwards of the (h, n) scores, as (count, h, n).

    Samples change places only within a stratum. `members` lists them stratum by stratum, and
    `starts` has, for each entry, where its stratum starts. Each permutation has its own SplitMix64
    stream, so it does not depend on how the work is batched.
    """
    h, n = scores.shape
    result = np.empty((count, h, n), np.float32)
    order = np.zeros(n, np.intp)
    for b in range(count):
        state = _mix(_mix(np.uint64(seed)) + np.uint64(first + b))
        for i in range(n):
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
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def discounted(z: Any, skewness: Any) -> Any:
    """|z|, shrunk on the long side of a skewed null by Wilson and Hilferty's cube root.

    Without it, rare alleles that meet skewed scores would set the threshold for every marker.
    The fourth root and one step of Halley's method give the cube root, of numbers or of lanes.
    """
    size, cube = max(z, 0.0 - z), 1.0 + max(0.5 * skewness * z, 0.0)
    root = inverse_root(inverse_root(cube))
    rough = root * root * root
    above, below = root * (rough + 2.0 * cube), 2.0 * rough + cube
    shrunk = 3.0 * size * below * below / (above * (above + below) + below * below)
    return min(shrunk + max(skewness, 0.0 - skewness) * (1 / 6), size)


@kernel
def strength(explained: float, scale: float) -> float:
    """From a squared correlation. `scale` is the sharpness times the degrees of freedom."""
    left = 1.0 - explained
    return scale * explained / np.sqrt(left if left > 1e-16 else 1e-16)


@kernel
def marker_strengths(correlations: Floats, skews: Floats, n: int, scale: float) -> Floats:
    """`skews` are each marker's skewness times that of the scores."""
    result, root = np.empty(correlations.size), np.sqrt(n)
    for j in range(correlations.size):
        z = discounted(correlations[j] * root, skews[j] * (1 / root))
        result[j] = strength(z * z * (1 / n), scale)
    return result


@kernel
def _exp(x: Any) -> Any:
    """Of lanes from 0 to MOST_STRENGTH, to a relative 1e-5. The polynomial is a fit to 2^t."""
    power, t = split_power(x * _LOG2_E)
    return power * (1.0000026 + t * (0.6930038 + t * (0.2414428 + t * (0.0520115 + t * 0.0135342))))


@kernel
def slab_strengths(
    products: Singles,
    markers: Singles,
    columns: Singles,
    first: int,
    n: int,
    scale: float,
    size: int,
    found: Singles,
) -> None:
    """Add to a slab of the (2, blocks, columns) `found`, from column `first`.

    For each block of `size` markers, that has the largest strength less its handicap, and the sum
    of mass * exp(strength). `products` is (markers, SLAB), becomes z when scaled by row and by
    column, and is overwritten. `markers` has four rows: the scale of each, its skewness, its
    handicap and its mass. `columns` has their scales, and then their skewnesses unless they are
    symmetric. `scale` is as in `strength`, and `n` is the number of samples.
    """
    width, skewed, sums = found.shape[2], len(columns) > 1, found.size // 2
    by_column = load(columns, first, SLAB)
    skews = load(columns, skewed * width + first, SLAB)
    # In three passes, since the processor overlaps short chains of steps better than a long one.
    for j in range(len(products) * skewed):
        z = load(products, j * SLAB, SLAB) * markers[0, j] * by_column
        store(products, j * SLAB, discounted(z, markers[1, j] * skews))
    for j in range(len(products)):
        z = load(products, j * SLAB, SLAB)
        if not skewed:
            z = z * markers[0, j] * by_column
        explained = z * z * (1 / n)
        store(products, j * SLAB, scale * explained * inverse_root(max(1.0 - explained, 1e-7)))
    for block in range(found.shape[1]):
        place = block * width + first
        best, total = load(found, place, SLAB), load(found, sums + place, SLAB)
        for j in range(block * size, min((block + 1) * size, len(products))):
            value = load(products, j * SLAB, SLAB)
            best = max(value - markers[2, j], best)
            total = total + markers[3, j] * _exp(min(value, MOST_STRENGTH))
        store(found, place, best)
        store(found, sums + place, total)


@kernel
def _score_products(rows: Shorts, slab: Shorts, score: int, h: int, products: Singles) -> None:
    """The slab may hold the remainders of its h scores after them."""
    slab_products(rows, slab[score], products)
    if len(slab) > h:
        rest = np.empty_like(products)
        slab_products(rows, slab[h + score], rest)
        for j in range(0, products.size, SLAB):
            store(products, j, load(products, j, SLAB) + load(rest, j, SLAB) * REMAINDER_STEP)


@kernel
def block_strengths(
    rows: Shorts,
    markers: Singles,
    slabs: Shorts,
    scales: Singles,
    skewed: bool,
    scale: float,
    size: int,
) -> Singles:
    """What `slab_strengths` finds of rounded markers and the slabs of h scores' permutations.

    `scales` is (h, columns). Each slab's products are used while they are still in the cache.
    """
    (count, n), (h, width) = rows.shape, scales.shape
    found = np.zeros((2, -(-count // size), width), np.float32)
    products, other = np.empty((count, SLAB), np.float32), np.empty((count, SLAB), np.float32)
    columns = np.ones((1 + skewed, width), np.float32)
    for b in range(width if h == 1 else 0):
        columns[0, b] = scales[0, b]
    for number in range(len(slabs)):
        first = number * SLAB
        _score_products(rows, slabs[number], 0, h, products)
        for s in range(1, h):
            _score_products(rows, slabs[number], s, h, other)
            before = load(scales if s == 1 else columns, first, SLAB)
            for j in range(count):
                x = load(products, j * SLAB, SLAB) * before
                y = load(other, j * SLAB, SLAB) * load(scales, s * width + first, SLAB)
                squares = max(x * x + y * y, 1e-30)
                store(products, j * SLAB, squares * inverse_root(squares))
        slab_strengths(products, markers, columns, first, n, scale, size, found)
    return found


@kernel
def add_blocks(found: Singles, which: Indices, weights: Floats, sums: Floats) -> None:
    """Weigh some of the blocks that `block_strengths` found into its (2, permutations) `sums`."""
    largest, total = sums[0], sums[1]
    for j in range(which.size):
        best, added, weight = found[0, which[j]], found[1, which[j]], weights[j]
        shift = np.log(weight)
        for b in range(largest.size):
            largest[b] = best[b] + shift if best[b] + shift > largest[b] else largest[b]
            total[b] += weight * added[b]
