"""The sexes and directions of a cross, and a warning where X is mapped without them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.headings import design_role
from hetqtl.io.numbers import is_missing, number_or_none
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.layout import Described
from hetqtl.prepare.load.chromosomes import x_among
from hetqtl.prepare.load.covariates import Covariates
from hetqtl.prepare.load.pairing import Paired
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.prepare.markers.x_chromosome import (
    FEMALE,
    MALE,
    REVERSED_FEMALE,
    UNKNOWN,
    XChromosome,
    rarer_homozygotes,
)
from hetqtl.prepare.study import Study

# R/qtl writes females as 0 and PLINK as 2. Both write males as 1.
MALES, FEMALES = ("m", "male", "males"), ("f", "female", "females")
# So many markers of X show its pattern. With fewer than the least, a female may have no
# heterozygote by chance.
MOST_MARKERS, FEWEST_MARKERS = 200, 20
# Half of a backcrossed group's calls are heterozygous, and most of its members lack one homozygote.
# Up to this share of an individual's calls may be errors.
HETEROZYGOUS_SHARE, COMPLYING_SHARE, STRAY_SHARE = 0.3, 0.85, 0.05


@dataclass(frozen=True)
class Sexes:
    """The group of each sample whose sex is known, with the columns that gave it."""

    chromosome: str
    groups: dict[str, int]
    sources: list[Described]  # the sex, and the direction if it is given

    @classmethod
    def of(
        cls, paired: Paired, covariates: Sequence[Covariates], reader: MarkerReader, rules: Rules
    ) -> "Sexes | None":
        """None unless the markers are a cross's, some lie on X, and a file gives the sex."""
        name = x_among(reader.chromosomes.tolist(), rules.options.autosomes)
        if not paired.cross or not name or not reader.genotypes.coding.ploidy:
            return None
        sex, direction = (_found(role, paired, covariates, rules) for role in ("sex", "pgm"))
        if sex is None:
            return None
        places = paired.in_markers.places()
        cells = {sample: cell for sample, cell in _levels(sex).items() if sample in places}
        calls = _calls(reader, name, indices([places[sample] for sample in cells]))
        groups = _by_sex(sex, cells, np.any(calls == 1, axis=0))
        if direction is not None:
            groups = _by_direction(direction, groups)
        return cls(name, groups, [sex] if direction is None else [sex, direction])

    def covariates(self, samples: Sequence[str], given: Sequence[Covariates]) -> list[Covariates]:
        """A table of the groups that the `given` covariates do not tell apart, if there are any."""
        groups = indices([self.groups[sample] for sample in samples])
        rows = [values for table in given for _, values in table.coded(samples)]
        further = 1.0 * np.array([groups == MALE, groups == REVERSED_FEMALE])
        is_new = orthonormal_rows(np.array([*rows, *further]))[1][len(rows) :]
        names = ("sex=male", "direction=reversed")
        columns = {name: row for name, row, new in zip(names, further, is_new, strict=True) if new}
        places = {sample: j for j, sample in enumerate(samples)}
        return [Covariates(self.sources[0].file, places, {**columns})] if columns else []

    def on_x(
        self, reader: MarkerReader, samples: Sequence[str], places: Indices, log: LoadLog
    ) -> XChromosome:
        """X for the `samples`, which are at `places` in the genotypes. Adds remarks to `log`."""
        own, ploidy = indices([self.groups[s] for s in samples]), reader.genotypes.coding.ploidy
        groups = np.full(len(reader.genotypes.sample_names[0]), UNKNOWN)
        groups[places] = own
        calls, present = _calls(reader, self.chromosome, places), np.unique(own).tolist()
        backcrossed = [g for g in present if ploidy == 2 and _is_backcrossed(calls[:, own == g])]
        found = XChromosome(self.chromosome, groups, backcrossed, ploidy)
        sizes = np.bincount(own, minlength=3).tolist()
        females = counted(sizes[FEMALE] + sizes[REVERSED_FEMALE], "female")
        log.used(self.sources)
        log.notes.append(
            f"Chromosome {self.chromosome} is coded for {counted(sizes[MALE], 'male')} and "
            + females
            + f" ({sizes[REVERSED_FEMALE]:,} of the reverse cross)" * bool(sizes[REVERSED_FEMALE])
            + f", by {' and '.join(f'{each.heading!r} of {each.file}' for each in self.sources)}."
        )
        is_odd = _shares(found.among(places).impossible(calls), calls) > 2 * STRAY_SHARE
        if odd := [sample for sample, flag in zip(samples, is_odd, strict=True) if flag]:
            log.warnings.append(
                f"the calls on X of {counted(len(odd), 'sample')} ({examples(odd, 3)}) do not fit "
                "their sex or direction of cross, which may be a sign of a mix-up. The impossible "
                "calls were taken as missing."
            )
        if ploidy == 2 and not sizes[REVERSED_FEMALE] and _has_two_directions(calls[:, own > MALE]):
            log.warnings.append(
                "the females' calls on X look like those of both directions of a cross. A "
                "difference between the directions would pass as a locus on X; give each "
                "female's direction in a column pgm, as 0 or 1."
            )
        return found


def _found(
    role: str, paired: Paired, covariates: Sequence[Covariates], rules: Rules
) -> Described | None:
    """The first column with this role and any values, with its cells by the expression's IDs."""
    given = [
        Described(table.file, name, {sample: str(cells[j]) for sample, j in table.places.items()})
        for table in covariates
        for name, cells in table.columns.items()
        if design_role(name) == role
    ]
    for scope, each in [*(("covariates", each) for each in given), *paired.described(role)]:
        if not rules.of(scope).named("ignore_column", [each.heading]) and _levels(each):
            return each
    return None


