"""The design of a gene with missing values: a view of the blocks that complete genes use.

Its terms are those that the gene's own samples would give. No marker is copied or adjusted until
it is asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.markers.block import AdjustedBlock, MarkerBlock, distinct, probes
from hetqtl.prepare.markers.design import Design, Piece, Sharing, WindowPredictors
from hetqtl.prepare.markers.observed import LEAST_VARIANCE, Observed
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals


@dataclass(frozen=True, kw_only=True)
class _ObservedBlock(AdjustedBlock):
    """A block's rows as they are stored, with their lengths and skewness in a gene's samples."""

    observed: Observed
    sizes: Floats  # (markers,): the root mean square there, once adjusted; infinite if constant
    along: Floats  # (markers, k): the products with the unpenalised terms there

    @classmethod
    def among(cls, whole: AdjustedBlock, observed: Observed) -> "_ObservedBlock":
        n, size = len(observed.kept), observed.size
        lost = whole.predictors.markers.take(observed.missing, 1)
        along = lost @ observed.through
        variances = (size - np.vecdot(lost, lost) - np.vecdot(along, along)) / n
        sizes = np.sqrt(np.where(variances > LEAST_VARIANCE, variances, np.inf))
        # The third moment is about the new mean, but takes no account of the other covariates.
        mean = along[:, 0] * observed.basis[0, 0]
        cubes = (size * whole.skewness - np.vecdot(lost, lost * lost)) / n
        return cls(
            whole.predictors,
            whole.rounded,
            whole.rounded_lengths * sizes * (n / size) ** 0.5,
            (cubes - 3 * mean * variances - mean**3) / sizes**3,
            tuple(cls.among(each, observed) for each in whole.codings),
            whole.memo,
            observed=observed,
            sizes=sizes,
            along=along,
        )


class ObservedPredictors(WindowPredictors):
    """A window's terms in the samples of a gene with missing values."""

    observed: Observed

    def __init__(self, pieces: list[Piece], ratios: Floats, sharing: Sharing) -> None:
        blocks = [(p.adjusted, p.rows) for p in pieces if isinstance(p.adjusted, _ObservedBlock)]
        self.observed = blocks[0][0].observed
        self._sizes = np.concatenate([block.sizes[rows] for block, rows in blocks])
        self._along = np.concatenate([block.along[rows] for block, rows in blocks])
        fixed = self.observed.basis * len(self.observed.kept) ** 0.5
        super().__init__(pieces, ratios * self._sizes, sharing, fixed)

    @cached_property
    def _is_one_block(self) -> bool:
        return False

    def for_blocks(self, vectors: Floats) -> Floats:
        return self.observed.padded(residuals(vectors, self.basis))

    def of_terms(self, terms: Indices) -> Floats:
        rows = super().of_terms(terms).take(self.observed.kept, 1)
        rows -= (self._along[terms] * self.signs[terms, None]) @ self.basis
        rows /= self._sizes[terms, None]
        return rows

    def products(self, vectors: Floats, terms: slice) -> Floats:
        return super().products(vectors, terms) / self._sizes[terms, None]

    def squares(self, weights: Floats, terms: slice) -> Floats:
        stored = super().squares(self.observed.padded(weights), terms) / self._sizes[terms] ** 2
        weighted = self.basis * weights
        return self._readjusted(stored, weighted, self.products(weighted, terms), terms)

    def rounded_squares(self, weights: Floats, terms: slice) -> Floats:
        stored = super().rounded_squares(self.observed.padded(weights), terms)
        weighted = self.basis * weights
        return self._readjusted(stored, weighted, self.rounded_products(weighted, terms).T, terms)

    def own_squares(
        self, stored: Floats, weigh: Callable[[Floats], Floats], terms: slice
    ) -> Floats:
        weighted, scaled = weigh(self.basis), stored / self._sizes[terms] ** 2
        return self._readjusted(scaled, weighted, self.rounded_products(weighted, terms).T, terms)

    def _readjusted(
        self, squares: Floats, weighted: Floats, products: Floats, terms: slice
    ) -> Floats:
        """Take the unpenalised terms' part out of the scaled stored rows' weighted `squares`.

        `products` (terms, k) are those of the terms themselves with the `weighted` basis.
        """
        sizes = self._sizes[terms]
        along = self._along[terms] * (self.signs[terms] / sizes)[:, None]
        found = squares - np.vecdot(along, 2 * products + along @ (weighted @ self.basis.T))
        # Only a further coding can be constant. Its products are zero, and any length serves.
        return np.where(np.isinf(sizes), self.n, np.maximum(found, 1e-300))


def observed_design(complete: Design, kept: Indices) -> Design:
    """Return the view of a design in some of its samples, given their places among those."""
    if len(kept) == len(complete.samples):
        return complete
    covariates = complete.covariates[:, kept]
    observed = Observed(kept, orthonormal_rows(covariates)[0], complete.mean.basis)
    parts = [(_among(block, observed), sites) for block, sites in complete.parts]
    design = Design.on(
        complete.markers, parts, covariates, complete.mean.sharing, ObservedPredictors
    )
    design.mean.whole_study, design.variance.whole_study = complete.mean, complete.variance
    return replace(design, whole_study=complete)


def _among(block: MarkerBlock, observed: Observed) -> MarkerBlock:
    """Find which of a block's markers still vary, and which have become identical."""
    mean = variance = _ObservedBlock.among(block.mean, observed)
    if block.variance is not block.mean:
        variance = _ObservedBlock.among(block.variance, observed.with_constant_alone)
    columns, n, directions = block.columns, len(observed.kept), probes(observed.size)
    before = block.spread[columns]
    lost = block.markers.values[np.ix_(columns, block.samples[observed.missing])]
    lost = lost - block.centres[:, None]
    shift = -lost.sum(axis=1) / n
    along = block.keys[columns] * before[:, None] - lost @ directions[:, observed.missing].T
    along -= shift[:, None] * directions[:, observed.kept].sum(axis=1)
    squares = np.where(np.isinf(mean.sizes), np.nan, before**2 - np.vecdot(lost, lost))
    spread = np.copysign(np.sqrt(squares - n * shift**2), along[:, 0])
    keys = along / spread[:, None]
    firsts, group = distinct(keys)
    # Each array gets a last entry for the columns whose row is -1.
    return replace(
        block,
        samples=block.samples[observed.kept],
        keys=np.vstack([keys, [np.nan] * 2])[block.row],
        spread=block.spread * np.append(spread / before, np.nan)[block.row],
        row=np.append(np.append(firsts, -1)[group], -1)[block.row],
        mean=mean,
        variance=variance,
    )
