"""Numbers as people and spreadsheets write them. What is ambiguous is refused."""

import contextlib
import re
from collections.abc import Callable, Sequence

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.text import clean

MISSING = frozenset({"", "NA", "NAN", ".", "N/A", "#N/A", "NULL", "<NA>", "-", "--", "./.", "?"})
# Copies of the B allele.
LETTER_CALLS = {"A": 0, "AA": 0, "H": 1, "AB": 1, "BA": 1, "B": 2, "BB": 2}

_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_DOTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_SPACED_GROUP = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
_MOST_REMEMBERED = 10_000


def is_missing(cell: str) -> bool:
    return clean(cell).upper() in MISSING


def _tidied(cell: str) -> str:
    return _SPACED_GROUP.sub("", clean(cell).replace("\u2212", "-"))


class NumberReader:
    """Converts one file's cells, and checks that they agree on a way of writing numbers."""

    def __init__(self, source: str, *, semicolons: bool = False, letters: bool = False) -> None:
        self.source, self.semicolons, self.letters = source, semicolons, letters
        self.seen: dict[str, str] = {}  # a kind of cell, and the first place where it was met
        self._known: dict[str, float] = {}

    def row(self, cells: Sequence[str], place: Callable[[int], str]) -> Floats:
        with contextlib.suppress(KeyError):
            return np.array([self._known[cell] for cell in cells])
        if len(self._known) >= _MOST_REMEMBERED and "point" in self.seen:
            with contextlib.suppress(ValueError):
                return np.array(cells, dtype=float)
        values = np.empty(len(cells))
        for column, cell in enumerate(cells):
            value = self._known.get(cell)
            if value is None:
                try:
                    value, kind = self.parse(cell)
                except ValueError:
                    raise InputError(
                        f"{self.source}, {place(column)}: {cell.strip()[:40]!r} is not a number. "
                        "Mend it, or write NA for a missing value."
                    ) from None
                if kind not in self.seen:
                    self.seen[kind] = f"{cell.strip()!r} at {place(column)}"
                if len(self._known) < _MOST_REMEMBERED:
                    self._known[cell] = value
            values[column] = value
        return values

    def parse(self, cell: str) -> tuple[float, str]:
        """The value, and what kind of cell held it."""
        text = _tidied(cell)
        if text.upper() in MISSING:
            return np.nan, "missing"
        if self.letters and text.upper() in LETTER_CALLS:
            return LETTER_CALLS[text.upper()], "letter"
        if "_" in text:
            raise ValueError(text)
        if "," not in text and text.count(".") < 2:
            return float(text), "point" if "." in text else "whole"
        if _GROUPED_BY_DOTS.fullmatch(text):
            return float(text.replace(".", "").replace(",", ".")), "comma"
        if _GROUPED_BY_COMMAS.fullmatch(text) and ("." in text or text.count(",") > 1):
            return float(text.replace(",", "")), "point"
        unsure = _GROUPED_BY_COMMAS.fullmatch(text) and not self.semicolons
        return float(text.replace(",", ".")), "comma or thousands" if unsure else "comma"

    def is_word(self, cell: str) -> bool:
        try:
            self.parse(cell)
        except ValueError:
            return True
        return False

    def finish(self) -> None:
        seen = self.seen
        if "comma or thousands" in seen and "comma" not in seen:
            raise InputError(
                f"{self.source}: in {seen['comma or thousands']} the comma may mark decimals or "
                "thousands. Save the numbers with a decimal point and no thousands separator."
            )
        for one, other in (("comma", "point"), ("letter", "whole"), ("letter", "point")):
            if one in seen and other in seen:
                raise InputError(
                    f"{self.source}: has both {seen[one]} and {seen[other]}. "
                    "Write all values the same way."
                )


def base_pairs(cells: Sequence[str], place: Callable[[int], str]) -> Floats:
    """Whole-number positions, NaN where missing."""
    with contextlib.suppress(ValueError):
        return np.array([int(cell) for cell in cells], dtype=float)
    tidy = [_tidied(cell) for cell in cells]
    dots_group = any(text.count(".") > 1 for text in tidy)
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(tidy):
        if text.upper() in MISSING:
            continue
        if _GROUPED_BY_COMMAS.fullmatch(text):
            text = text.replace(",", "")
        elif _GROUPED_BY_DOTS.fullmatch(text):
            text = text.replace(".", "") if dots_group else "ambiguous"
        with contextlib.suppress(ValueError):
            values[row] = float(text.replace(",", "."))
        if not values[row].is_integer():
            raise InputError(
                f"{place(row)}: {cells[row].strip()!r} is not a position. "
                "Write whole base pairs, without separators."
            )
    return values