def _levels(column: Described) -> dict[str, str]:
    """Each sample's cell in one spelling, unless it is missing."""
    return {
        sample: cell.lower() if (number := number_or_none(cell)) is None else f"{number:g}"
        for sample, cell in column.cells.items()
        if not is_missing(cell)
    }


def _by_sex(column: Described, cells: Mapping[str, str], has_heterozygote: Flags) -> dict[str, int]:
    """Any other word beside male and female is unknown. Of other codes, X tells which is male."""
    levels, spelt = {*cells.values()}, np.array([*cells.values()])
    if levels == {"0", "1", "2"}:  # PLINK's, where 0 is unknown
        levels.remove("0")
    if levels & {*MALES} and levels & {*FEMALES}:
        levels &= {*MALES, *FEMALES}
    elif len(levels) > 2:
        raise InputError(
            f"{column.file}: {column.heading!r} has {examples(sorted(levels))}. Write each sex as "
            "male or female, and leave an unknown one empty."
        )
    known = dict.fromkeys(MALES, MALE) | dict.fromkeys(FEMALES, FEMALE)
    shares = {level: has_heterozygote[spelt == level].mean() for level in sorted(levels)}
    for level in levels - known.keys():
        others = max((shares[each] for each in levels - {level}), default=shares[level])
        is_male = shares[level] < others if abs(shares[level] - others) > 0.25 else level == "1"
        known[level] = MALE if is_male else FEMALE
    if len(levels) == 2 and len({known[level] for level in levels}) == 1:
        known[min(shares, key=shares.__getitem__)] = MALE
        known[max(reversed(shares), key=shares.__getitem__)] = FEMALE
    return {sample: known[cell] for sample, cell in cells.items() if cell in levels}


def _by_direction(column: Described, groups: dict[str, int]) -> dict[str, int]:
    """Part the females, if they are of two directions. A male's X comes from his mother alone."""
    cells = _levels(column)
    levels = sorted({cells[s] for s, group in groups.items() if group == FEMALE and s in cells})
    if len(levels) > 2:
        raise InputError(
            f"{column.file}: {column.heading!r} has {examples(levels)}, but a cross has two "
            f"directions. Write them as 0 and 1, or add --ignore-column {column.heading}."
        )
    if len(levels) < 2:
        return groups
    return {
        sample: group if group == MALE else FEMALE + levels.index(cells[sample])
        for sample, group in groups.items()
        if group == MALE or sample in cells
    }


def _calls(reader: MarkerReader, chromosome: str, places: Indices) -> Floats:
    """Some of a chromosome's markers, as the file has them."""
    markers = np.flatnonzero(reader.chromosomes == chromosome)
    return replace(reader, x=None).read(markers[:: -(-len(markers) // MOST_MARKERS)], places)


def _shares(chosen: Flags, calls: Floats) -> Floats:
    """The share of each individual's calls that are `chosen`."""
    return np.asarray(chosen.sum(axis=0) / np.maximum(np.sum(~np.isnan(calls), axis=0), 1))


def _mostly_lack(chosen: Flags, calls: Floats) -> Flags:
    return _shares(chosen, calls) <= STRAY_SHARE


def _is_backcrossed(calls: Floats) -> bool:
    if np.sum(calls == 1) <= HETEROZYGOUS_SHARE * np.sum(~np.isnan(calls)):
        return False
    return bool(_mostly_lack(calls == rarer_homozygotes(calls), calls).mean() >= COMPLYING_SHARE)


def _has_two_directions(calls: Floats) -> bool:
    """Whether females have either homozygote, but hardly any has both."""
    if not np.any(calls == 1) or _is_backcrossed(calls):
        return False
    has_one = _mostly_lack(calls == 0, calls) | _mostly_lack(calls == 2, calls)
    is_inbred = np.sum(calls == 1) <= HETEROZYGOUS_SHARE * np.sum(~np.isnan(calls))
    return bool(has_one.mean() >= 1 - STRAY_SHARE and not is_inbred)


def x_without_sex(study: Study, surveyed: Indices) -> str:
    """A warning if X is mapped in both sexes and no covariate tells them apart, or "".

    The `surveyed` markers must have been staged.
    """
    reader, options = study.reader, study.options
    name = x_among(reader.chromosomes.tolist(), options.autosomes, human=True)
    on_x = np.flatnonzero(reader.chromosomes == name)
    if not name or reader.x or study.genotypes.coding.ploidy != 2:
        return ""
    is_mapped = (study.windows[:, 0] <= on_x[-1]) & (study.windows[:, 1] > on_x[0])
    named = (design_role(each.partition("=")[0]) for each in study.covariate_names)
    if "sex" in named or not (is_mapped & (study.window_sizes > 0)).any():
        return ""
    calls = np.rint(reader.read(np.intersect1d(surveyed, on_x)[:MOST_MARKERS], study.true_places))
    if len(calls) and not np.any(calls == 1):  # males, or inbred lines
        return ""
    calls = calls[np.mean(calls == 1, axis=1) > STRAY_SHARE]  # a rare allele tells little
    if len(calls) >= FEWEST_MARKERS:
        # A male has no heterozygote, or else is written with one copy at most.
        is_male = _mostly_lack(calls == 1, calls)
        is_male = is_male if is_male.mean() > STRAY_SHARE else ~np.any(calls == 2, axis=0)
        left = residuals(1.0 * is_male, orthonormal_rows(study.covariates)[0])
        if left @ left < 0.02 * len(left):
            return ""
    return (
        f"chromosome {name} is mapped, and no covariate is named sex. If the samples are of both "
        "sexes, a gene that differs between them will get false loci there. Add a column sex to "
        "--covariates."
    )
