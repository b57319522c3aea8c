"""Library sizes of raw counts, normalised by trimmed means of M values (TMM).

The method is Robinson and Oshlack's (2010), with the trims and the reference sample that edgeR
takes by default.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.tables.matrix import Matrix
from hetqtl.prepare.not_genes import tallies

# The shares of genes that are left out at each end, by log ratio and by abundance. They are edgeR's
# defaults, so that the factors agree with its own.
RATIO_TRIM, ABUNDANCE_TRIM = 0.3, 0.05
# Reads added to a library of average size, so that a zero has a logarithm.
PRIOR_COUNT = 2.0
# GTEx counts a sample as expressing a gene from this many reads. Its libraries have far more than
# so many times READS_PER_STEP for each gene that they detect, and shallower ones need fewer.
DEEP_MIN_COUNT, READS_PER_STEP = 6, 20


@dataclass(frozen=True)
class Libraries:
    """The total reads and the TMM factor of every sample in the file, each as (samples,).

    A sample without reads has NaN for its factor.
    """

    totals: Floats
    factors: Floats  # with a geometric mean of one
    detected: Floats  # the genes with a read

    @classmethod
    def of(cls, matrix: Matrix, samples_in: str) -> "Libraries":
        """Compute them from all the genes of a matrix of raw counts."""
        kept = _genes_with_reads(matrix, samples_in)

        def samples() -> Iterator[Floats]:
            other = "rows" if samples_in == "columns" else "columns"
            return (row for _, block in matrix.by_feature(other) for row in block[:, kept])

        totals, quartiles, roots, detected = np.array([_summary(counts) for counts in samples()]).T
        read = totals > 0
        shares = quartiles[read] / totals[read]
        closeness = roots[read] if np.median(shares) < 1e-20 else -np.abs(shares - shares.mean())
        chosen = np.flatnonzero(read)[np.argmax(closeness)]
        reference = next(counts for place, counts in enumerate(samples()) if place == chosen)
        logs = np.array([_trimmed_log_ratio(counts, reference) for counts in samples()])
        return cls(totals, np.where(read, 2 ** (logs - logs[read].mean()), np.nan), detected)

    @property
    def sizes(self) -> Floats:
        """The effective library sizes, by which counts are normalised."""
        return self.totals * self.factors

    def min_count(self, samples: Indices) -> int:
        """The default of --min-count for these samples, by their reads for each detected gene."""
        depth = np.median(self.totals[samples] / self.detected[samples])
        return int(np.clip(depth // READS_PER_STEP, 1, DEEP_MIN_COUNT))


def log_per_million(counts: Floats, sizes: Floats, usual_size: float) -> Floats:
    """One gene's `counts` (samples,) as base-2 logarithms of counts per million.

    `sizes` are the samples' effective library sizes, and `usual_size` is the mean size. The prior
    count follows the library's size, so that all zeros stay tied.
    """
    scaled = counts * (usual_size / sizes) + PRIOR_COUNT
    return np.log2(scaled * 1e6 / (usual_size + 2 * PRIOR_COUNT))


def _genes_with_reads(matrix: Matrix, samples_in: str) -> Flags:
    genes = matrix.features(samples_in)
    kept = np.ones(len(genes), dtype=bool)
    kept[[*tallies(genes, of_counts=True)]] = False
    for places, block in matrix.by_feature(samples_in):
        if len(wrong := np.argwhere((block < 0) | np.isinf(block))):
            row, column = wrong[0]
            raise InputError(
                f"{matrix.name}: gene {genes[places[row]]!r} has {block[row, column]:g} in sample "
                f"{matrix.ids(samples_in)[column]!r}, which is no count. --transform counts needs "
                "raw counts; leave it out if these are normalised."
            )
        kept[places] &= (block > 0).any(axis=1)
    if not kept.any():
        raise InputError(f"{matrix.name}: has no reads at all.")
    return kept


def _summary(counts: Floats) -> tuple[float, float, float, int]:
    known = counts[~np.isnan(counts)]
    quartile = float(np.quantile(known, 0.75)) if known.size else 0.0
    return known.sum(), quartile, np.sqrt(known).sum(), int(np.count_nonzero(known))


def _trimmed_log_ratio(counts: Floats, reference: Floats) -> float:
    """The trimmed mean of a sample's base-2 log ratios to the reference sample.

    Each gene is weighted by the inverse of its binomial variance.
    """
    total, reference_total = np.nansum(counts), np.nansum(reference)
    both = (counts > 0) & (reference > 0)
    counts, reference = counts[both], reference[both]
    share, reference_share = counts / total, reference / reference_total
    ratios = np.log2(share / reference_share)
    abundances = np.log2(share) + np.log2(reference_share)
    kept = _inner(ratios, RATIO_TRIM) & _inner(abundances, ABUNDANCE_TRIM)
    variances = ((1 - share) / counts + (1 - reference_share) / reference)[kept]
    if not variances.size or not variances.all():
        return 0.0
    return float(np.average(ratios[kept], weights=1 / variances))


def _inner(values: Floats, trim: float) -> Flags:
    """Which values are left after trimming a share from each end.

    Ties share their average rank, and so stay or go together.
    """
    _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
    ranks, cut = (sizes.cumsum() - (sizes - 1) / 2)[level], int(len(values) * trim)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)
