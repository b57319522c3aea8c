"""One test of a gene over a streamed genome, and the regions in which its loci may lie."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import SharedScores, log_bf_at, neg_log_p_of
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.null import Null, null_for
from hetqtl.inference.permutation.weighting import GenomeWeighting
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.scan.streamed import StreamedRequest
from hetqtl.inference.scan.window import first_largest
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.markers.streamed_genome import Genome, StoredBlocks
from hetqtl.solvers.permutation import MOST_LOG_BF

# A marker is a candidate within this log BF of the threshold. It is 1.75 LOD, which takes in the
# support interval of any locus that is significant by itself, and a few markers by chance.
REACH = 3.6
# A region runs from a block's first candidate to its last, and FLANK sites further each way, so
# that linked markers can enter its intervals and sets. Each sweep gives at most MOST_REGIONS. Both
# are round numbers, which trade a gene's memory and time against missed markers.
FLANK, MOST_REGIONS = 32, 16

Result = TypeVar("Result")
Sweeping = Generator[list[StreamedRequest], list[Floats], Result]


class Swept(NamedTuple):
    """What the sweeps of one test found in each block, with the markers' weights applied."""

    sweeps: list[StreamedRequest]  # one for each segment
    largest: Floats  # (blocks,): the largest log BF less its -log weight
    log_total: float  # log(sum of weight * exp(log BF)) over all the markers

    def sweep_of(self, block: int) -> StreamedRequest:
        """Return the sweep whose segment holds this block."""
        return next(each for each in self.sweeps if block in each.blocks)


def swept(
    gene: Gene, by_segment: Sequence[ScoreModel], weighting: GenomeWeighting
) -> Sweeping[Swept]:
    """Yield a sweep for each segment's score model, and return their weighted results.

    A block is scanned again, marker by marker, if it has weights of its own or is too strong for
    sums in single precision.
    """
    adjusted, _, _, rest = weighting.share
    assert isinstance(adjusted, StoredBlocks)
    sweeps = [
        StreamedRequest(e, adjusted, s.terms)
        for e, s in zip(by_segment, gene.segments, strict=True)
    ]
    largest, sums = np.concatenate((yield sweeps), axis=1).astype(float)
    again = {*weighting.blocks, *np.flatnonzero(largest >= MOST_LOG_BF).tolist()}
    largest, logs = largest + np.log(rest), np.log(sums * rest)
    for number in again:
        found = np.log(np.atleast_1d(weighting.in_block(number)))
        if found.max() > -np.inf:  # or all of it is left out
            found = found + next(s for s in sweeps if number in s.blocks).log_bfs(number)
        largest[number], logs[number] = found.max(), _log_sum(found)
    return Swept(sweeps, largest, _log_sum(logs))


def _log_sum(logs: Floats) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()) if top > -np.inf else top)


