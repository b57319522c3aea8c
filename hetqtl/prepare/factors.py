"""Hidden factors: the principal components of expression, given the covariates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.prepare.predictors import DEPENDENCE, residuals

# A component must pass the largest that noise would give by this many of Tracy and Widom's units,
# which noise does about once in a hundred times.
NOISE_MARGIN = 2.0
# K components of G genes take about K / G of each gene's own variation, its loci's included.
GENES_PER_FACTOR = 10
# Each factor costs every gene a degree of freedom, so `auto` spends at most a quarter of them.
SAMPLES_PER_FACTOR = 4


@dataclass(frozen=True)
class Components:
    """The principal components of the genes' standardised residuals."""

    genes: int  # that went into them
    df: int  # that the covariates leave
    shares: Floats  # of the variance, in descending order
    vectors: Floats  # (components, samples), of length one

    @classmethod
    def of(cls, blocks: Iterable[Floats], basis: Floats) -> "Components":
        """Decompose (genes, samples) blocks of expression, with NaN for missing.

        The orthonormal rows of `basis` (k, samples) span the covariates. The smaller of the two
        Gram matrices is decomposed, and genes are held only while they are fewer than the samples.
        """
        k, n = basis.shape
        held, gram, genes = np.empty((0, n)), None, 0
        for block in blocks:
            rows = _standardised(block, basis)
            held, genes = np.concatenate([held, rows]), genes + len(rows)
            if genes >= n:
                held, gram = held[:0], held.T @ held + (0 if gram is None else gram)
        values, vectors = np.linalg.eigh(held @ held.T if gram is None else gram)
        real = np.flatnonzero(values > 1e-9 * values.max(initial=0.0))[::-1]
        values, vectors = values[real], vectors.T[real]
        if gram is None:
            vectors = vectors @ held / np.sqrt(values)[:, None]
        return cls(genes, n - k, values / max(genes, 1), vectors)

    @property
    def above_noise(self) -> int:
        """How many components explain more than the largest would in pure noise.

        This is parallel analysis in its deterministic form (Dobriban and Owen 2019).
        """
        if not self.genes:
            return 0
        reach = self.genes**0.5 + self.df**0.5
        unit = reach * (self.genes**-0.5 + self.df**-0.5) ** (1 / 3)
        return int(np.sum(self.shares * self.genes * self.df > reach**2 + NOISE_MARGIN * unit))

    @property
    def most_advisable(self) -> int:
        """The most factors that `auto` takes from so many genes and samples."""
        return min(self.genes // GENES_PER_FACTOR, self.df // SAMPLES_PER_FACTOR)

    def leading(self, count: int) -> Floats:
        """The first components as (count, samples), with variance one.

        Each is signed so that its largest value in size is positive.
        """
        rows = self.vectors[:count] * self.vectors.shape[1] ** 0.5
        return rows * np.sign(rows[np.arange(count), np.abs(rows).argmax(axis=1)])[:, None]


def _standardised(block: Floats, basis: Floats) -> Floats:
    """What the covariates leave of each gene, at length one. A missing value is the gene's mean."""
    centred = np.nan_to_num(block - np.nanmean(block, axis=1, keepdims=True), copy=False)
    centred /= np.maximum(np.ptp(centred, axis=1, keepdims=True), 1e-300)
    left = residuals(centred, basis)
    lengths = np.linalg.norm(left, axis=1)
    usable = lengths > DEPENDENCE * np.linalg.norm(centred, axis=1)
    return left[usable] / lengths[usable, None]
