"""A gene's window: a view of the blocks that it overlaps, with identical markers fitted once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Texts
from hetqtl.prepare.markers.block import AdjustedBlock, MarkerBlock, distinct
from hetqtl.prepare.markers.coding import CodedMarkers, MarkerSet, joined
from hetqtl.prepare.markers.observed import Observed
from hetqtl.prepare.markers.predictors import (
    FEW_VECTORS,
    Predictors,
    PredictorSource,
    orthonormal_rows,
)
from hetqtl.solvers.int16 import finest_scales, int16_products
from hetqtl.solvers.markers import ROUNDED_LENGTH, copy_signed, few_products, weighted_squares


class Sharing(Enum):
    """What other genes have in common with a gene, so that work on it pays back."""

    NOTHING = auto()
    BLOCKS = auto()
    EVERYTHING = auto()


@dataclass(frozen=True)
class Piece:
    """The part of a window that lies in one block."""

    adjusted: AdjustedBlock
    terms: slice  # of the window's
    rows: Indices  # the block's marker behind each of those
    columns: slice  # of the window's
    column_rows: Indices  # the block's marker behind each of those, or -1


class WindowPredictors(PredictorSource):
    """A window's terms as predictors, whose rows stay in their blocks until some are asked for."""

    # For a gene with missing values: which of the blocks' samples it has, and the terms in all.
    observed: Observed | None = None
    whole_study: "WindowPredictors | None" = None

    def __init__(
        self, pieces: list[Piece], ratios: Floats, sharing: Sharing, fixed: Floats | None = None
    ) -> None:
        """`ratios` (terms,) are the signed scale of each term's column against its block's.

        A ratio is negative if the block's marker counts the other allele.
        """
        scale = np.concatenate([piece.adjusted.predictors.scale[piece.rows] for piece in pieces])
        fixed = pieces[0].adjusted.predictors.fixed if fixed is None else fixed
        super().__init__(fixed, scale * np.abs(ratios))
        self.pieces, self.signs, self.sharing = pieces, np.sign(ratios), sharing
        self._rows = np.concatenate([piece.rows for piece in pieces])
        self._piece = np.repeat(np.arange(len(pieces)), [len(piece.rows) for piece in pieces])
        self.memo: dict[Any, Any] = {}

    @classmethod
    def of_rows(
        cls, rows: Floats, basis: Floats, others: Sequence[Floats] = ()
    ) -> "WindowPredictors":
        """Make terms of (terms, n) `rows`, adjusted for an orthonormal `basis`, for one gene.

        `others` are the same rows in their other codings.
        """
        every, samples = map(np.arange, rows.shape)
        adjusted = AdjustedBlock.of(rows, every, samples, basis, rows @ basis.T)
        return cls.of_block(
            adjusted.with_codings(rows.astype(float), others) if others else adjusted
        )

    @classmethod
    def of_block(cls, adjusted: AdjustedBlock) -> "WindowPredictors":
        """Make terms of all the markers in a block that no other gene has."""
        count = adjusted.predictors.p
        every, terms = np.arange(count), slice(0, count)
        return cls([Piece(adjusted, terms, every, terms, every)], np.ones(count), Sharing.NOTHING)

    @cached_property
    def codings(self) -> tuple["WindowPredictors", ...]:
        """The same terms under each kind of dominance, if all of their blocks allow for it."""
        return tuple(
            type(self)(
                [replace(p, adjusted=each) for p, each in zip(self.pieces, blocks, strict=True)],
                np.ones(self.p),
                self.sharing,
            )
            for blocks in zip(*(piece.adjusted.codings for piece in self.pieces), strict=False)
        )

    @property
    def complete(self) -> "WindowPredictors":
        """The window's terms in all the blocks' samples, on which a shared null is permuted."""
        return self.whole_study or self

    def for_blocks(self, vectors: Floats) -> Floats:
        """What the blocks' rows are multiplied by, for the terms' products with these vectors."""
        return vectors

    def own_squares(
        self, stored: Floats, weigh: Callable[[Floats], Floats], terms: slice
    ) -> Floats:
        """Return x . weigh(x), roughly, for each term x in a range, given the `stored` rows'."""
        return stored

    @property
    def df(self) -> int:
        """The degrees of freedom that the unpenalised terms leave."""
        return self.n - self.k

    @cached_property
    def skewness(self) -> Floats:
        """The skewness of each term's standardised row, as (terms,)."""
        return self.signs * np.concatenate([p.adjusted.skewness[p.rows] for p in self.pieces])

    def of_terms(self, terms: Indices) -> Floats:
        own = self._rows[terms]
        if len(self.pieces) == 1:
            rows = self.pieces[0].adjusted.predictors.markers.take(own, 0)
            return rows * self.signs[terms, None] if self._any_flipped else rows
        homes, signs = self._piece[terms], self.signs[terms]
        rows = np.empty((len(terms), self.pieces[0].adjusted.predictors.n))
        for home in set(homes.tolist()):
            copy_signed(
                self.pieces[home].adjusted.predictors.markers, own, signs, homes == home, rows
            )
        return rows

    @cached_property
    def _any_flipped(self) -> bool:
        return bool((self.signs < 0).any())

    @cached_property
    def _is_one_block(self) -> bool:
        whole = self.pieces[0].adjusted.predictors
        return (
            self.p == len(self.pieces[0].rows) == whole.p
            and np.array_equal(self._rows, np.arange(self.p))
            and np.array_equal(self.signs * self.scale, whole.scale)
        )

    def take(self, terms: Indices) -> Predictors:
        is_whole = len(terms) == self.p and self._is_one_block and (terms[1:] > terms[:-1]).all()
        return self.pieces[0].adjusted.predictors if is_whole else super().take(terms)

    def within(self, terms: slice) -> Iterator[tuple[AdjustedBlock, Indices, slice]]:
        """Yield each block that a range of terms meets, its markers there, and their terms."""
        for piece in self.pieces:
            start, stop = max(terms.start, piece.terms.start), min(terms.stop, piece.terms.stop)
            if start < stop:
                yield piece.adjusted, self._rows[start:stop], slice(start, stop)

    def products(self, vectors: Floats, terms: slice) -> Floats:
        """The products (terms, m) of a range of terms with (m, n) vectors, in double precision."""
        parts, vectors = [], np.ascontiguousarray(self.for_blocks(vectors), float)
        for adjusted, rows, _ in self.within(terms):
            markers, first = adjusted.predictors.markers, rows.min()
            if len(vectors) <= FEW_VECTORS:
                parts.append(few_products(markers, rows, vectors))
            else:
                parts.append((markers[first : rows.max() + 1] @ vectors.T)[rows - first])
        return np.concatenate(parts) * self.signs[terms, None]

    def squares(self, weights: Floats, terms: slice) -> Floats:
        """The weighted sums of squares of a range of terms, in double precision."""
        parts = self.within(terms)
        return np.concatenate(
            [weighted_squares(a.predictors.markers, r, weights) for a, r, _ in parts]
        )

    def rough_products(self, vector: Floats) -> Floats:
        return self.rounded_products(vector[None], slice(0, self.p))[0]

    def rounded_products(self, vectors: Floats, terms: slice) -> Floats:
        """`products` transposed to (m, terms), from the blocks' 16-bit rows.

        These take a quarter of the bytes, and are right to about 1e-4 of a correlation.
        """
        scales = finest_scales(vectors := self.for_blocks(vectors))[:, None]
        whole = np.rint(vectors * scales).astype(np.int16, order="C")
        parts = [int16_products(p.rounded, rows, whole) for p, rows, _ in self.within(terms)]
        return np.concatenate(parts, axis=1) * self._rounded_units[terms] / scales

    def rounded_squares(self, weights: Floats, terms: slice) -> Floats:
        """The weighted sums of squares of the markers that `rounded_products` multiplies."""
        singles = weights.astype(np.float32)
        parts = [weighted_squares(p.rounded, rows, singles) for p, rows, _ in self.within(terms)]
        return np.concatenate(parts) * self._rounded_units[terms] ** 2

    def kept_shares(self, terms: slice) -> Floats:
        """The share of each stored row's length that its term has, which missing values lower."""
        return self.n**0.5 / np.abs(self._rounded_units[terms]) / ROUNDED_LENGTH

    @cached_property
    def _rounded_units(self) -> Floats:
        lengths = np.concatenate([p.adjusted.rounded_lengths[p.rows] for p in self.pieces])
        return self.signs * self.n**0.5 / lengths


