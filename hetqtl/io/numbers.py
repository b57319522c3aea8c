"""Numbers as people and spreadsheets write them. What is ambiguous is refused."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.text import clean

MISSING = frozenset(
    {"", "NA", "NAN", ".", "N/A", "#N/A", "NULL", "<NA>", "-", "--", "./.", ".|.", "?"}
)

_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_DOTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_SPACED_GROUP = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
# Genotypes repeat a few cells, which are quicker looked up than parsed. Measurements hardly repeat,
# so remembering all of them would only take memory.
_MOST_REMEMBERED = 10_000


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways to write a missing value, in upper or lower case."""
    return clean(cell).upper() in MISSING


def _tidied(cell: str) -> str:
    return _SPACED_GROUP.sub("", clean(cell).replace("\u2212", "-"))


def parse_number(cell: str, semicolons: bool = False) -> tuple[float, str]:
    """A cell's value, and how it was written. Raises ValueError if it is not a number.

    The ways are "whole", "point", "comma" and, for a cell such as 1,234, "comma or thousands".
    `semicolons` says that those separate the file's fields, which makes that comma a decimal mark.
    There 1.234 is "point or thousands", and a whole number such as 234 is "hundreds".
    """
    text = _tidied(cell)
    if "_" in text:
        raise ValueError(text)
    if "," not in text and text.count(".") < 2:
        if semicolons and (_GROUPED_BY_DOTS.fullmatch(text) or re.fullmatch(r"\d{3}", text)):
            return float(text), "point or thousands" if "." in text else "hundreds"
        return float(text), "point" if "." in text else "whole"
    if _GROUPED_BY_DOTS.fullmatch(text):
        return float(text.replace(".", "").replace(",", ".")), "comma"
    if _GROUPED_BY_COMMAS.fullmatch(text) and ("." in text or text.count(",") > 1):
        return float(text.replace(",", "")), "point"
    unsure = _GROUPED_BY_COMMAS.fullmatch(text) and not semicolons
    return float(text.replace(",", ".")), "comma or thousands" if unsure else "comma"


def number_or_none(cell: str) -> float | None:
    """A cell's value, or None if it is not a number."""
    try:
        return parse_number(cell)[0]
    except ValueError:
        return None


def numbers_among(codes: Iterable[str]) -> list[float]:
    """The values of those codes that are numbers."""
    return [value for value in map(number_or_none, codes) if value is not None]


