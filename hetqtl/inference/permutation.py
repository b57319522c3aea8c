"""The null of a gene's test: whose permutations it uses, and how many."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.draws import Draws
from hetqtl.inference.exchange import Exchange
from hetqtl.inference.permuted_scans import PermutedScans
from hetqtl.inference.weighting import GenomeWeighting, MarkerWeights
from hetqtl.options import Options, UnroundedOptions
from hetqtl.prepare.design import Sharing, WindowPredictors

# Batches start small because most null genes stop after one, and 250 draws are enough to fit the
# tail. They then double to save overhead, up to a size that bounds their memory.
FIRST_BATCH, LARGEST_BATCH = 250, 1000
# With this many permutations beyond a statistic, its p-value is known to about 18%.
ENOUGH_EXCEEDANCES = 30
# The errors of a shared null do not average out over the genes that share it, so it goes on
# longer: to so many exceedances, within so many permutations.
SHARED_EFFORT = {Sharing.STRETCHES: (100, 2000), Sharing.EVERYTHING: (400, 8000)}
# A null that serves every gene is paid for once, so it gets this many times the permutations, as
# long as samples times markers is small enough for that to be cheap.
WHOLE_RUN_MULTIPLE, CHEAP_GENOTYPES = 3, 2_000_000
# Past this p-value no affordable number of permutations would reach the statistic, so they stop
# once there are enough to fit the tail.
OUT_OF_REACH, PERMUTATIONS_FOR_TAIL = 5e-5, 1000


class SharedScores(NamedTuple):
    """Scores that are the same numbers for many genes, so that one null serves them all."""

    name: Hashable  # the key under which their permutations are cached
    ascending: Floats  # (n,): the scores, sorted


def null_for(
    predictors: WindowPredictors,
    scores: Floats | SharedScores,
    weighting: MarkerWeights,
    surprise: float,
    options: Options,
    exchange: Exchange,
) -> "Null":
    """Return a null with enough permutations for the p-value of the observed `surprise`.

    `scores` are the gene's own (h, n) ones, which are permuted as `exchange` allows, or shared
    ones, whose scans other genes reuse. If the genes also share all their markers, with equal
    weights, one null of a fixed size serves them all.
    """
    seed, most = options.seed, options.permutations
    streamed = isinstance(weighting, GenomeWeighting)
    shares_window = isinstance(scores, SharedScores) and predictors.sharing is Sharing.STRETCHES
    if streamed or (shares_window and options.cis_window is not None):
        most = options.most_shared_permutations
    scans = partial(PermutedScans, predictors, rounds=not isinstance(options, UnroundedOptions))
    if not isinstance(scores, SharedScores):
        return Null(scans(scores, weighting, seed, exchange=exchange)).resolve(surprise, most)
    name = None if predictors.sharing is Sharing.NOTHING else scores.name
    null = Null(scans(scores.ascending[None], weighting, seed, name=name))
    if predictors.sharing is not Sharing.EVERYTHING or not weighting.is_even:
        return null.resolve(surprise, most)
    key = (name, seed, most, weighting.averaged)
    if key not in predictors.memo:
        is_cheap = not streamed and predictors.n * predictors.p <= CHEAP_GENOTYPES
        predictors.memo[key] = null.extend(most * (WHOLE_RUN_MULTIPLE if is_cheap else 1))
    shared: Null = predictors.memo[key]
    return shared


class Null:
    """The null distributions of one test, which grow as permutations are added.

    `gene` has the draws of the gene's statistic. `term` has those of the largest strength less its
    handicap, which judge a single term. Both come from the same permutations of `scans`.
    """

    def __init__(self, scans: PermutedScans) -> None:
        self.scans = scans
        self.gene = self.term = Draws(scans.h, scans.predictors.df)

    def extend(self, total: int) -> "Null":
        """Permute until there are `total` draws, and return this null."""
        while len(self.gene) < total:
            self._add_batch(total)
        return self

    def resolve(self, surprise: float, most: int) -> "Null":
        """Permute until the p-value of `surprise` is precise enough, or there are `most` draws."""
        self._add_batch(most)
        while len(self.gene) < most and self._wants_more(surprise):
            self._add_batch(most)
        return self

    def _wants_more(self, surprise: float) -> bool:
        count, scans, enough = len(self.gene), self.scans, ENOUGH_EXCEEDANCES
        if count >= PERMUTATIONS_FOR_TAIL and self.gene.p_value(surprise) < OUT_OF_REACH:
            return False
        if scans.name is not None and count < SHARED_EFFORT[scans.predictors.sharing][1]:
            enough = SHARED_EFFORT[scans.predictors.sharing][0]
        return bool(self.gene.beyond(np.array([surprise]))[0] < enough)

    def _add_batch(self, most: int) -> None:
        """Add a batch. Batches begin at the same counts for all genes, so stretches keep them."""
        done = len(self.gene)
        count = min(max(FIRST_BATCH, done), LARGEST_BATCH, most - done)
        largest, of_gene = self.scans.strengths(done, count)
        self.term = self.term.and_more(largest)
        self.gene = self.gene.and_more(of_gene) if self.scans.weighting.averaged else self.term
