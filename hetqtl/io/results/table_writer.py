"""Rows of a result table as TSV or Parquet, written some thousands at a time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np

from hetqtl.arrays import Floats, indices
from hetqtl.io.results.cells import Cells
from hetqtl.io.results.downstream_schema import DOWNSTREAM_TABLES
from hetqtl.io.results.schema import TABLES, Column, Columns, row_count
from hetqtl.io.units import BASE_PAIRS, STEPS

# Rows wait until this many can be formatted at once, which trades memory for fewer calls. Parquet's
# row groups are larger, since each has an overhead in the file.
ROWS_PER_WRITE, ROWS_PER_GROUP = 5000, 50_000
# What a spreadsheet would run gets an apostrophe; so does text that would then look the same.
FORMULA = re.compile(r"'*[=+\-@\t\r].", re.DOTALL)
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')
_ARROW_TYPES = {
    "text": "string",
    "count": "int64",
    "real": "float64",
    "position": "float64",
    "flag": "bool",
}
# Significant digits. Eight keep the tables short, eleven hold every step of a map up to
# LONGEST_MAP, and fifteen are all that a double is sure to keep.
_DIGITS = {"real": 8, "position": 11, "count": 15}
_FLAGS = {None: "NA", True: "true", False: "false"}
# A double holds these powers of ten exactly, so dividing by them rounds as parsing does.
_POWERS = np.array([float(f"1e{k}") for k in range(23)])


def text_cell(value: str) -> str:
    """Text as a TSV cell: guarded if it looks like a formula, and quoted if it needs to be."""
    value = "'" + value if FORMULA.match(value) else value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def columns_in(table: str, unit: str) -> list[Column]:
    """A table's columns for a run in `unit`.

    Positions in base pairs are counts, and those in another unit have fractions.
    """
    kind = "count" if unit == BASE_PAIRS else "position"
    return [
        replace(c, kind=kind) if c.kind == "position" else c
        for c in (TABLES | DOWNSTREAM_TABLES)[table]
    ]


def _rounded(values: Floats, digits: int) -> Floats:
    """Round values to the numbers that TSV reads back as, so that both formats agree."""
    with np.errstate(all="ignore"):
        shifts = digits - 1 - np.floor(np.log10(np.abs(values) + (values == 0)))
        is_sure = (shifts >= 0) & (shifts < len(_POWERS))
        powers = _POWERS[np.where(is_sure, shifts, 0).astype(np.intp)]
        wholes = np.rint(scaled := values * powers)
        is_sure &= np.abs(scaled - wholes) < 0.499
    found = np.where(is_sure, wholes / powers, np.nan)
    others = ~is_sure & ~np.isnan(values)
    found[others] = [float(f"{value:.{digits}g}") for value in values[others].tolist()]
    return found


def _lines(paired: list[tuple[Column, Any]]) -> bytes | memoryview:
    """The TSV lines of these columns and their values. None, NaN and empty text are all NA."""
    from hetqtl.solvers.tsv_cells import spelt_lines  # reading a run does without numba

    numbers, words = np.empty((len(paired), len(paired[0][1]))), [b""] * len(paired)
    for j, (column, values) in enumerate(paired):
        if column.kind in _DIGITS:
            numbers[j] = values
        elif column.kind == "flag":
            words[j] = _ended([*map(_FLAGS.__getitem__, values)])
        else:
            words[j] = _text_cells(values)
    precisions = indices([_DIGITS.get(column.kind, 0) for column, _ in paired])
    pool, left = np.frombuffer(b"".join(words), np.uint8), np.empty(numbers.size, np.intp)
    lines, count = spelt_lines(numbers, precisions, pool, np.cumsum([0, *map(len, words)]), left)
    if not count:
        return lines.data
    places = zip(*np.divmod(left[:count], numbers.shape[1]), strict=True)
    spelt = [f"{numbers[c, r]:.{precisions[c]}g}".encode() for c, r in places]
    return b"".join(chain(*zip(lines.tobytes().split(b"\0"), [*spelt, b""], strict=True)))


def _ended(words: list[str]) -> bytes:
    return "\0".join([*words, ""]).encode()


def _text_cells(values: Sequence[Any]) -> bytes:
    """A column's TSV cells, each ended by a zero byte.

    Most columns need no escaping, which is quicker to check for all the cells at once.
    """
    if (cells := Cells.of(values)) is not None:
        if len(joined := cells.joined + b"\0") == len(cells):
            return b"NA\0" * len(cells)
        letters = np.frombuffer(joined, np.uint8)
        firsts = letters[np.append(0, np.flatnonzero(letters == 0) + 1)[:-1]].tobytes()
        has_marks = any(map(joined.__contains__, b'\t\r\n"'))
        if not (has_marks or any(map(firsts.__contains__, b"\0'=+-@"))):
            return joined
    spelt = {v: text_cell(v.replace("\0", " ")) if v else "NA" for v in set(values)}
    return _ended([*map(spelt.__getitem__, values)])


class TableWriter:
    """Writes the schema's `table` to a stream, as "tsv" or "parquet".

    Positions are given in steps, and written in `unit`.
    """

    def __init__(self, stream: IO[bytes], table: str, format: str, unit: str = BASE_PAIRS) -> None:
        self.stream, self.columns, self.format = stream, columns_in(table, unit), format
        self.names = {column.name for column in self.columns}
        self.steps = STEPS[unit]
        self.pending: list[tuple[Columns, int]] = []
        self.count = 0
        self.parquet: Any = None
        self.tables: list[Any] = []  # of Parquet's next row group
        if format == "tsv":
            stream.write(("\t".join(column.name for column in self.columns) + "\n").encode())

    def add(self, rows: Columns) -> None:
        """Add rows, given by column. A column that is left out is written as missing."""
        if unknown := rows.keys() - self.names:
            raise KeyError(f"not columns of the table: {sorted(unknown)}")
        if count := row_count(rows):
            self.pending.append((rows, count))
            self.count += count
        if self.count >= ROWS_PER_WRITE:
            self._write()

    def close(self) -> None:
        """Write the remaining rows and end the table. The stream stays open."""
        self._write(is_last=True)
        if self.parquet is not None:
            self.parquet.close()

    def _gathered(self, column: Column) -> Any:
        """A sequence for text and flags, and an array for numbers."""
        name, pending = column.name, self.pending
        if column.kind == "text":
            parts = [rows[name] if name in rows else Cells.repeated("", n) for rows, n in pending]
            if parts and all(isinstance(part, Cells) for part in parts):
                return Cells(b"\0".join(part.joined for part in parts), self.count)
            return [*chain.from_iterable(parts)]
        gap = None if column.kind == "flag" else np.nan
        parts = [rows[name] if name in rows else np.full(size, gap) for rows, size in pending]
        if column.kind == "flag":
            return [*chain.from_iterable(parts)]
        values = np.concatenate([np.empty(0), *(np.asarray(part, float) for part in parts)])
        return values / self.steps if column.kind == "position" else values

    def _write(self, is_last: bool = False) -> None:
        paired = [(column, self._gathered(column)) for column in self.columns]
        self.pending, self.count = [], 0
        if self.format == "tsv":
            self.stream.write(_lines(paired))
            return
        import pyarrow
        import pyarrow.parquet

        arrays = {}
        for column, values in paired:
            kind = _ARROW_TYPES[column.kind]
            if column.kind == "text":
                values = [value or None for value in values]
            elif column.kind in _DIGITS:
                values = _rounded(values, _DIGITS[column.kind])
            gaps = np.isnan(values) if column.kind in _DIGITS else None
            arrays[column.name] = pyarrow.array(values, kind, mask=gaps, safe=False)
        table = pyarrow.table(arrays)
        self.parquet = self.parquet or pyarrow.parquet.ParquetWriter(self.stream, table.schema)
        self.tables.append(table)
        if is_last or sum(map(len, self.tables)) >= ROWS_PER_GROUP:
            self.parquet.write_table(pyarrow.concat_tables(self.tables))
            self.tables = []
