"""Find the samples in each file, and match them by ID."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from hetqtl.errors import InputError, counted, examples
from hetqtl.io.account import column_name
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.headings import hinted_axis
from hetqtl.io.tables.layouts import plink_text, rqtl
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.opening import read_id_list
from hetqtl.io.tables.sample_map import Way
from hetqtl.prepare.transform import FEWEST_SAMPLES

# Ways to translate a file's IDs, by the sample map's columns that they take; None leaves them.
Ways = Mapping[Way | None, Sequence[tuple[str, str]]]
AS_THEY_ARE: Ways = {None: ()}
PAIRED = "FID and IID"

_DISGUISES: dict[str, Callable[[str], str]] = {
    "R has put X before IDs that start with a digit": lambda s: re.sub(r"^X(?=\d)", "", s),
    "R has written . for -": lambda s: re.sub(r"^X(?=\d)", "", s).replace("-", "."),
    "one file has PLINK's FID_IID": lambda s: re.sub(r"^(.+)_\1$|^[^_]*_", r"\1", s),
    "the letter case differs": str.lower,
    "leading zeros were lost": lambda s: s.lstrip("0"),
}


@dataclass(frozen=True)
class Naming:
    """One reading of a file: the axis that holds its samples, and their IDs."""

    file: str
    axis: str
    ids: list[str]
    corner: str = ""
    source: str = ""  # where the IDs are, in words
    family_prefixed: bool = False
    is_fallback: bool = False  # unnamed numbers, beside a column that may be the real IDs
    is_by_order: bool = False  # row numbers
    repeats: dict[str, int] = field(default_factory=dict)  # further samples of the same donors
    way: Way | None = None  # the one that translated the IDs
    clashes: tuple[str, ...] = ()  # samples to which that way gives several of the file's IDs
    is_disputed: bool = False  # whether another way fits too, and pairs the samples otherwise

    def places(self) -> dict[str, int]:
        """Each sample's place along the axis, by ID. Duplicate IDs are refused."""
        refuse_duplicates([*self.ids, *self.repeats], self.file, "sample")
        return {name: place for place, name in enumerate(self.ids)} | self.repeats

    def taking(self, places: Sequence[int]) -> "Naming":
        """The same reading with only the samples at these places."""
        moved = {old: new for new, old in enumerate(places)}
        repeats = {name: moved[place] for name, place in self.repeats.items()}
        return replace(self, ids=[self.ids[j] for j in places], repeats=repeats)

    def in_terms_of(self, known: set[str], ways: Ways) -> "Naming":
        """This reading with its IDs translated to the `known` ones, by the way that fits best."""
        readings = [self._translated(known, way, pairs) for way, pairs in ways.items()]
        fitting = [each for each in readings if each] or [self._translated(known, None, ()) or self]
        found = [{n: j for j, n in enumerate(each.ids) if n in known} for each in fitting]
        best = max(range(len(found)), key=lambda k: (len(found[k]), not fitting[k].clashes))
        rivals = (places for places in found if 2 * len(places) >= len(found[best]))
        disputed = any(found[best].get(n, j) != j for places in rivals for n, j in places.items())
        return replace(fitting[best], is_disputed=disputed)

    def _translated(
        self, known: set[str], way: Way | None, pairs: Sequence[tuple[str, str]]
    ) -> "Naming | None":
        """This reading with its IDs translated by `pairs`; None if the pairs translate nothing."""
        targets: dict[str, list[str]] = {}
        for name, target in dict.fromkeys(pairs):
            if target in known:
                targets.setdefault(name, []).append(target)
        ids, listed = self.ids, {name for pair in pairs for name in pair}
        if self.family_prefixed:
            either = known | listed
            ids = [_known_suffix(name, either) for name in ids]
        if pairs and not any(name in targets for name in ids):
            return None
        further = [(t, j) for j, name in enumerate(ids) for t in targets.get(name, [])[:-1]]
        given = Counter(t for name in {*ids} for t in targets.get(name, ()))
        clashes = tuple(sorted(target for target, count in given.items() if count > 1))
        # An ID that the map gives to another sample must not match by its spelling.
        ids = [targets[n][-1] if n in targets else n + " (unpaired)" * (n in listed) for n in ids]
        return replace(self, ids=ids, repeats=dict(further), way=way, clashes=clashes)


