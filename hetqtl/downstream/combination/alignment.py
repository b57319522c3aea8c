"""Number the markers of all the contexts alike, and make them count one allele."""

from dataclasses import dataclass, field

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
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


@dataclass
class Source:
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


def align(contexts: list[Context], log: LoadLog) -> tuple[Sites, list[Source]]:
    """Fill in each context's `markers` and `signs`. Return all the sites, and their files."""
    by_file: dict[int, Source] = {}
    for context in contexts:
        by_file.setdefault(id(context.study.genotypes), Source([])).contexts.append(context)
    sources = [*by_file.values()]
    every = sites_of(sources[0].study, in_any_unit=True)
    sources[0].markers, sources[0].signs = np.arange(len(every)), np.ones(len(every), np.int8)
    for count, source in enumerate(sources[1:], 1):
        every = _add_markers(source, sources[:count], every, log)
    for source in sources:
        for context in source.contexts:
            context.markers, context.signs = source.markers, source.signs
    return every, sources


def _add_markers(source: Source, earlier: list[Source], every: Sites, log: LoadLog) -> Sites:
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


def _phases(one: Source, own: Indices, other: Source, theirs: Indices) -> Floats:
    """Return 1 where two files count the same allele, -1 where not, and 0 where none can tell."""
    ids = one.donors, other.donors
    shared = sorted(ids[0].keys() & ids[1].keys())
    places = [indices([*(each[name] for name in shared), *each.values()]) for each in ids]
    one.stage(own)
    other.stage(theirs)
    r, leans = np.zeros(len(own)), np.empty((2, len(own)))
    for span in cached_slices(len(own), max(map(len, places))):
        calls = one.calls(own[span], places[0]), other.calls(theirs[span], places[1])
        leans[:, span] = [called_means(each[:, len(shared) :]) - 0.5 for each in calls]
        a, b = (
            np.nan_to_num(c[:, : len(shared)] - called_means(c[:, : len(shared)])[:, None])
            for c in calls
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


def called_means(calls: Floats) -> Floats:
    """Each row's mean without its NaN, or zero if it has nothing else."""
    return np.asarray(np.nansum(calls, axis=1) / np.maximum(np.sum(calls == calls, axis=1), 1))
