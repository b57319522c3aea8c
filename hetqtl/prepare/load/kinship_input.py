"""From `--kinship` and the sample map to how a study's samples are related."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Indices, indices
from hetqtl.catalog import CATALOG
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.inputs.kinship import KinshipFile, read_kinship
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.tables.sample_map import SampleMap, side_named
from hetqtl.options import Options
from hetqtl.prepare.kinship import GivenKinship, Kinship, MarkerKinship
from hetqtl.prepare.load.samples import refuse_duplicates
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.x_chromosome import XChromosome
from hetqtl.prepare.relatedness import Relatedness
from hetqtl.settings import Source

# The time to decompose a matrix grows with the cube of the samples.
MOST_RELATED_SAMPLES = 15_000


def refuse_kinship(options: Options) -> None:
    """Refuse --kinship if the method needs independent samples."""
    if not options.entry.least_squares:
        able = [name for name, entry in CATALOG.items() if entry.least_squares]
        raise InputError(
            f"--method {options.method} does not use --kinship: it needs independent samples. "
            f"Choose one of {', '.join(able)}."
        )


@dataclass(frozen=True)
class MatchedKinship:
    """A kinship file, with the row in it of each of the study's samples."""

    file: KinshipFile
    places: dict[str, int]  # of each sample that it has

    @classmethod
    def of(
        cls,
        source: Source,
        genotypes: Genotypes,
        in_genotypes: dict[str, int],
        sample_map: SampleMap | None,
    ) -> "MatchedKinship":
        """Open a kinship and find the samples, whose places in the genotypes are `in_genotypes`.

        Its labels may be the genotypes' IDs or the samples' own. A matrix without labels is taken
        to follow the genotype file.
        """
        file, count = read_kinship(source), len(genotypes.sample_names[0])
        if not file.sample_names:
            if file.count != count:
                raise InputError(
                    f"{file.name}: has no labels, so it must follow the {counted(count, 'sample')} "
                    f"of {genotypes.name}, but it has {file.count:,} rows. Add the samples' "
                    "IDs as a header and a first column."
                )
            return cls(file, in_genotypes)
        aliases = [{s: ids[j] for s, j in in_genotypes.items()} for ids in genotypes.sample_names]
        own = _best_reading(file, [{sample: sample for sample in in_genotypes}])
        found = _settled(file, _best_reading(file, aliases), own, sample_map)
        if not found.size:
            raise InputError(
                f"{file.name}: has the samples {examples(found.ids)}, but {genotypes.name} has "
                f"{examples(genotypes.sample_names[0])}. Use the same IDs in both."
            )
        refuse_duplicates(found.ids, file.name, "sample")
        others = {s: file.count + j for s, j in in_genotypes.items() if file.omits_unrelated}
        return cls(file, others | found.places)

    def among(self, samples: list[str], notes: list[str]) -> GivenKinship:
        """The kinship of these samples, in their order. Adds a line to `notes`."""
        file, places = self.file, indices([self.places[sample] for sample in samples])
        remark = "" if file.sample_names else ", taken to be in the order of the genotype file"
        if unlisted := int((places >= file.count).sum()):
            remark = f"; the study's {unlisted:,} others are taken to be unrelated"
        notes.append(f"{file.name}: kinship, {file.format}, {file.count:,} samples{remark}.")
        return GivenKinship(file.among(places))


class _Reading(NamedTuple):
    ids: list[str]  # one of the file's ways of naming its samples
    places: dict[str, int]  # in it, of the study's samples

    @property
    def size(self) -> int:
        return len({*self.places.values()})


def _best_reading(file: KinshipFile, aliases: list[dict[str, str]]) -> _Reading:
    """The one that finds the most samples. Each of `aliases` gives them other names."""
    readings = []
    for ids in file.sample_names:
        place = {name: j for j, name in enumerate(ids)}
        for alias in aliases:
            readings.append(_Reading(ids, {s: place[n] for s, n in alias.items() if n in place}))
    return max(readings, key=lambda reading: reading.size)


def _settled(
    file: KinshipFile, by_genotypes: _Reading, by_own: _Reading, sample_map: SampleMap | None
) -> _Reading:
    """Choose between the two sides of a sample map, as for covariates."""
    best, rival = sorted([by_genotypes, by_own], key=lambda reading: -reading.size)
    differ = any(best.places.get(sample, j) != j for sample, j in rival.places.items())
    if sample_map is None or not differ or 2 * rival.size < best.size:
        return best
    # A proposed map changes whose genotypes a sample has, and kinship goes with those.
    if not (side := side_named(file.heading) or -sample_map.is_proposed):
        raise InputError(
            f"{file.name}: its sample IDs fit both columns of {sample_map.file}, which pair them "
            "differently. Head its ID column rna_id if it has the expression's IDs, or dna_id if "
            "the genotypes'."
        )
    return by_own if side > 0 else by_genotypes


def kinship_from_markers(reader: MarkerReader, places: Indices, notes: list[str]) -> MarkerKinship:
    """The kinship of --kinship auto, for the samples at `places` in the genotype file.

    Adds a line to `notes`. The matrix is computed only when it is needed.
    """
    kinship = MarkerKinship(reader, places, SharedWork())
    how = (
        "without the chromosome being tested (LOCO)"
        if kinship.leaves_out_each
        else "the tested ones included for want of other chromosomes, which costs some power"
    )
    markers = counted(len(kinship.markers), "marker")
    notes.append(f"Kinship: from the common ones of {markers}, {how}.")
    return kinship


def relatedness_of(
    kinship: Kinship | None, places: Indices, notes: list[str]
) -> Relatedness | None:
    """How the samples are related, or None if there is no kinship and no repeated donor.

    `places` are those of the samples in the genotype file, so samples with one place share a donor.
    """
    donors = len(np.unique(places))
    repeated = donors < len(places)
    if kinship is None and not repeated:
        return None
    if len(places) > MOST_RELATED_SAMPLES:
        raise InputError(
            f"{len(places):,} samples are over the limit of {MOST_RELATED_SAMPLES:,} for kinship "
            "or repeated donors; choose some with --samples."
        )
    if repeated:
        notes.append(
            f"The {len(places):,} samples come from {counted(donors, 'donor')}. All are used, "
            "with the donor as a random effect."
        )
    return Relatedness(kinship, places if repeated else None)


def shuffled(places: Indices, seed: int, x: XChromosome | None = None) -> Indices:
    """The samples' `places` in the genotype file, permuted among the donors.

    All of a donor's samples get the same new genotypes. In a cross, they are of the same sex and
    direction, which decide what calls `x` can have.
    """
    random, other = np.random.default_rng(seed), dict[int, int]()
    for members in x.among(places).members if x else [np.ones(len(places), bool)]:
        donors = list(dict.fromkeys(places[members].tolist()))
        other |= zip(donors, random.permutation(donors), strict=True)
    return np.array([other[place] for place in places.tolist()], dtype=np.intp)
