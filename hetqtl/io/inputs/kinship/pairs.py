"""Kinship as a list of pairs: KING's and PLINK's tables, and any with two IDs and a value."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.headings import label
from hetqtl.io.inputs.kinship.file import ASYMMETRY, OF_GENOTYPES, KinshipFile
from hetqtl.io.numbers import NumberReader
from hetqtl.io.tables.layouts.cells import are_words, is_fraction, is_word
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.table import Table
from hetqtl.io.text import clean

# PLINK's .genome has 19 at its fullest.
MOST_COLUMNS = 20
# Headings of the value, the likeliest first, with what a sample has with itself on that scale.
SCALES = {
    **dict.fromkeys(("kinship", "kin", "phi", "relatednessphi", "coancestry"), 0.5),
    **dict.fromkeys(("pihat", "propibd", "relatednessajk", "relatedness", "relationship"), 1.0),
}
_IDS = re.compile(r"(iid|id|indv?|individual|sample|subject|animal|[dr]na|donor)(id)?[12abij]")
_FAMILIES = re.compile(r"fid[12]?")


@dataclass(frozen=True)
class _Pairs:
    table: Table
    sides: tuple[list[int], list[int]]  # the columns that name each sample: FID and IID, or one
    value: int

    def rows(self) -> Iterator[tuple[int, list[tuple[str, ...]], str]]:
        for line, cells in self.table.rows():
            both = [tuple(clean(cells[j]) for j in side) for side in self.sides]
            yield line, both, cells[self.value]


def recognise(table: Table) -> KinshipFile | None:
    """Open a table that lists pairs, or give None. A pair that it leaves out is unrelated."""
    if len(table.header) > MOST_COLUMNS or not (pairs := _columns(table)):
        return None
    place, has_selves = dict[tuple[str, ...], int](), False
    for _, (one, other), _ in pairs.rows():
        place.setdefault(one, len(place))
        place.setdefault(other, len(place))
        has_selves |= one == other
    header = pairs.table.header
    own = np.nan if has_selves else SCALES.get(label(header[pairs.value]))
    if own is None or not place:
        raise InputError(
            f"{table.name}: lists no sample with itself, so the scale of its pairs is unknown. Add "
            "such lines, or a header: id1, id2, and kinship if a sample has 0.5 with itself, or "
            "relatedness if it has 1."
        )
    names = [
        [key[-1] for key in place],
        *[["_".join(key) for key in place]] * (pairs.sides[0][1:] != []),
    ]
    heading = header[pairs.sides[0][-1]]
    # These programs name the samples as the genotypes do.
    heading = OF_GENOTYPES if label(heading) in ("iid1", "indv1") or names[1:] else heading

    def read(places: Indices) -> Floats:
        return _values(pairs, [*place], places, own)

    return KinshipFile(
        table.name, "list of pairs", len(place), names, read, heading, not has_selves
    )


def _columns(table: Table) -> _Pairs | None:
    names = [*map(label, table.header)]
    ids = [j for j, name in enumerate(names) if _IDS.fullmatch(name)]
    value = next((names.index(name) for name in SCALES if name in names), None)
    if len(ids) == 2 and value is not None:
        families = [j for j, name in enumerate(names) if _FAMILIES.fullmatch(name)]
        return _Pairs(table, (families[:1] + ids[:1], families[-1:] + ids[1:]), value)
    first = int(len(names) == 4 and is_row_numbers(table, 0))
    width, is_bare = len(names) - first, not is_word(table.header[-1]) and not table.container
    if width not in (3, 5) or len(table.top(0)) < 3 or are_words(table.top(len(names) - 1)):
        return None
    # A small square is as narrow, but has fractions where these have IDs.
    if any(is_fraction(cell) for j in range(len(names) - 1) for cell in table.top(j)):
        return None
    columns = [*range(first, len(names) - 1)]
    table = table.under([""] * len(names)) if is_bare else table
    return _Pairs(table, (columns[: width // 2], columns[width // 2 :]), len(names) - 1)


def _values(pairs: _Pairs, keys: list[tuple[str, ...]], places: Indices, own: float) -> Floats:
    """The square at `places`. `own` is what a sample has with itself, unless a line says."""
    wanted = {keys[place]: j for j, place in enumerate(places.tolist()) if place < len(keys)}
    table, values = pairs.table, np.full((len(places), len(places)), np.nan)
    numbers = NumberReader(table.name, table.semicolons)
    for line, (one, other), cell in pairs.rows():
        if one in wanted and other in wanted:
            where, j, k = f"{table.row_word} {line}", wanted[one], wanted[other]
            value = numbers.row([cell], [where].__getitem__)[0]
            if not np.isfinite(value) or abs(value - values[j, k]) > ASYMMETRY * max(abs(value), 1):
                fault = "another value than before" if np.isfinite(value) else "no value"
                raise InputError(
                    f"{table.where(line)}: gives {one[-1]!r} and {other[-1]!r} {fault}; mend it."
                )
            values[j, k] = values[k, j] = value
    numbers.finish()
    selves = np.where(np.isnan(np.diag(values)), own, np.diag(values))
    if np.isnan(selves).any():
        name = keys[places[np.isnan(selves).argmax()]][-1]
        raise InputError(f"{table.name}: lists others with themselves, but not {name!r}; add that.")
    np.fill_diagonal(np.nan_to_num(values, copy=False), selves)
    return values
