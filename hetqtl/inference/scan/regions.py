"""A stored genome as a gene's markers, and the regions in which its loci may lie.

P-values and thresholds count every marker. Loci are then sought in the few regions where a marker
comes near its threshold. To save memory, a gene does not hold those regions' markers while other
genes are scanned. It has a stand-in design instead, of the genome's first block.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import first_largest, log_sum
from hetqtl.inference.permutation.weighting import GenomeWeighting
from hetqtl.inference.scan.result import PermutationResult, Scan, gene_statistic
from hetqtl.inference.scan.source import (
    Candidates,
    Component,
    MarkerSource,
    Scanning,
    by_alternative,
)
from hetqtl.inference.scan.streamed import StreamedRequest
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.prepare.markers.streamed_genome import Genome, StoredBlocks
from hetqtl.solvers.permutation import MOST_LOG_BF

# A marker is a candidate within this log BF of the threshold. It is 1.75 LOD, which takes in the
# support interval of any locus that is significant by itself, and a few markers by chance.
REACH = 3.6
# A region runs from a block's first candidate to its last, and FLANK sites further each way, so
# that linked markers can enter its intervals and sets. Each scan gives at most MOST_REGIONS. Both
# are round numbers, which trade a gene's memory and time against missed markers.
FLANK, MOST_REGIONS = 32, 16


class _Pass:
    """What one pass over the genome found in each block, with the prior weights applied.

    `largest` (blocks,) is the largest weighted log BF, and `log_total` is log(sum of weight * BF).
    """

    def __init__(
        self,
        requests: list[StreamedRequest],
        found: list[Floats],
        weighting: GenomeWeighting,
        exact: Callable[[int], Floats],
    ) -> None:
        """`exact` gives a block's log BFs from the unrounded markers."""
        self.requests, self.weighting, self.exact = requests, weighting, exact
        self._doubtful = set[int]().union(*(each.doubtful for each in requests))
        self._rescanned: dict[int, Floats] = {}
        priors = [each.model.form.weight for each in requests if not each.blocks.start]
        self.log_priors, rest = np.log(priors)[:, None], weighting.share.rest
        largest, sums = np.concatenate(found, axis=1).astype(float).reshape(2, len(priors), -1)
        # With several alternatives, this is only a bound until the block is scanned again.
        self.largest = np.logaddexp.reduce(largest + self.log_priors) + np.log(rest)
        logs = np.log(priors @ sums * rest)

        def scan_again(block: int) -> None:
            each = np.log(np.atleast_1d(weighting.in_block(block)))
            if each.max() > -np.inf:  # or all of it is left out
                each = each + self.log_bfs(block)
            self.largest[block], logs[block] = each.max(), log_sum(each)

        # A block is scanned again if it has weights of its own, or is too strong for the sums.
        capped = np.flatnonzero((largest >= MOST_LOG_BF).any(axis=0)).tolist()
        for block in {*weighting.blocks, *capped, *self._doubtful}:
            scan_again(block)
        while priors[1:] and (best := first_largest(self.largest)) not in self._rescanned:
            scan_again(best)
        self.log_total, self.best = log_sum(logs), first_largest(self.largest)

    def log_bfs(self, block: int) -> Floats:
        """Return the (markers,) log BFs in one block."""
        if block not in self._rescanned and block in self._doubtful:
            self._rescanned[block] = self.exact(block)
        elif block not in self._rescanned:
            own = [each.log_bfs(block) for each in self.requests if block in each.blocks]
            self._rescanned[block] = np.logaddexp.reduce(own + self.log_priors)
        return self._rescanned[block]

    def regions(self, genome: Genome, least: float) -> set[Range]:
        """Return ranges of sites around the markers whose weighted log BF reaches `least`."""
        regions, top = set(), np.argsort(-self.largest, kind="stable")[:MOST_REGIONS]
        for block in top[self.largest[top] >= least].tolist():
            log_bfs = self.log_bfs(block)
            weighted = log_bfs + np.log(self.weighting.in_block(block))
            # A locus's support interval takes no account of weights.
            rivals = log_bfs >= max(log_bfs[weighted.argmax()] - REACH, least)
            sites = genome.sites_of(block, (weighted >= min(least, weighted.max())) | rivals)
            first, last = int(sites[0]) - FLANK, int(sites[-1]) + FLANK
            regions.add((max(first, 0), min(last + 1, genome.spans[-1][1])))
        return regions


