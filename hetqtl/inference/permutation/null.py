"""The null of a gene's test: its permutations, and the p-values that their draws give."""

import math
import sys
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.statistic import log_bf_at, neg_log_p_of
from hetqtl.inference.permutation.calibration import Bending
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.prepare.markers.design import Sharing

# With fewer than this beyond a statistic, the fitted tail is the better estimate.
FEWEST_EXCEEDANCES = 10
# The tail starts at this largest draw: far enough out to fit, with enough beyond it to place.
TAIL_ANCHOR = 25
# Null statistics are computed on rounded markers; a tie must not be lost to that.
TIE_MARGIN = 2e-3
# Batches start small because most null genes stop after one, and 250 draws are enough to fit the
# tail. They then double to save overhead, up to a size that bounds their memory.
FIRST_BATCH, LARGEST_BATCH = 250, 1000
# With this many permutations beyond a statistic, its p-value is known to about 18%.
ENOUGH_EXCEEDANCES = 30
# The errors of a shared null do not average out over the genes that share it, so it goes on
# longer: to so many exceedances, within so many permutations.
SHARED_EFFORT = {Sharing.BLOCKS: (100, 2000), Sharing.EVERYTHING: (400, 8000)}
# Past this p-value no affordable number of permutations would reach the statistic, so they stop
# once there are enough to fit the tail.
OUT_OF_REACH, PERMUTATIONS_FOR_TAIL = 5e-5, 1000


