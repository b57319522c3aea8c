"""Individuals with the same genotypes, and samples with the same expression."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.ranks import normal_scores, tie_counts
from hetqtl.prepare.study import Study

# So many markers and genes are compared. With fewer than the least, two can agree by chance.
MOST_MARKERS, FEWEST_MARKERS, MOST_GENES, FEWEST_GENES = 500, 30, 200, 15
# Distances are mean squared differences of standardised values, about 2 between strangers. Copies
# of genotypes may differ in about one call in fifty.
SAME_GENOTYPES = 0.1
# Copies are this much closer than the nearest neighbours of three quarters of the others. Where
# inbred lines or twins are the rule, or the markers few and linked, no pair stands out so.
CLOSER = 0.15
# Copies by chance, as in one region's markers, come with more that are up to so much farther.
NEAR = 2
# A gene with more equal values than this would make any two shallow libraries alike.
MOST_TIED = 0.2
# Neighbours are sought along so many mixtures of the features, which is quicker and finds a copy.
MIXTURES, ROWS_PER_BLOCK = 32, 256

Copies = dict[str, list[list[int]]]  # groups of individuals under "genotypes", and of samples


def copies_in(study: Study, surveyed: Indices) -> Copies:
    """Find the copies, among all who were genotyped. The `surveyed` markers must be staged."""
    markers = surveyed[:: -(-len(surveyed) // MOST_MARKERS) or 1]
    calls = [rows.astype(np.float32) for rows in study.reader.common(markers, study.individuals)]
    enough = sum(map(len, calls)) >= FEWEST_MARKERS
    scores = _expression_scores(study)
    same_expression = _groups(scores, np.inf) if len(scores) >= FEWEST_GENES else []
    return {
        "genotypes": _groups(np.concatenate(calls), SAME_GENOTYPES) if enough else [],
        "expression": [group for group in same_expression if np.ptp(study.own[group])],
    }


def _expression_scores(study: Study) -> Floats:
    """The (genes, samples) normal scores of some genes, with zero for missing."""
    readable, found = np.flatnonzero(study.readable), list[Floats]()
    for gene in readable[:: len(readable) // (5 * MOST_GENES) or 1]:
        seen = ~np.isnan(values := study.analysed(gene))
        if tie_counts(values[seen]).max() <= max(MOST_TIED * seen.sum(), 2):
            found.append(scores := np.zeros(len(seen), np.float32))
            scores[seen] = normal_scores(values[seen]) + 1e-6
        if len(found) == MOST_GENES:
            break
    return np.array(found)


def _groups(features: Floats, farthest: float) -> list[list[int]]:
    """Group the columns of `features` that are copies. Zero is missing."""
    count, n = features.shape
    mixed = features.T
    if count > MIXTURES:
        mixed = mixed @ np.random.default_rng(0).standard_normal((count, MIXTURES), np.float32)
    halves, nearest, distances = np.vecdot(mixed, mixed) / 2, np.zeros(n, np.intp), np.empty(n)
    for start in range(0, n, ROWS_PER_BLOCK):  # each one's nearest among those before it
        stop = min(start + ROWS_PER_BLOCK, n)
        likeness = mixed[start:stop] @ mixed[:stop].T
        likeness -= halves[:stop]
        likeness[:, start:][np.triu_indices(stop - start)] = -np.inf
        nearest[start:stop] = likeness.argmax(axis=1)
        one, other = features[:, start:stop], features[:, nearest[start:stop]]
        shared = (both := (one != 0) & (other != 0)).sum(axis=0)
        squares = np.sum((one - other) ** 2, axis=0, where=both)
        distances[start:stop] = np.where(2 * shared > count, squares / (shared + 1e-9), np.inf)
    distances[0] = np.inf
    usual = np.sort(distances)[np.isfinite(distances).sum() // 4]
    first, limit = np.arange(n), min(farthest, CLOSER * usual)
    is_crowded = np.sum(distances < NEAR * limit) >= 2 * np.sum(distances < limit)
    if is_crowded or usual < NEAR * SAME_GENOTYPES:
        return []
    for later in np.flatnonzero(distances < limit):
        first[later] = first[nearest[later]]
    leaders = np.unique(first[first != np.arange(n)])
    return [np.flatnonzero(first == leader).tolist() for leader in leaders]