class StoredMarkers(MarkerSource):
    """The markers of a streamed genome, of which only some `regions` become candidates.

    A gene that passes no test needs none, unless it `keeps_best` for a plot.
    """

    def __init__(self, streamed: StreamedGene, averaged: bool, keeps_best: bool = False) -> None:
        self.streamed, self.averaged, self.keeps_best = streamed, averaged, keeps_best
        self.gene, self.genome, self.regions = streamed.gene, streamed.genome, set[Range]()
        self.models: dict[Component, Sequence[ScoreModel]] = {}
        self.passes: dict[Component, _Pass] = {}
        self._searched: set[tuple[Component, float]] = set()

    def scan(self, component: Component, models: Sequence[ScoreModel]) -> Scanning[Scan]:
        weighting = GenomeWeighting.of(self.streamed, component, self.averaged)
        found = self.passes[component] = yield from self._pass(models, weighting)
        self._searched = {each for each in self._searched if each[0] != component}
        self.models[component], segment = models, int(self.segment_of(found.best))
        log_bfs = found.log_bfs(found.best)
        row = first_largest(log_bfs + np.log(weighting.in_block(found.best)))
        model, excess = models[segment], found.log_total - np.log(weighting.total) - log_bfs[row]
        samples = self.gene.design.samples
        copies, *others = (each[:, samples] for each in self.genome.coded(found.best, row))
        exact = WindowPredictors.of_rows(copies, model.predictors.basis, others)
        statistic = gene_statistic(model.on(exact), 0, excess, weighting)
        stand_in = [(model, slice(0, model.predictors.p))], np.zeros(model.predictors.p), 0
        return Scan(weighting, statistic, segment, *stand_in)

    def _pass(self, models: Sequence[ScoreModel], weighting: GenomeWeighting) -> Scanning[_Pass]:
        segments = [(each, s.terms) for each, s in zip(models, self.gene.segments, strict=True)]
        stored = weighting.share.adjusted
        assert isinstance(stored, StoredBlocks)
        requests = [StreamedRequest(*each, stored) for each in by_alternative(segments)]

        def exact(block: int) -> Floats:
            whole = self.genome.design(self.genome.spans[block : block + 1])[0]
            design = observed_design(whole, self.gene.design.samples)
            held = design.mean if stored is self.genome.mean else design.variance
            model = models[int(self.segment_of(block))].on(held)
            found = model.scan(slice(0, held.p)) if held.p else np.empty(0)
            return np.append(found, 0.0)[design.term[whole.columns]]  # a constant marker gets zero

        return _Pass(requests, (yield requests), weighting, exact)

    def segment_of(self, blocks: Indices | int) -> Indices:
        """Return the number of the segment that holds each of the `blocks`."""
        return indices(np.searchsorted([s.terms.stop for s in self.gene.segments], blocks, "right"))

    def search(self, results: Mapping[Component, PermutationResult], alpha: float) -> None:
        """Take each test's best region and, if the test passes, all that come near."""
        if self.keeps_best or self.regions or any(each.p <= alpha for each in results.values()):
            for component, result in results.items():
                found = self.passes[component]
                near = result.threshold(alpha) - REACH if result.p <= alpha else np.inf
                if (component, alpha) not in self._searched:
                    self.regions |= found.regions(self.genome, min(found.largest[found.best], near))
                self._searched.add((component, alpha))

    def search_beside(self, mean: PermutationResult, loci: Floats, alpha: float) -> Scanning[bool]:
        basis, threshold = orthonormal_rows(loci, self.gene.mean.basis)[0], mean.threshold(alpha)
        left = [replace(m, response=residuals(m.response, basis)) for m in self.models["mean"]]
        hidden = yield from self._pass(left, self.passes["mean"].weighting)
        if hides := bool(hidden.largest.max() >= threshold):
            self.regions |= hidden.regions(self.genome, threshold - REACH)
        return hides

    def candidates(self) -> Candidates:
        gene = replace(self.gene, streamed_terms=self.passes["mean"].weighting.terms)
        return CandidateRegions(self, gene) if self.regions else Candidates(gene)


class CandidateRegions(Candidates):
    """A streamed gene on the regions that its `markers` have found."""

    def __init__(self, markers: StoredMarkers, gene: Gene) -> None:
        placed, sites = markers.streamed.on(markers.regions)
        design, site = placed.design, sites[placed.design.markers.site]
        self.markers, self.names = markers, 3 * site + design.markers.level  # of the columns
        self.gene = replace(placed, streamed_terms=gene.streamed_terms)
        firsts = site[design.columns[[each.terms.start for each in placed.segments]]]
        numbers = markers.segment_of(markers.genome.starts.searchsorted(firsts, "right") - 1)
        self.segments = {n: s.terms for n, s in zip(numbers.tolist(), placed.segments, strict=True)}

    def names_of(self, terms: Indices) -> Indices:
        return self.names[self.gene.design.columns[terms]]

    def terms_named(self, names: Indices) -> Indices:
        return np.unique(self.gene.design.term[self.names.searchsorted(names)])

    def placed(self, component: Component, result: PermutationResult) -> PermutationResult:
        design, weights, markers = self.gene.design, self.gene.site_weights, self.markers
        predictors, models = getattr(design, component), markers.models[component]
        neg_log_weights = np.zeros(predictors.p)
        if weights is not None:
            usable, peaks = design.term >= 0, np.zeros(predictors.p)
            np.maximum.at(peaks, design.term[usable], weights[design.markers.site[usable]])
            neg_log_weights = np.log(markers.passes[component].weighting.unit / peaks)
        model = result.model.on(predictors)
        segments = [
            (model if number == result.segment else models[number].on(predictors), terms)
            for number, terms in self.segments.items()
        ]
        result = replace(result, model=model, segments=segments, neg_log_weights=neg_log_weights)
        return replace(result, lead=first_largest(result.log_bfs() - neg_log_weights))