def _known_suffix(name: str, known: set[str]) -> str:
    """Either half of FID_IID may hold an underscore, so the longest known ending is taken."""
    endings = [name, *(name[match.end() :] for match in re.finditer("_", name))]
    return next((ending for ending in endings if ending in known), name)


def table_namings(layout: Layout, texts: Mapping[int, list[str]]) -> list[Naming]:
    """Every reading of where a table's samples are and what they are called.

    `texts` has the cells of the IDs and labels, by their place in the header.
    """
    table, labels, header = layout.table, layout.labels, layout.table.header
    source, by_order = (
        layout.id_source or column_name(header, layout.ids),
        layout.kind == rqtl.NUMBERED,
    )
    own = Naming(
        table.name, "rows", texts[layout.ids], header[layout.ids], source, is_by_order=by_order
    )
    counted = own.is_by_order or is_row_numbers(table, layout.ids)
    namings = [replace(own, is_fallback="alias" in labels, is_by_order=counted)]
    if "family" in labels:
        pairs = zip(texts[labels["family"]], own.ids, strict=True)
        namings.append(replace(own, ids=[f"{fid}_{iid}" for fid, iid in pairs], source=PAIRED))
    if alias := labels.get("alias"):
        source = column_name(header, alias)
        namings.append(replace(own, ids=texts[alias], corner=header[alias], source=source))
    headings, prefixed = [header[j] for j in layout.values], layout.kind == plink_text.TRAW
    namings.append(replace(own, axis="columns", ids=headings, family_prefixed=prefixed))
    if layout.was_numbered:
        named = own if layout.samples_in == "rows" else namings[-1]
        numbers = [str(number + 1) for number in range(len(named.ids))]
        namings.append(
            replace(named, ids=numbers, source="their order", is_fallback=True, is_by_order=True)
        )
    return [naming for naming in namings if layout.samples_in in (None, naming.axis)]


def file_namings(genotypes: Genotypes) -> list[Naming]:
    """The readings of a genotype file's samples: by their own IDs, and by any FID_IID."""
    sources = zip(genotypes.sample_names, ("", PAIRED), strict=False)
    return [Naming(genotypes.name, "samples", ids, source=source) for ids, source in sources]


def match(firsts: Sequence[Naming], seconds: Sequence[Naming], ways: Ways) -> tuple[Naming, Naming]:
    """Choose the reading of each of two files by which they share their sample IDs.

    The second comes back with its IDs translated to the first's, by one of the `ways`. Raises if no
    ID matches, or if the samples' axis cannot be told.
    """
    found = []
    for first, untranslated in product(firsts, seconds):
        known = set(first.ids)
        second = untranslated.in_terms_of(known, ways)
        if shared := len(known.intersection(second.ids)):
            share = shared**2 / (len(known) * len(set(second.ids)))
            hints = sum(hinted_axis(n.corner) == n.axis for n in (first, second))
            hints -= sum(hinted_axis(n.corner) not in (None, n.axis) for n in (first, second))
            found.append((hints, share, first, second))
    if not found:
        raise InputError(_no_match_message(firsts, seconds))
    best = max(share for _, share, _, _ in found)
    found = sorted((f for f in found if f[1] >= best / 100), key=lambda f: f[:2], reverse=True)
    hints, share, first, second = found[0]
    alike = []
    for rival_hints, rival_share, one, other in found:
        if (one.axis, other.axis) == (first.axis, second.axis):
            alike.append((rival_share, one, other))
        elif rival_hints == hints and rival_share > share / 2:
            raise InputError(
                f"{first.file} and {second.file} share IDs along more than one axis, so the "
                "samples cannot be told. Head the ID column 'sample' where samples are in rows, "
                "and 'gene' or 'marker' where they are in columns."
            )
    first, second = _surest(alike)
    for naming, others in ((first, second), (second, first)):
        if naming.corner in others.ids and naming.corner not in naming.ids:
            raise InputError(
                f"{naming.file}: its header starts with the sample {naming.corner!r}. "
                "The first line must be a header, with a heading for the ID column."
            )
    return first, second


