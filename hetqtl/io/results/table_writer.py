"""Rows of a result table as TSV or Parquet, written some thousands at a time."""

import re
from dataclasses import replace
from itertools import chain
from typing import IO, Any

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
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
# Powers of ten, parsed so that each is the nearest double, and well inside a double's range. Python
# formats the rare value that needs a power beyond them.
_SMALLEST_POWER, _POWERS = -290, np.array([float(f"1e{k}") for k in range(-290, 291)])
# A double holds powers of ten exactly up to this one, so dividing by them rounds as parsing does.
_LARGEST_EXACT_POWER = 22


def text_cell(value: str) -> str:
    """Text as a TSV cell: guarded if it looks like a formula, and quoted if it needs to be."""
    value = "'" + value if FORMULA.match(value) else value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def columns_in(table: str, unit: str) -> list[Column]:
    """A table's columns for a run in `unit`.

    Positions in base pairs are counts, and those in another unit have fractions.
    """
    kind = "count" if unit == BASE_PAIRS else "position"
    return [replace(c, kind=kind) if c.kind == "position" else c for c in TABLES[table]]


def _decimals(values: Floats, digits: int) -> tuple[Floats, Indices, Flags]:
    """Round values to `digits` significant digits.

    Returns each as a whole number and a power of ten, and whether printf would surely round it so.
    """
    with np.errstate(all="ignore"):
        shifts = digits - 1 - np.floor(np.log10(np.abs(values) + (values == 0)))
        is_sure = np.abs(shifts) <= -_SMALLEST_POWER
        shifts = np.where(is_sure, shifts, 0).astype(np.intp)
        scaled = values * _POWERS[shifts - _SMALLEST_POWER]
        wholes = np.rint(scaled)
        is_sure &= (np.abs(scaled - wholes) < 0.499) & ((values != 0) | ~np.signbit(values))
    return np.where(is_sure, wholes, 0), -shifts, is_sure


def _rounded(values: Floats, digits: int) -> Floats:
    """Round values to the numbers that TSV reads back as, so that both formats agree."""
    wholes, powers, is_sure = _decimals(values, digits)
    is_sure &= (powers <= 0) & (powers >= -_LARGEST_EXACT_POWER)
    found = np.where(is_sure, wholes / _POWERS[-powers - _SMALLEST_POWER], np.nan)
    others = ~is_sure & ~np.isnan(values)
    found[others] = [float(f"{value:.{digits}g}") for value in values[others].tolist()]
    return found


def _lines(paired: list[tuple[Column, Any]]) -> bytes:
    """The TSV lines of these columns and their values. None, NaN and empty text are all NA."""
    from hetqtl.solvers.tsv_cells import WORD, spelt_lines  # reading a run does without numba

    shape, words, count = (len(paired), len(paired[0][1])), [b"NA\0"], 1
    wholes, powers = np.zeros(shape, np.intp), np.full(shape, WORD)
    for j, (column, values) in enumerate(paired):
        rows: Indices | slice = slice(None)
        if column.kind in _DIGITS:
            digits = _DIGITS[column.kind]
            wholes[j], found, is_sure = _decimals(values, digits)
            powers[j] = np.where(is_sure, found, WORD)
            rows = np.flatnonzero(~is_sure & ~np.isnan(values))
            values = [f"{value:.{digits}g}" for value in values[rows].tolist()]
            words.append(_ended(values))
        elif column.kind == "flag":
            words.append(_ended([*map(_FLAGS.__getitem__, values)]))
        else:
            words.append(_text_cells(values))
        wholes[j, rows], count = count + np.arange(len(values)), count + len(values)
    pool = np.frombuffer(b"".join(words), np.uint8)
    precisions = indices([_DIGITS.get(column.kind, 0) for column, _ in paired])
    edges = np.append(0, np.flatnonzero(pool == 0) + 1)
    return spelt_lines(wholes, powers, precisions, pool, edges).tobytes()


def _ended(words: list[str]) -> bytes:
    return "\0".join([*words, ""]).encode()


def _text_cells(values: list[Any]) -> bytes:
    """A column's TSV cells, each ended by a zero byte.

    Most columns need no escaping, which is quicker to check for all the cells at once.
    """
    if all(values):
        cells = np.frombuffer(joined := _ended(values), np.uint8)
        firsts = cells[np.append(0, np.flatnonzero(cells == 0) + 1)[:-1]].tobytes()
        has_marks = any(map(joined.__contains__, b'\t\r\n"'))
        if len(firsts) == len(values) and not (has_marks or any(c in firsts for c in b"'=+-@")):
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
        self.pending.append((rows, row_count(rows)))
        self.count += row_count(rows)
        if self.count >= ROWS_PER_WRITE:
            self._write()

    def close(self) -> None:
        """Write the remaining rows and end the table. The stream stays open."""
        self._write(is_last=True)
        if self.parquet is not None:
            self.parquet.close()

    def _gathered(self, column: Column) -> Any:
        """A list for text and flags, and an array for numbers."""
        is_text = column.kind in ("text", "flag")
        gap = None if is_text else np.nan
        parts = [
            rows[column.name] if column.name in rows else np.full(size, gap)
            for rows, size in self.pending
        ]
        if is_text:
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
