"""Who is who among the donors of all the contexts, and how they are related."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.downstream.combination.alignment import Source, called_means
from hetqtl.errors import counted
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import COMMON_ALLELE

# Donors are compared at up to so many markers. Two with one ID are the same if they are nearer than
# this share of the usual distance. Two others must be far nearer, at no fewer than so many.
SURVEYED, SAME_WITH_ID, SAME_WITHOUT, FEWEST_WITHOUT = 500, 0.5, 0.1, 100
# A file is of inbred lines if under this share of the calls that differ from zero are one.
INBRED_BELOW = 0.05
# With relatives, more markers are read, since they then give the kinship between the contexts.
SURVEYED_FOR_KINSHIP = 10_000


def number_donors(sources: list[Source], log: LoadLog) -> None:
    """Fill in each context's `donors`, `step` and `kinship_root`.

    Donors of different files are told by their genotypes, since IDs may be reused or changed.
    """
    contexts = [each for source in sources for each in source.contexts]
    has_kinship = any(c.study.relatedness and c.study.relatedness.kinship for c in contexts)
    reads, most = has_kinship or len(sources) > 1, SURVEYED_FOR_KINSHIP if has_kinship else SURVEYED
    common = sources[0].markers
    for source in sources[1:]:
        common = common if source.markers is common else np.intersect1d(common, source.markers)
    common = common[common >= 0][:: max(len(common) // most, 1)]
    names: list[str] = []
    known: Floats = np.empty((0, len(common) * reads))
    for source in sources:
        ids = source.donors
        calls: Floats = np.empty((len(ids), 0))
        if reads:
            order = np.argsort(source.markers)
            source.stage(own := order[source.markers[order].searchsorted(common)])
            calls = source.calls(own, indices([*ids.values()]))
            is_inbred = np.sum(np.abs(calls - 0.5) < 0.25) < INBRED_BELOW * np.sum(calls > 0.25)
            for context in source.contexts:
                context.step = (source.study.genotypes.coding.ploidy or 1) if is_inbred else 1
            calls = np.where(np.isnan(calls), called_means(calls)[:, None], calls)
            calls = np.where(source.signs[own, None] < 0, 1 - calls, calls).T
        numbers = _recognised([*ids], calls, names, known, source.contexts[0].name, log)
        is_new: Flags = numbers < 0
        numbers[is_new] = len(names) + np.arange(is_new.sum())
        names += [name for name, new in zip(ids, is_new, strict=True) if new]
        known = np.concatenate([known, calls[is_new]])
        by_place = np.full(max(ids.values()) + 1, -1)
        by_place[[*ids.values()]] = numbers
        for context in source.contexts:
            context.donors = by_place[context.study.tested_places]
    root = (
        _kinship_root(known, contexts[0].study.genotypes.coding.ploidy > 0) if has_kinship else None
    )
    for context in contexts:
        context.kinship_root = root
    counts = np.bincount(np.concatenate([np.unique(each.donors) for each in contexts]))
    log.notes.append(
        f"Donors: {len(names):,}, of whom {np.sum(counts > 1):,} are in several contexts."
    )


def _recognised(
    ids: list[str], calls: Floats, names: list[str], known: Floats, context: str, log: LoadLog
) -> Indices:
    """Return each donor's number among those `known` by these `names`, or -1."""
    if not names:
        return np.full(len(ids), -1)
    is_named = np.array(ids)[:, None] == np.array(names)
    distances = np.vecdot(calls, calls)[:, None] + np.vecdot(known, known) - 2 * calls @ known.T
    distances = np.maximum(distances, 0) / (np.median(distances) + 1e-300)
    # Among few markers, some strangers with one ID are near by chance, but most are not.
    are_kept = np.sum(distances[is_named] < SAME_WITH_ID) > is_named.sum() / 2
    limits = np.where(
        is_named & are_kept, SAME_WITH_ID, SAME_WITHOUT * (calls.shape[1] >= FEWEST_WITHOUT)
    )
    ranks = np.where(distances < limits, distances - is_named, np.inf)
    found = np.where(np.isfinite(ranks.min(axis=1)), ranks.argmin(axis=1), -1)
    has_id = is_named[np.arange(len(ids)), found] & (found >= 0)
    if reused := int(np.sum(is_named.any(axis=1) & ~has_id)):
        log.notes.append(
            f"{context}: {counted(reused, 'ID')} of an earlier run had other genotypes."
        )
    if renamed := int(np.sum((found >= 0) & ~has_id)):
        log.notes.append(
            f"{context}: {counted(renamed, 'donor')} had another ID in an earlier run."
        )
    return found


def _kinship_root(calls: Floats, are_genotypes: bool) -> Floats:
    """Return R such that R R' is the kinship, from (donors, markers) `calls` as shares."""
    means, spreads = calls.mean(axis=0), calls.std(axis=0)
    is_common = np.minimum(means, 1 - means) >= COMMON_ALLELE if are_genotypes else True
    rows = ((calls - means) / (spreads + 1e-300))[:, is_common & (spreads > 1e-9)]
    values, vectors = np.linalg.eigh(rows @ rows.T / max(rows.shape[1], 1))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T, np.float32)
