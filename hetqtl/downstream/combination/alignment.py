"""Number the markers and the donors of all the contexts alike, and make them count one allele."""

from dataclasses import dataclass, field

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.downstream.combination.contexts import Context
from hetqtl.downstream.markers import matched_markers, sites_of
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.genotypes.sites import Sites
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.predictors import cached_slices
from hetqtl.prepare.study import Study

# Unnamed alleles are told by the calls of at least so many shared donors, if those agree this well.
FEWEST_SHARED, LEAST_AGREEMENT = 10, 0.7
# Otherwise they are told by frequencies that are at least this far from a half in both files. If
# at most this share of those say otherwise, as populations may, all the markers are taken alike.
CLEAR_OF_HALF, MOST_DISSENT = 0.15, 0.1
# Donors are compared at up to so many markers. Two with one ID are the same if they are nearer than
# this share of the usual distance. Two others must be far nearer, at no fewer than so many.
SURVEYED, SAME_WITH_ID, SAME_WITHOUT, FEWEST_WITHOUT = 500, 0.5, 0.1, 100
# A file is of inbred lines if under this share of the calls that differ from zero are one.
INBRED_BELOW = 0.05


@dataclass
class _Source:
    """One file of genotypes, and the contexts that read it."""

    contexts: list[Context]
    markers: Indices = field(default_factory=indices)
    signs: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def study(self) -> Study:
        return self.contexts[0].study

    @property
    def donors(self) -> dict[str, int]:
        """The place in the file of each ID that a context uses."""
        ids = self.study.genotypes.sample_names[0]
        return {ids[j]: j for c in self.contexts for j in c.study.tested_places.tolist()}

    def calls(self, numbers: Indices, places: Indices) -> Floats:
        """As shares of the ploidy, with NaN for missing. The markers must have been staged."""
        return self.study.reader.read(numbers, places) / (self.study.genotypes.coding.ploidy or 1)

    def stage(self, numbers: Indices) -> None:
        self.study.genotypes.stage(self.study.reader.order[np.unique(numbers)])


def align(contexts: list[Context], log: LoadLog) -> Sites:
    """Fill in each context's `markers`, `signs`, `donors` and `step`, and return all the sites."""
    by_file: dict[int, _Source] = {}
    for context in contexts:
        by_file.setdefault(id(context.study.genotypes), _Source([])).contexts.append(context)
    sources = [*by_file.values()]
    every = sites_of(sources[0].study, in_any_unit=True)
    sources[0].markers, sources[0].signs = np.arange(len(every)), np.ones(len(every), np.int8)
    for count, source in enumerate(sources[1:], 1):
        every = _add_markers(source, sources[:count], every, log)
    for source in sources:
        for context in source.contexts:
            context.markers, context.signs = source.markers, source.signs
    _number_donors(sources, log)
    return every


def _add_markers(source: _Source, earlier: list[_Source], every: Sites, log: LoadLog) -> Sites:
    own, name = sites_of(source.study, in_any_unit=True), source.contexts[0].name
    first = earlier[0]
    if (source.study.genotypes.coding.ploidy == 0) != (first.study.genotypes.coding.ploidy == 0):
        raise InputError(
            f"{first.contexts[0].name} and {name} cannot be combined, since one has genotypes and "
            "the other continuous predictors. See --genotype-codes."
        )
    if len(first.markers) == len(every) and own.equals(every) and all(own.effect_allele):
        source.markers, source.signs = first.markers, first.signs
        if source.study.genotypes.sites.equals(sites := first.study.genotypes.sites):
            source.study.genotypes.sites = sites  # which saves their memory
        return every
    numbers, signs, _ = matched_markers(own, every, source.study.options.autosomes)
    numbers[np.bincount(numbers + 1)[numbers + 1] > 1] = -1
    if not (is_shared := numbers >= 0).any():
        raise InputError(
            f"{name} shares no marker with the runs before it, by ID or position and with the same "
            f"alleles. It has {examples(own.name, 3)}, and they have {examples(every.name, 3)}."
        )
    unknown = is_shared & ~(np.abs(signs) == 1)
    for other in earlier if source.study.genotypes.coding.ploidy else ():
        theirs = np.full(len(every) + 1, -1)
        theirs[other.markers] = np.arange(len(other.markers))
        if len(rows := np.flatnonzero(unknown & (theirs[numbers] >= 0))):
            places = theirs[numbers[rows]]
            signs[rows] = _phases(source, rows, other, places) * other.signs[places]
            unknown[rows] = False
    signs[unknown | ~is_shared] = 1
    lost = int(np.sum(signs == 0))
    log.notes.append(
        f"{name}: {np.sum(is_shared):,} of {counted(len(own), 'marker')} are in an earlier run, "
        f"and {np.sum(signs < 0):,} of those count the other allele."
    )
    if lost:
        log.warnings.append(
            f"{counted(lost, 'marker')} of {name} had to be left out, since nothing tells which "
            "allele they count. Give the runs their alleles, as with --marker-positions."
        )
    numbers[~is_shared] = len(every) + np.arange(np.sum(~is_shared))
    source.markers, source.signs = np.where(signs == 0, -1, numbers), signs.astype(np.int8)
    return Sites.joined([every, own.take(~is_shared)])


