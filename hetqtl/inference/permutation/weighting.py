"""What each of a gene's markers counts for in one of its tests."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import SkipGene
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import Design, WindowPredictors
from hetqtl.prepare.markers.distance_prior import DistancePrior
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.markers.streamed_genome import StoredBlocks

# Depths are compared at the nominal p-value that the best of so many markers has at this level.
EXCERPT_LEVEL = 0.1


class Share(NamedTuple):
    """The weights of one block's markers: a run of whole chunks has its own, and the rest one."""

    adjusted: AdjustedBlock | StoredBlocks
    first: int  # the block's marker at which the run starts
    weights: Floats  # (markers in the run,)
    rest: float  # the weight of each marker outside the run


@dataclass(frozen=True)
class MarkerWeights(ABC):
    """The weights w of a gene's markers in one test, scaled so that the largest is one.

    The gene's statistic is log(sum of w exp(log BF) / sum of w), or else the largest log BF.
    One term is judged against the largest weighted log BF, which is log BF + log w.
    """

    averaged: bool  # whether the gene's statistic is the average, and not the largest
    total: float  # the sum of the weights
    largest_neg_log_weight: float
    is_even: bool  # whether all the markers have the same weight

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Work that a gene's nulls share."""
        return {}

    @abstractmethod
    def shares(self, predictors: WindowPredictors) -> list[Share]: ...

    @abstractmethod
    def evened(self) -> "MarkerWeights":
        """Return weights of one on the same markers, for their largest statistic."""

    @property
    def complete(self) -> "MarkerWeights":
        """The weights of the same window in all the samples, for a shared null."""
        return self

    def excerpt(self, predictors: WindowPredictors) -> "Excerpt":
        """Return those of the `predictors`' markers that the gene can afford to permute on."""
        return Excerpt(predictors, self, 1.0)


class Excerpt(NamedTuple):
    """Markers on which a gene's own null is compared with a shared one."""

    predictors: WindowPredictors
    weighting: MarkerWeights
    depth: float  # how much further into each marker's tail a scan of all the markers reaches


@dataclass(frozen=True)
class Weighting(MarkerWeights):
    """The weights of the markers in a window that is held in memory."""

    rows: list[Floats]  # for each piece of the window, the weights of its block's markers
    masses: Floats  # (terms,): each term's share of the total
    neg_log_weights: Floats  # (terms,)
    whole_study: "Weighting | None" = None  # if the gene has missing values

    @property
    def complete(self) -> "Weighting":
        return self.whole_study or self

    def shares(self, predictors: WindowPredictors) -> list[Share]:
        pieces = zip(predictors.pieces, self.rows, strict=True)
        return [Share(piece.adjusted, 0, weights, 0.0) for piece, weights in pieces]

    def evened(self) -> "Weighting":
        rows, none = [1.0 * (weights > 0) for weights in self.rows], 0 * self.neg_log_weights
        whole = self.whole_study and self.whole_study.evened()
        return Weighting(False, len(none), 0.0, True, rows, none + 1 / len(none), none, whole)

    @classmethod
    def of(cls, design: Design, averaged: bool, by_site: Floats | None = None) -> "Weighting":
        """Build it from the (sites,) weights `by_site`, or with equal weights by default.

        A block's identical markers count once, with the weight of the nearest. Otherwise a
        cluster of them would outweigh the rest of the window.
        """
        if by_site is None and ("even", averaged) in design.mean.memo:
            even: Weighting = design.mean.memo["even", averaged]
            return even
        usable = design.term >= 0
        weights = usable * (1.0 if by_site is None else by_site[design.markers.site])
        weights /= weights.max()
        pieces, term = design.mean.pieces, design.term[usable]
        # The blocks' markers are numbered on from one another.
        edges = np.cumsum([0, *(piece.adjusted.predictors.p for piece in pieces)]).tolist()
        row = np.concatenate(
            [p.column_rows + start for p, start in zip(pieces, edges, strict=False)]
        )[usable]
        by_row, peaks = np.zeros(edges[-1]), np.zeros(design.mean.p)
        np.maximum.at(by_row, row, weights[usable])
        np.maximum.at(peaks, term, weights[usable])
        term_of_row = np.zeros(edges[-1], np.intp)
        term_of_row[row] = term
        sums = np.bincount(term_of_row, by_row, design.mean.p)
        rows = [by_row[start:stop] for start, stop in pairwise(edges)]
        total, is_even = float(sums.sum()), bool(weights[usable].min() == 1)
        neg_log_weights = -np.log(peaks)
        whole = cls.of(design.whole_study, averaged, by_site) if design.whole_study else None
        largest = float(neg_log_weights.max())
        found = cls(averaged, total, largest, is_even, rows, sums / total, neg_log_weights, whole)
        if by_site is None:
            design.mean.memo["even", averaged] = found
        return found