@dataclass(frozen=True)
class Draws:
    """The values that one statistic took in the permutations so far.

    Draws are stored as log BFs, but the observed statistics are given as -log p.
    """

    h: int  # the number of responses
    df: int  # the samples less the unpenalised terms
    log_bfs: Floats = field(default_factory=lambda: np.empty(0))  # (permutations,)
    _ranked: dict[int, float] = field(default_factory=dict, init=False)
    _passing: dict[tuple[float, int], float] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.log_bfs)

    def and_more(self, fresh: Floats) -> "Draws":
        """Return these draws followed by the `fresh` log BFs."""
        return Draws(self.h, self.df, np.concatenate([self.log_bfs, fresh]))

    def beyond(self, neg_log_p: float) -> int:
        """Count the draws that reach `neg_log_p`, near ties included."""
        return len(self) - int(self._ascending.searchsorted(_lowered(neg_log_p, self.h, self.df)))

    def p_value(self, neg_log_p: float) -> float:
        """Return p = (draws beyond + 1) / (draws + 1).

        With under FEWEST_EXCEEDANCES draws beyond, p = mass * exp((start - neg_log_p) / scale) from
        the fitted tail, but at most FEWEST_EXCEEDANCES / (draws + 1).
        """
        if (beyond := self.beyond(neg_log_p)) >= FEWEST_EXCEEDANCES:
            return (beyond + 1) / (len(self) + 1)
        start, share, scale = self.tail
        fitted = share * math.exp(-max(neg_log_p - start, 0.0) / scale)
        return max(min(fitted, FEWEST_EXCEEDANCES / (len(self) + 1)), sys.float_info.min)

    def p_values(self, neg_log_p: Floats) -> Floats:
        return np.array([*map(self.p_value, neg_log_p.tolist())])

    def threshold(self, alpha: float) -> float:
        """Return the -log p at which the p-value reaches `alpha`."""
        if (allowed := int(alpha * (len(self) + 1))) > FEWEST_EXCEEDANCES:
            return self._largest(allowed)
        start, share, scale = self.tail
        return start + scale * float(np.log(share / alpha))

    def _largest(self, rank: int) -> float:
        if rank not in self._ranked:
            self._ranked[rank] = float(neg_log_p_of(self._ascending[-rank], self.h, self.df)[0])
        return self._ranked[rank]

    def passing_log_bf(self, alpha: float, df: int) -> float:
        """Return the log BF above which a term on `df` degrees of freedom has p <= `alpha`."""
        if (alpha, df) not in self._passing:
            counted = self._largest(max(int(alpha * (len(self) + 1)), FEWEST_EXCEEDANCES))
            neg_log_p = (counted + TIE_MARGIN) / (1 - TIE_MARGIN)
            if alpha * (len(self) + 1) < FEWEST_EXCEEDANCES:
                neg_log_p = max(neg_log_p, self.threshold(alpha))
            self._passing[alpha, df] = float(log_bf_at(neg_log_p, self.h, df))
        return self._passing[alpha, df]

    @cached_property
    def _ascending(self) -> Floats:
        return np.sort(self.log_bfs)

    @cached_property
    def tail(self) -> tuple[float, float, float]:
        """The start, mass and scale of an exponential tail fitted to the largest -log p.

        With a fixed number of independent tests the scale is one, and linkage makes it a little
        more. It is never taken as less, since p would then fall faster than the nominal p-value.
        """
        # The scale comes from the top tenth of the draws, or from less once there are plenty.
        size = min(len(self) // 10, 10 * TAIL_ANCHOR)
        top = neg_log_p_of(self._ascending[-size - 1 :], self.h, self.df)
        scale = max(1.0, float(top[1:].mean() - top[0]))
        return float(top[-TAIL_ANCHOR]), TAIL_ANCHOR / (len(self) + 1), scale


@lru_cache(maxsize=16)  # since a gene asks again after each batch
def _lowered(neg_log_p: float, h: int, df: int) -> float:
    return float(log_bf_at(neg_log_p * (1 - TIE_MARGIN) - TIE_MARGIN, h, df))


class Null:
    """The null distributions of one test, which grow as permutations are added.

    `gene` has the draws of the gene's statistic. `term` has those of the largest weighted log BF,
    which judge a single term. Both come from the same permutations of `scans`.
    """

    def __init__(self, scans: PermutedScans) -> None:
        self.scans = scans
        self.gene = self.term = Draws(scans.h, scans.predictors.df)
        self.bending: Bending | None = None

    def bent(self, bending: Bending | None) -> "Null":
        """Return this shared null as it would be for one gene. It must not be extended."""
        if bending is None:
            return self
        null, pairs = Null(self.scans), ((bending.gene, self.gene), (bending.term, self.term))
        null.gene, null.term = (
            Draws(1, bending.df, each.bent(draws.log_bfs, bending.depth)) for each, draws in pairs
        )
        null.bending = bending
        return null

    def extend(self, total: int) -> "Null":
        """Permute until there are `total` draws, and return this null."""
        while len(self.gene) < total:
            self._add_batch(total)
        return self

    def resolve(self, neg_log_p: float, most: int) -> "Null":
        """Permute until the p-value of `neg_log_p` is precise enough, or there are `most` draws."""
        self.extend(min(FIRST_BATCH, most))
        while len(self.gene) < most and self._wants_more(neg_log_p):
            self._add_batch(most)
        return self

    def _wants_more(self, neg_log_p: float) -> bool:
        count, scans, enough = len(self.gene), self.scans, ENOUGH_EXCEEDANCES
        if count >= PERMUTATIONS_FOR_TAIL and self.gene.p_value(neg_log_p) < OUT_OF_REACH:
            return False
        if scans.name is not None and count < SHARED_EFFORT[scans.predictors.sharing][1]:
            enough = SHARED_EFFORT[scans.predictors.sharing][0]
        return self.gene.beyond(neg_log_p) < enough

    def _add_batch(self, most: int) -> None:
        """Add a batch. Batches begin at the same counts for all genes, so blocks keep them."""
        done = len(self.gene)
        count = min(max(FIRST_BATCH, done), LARGEST_BATCH, most - done)
        largest, of_gene = self.scans.log_bfs(done, count)
        self.term = self.term.and_more(largest)
        self.gene = self.gene.and_more(of_gene) if self.scans.weighting.averaged else self.term
