"""A block of markers, adjusted, standardised and deduplicated once for all the genes near it."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts, Singles
from hetqtl.prepare.markers.coding import MarkerSet
from hetqtl.prepare.markers.dominance import recoded
from hetqtl.prepare.markers.predictors import DEPENDENCE, Predictors, cached_slices
from hetqtl.solvers.markers import ROUNDED_LENGTH, centre, standardise
from hetqtl.solvers.simd import aligned_empty


def rounded(rows: Floats) -> tuple[Singles, Floats]:
    """The directions of `rows` (..., n) as whole numbers, and the lengths (...) of those.

    Their products are exact, even in single precision and in any order. So a gene's scan does not
    depend on the genes beside it. The rounding moves a correlation by about 1e-4.
    """
    lengths = np.sqrt(np.vecdot(rows, rows))
    whole = np.rint(rows * (ROUNDED_LENGTH / np.maximum(lengths, 1e-300))[..., None])
    lengths = np.sqrt(np.vecdot(whole, whole))
    return whole.astype(np.float32), np.maximum(lengths, 1.0)


@dataclass(frozen=True)
class AdjustedBlock:
    """A block's distinct markers beside one set of unpenalised terms, ready to be scanned."""

    predictors: Predictors
    rounded: Shorts  # as `rounded` gives them
    rounded_lengths: Floats
    skewness: Floats
    codings: tuple["AdjustedBlock", ...] = ()  # the same markers under dominance, if it is allowed
    memo: dict[Any, Any] = field(default_factory=dict)  # work that genes share, such as nulls

    @classmethod
    def of(
        cls, values: Floats, columns: Indices, samples: Indices, basis: Floats, along: Floats
    ) -> "AdjustedBlock":
        """Adjust and standardise these `columns` (rows of `values`) in these `samples`.

        `along` (columns, k) has the centred columns' products with the orthonormal rows of `basis`
        (k, samples).
        """
        (k, n), p = basis.shape, len(columns)
        rows, whole = aligned_empty((k + p, n)), aligned_empty((p, n), np.int16)
        rows[:k], found = basis * n**0.5, np.empty((3, p))
        for span in cached_slices(p, n):
            centre(values, columns[span], samples, block := rows[k:][span])
            if k > 1:
                block -= along[span, 1:] @ basis[1:]
            found[:, span] = standardise(block, whole[span])
        scale, skewness, lengths = found
        return cls(Predictors(rows, k, scale), whole, lengths, skewness)

    def with_codings(self, copies: Floats, others: Sequence[Floats]) -> "AdjustedBlock":
        """Add the `others` of its markers' codings, given their (markers, samples) allele counts.

        Where a coding cannot be tested, the additive one stands in for it.
        """
        basis, codings = self.predictors.basis, []
        every, samples = np.arange(len(copies)), np.arange(copies.shape[1])
        for rows in others:
            squares = rows.var(axis=1) * len(samples)
            left = squares - np.sum((rows @ basis[1:].T) ** 2, axis=1)
            rows = np.where((left > DEPENDENCE * squares)[:, None], rows, copies)
            codings.append(self.of(rows, every, samples, basis, rows @ basis.T))
        return replace(self, codings=tuple(codings))

    def rounded_rows(self, rows: Indices) -> Shorts:
        """These markers' rounded rows, as (rows, n). `rows` must ascend."""
        is_run = rows[-1] - rows[0] == len(rows) - 1
        return self.rounded[rows[0] : rows[-1] + 1] if is_run else self.rounded.take(rows, 0)

    def remembered(self, key: Hashable, make: Callable[[], Singles]) -> Singles:
        """What `make` returns, made once for each key."""
        if key not in self.memo:
            self.memo[key] = make()
        found: Singles = self.memo[key]
        return found


@dataclass(frozen=True)
class MarkerBlock:
    """A run of coded markers, prepared for one set of samples.

    `mean` and `variance` are one object, unless the covariates are left out of the variance.
    """

    markers: MarkerSet
    samples: Indices  # of the study's samples
    keys: Floats  # (columns, 2): equal for perfectly correlated columns; NaN for unusable ones
    spread: Floats  # each column's; perfectly correlated ones differ in sign if opposite
    row: Indices  # the adjusted blocks' marker that stands for each column, or -1
    columns: Indices  # the column behind each of the adjusted blocks' markers
    mean: AdjustedBlock
    variance: AdjustedBlock

    @classmethod
    def of(
        cls,
        markers: MarkerSet,
        samples: Indices,
        basis: Floats,
        in_variance: bool,
        dominance: bool = False,
    ) -> "MarkerBlock":
        """Find the distinct, usable columns of `markers` in these samples, and adjust them.

        The orthonormal rows of `basis` (k, samples) span a constant and the covariates.
        `in_variance` says whether the covariates enter the variance too, and `dominance` whether
        the markers get their other codings.
        """
        values, (k, n) = np.ascontiguousarray(markers.values), basis.shape
        directions = np.concatenate([basis, probes(n)]).T.copy()
        squares, along = np.empty(len(values)), np.empty((len(values), k + 2))
        for span in cached_slices(len(values), n):
            rows = np.empty((span.stop - span.start, n))
            squares[span] = centre(values, np.arange(span.start, span.stop), samples, rows)
            along[span] = rows @ directions
        usable = squares - np.sum(along[:, :k] ** 2, axis=1) > DEPENDENCE * squares
        spread = np.where(usable, np.copysign(np.sqrt(squares), along[:, k]), np.nan)
        keys = along[:, k:] / spread[:, None]
        columns, row = distinct(keys)
        mean = variance = AdjustedBlock.of(values, columns, samples, basis, along[columns, :k])
        if dominance:
            copies = values[np.ix_(columns, samples)].astype(float)
            mean = variance = mean.with_codings(copies, recoded(markers, columns, samples))
        if not in_variance and k > 1:
            variance = AdjustedBlock.of(values, columns, samples, basis[:1], along[columns, :1])
        return cls(markers, samples, keys, spread, row, columns, mean, variance)

    @functools.cached_property
    def centres(self) -> Floats:
        """The mean of each of the `columns` in the block's samples."""
        values = self.markers.values
        own = values if len(self.samples) == values.shape[1] else values[:, self.samples]
        return own.mean(axis=1, dtype=float)[self.columns]


@functools.lru_cache(maxsize=8)
def probes(n: int) -> Floats:
    """Two fixed directions, along which only perfectly correlated markers agree."""
    return np.random.default_rng(0).standard_normal((n, 2)).T


def distinct(keys: Floats) -> tuple[Indices, Indices]:
    """Group the columns whose `keys` (columns, 2) are equal but for rounding.

    Returns the first column of each group, and each column's place among those, which is -1 where
    its key is NaN.
    """
    usable = np.flatnonzero(~np.isnan(keys[:, 0]))
    order = usable[keys[:, 0].take(usable).argsort()]
    gaps = np.abs(np.diff(keys.take(order, 0), axis=0))
    starts = np.ones(len(order), dtype=bool)
    starts[1:] = np.maximum(gaps[:, 0], gaps[:, 1]) > 1e-10
    first = np.minimum.reduceat(order, np.flatnonzero(starts))
    columns, place = np.sort(first), np.full(len(keys), -1, dtype=np.intp)
    place[columns] = np.arange(len(columns))
    place[order] = place[first][starts.cumsum() - 1]
    return columns, place