def _surest(readings: list[tuple[float, Naming, Naming]]) -> tuple[Naming, Naming]:
    """The surest of several pairs of readings along the same axes, each with its matched share."""
    best = max(share for share, _, _ in readings)

    def sureness(reading: tuple[float, Naming, Naming]) -> tuple[int, int, bool, float]:
        share, *both = reading
        distinct = sum(len({*each.ids}) == len(each.ids) for each in both)
        # Where the families disagree for some, the same IID there is another person.
        tells_apart = all(each.source == PAIRED for each in both) and best / 4 <= share < best
        return -sum(each.is_fallback for each in both), distinct, tells_apart, share

    return max(readings, key=sureness)[1:]


def _no_match_message(firsts: Sequence[Naming], seconds: Sequence[Naming]) -> str:
    sides = [
        f"{side[0].file} has " + " and ".join(f"{n.axis} {examples(n.ids, 3)}" for n in side)
        for side in (firsts, seconds)
    ]
    causes = (
        f" It looks as if {cause}."
        for cause, undo in _DISGUISES.items()
        for first in firsts
        for second in seconds
        if 2
        * max(
            len(set(map(undo, first.ids)) & set(second.ids)),
            len(set(first.ids) & set(map(undo, second.ids))),
        )
        > min(len(first.ids), len(second.ids))
    )
    return (
        f"No sample ID matches: {sides[0]}; {sides[1]}.{next(causes, '')} "
        "Rename the samples, or give --sample-map."
    )


def refuse_duplicates(ids: Iterable[str], file: str, what: str) -> None:
    """Raise if an ID is repeated. `what` is the kind of ID, such as "sample", for the message."""
    repeated = [name for name, count in Counter(ids).items() if count > 1]
    if repeated:
        raise InputError(
            f"{file}: has duplicate {what} IDs: {examples(repeated)}. Keep one of each."
        )


@dataclass
class SampleFilter:
    """The samples that are still in the study, and how many were `lost` for each reason."""

    samples: list[str]
    lost: dict[str, int] = field(default_factory=dict)

    def keep(self, allowed: Container[str], reason: str) -> None:
        """Keep only the `allowed` samples, and count the others as lost for this `reason`."""
        kept = [sample for sample in self.samples if sample in allowed]
        self.lost[reason] = self.lost.get(reason, 0) + len(self.samples) - len(kept)
        self.samples = kept

    def enough(self, files: str) -> list[str]:
        """The samples, unless they are too few. `files` names the inputs in the message."""
        if len(self.samples) < FEWEST_SAMPLES:
            reasons = "".join(f"; {count} {reason}" for reason, count in self.lost.items() if count)
            raise InputError(
                f"Only {counted(len(self.samples), 'sample is', 'samples are')} usable, and "
                f"{FEWEST_SAMPLES} are needed{reasons}. Check the sample IDs of {files}."
            )
        return self.samples


def listed_samples(path: Path, samples: list[str]) -> set[str]:
    """Those of `samples` that the file of --samples lists. There must be some.

    A line with PLINK's `FID IID` pair matches as it is, as FID_IID, or by its IID.
    """
    lines = read_id_list(path)
    known = set(samples)
    readings = ((line, "_".join(line.split()), line.split()[-1]) for line in lines)
    listed = {next(filter(known.__contains__, each), "") for each in readings}
    if not listed & known:
        raise InputError(
            f"{path}: lists {examples(lines)}, but the samples are {examples(samples)}."
        )
    return listed & known