@dataclass(frozen=True)
class StreamedResult:
    """The outcome of one test over a streamed genome."""

    found: Swept
    weighting: GenomeWeighting
    null: Null
    p: float  # the gene's p-value

    @classmethod
    def on(
        cls,
        streamed: StreamedGene,
        adjusted: StoredBlocks,
        by_segment: Sequence[ScoreModel],
        shared: SharedScores | None,
        strata: Indices | None,
        options: Options,
    ) -> "Sweeping[StreamedResult]":
        """Sweep `adjusted` with each segment's score model, and judge the result by permutations.

        `shared` scores are permuted if given, and otherwise the gene's own, within any `strata`.
        """
        weighting = GenomeWeighting.of(streamed, adjusted, options.averages)
        found = yield from swept(streamed.gene, by_segment, weighting)
        best = first_largest(found.largest)
        model = found.sweep_of(best).model
        average = found.log_total - np.log(weighting.total)
        log_bf = np.array([average if weighting.averaged else found.largest[best]])
        neg_log_p = float(neg_log_p_of(log_bf, 1, model.predictors.df)[0])
        scores, exchange = shared or model.first_scores, Exchange(strata, streamed.gene.donors)
        null = null_for(model.predictors, scores, weighting, neg_log_p, options, exchange)
        return cls(found, weighting, null, null.gene.p_value(neg_log_p))

    def segment_of(self, blocks: Indices | int) -> Indices:
        """Return the number of the segment that holds each of the `blocks`."""
        ends = [each.blocks.stop for each in self.found.sweeps]
        return indices(np.searchsorted(ends, blocks, "right"))

    @property
    def best(self) -> int:
        """The block that has the leading marker."""
        return first_largest(self.found.largest)

    def threshold(self, alpha: float) -> float:
        """Return the log BF, less its -log weight, at which one marker passes at `alpha`."""
        draws = self.null.term
        return float(log_bf_at(draws.threshold(alpha), draws.h, draws.df))

    def regions(self, genome: Genome, found: Swept, least: float) -> set[Range]:
        """Return ranges of sites around the markers whose log BF less -log weight reaches `least`.

        Only the MOST_REGIONS best blocks in `found` are searched.
        """
        regions, top = set(), np.argsort(-found.largest, kind="stable")[:MOST_REGIONS]
        for number in top[found.largest[top] >= least].tolist():
            log_bfs = found.sweep_of(number).log_bfs(number)
            weighted = log_bfs + np.log(self.weighting.in_block(number))
            # A locus's support interval takes no account of -log weights.
            rivals = log_bfs >= max(log_bfs[weighted.argmax()] - REACH, least)
            sites = genome.sites_of(number, (weighted >= min(least, weighted.max())) | rivals)
            first, last = int(sites[0]) - FLANK, int(sites[-1]) + FLANK
            regions.add((max(first, 0), min(last + 1, genome.spans[-1][1])))
        return regions

    def candidates(self, genome: Genome, alpha: float) -> set[Range]:
        """Return the region of the best marker and, if the gene passes, of all that come near."""
        least = self.found.largest[self.best]
        least = min(least, self.threshold(alpha) - REACH) if self.p <= alpha else least
        return self.regions(genome, self.found, least)


class CandidateRegions:
    """A streamed gene whose design holds only some `regions` (ranges of sites) of its genome.

    With no regions, `gene` has the stand-in design. `block` is the block of each of its terms.
    """

    def __init__(self, streamed: StreamedGene, regions: set[Range]) -> None:
        genome, gene = streamed.genome, streamed.gene
        self.is_stand_in = not regions
        design, sites = gene.design, np.arange(*genome.spans[0])
        if regions:
            design, sites = genome.design(regions, streamed.gap)
        weights = streamed.near and streamed.near.of(sites)
        self.gene = replace(gene, design=design, site_weights=weights)
        site = sites[design.markers.site]
        self.names = 3 * site + design.markers.level  # of the columns, alike in every focus
        self.block = genome.starts.searchsorted(site[design.columns], "right") - 1

    def names_of(self, terms: Indices) -> Indices:
        """Return numbers for these `terms` that stay the same in every focus: 3 * site + level."""
        return self.names[self.gene.design.columns[terms]]

    def terms_named(self, names: Indices) -> Indices:
        """Return this focus's terms, in ascending order, for numbers that `names_of` gave."""
        return np.unique(self.gene.design.term[self.names.searchsorted(names)])

    def segments(self, test: StreamedResult) -> list[tuple[int, slice]]:
        """Return the number and the range of terms of each genome segment that has terms here."""
        numbers, starts = np.unique(test.segment_of(self.block), return_index=True)
        spans = pairwise([*starts.tolist(), len(self.block)])
        return [(n, slice(*span)) for n, span in zip(numbers.tolist(), spans, strict=True)]

    def result(self, test: StreamedResult, predictors: WindowPredictors) -> PermutationResult:
        """Return `test` as a result on this focus's `predictors`, with the genome-wide null."""

        def moved(segment: int) -> ScoreModel:
            return replace(test.found.sweeps[segment].model, predictors=predictors)

        design, weights = self.gene.design, self.gene.site_weights
        neg_log_weights = np.zeros(predictors.p)
        if weights is not None:
            usable, peaks = design.term >= 0, np.zeros(predictors.p)
            np.maximum.at(peaks, design.term[usable], weights[design.markers.site[usable]])
            neg_log_weights = np.log(test.weighting.unit / peaks)
        scanned = [(moved(number), terms) for number, terms in self.segments(test)]
        model = moved(int(test.segment_of(test.best)))
        result = PermutationResult(model, test.null, neg_log_weights, 0, test.p, scanned, True)
        if self.is_stand_in:
            return result
        return replace(result, lead=first_largest(result.log_bfs() - neg_log_weights))