def _phases(one: _Source, own: Indices, other: _Source, theirs: Indices) -> Floats:
    """Return 1 where two files count the same allele, -1 where not, and 0 where none can tell."""
    ids = one.donors, other.donors
    shared = sorted(ids[0].keys() & ids[1].keys())
    places = [indices([*(each[name] for name in shared), *each.values()]) for each in ids]
    one.stage(own)
    other.stage(theirs)
    r, leans = np.zeros(len(own)), np.empty((2, len(own)))
    for span in cached_slices(len(own), max(map(len, places))):
        calls = one.calls(own[span], places[0]), other.calls(theirs[span], places[1])
        leans[:, span] = [_means(each[:, len(shared) :]) - 0.5 for each in calls]
        a, b = (
            np.nan_to_num(c[:, : len(shared)] - _means(c[:, : len(shared)])[:, None]) for c in calls
        )
        r[span] = np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e-300)
    is_clear = np.abs(leans).min(axis=0) >= CLEAR_OF_HALF
    signs = np.sign(leans.prod(axis=0)) * is_clear
    if len(shared) >= FEWEST_SHARED and r.any() and np.median(np.abs(r[r != 0])) > LEAST_AGREEMENT:
        return np.where(np.abs(r) > LEAST_AGREEMENT, np.sign(r), signs)
    flipped = np.sum(signs < 0) / max(np.sum(is_clear), 1)
    if min(flipped, 1 - flipped) <= MOST_DISSENT:
        return np.full(len(own), 1.0 if flipped < 0.5 else -1.0)
    return np.asarray(signs)


def _means(calls: Floats) -> Floats:
    return np.asarray(np.nansum(calls, axis=1) / np.maximum(np.sum(calls == calls, axis=1), 1))


def _number_donors(sources: list[_Source], log: LoadLog) -> None:
    """Donors of different files are told by their genotypes, since IDs may be reused or changed."""
    common = sources[0].markers
    for source in sources[1:]:
        common = common if source.markers is common else np.intersect1d(common, source.markers)
    common = common[common >= 0][:: max(len(common) // SURVEYED, 1)]
    names: list[str] = []
    known: Floats = np.empty((0, len(common) * (len(sources) > 1)))
    for source in sources:
        ids = source.donors
        calls: Floats = np.empty((len(ids), 0))
        if len(sources) > 1:
            order = np.argsort(source.markers)
            source.stage(own := order[source.markers[order].searchsorted(common)])
            calls = source.calls(own, indices([*ids.values()]))
            is_inbred = np.sum(np.abs(calls - 0.5) < 0.25) < INBRED_BELOW * np.sum(calls > 0.25)
            for context in source.contexts:
                context.step = (source.study.genotypes.coding.ploidy or 1) if is_inbred else 1
            calls = np.where(np.isnan(calls), _means(calls)[:, None], calls)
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
    counts = np.bincount(np.concatenate([np.unique(c.donors) for s in sources for c in s.contexts]))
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
