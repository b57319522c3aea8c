"""The samples in which a gene has a value, among those that the markers were prepared in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats, Indices

# A marker counts as constant if it has less than this share of its variance in a gene's samples.
# The rest of a rare allele is then only the noise of imputation, and rounding would swamp it.
LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Observed:
    """Lets a gene with missing values use markers that were prepared in all the samples.

    A prepared marker is orthogonal to the unpenalised terms. So its values in the `missing` samples
    alone tell how long it is in the others, once it is adjusted there.
    """

    kept: Indices  # (n,): the places of the gene's samples among the prepared ones
    basis: Floats  # (k, n): orthonormal rows that span the unpenalised terms in those
    whole: Floats  # (terms, size): the same in all the prepared samples

    @property
    def size(self) -> int:
        """The number of prepared samples."""
        return int(self.whole.shape[1])

    @cached_property
    def missing(self) -> Indices:
        """The places of the other samples."""
        return np.flatnonzero(np.bincount(self.kept, minlength=self.size) == 0)

    @cached_property
    def through(self) -> Floats:
        """The (missing, k) map from a marker's missing values to its products with `basis`."""
        restricted = self.whole[:, self.kept] @ self.basis.T
        return -np.linalg.lstsq(restricted, self.whole[:, self.missing])[0].T

    @cached_property
    def with_constant_alone(self) -> "Observed":
        """The same samples, for markers that are not adjusted for the covariates."""
        return Observed(self.kept, self.basis[:1], self.whole[:1])

    def padded(self, rows: Floats) -> Floats:
        """Return (..., n) `rows` as (..., size), with a zero for each missing sample."""
        filled = np.zeros((*rows.shape[:-1], self.size), rows.dtype)
        filled[..., self.kept] = rows
        return filled