class NumberReader:
    """Converts one file's cells, and checks that they agree on a way of writing numbers."""

    advice = "is not a number. Mend it, or write NA for a missing value, or name it with --missing."

    def __init__(self, source: str, semicolons: bool = False, missing: Sequence[str] = ()) -> None:
        """`source` names the file. `missing` are codes for missing, besides the usual ones."""
        self.source, self.semicolons = source, semicolons
        self.seen: dict[str, str] = {}  # a kind of cell, and the first place where it was met
        self._codes, self._numeric_codes = frozenset(missing), numbers_among(missing)
        self._gaps: Counter[str] = Counter()
        self._known: dict[str, float] = {}

    def row(self, cells: Sequence[str], place: Callable[[int], str]) -> Floats:
        """The cells' values, NaN where missing. `place(j)` tells a message where cell j is."""
        values = self._converted(cells, place)
        if (gaps := np.isnan(values)).any():
            self._gaps.update(cells[j] for j in np.flatnonzero(gaps).tolist())
        return values

    def typed(self, values: Floats) -> Floats:
        """A column that the file stores as numbers, with NaN for its codes for missing."""
        if nulls := int(np.isnan(values).sum()):
            self._gaps["null"] += nulls
        for code in self._numeric_codes:
            if count := int((values == code).sum()):
                self._gaps[f"{code:g}"] += count
                values = np.where(values == code, np.nan, values)
        return values

    def missing_counts(self) -> Counter[str]:
        """How many cells have been missing so far, by their code."""
        counts: Counter[str] = Counter()
        for cell, count in self._gaps.items():
            counts[clean(cell)] += int(count)
        return counts

    def is_missing(self, cell: str) -> bool:
        """Whether a cell is missing, by a usual code or by one of this file's."""
        if is_missing(cell) or clean(cell) in self._codes:
            return True
        return bool(self._numeric_codes) and number_or_none(cell) in self._numeric_codes

    def parse(self, cell: str) -> tuple[float, str]:
        """A cell's value, and its kind: "missing", or a way of `parse_number`."""
        return (np.nan, "missing") if self.is_missing(cell) else parse_number(cell, self.semicolons)

    def _converted(self, cells: Sequence[str], place: Callable[[int], str]) -> Floats:
        with contextlib.suppress(KeyError):
            return np.array([self._known[cell] for cell in cells], dtype=float)
        if len(self._known) >= _MOST_REMEMBERED and "point" in self.seen:
            with contextlib.suppress(ValueError):
                values = np.array(cells, dtype=float)
                for code in self._numeric_codes:
                    values[values == code] = np.nan
                return values
        values = np.empty(len(cells))
        for column, cell in enumerate(cells):
            value = self._known.get(cell)
            if value is None:
                try:
                    value, kind = self.parse(cell)
                except ValueError:
                    raise InputError(
                        f"{self.source}, {place(column)}: {cell.strip()[:40]!r} {self.advice}"
                    ) from None
                if kind not in self.seen:
                    self.seen[kind] = f"{cell.strip()!r} at {place(column)}"
                if len(self._known) < _MOST_REMEMBERED:
                    self._known[cell] = value
            values[column] = value
        return values

    def finish(self) -> None:
        """After the last cell, refuse a file whose decimal marks are ambiguous or mixed."""
        seen = self.seen
        if "comma or thousands" in seen and "comma" not in seen:
            raise InputError(
                f"{self.source}: in {seen['comma or thousands']} the comma may mark decimals or "
                "thousands. Save the numbers with a decimal point and no thousands separator."
            )
        if "comma" in seen and (point := seen.get("point") or seen.get("point or thousands")):
            raise InputError(
                f"{self.source}: has both {seen['comma']} and {point}. "
                "Write all values the same way."
            )
        if {"point or thousands", "hundreds"} <= seen.keys() and "point" not in seen:
            raise InputError(
                f"{self.source}: in {seen['point or thousands']} the point may mark decimals or "
                "thousands. Save the numbers without a thousands separator, or if it marks "
                "decimals, with tabs between the fields."
            )


def coordinates(cells: Sequence[str], place: Callable[[int], str], decimal: bool = False) -> Floats:
    """Read positions, NaN where missing. `place(j)` tells a message where cell j is.

    `decimal` says that fractions are expected. Without it, 1.234 might be a thousand and more, so a
    column written in that way is refused.
    """
    with contextlib.suppress(ValueError, OverflowError):
        return np.array([int(cell) for cell in cells], dtype=float)
    tidy = [_tidied(cell) for cell in cells]
    present = [text for text in tidy if text.upper() not in MISSING]
    grouping = ""
    for mark, grouped in ((",", _GROUPED_BY_COMMAS), (".", _GROUPED_BY_DOTS)):
        marked = [text for text in present if mark in text]
        if marked and all(map(grouped.fullmatch, marked)):
            is_sure = any(text.count(mark) > 1 for text in marked)
            if is_sure or (mark == "," and not decimal):
                grouping = mark
                break
            if not decimal:
                raise InputError(
                    f"{place(tidy.index(marked[0]))}: {marked[0]!r} may be base pairs with a "
                    "thousands separator, or a position in cM or Mb. Remove the separators, or "
                    "give --map-unit."
                )
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(tidy):
        if text.upper() not in MISSING:
            with contextlib.suppress(ValueError):
                values[row] = float(text.replace(grouping, "").replace(",", "."))
            if not np.isfinite(values[row]):
                raise InputError(
                    f"{place(row)}: {cells[row].strip()!r} is not a position; mend it."
                )
    return values


def base_pairs(cells: Sequence[str], place: Callable[[int], str]) -> Floats:
    """Read positions as `coordinates` does, refusing any with a fraction."""
    values = coordinates(cells, place)
    if len(fractions := np.flatnonzero(values % 1 > 0)):
        raise InputError(
            f"{place(fractions[0])}: {cells[fractions[0]].strip()!r} is not a position. "
            "Write whole base pairs."
        )
    return values