@dataclass(frozen=True)
class Design:
    """The markers and covariates of one gene's window, in the samples that the gene uses.

    A *site* is a marker of the file. A site that passes the filters is coded as one *column*, or up
    to two under genotypic coding. A *term* is a column that is fitted, and it stands for all the
    columns that are perfectly correlated with it.

    `mean` and `variance` hold the terms as predictors of each. They are one object, unless the
    covariates are left out of the variance.
    """

    markers: CodedMarkers
    samples: Indices  # of the study's samples
    covariates: Floats  # (covariates, those samples)
    columns: Indices  # the column behind each term
    term: Indices  # the term that stands for each column, or -1
    spread: Floats  # of each column, signed as in a block
    mean: WindowPredictors
    variance: WindowPredictors
    parts: Sequence[tuple[MarkerBlock, slice]] = field(repr=False)  # ranges of sites
    whole_study: "Design | None" = None  # of which this is a view, if the gene has missing values

    @classmethod
    def of(
        cls, parts: Sequence[tuple[MarkerBlock, slice]], covariates: Floats, sharing: Sharing
    ) -> "Design":
        """Join a range of sites from each block, given (covariates, the study's samples)."""
        markers = joined([(block.markers, sites) for block, sites in parts])
        return cls.on(markers, parts, covariates[:, parts[0][0].samples], sharing, WindowPredictors)

    @classmethod
    def on(
        cls,
        markers: CodedMarkers,
        parts: Sequence[tuple[MarkerBlock, slice]],
        covariates: Floats,
        sharing: Sharing,
        kind: type[WindowPredictors],
    ) -> "Design":
        """As `of`, given the joined `markers` and the covariates in the blocks' own samples."""
        spans = [(block, block.markers.columns_at(sites)) for block, sites in parts]
        columns, term = distinct(np.concatenate([block.keys[span] for block, span in spans]))
        means, variances, ratios = [], [], []
        before = 0
        for block, span in spans:
            after = before + span.stop - span.start
            terms = slice(*np.searchsorted(columns, [before, after]).tolist())
            own = columns[terms] - before + span.start
            rows, place = block.row[own], (slice(before, after), block.row[span])
            means.append(Piece(block.mean, terms, rows, *place))
            variances.append(Piece(block.variance, terms, rows, *place))
            ratios.append(block.spread[own] / block.spread[block.columns[rows]])
            before = after
        first = parts[0][0]
        mean = variance = kind(means, np.concatenate(ratios), sharing)
        if first.variance is not first.mean:
            variance = kind(variances, np.concatenate(ratios), sharing)
        spread = np.concatenate([block.spread[span] for block, span in spans])
        return cls(markers, first.samples, covariates, columns, term, spread, mean, variance, parts)

    @classmethod
    def alone(
        cls,
        markers: MarkerSet,
        samples: Indices,
        covariates: Floats,
        in_variance: bool = True,
        dominance: bool = False,
    ) -> "Design":
        """A design of all these markers for one gene, which shares no work with others.

        `in_variance` and `dominance` are as for `MarkerBlock.of`.
        """
        basis = orthonormal_rows(covariates[:, samples])[0]
        block = MarkerBlock.of(markers, samples, basis, in_variance, dominance)
        return cls.of([(block, slice(0, len(markers.sites)))], covariates, Sharing.NOTHING)

    @property
    def complete(self) -> "Design":
        """The same window without missing values. Its columns are the same, but not its terms."""
        return self.whole_study or self

    @cached_property
    def _values(self) -> list[Floats]:
        return [b.markers.values[b.markers.columns_at(sites)] for b, sites in self.parts]

    def ratios(self, columns: Indices) -> Floats:
        """What turns their terms' effects into these columns', whose allele or units may differ."""
        return self.spread[self.columns[self.term[columns]]] / self.spread[columns]

    def values(self, columns: Indices) -> Floats:
        """These columns as coded, as (columns, all of the study's samples)."""
        if len(self._values) == 1:
            return self._values[0].take(columns, 0).astype(float)
        edges = np.cumsum([0, *map(len, self._values)])
        homes = np.searchsorted(edges, columns, "right") - 1
        values = np.empty((len(columns), self._values[0].shape[1]))
        for home in set(homes.tolist()):
            values[homes == home] = self._values[home][columns[homes == home] - edges[home]]
        return values

    def raw(self, terms: Indices) -> Floats:
        """These terms as coded and unadjusted, as (terms, the design's samples)."""
        return self.values(self.columns[terms]).take(self.samples, 1)

    def names(self, terms: Indices) -> list[str]:
        """The name of each term's column."""
        return self.markers.names(self.columns[terms])

    def on_x(self, terms: Indices) -> Flags:
        """Which terms lie on the X of a cross."""
        return self.markers.on_x(self.columns[terms])

    def chromosomes(self, terms: Indices | slice) -> Texts:
        """The chromosome of each term."""
        return self.markers.sites.chrom[self.markers.site[self.columns[terms]]]

    @cached_property
    def homes(self) -> Indices:
        """A number for each term's chromosome, which is quicker to compare than its name."""
        if (sites := self.markers.sites).chrom[0] == sites.chrom[-1] != "":
            return np.zeros(len(self.columns), np.intp)
        chrom = self.chromosomes(slice(None))
        return np.append(0, np.cumsum(chrom[1:] != chrom[:-1]))

    def sites_of(self, term: int) -> list[int]:
        """Every site that a term stands for, its own first."""
        columns = np.flatnonzero(self.term == term)
        own = self.markers.site[sorted(columns, key=lambda j: j != self.columns[term])].tolist()
        return own + [other for site in own for other in self.markers.merged.get(site, [])]

    def named_by_nearest(self, site_weights: Floats) -> "Design":
        """The same design, with each term named by the copy of its column that weighs most.

        A copy must count the same allele and lie on the same chromosome, so no number changes.
        """
        weights, own = site_weights[self.markers.site], self.columns[self.term]
        better = np.flatnonzero((self.term >= 0) & (weights > weights[own]))
        chrom, site, own = self.markers.sites.chrom, self.markers.site, own[better]
        is_same = np.abs(self.spread[better] / self.spread[own] - 1) < 1e-9
        if not len(better := better[is_same & (chrom[site[better]] == chrom[site[own]])]):
            return self
        better, columns = better[np.argsort(-weights[better], kind="stable")], self.columns.copy()
        terms, firsts = np.unique(self.term[better], return_index=True)
        columns[terms] = better[firsts]
        named = replace(self, columns=columns)
        vars(named)["homes"] = self.homes
        return named

    def dropped(self) -> dict[str, Indices]:
        """Sites left without a term of their own, by reason."""
        return self.markers.left_out(self.term, self.columns)
