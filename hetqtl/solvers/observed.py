"""The lengths of stored markers in the samples of genes with missing values."""

import numpy as np

from hetqtl.arrays import Indices, Shorts, Singles
from hetqtl.solvers.compile import kernel


@kernel
def stretch_to_observed(
    by_sample: Shorts,
    scales: Singles,
    starts: Indices,
    missing: Indices,
    through: Singles,
    least: float,
    products: Singles,
) -> Singles:
    """Multiply each product by the marker's whole length over its length in the gene's samples.

    That length is taken once the marker is adjusted for the unpenalised terms in those samples.

    `by_sample` (samples, markers): the rounded markers.
    `scales` (markers,): one over the whole length of each.
    `starts` (genes + 1,): where each gene's entries start in `missing` and `through`.
    `missing` (entries,): the samples that the genes lack.
    `through` (entries, k): what each adds to a marker's products with the unpenalised terms.
    `least`: a marker with less than this share of its variance left gets a product of zero.
    `products` (markers, at least genes): updated in place.

    Returns the (genes,) largest factor for each gene.
    """
    (n, count), k = by_sample.shape, through.shape[1]
    largest = np.ones(len(starts) - 1, np.float32)
    along, lost = np.empty((k, count), np.float32), np.empty((2, count), np.float32)
    values, left = lost[0], lost[1]
    for gene in range(len(largest)):
        first, last = starts[gene], starts[gene + 1]
        if first == last:
            continue
        along.fill(0)
        left.fill(1)
        for entry in range(first, last):
            row = by_sample[missing[entry]]
            for j in range(count):
                values[j] = np.float32(row[j]) * scales[j]
                left[j] -= values[j] * values[j]
            for c in range(k):
                factor, sums = through[entry, c], along[c]
                for j in range(count):
                    sums[j] += factor * values[j]
        for c in range(k):
            sums = along[c]
            for j in range(count):
                left[j] -= sums[j] * sums[j]
        floor = np.float32(least * (1 - (last - first) / n))
        for j in range(count):
            left[j] = np.float32(left[j] > floor) / np.sqrt(max(left[j], floor))
        for j in range(count):
            products[j, gene] *= left[j]
            largest[gene] = max(largest[gene], left[j])
    return largest
