"""Rows and columns of an expression table that are not what their place suggests."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from hetqtl.io.headings import label
from hetqtl.io.tables.matrix import Matrix

# The unassigned reads of HTSeq, STAR and featureCounts, also with the X that R puts before __.
_TALLY = re.compile(
    r"[xn]?(nofeatures?|ambiguous|toolowaqual|notaligned|alignmentnotunique|unmapped|multimapping"
    r"|unassigned\w*)"
)
# Reads added in an average library, so that chance among few reads is not taken for straying.
STEADYING = 2.0
# A library strays from the others' profile by at most this many times as much as any of them does.
MOST_STRAYING = 2.0


def tallies(names: Sequence[str], of_counts: bool) -> set[int]:
    """The places of the rows that count unassigned reads.

    Among values that are not known to be counts, one such name alone may be a trait's.
    """
    found = {j for j, name in enumerate(names) if len(name) > 7 and _TALLY.fullmatch(label(name))}
    if of_counts:
        return found | {j for j, name in enumerate(names) if name.startswith(("__", "X__"))}
    return found if len(found) > 1 else set()


def no_libraries(matrix: Matrix, samples_in: str, matched: Collection[int]) -> set[int]:
    """The supposed samples of a matrix of counts that are neither `matched` nor like those.

    They hold the genes' numbers, lengths or the like, under a heading that does not tell.
    """
    count, known = len(matrix.ids(samples_in)), sorted(matched)
    if len(known) == count:
        return set()
    is_gene = np.ones(len(matrix.features(samples_in)), dtype=bool)
    is_gene[[*tallies(matrix.features(samples_in), True)]] = False
    totals = sum(
        np.nansum(block[is_gene[at]], axis=0) for at, block in matrix.by_feature(samples_in)
    )
    sums = np.zeros((3, count))
    with np.errstate(all="ignore"):
        for places, block in matrix.by_feature(samples_in):
            counts, totals = block[is_gene[places]], np.asarray(totals)
            shares = np.nansum(counts[:, known], axis=1) / totals[known].sum()
            # The prior count is of an average library, or a deeper one would stray for its depth.
            prior = STEADYING * np.maximum(totals / totals[known].mean(), 1)
            gaps = np.log((counts + prior) / (np.outer(shares, totals) + prior))
            sums += [np.isfinite(gaps).sum(axis=0), *(np.nansum(gaps**k, axis=0) for k in (1, 2))]
        spreads = np.sqrt(sums[2] / sums[0] - (sums[1] / sums[0]) ** 2)
        limit = MOST_STRAYING * np.nan_to_num(spreads[known]).max(initial=0)
    return {*np.flatnonzero(spreads > limit).tolist()} - {*known}
