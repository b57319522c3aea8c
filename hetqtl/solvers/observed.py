"""The lengths and skewness of stored markers in the samples of genes with missing values."""

import numpy as np

from hetqtl.arrays import Indices, Shorts, Singles
from hetqtl.solvers.compile import kernel


@kernel
def observed_markers(
    by_sample: Shorts,
    markers: Singles,
    starts: Indices,
    missing: Indices,
    through: Singles,
    least: float,
) -> Singles:
    """Describe each marker as it is in each gene's samples, once it is adjusted there.

    `by_sample` (samples, markers): the rounded markers.
    `markers` (2 or more, markers): one over the length of each, and its skewness.
    `starts` (genes + 1,): where each gene's entries start in `missing` and `through`.
    `missing` (entries,): the samples that the genes lack.
    `through` (entries, k): what each adds to a marker's products with the unpenalised terms, of
        which the first is the constant.
    `least`: a marker with less than this share of its variance left counts as constant.

    Returns (2, genes, markers). Row 0 is the marker's whole length over its length there, or zero
    if it is constant. Row 1 is its skewness there, which takes no account of the covariates.
    """
    (size, count), k = by_sample.shape, through.shape[1]
    found = np.empty((2, len(starts) - 1, count), np.float32)
    along, values = np.empty((k, count), np.float32), np.empty(count, np.float32)
    for gene in range(len(starts) - 1):
        first, last, left, cubes = starts[gene], starts[gene + 1], found[0, gene], found[1, gene]
        for j in range(count):
            left[j], cubes[j] = 1, markers[1, j]
        if first == last:
            continue
        along.fill(0)
        root, kept_root = np.float32(np.sqrt(size)), np.float32(np.sqrt(size - last + first))
        for entry in range(first, last):
            sample = missing[entry]
            for j in range(count):
                value = values[j] = np.float32(by_sample[sample, j]) * markers[0, j]
                left[j] -= value * value
                cubes[j] -= root * value * value * value
            for c in range(k):
                factor = through[entry, c]
                for j in range(count):
                    along[c, j] += factor * values[j]
        for c in range(k):
            for j in range(count):
                left[j] -= along[c, j] * along[c, j]
        floor = np.float32(least * (1 - (last - first) / size))
        for j in range(count):
            stretch, mean = np.float32(left[j] > floor) / np.sqrt(max(left[j], floor)), along[0, j]
            centred = cubes[j] * (kept_root / root) - mean * (np.float32(3) * left[j] + mean * mean)
            left[j], cubes[j] = stretch, centred * stretch * stretch * stretch
    return found