@dataclass(frozen=True)
class GenomeWeighting(MarkerWeights):
    """The weights of a streamed genome's markers, which differ only near the gene."""

    share: Share  # the weights of the stored blocks, as one
    blocks: range  # those whose markers have weights of their own
    unit: float  # the largest weight, before it was made one
    gene: StreamedGene
    component: str  # "mean" or "variance"

    def excerpt(self, predictors: WindowPredictors) -> Excerpt:
        design = observed_design(self.gene.genome.excerpt, self.gene.gene.design.samples)
        if not design.mean.p:
            design = self.gene.gene.design
        held = getattr(design, self.component)
        depth = np.log(self.terms / EXCERPT_LEVEL) / np.log(held.p / EXCERPT_LEVEL)
        return Excerpt(held, Weighting.of(design, self.averaged), max(float(depth), 1.0))

    def shares(self, predictors: WindowPredictors) -> list[Share]:
        return [self.share]

    def evened(self) -> "GenomeWeighting":
        share = self.share._replace(weights=1.0 * (self.share.weights > 0), rest=1.0)
        return replace(
            self, averaged=False, total=self.terms, largest_neg_log_weight=0.0, share=share
        )

    def in_block(self, number: int) -> Floats | float:
        """Return the (markers,) weights in a block, or the one weight that they all have."""
        adjusted, first, weights, rest = self.share
        assert isinstance(adjusted, StoredBlocks)
        start, stop = adjusted.edges[number : number + 2] - first
        return weights[start:stop] if number in self.blocks else rest

    @property
    def terms(self) -> int:
        """The number of markers that are tested, which leaves out those of weight zero."""
        adjusted, _, weights, _ = self.share
        return len(adjusted.skewness) - int(np.sum(weights == 0))

    @classmethod
    def of(cls, gene: StreamedGene, component: str, averaged: bool) -> "GenomeWeighting":
        """Build it from the gene's nearness to the markers, or with zeros in its excluded gap."""
        genome, (start, stop) = gene.genome, gene.gap
        adjusted: StoredBlocks = getattr(genome, component)
        near = gene.near or DistancePrior(start, np.zeros(stop - start), 1.0)
        first = max(int(genome.starts.searchsorted(near.first, "right")) - 1, 0)
        last = int(genome.starts.searchsorted(near.first + len(near.weights)))
        own = range(first, max(first, last) if len(near.weights) else first)
        begin, end = adjusted.edges[[own.start, own.stop]].tolist()
        weights = np.zeros(end - begin)
        if own:
            columns = genome.columns_in(own)
            np.maximum.at(weights, genome.row[columns] - begin, near.of(genome.site[columns]))
        others = len(adjusted.skewness) - len(weights)
        if not others and not weights.any():
            raise SkipGene("no marker is left after filtering")
        unit = max(near.rest, weights.max(initial=0.0))
        share = Share(adjusted, begin, weights / unit, near.rest / unit)
        total = float(share.weights.sum() + others * share.rest)
        return cls(averaged, total, -np.log(share.rest), not own, share, own, unit, gene, component)


def weighting_of(gene: Gene, averaged: bool) -> Weighting:
    """Return the markers' weights: by distance if `averaged` and that is known, or else equal."""
    return Weighting.of(gene.design, averaged, gene.site_weights if averaged else None)
