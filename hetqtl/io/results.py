"""Write and read the result tables. A table is whole or absent."""

import contextlib
import os
import re
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from hetqtl.io.schema import TABLES, Column, Columns, row_count
from hetqtl.io.units import BASE_PAIRS, STEPS

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("tsv", "parquet")
ROWS_PER_WRITE = 50_000
# What a spreadsheet would run gets an apostrophe; so does text that would then look the same.
_FORMULA = re.compile(r"'*[=+\-@\t\r].", re.DOTALL)
_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")
_NEEDS_QUOTES = re.compile(r'[\t\r\n"]')
_ARROW_TYPES = {
    "text": "string",
    "count": "int64",
    "real": "float64",
    "position": "float64",
    "flag": "bool",
}
_PANDAS_TYPES = {
    "text": "string",
    "count": "Int64",
    "real": "float64",
    "position": "float64",
    "flag": "boolean",
}


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only once it is complete and on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def partial_files(folder: Path) -> list[Path]:
    """What `atomic_write` left there when it was killed."""
    return [path for path in folder.glob(".*.partial") if _PARTIAL.fullmatch(path.name)]


def _text_cell(value: str) -> str:
    value = "'" + value if _FORMULA.match(value) else value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value


def _columns_in(table: str, unit: str) -> list[Column]:
    """Base pairs are counts, and positions in another unit have fractions."""
    kind = "count" if unit == BASE_PAIRS else "position"
    return [replace(c, kind=kind) if c.kind == "position" else c for c in TABLES[table]]


def _cells(column: Column, values: list[Any]) -> list[str]:
    """None, NaN and empty text are all NA."""
    if column.kind == "text":
        spelt = {value: _text_cell(value) if value else "NA" for value in set(values)}
        return [spelt[value] for value in values]
    if column.kind == "flag":
        return ["NA" if value is None else "true" if value else "false" for value in values]
    form = {"real": "%.8g", "position": "%.11g", "count": "%d"}[column.kind]
    return [form % value if value is not None and value == value else "NA" for value in values]


class TableWriter:
    def __init__(self, stream: IO[bytes], table: str, format: str, unit: str = BASE_PAIRS) -> None:
        self.stream, self.columns, self.format = stream, _columns_in(table, unit), format
        self.steps = STEPS[unit]
        self.pending: list[list[Any]] = [[] for _ in self.columns]
        self.parquet: Any = None
        if format == "tsv":
            stream.write(("\t".join(column.name for column in self.columns) + "\n").encode())

    def add(self, rows: Columns) -> None:
        if unknown := rows.keys() - {column.name for column in self.columns}:
            raise KeyError(f"not columns of the table: {sorted(unknown)}")
        absent = [None] * row_count(rows)
        for column, pending in zip(self.columns, self.pending, strict=True):
            values = rows.get(column.name, absent)
            if column.kind == "position":
                values = np.array(values, dtype=float) / self.steps
            pending.extend(values.tolist() if isinstance(values, np.ndarray) else values)
        if len(self.pending[0]) >= ROWS_PER_WRITE:
            self._write()

    def close(self) -> None:
        self._write()
        if self.parquet is not None:
            self.parquet.close()

    def _write(self) -> None:
        paired = list(zip(self.columns, self.pending, strict=True))
        self.pending = [[] for _ in self.columns]
        if self.format == "tsv":
            lines = zip(*(_cells(column, values) for column, values in paired), strict=True)
            self.stream.write("".join("\t".join(line) + "\n" for line in lines).encode())
            return
        import pyarrow
        import pyarrow.parquet

        arrays = {}
        for column, values in paired:
            if column.kind == "text":
                values = [value or None for value in values]
            elif column.kind != "flag":  # rounded as in TSV, so that both formats agree
                number = int if column.kind == "count" else float
                values = [None if c == "NA" else number(c) for c in _cells(column, values)]
            arrays[column.name] = pyarrow.array(values, _ARROW_TYPES[column.kind])
        table = pyarrow.table(arrays)
        self.parquet = self.parquet or pyarrow.parquet.ParquetWriter(self.stream, table.schema)
        self.parquet.write_table(table)


def write_frame(frame: "pd.DataFrame", path: Path) -> None:
    """A table outside the schema, as TSV with the same conventions."""
    spelt = frame.map(
        lambda cell: str(cell).lower() if isinstance(cell, bool) else cell, na_action="ignore"
    )
    lines = [
        "\t".join(_text_cell(c) if isinstance(c, str) else _number_cell(c) for c in row) + "\n"
        for row in [spelt.columns, *spelt.itertuples(index=False)]
    ]
    with atomic_write(path) as stream:
        stream.write("".join(lines).encode())


def write_sample_table(columns: Columns, path: Path) -> None:
    """In the format that the path's suffix names."""
    import pandas as pd

    if path.suffix == ".tsv":
        write_frame(pd.DataFrame(columns), path)
        return
    with atomic_write(path) as stream:
        pd.DataFrame(columns).to_parquet(stream, index=False)


def sample_tables(options: dict[str, Any]) -> list[str]:
    """The tables, a row for each sample, that a run with these options writes."""
    names = ["hidden_factors"] * bool(options.get("hidden_factors"))
    return names + ["library_sizes"] * (options.get("transform") == "counts")


def read_sample_table(folder: Path, table: str, options: dict[str, Any]) -> "pd.DataFrame":
    """Indexed by sample; empty if the run wrote no such table."""
    import pandas as pd

    if table not in sample_tables(options):
        return pd.DataFrame()
    path = folder / f"{table}.{options['format']}"
    if path.suffix != ".tsv":
        return pd.read_parquet(path).set_index("sample")
    frame = pd.read_csv(path, sep="\t", converters={"sample": str})
    return frame.set_index(_unescaped(frame.pop("sample")))


def _unescaped(cells: "pd.Series") -> "pd.Series":
    return cells.str.replace(f"(?s)^'({_FORMULA.pattern})", r"\1", regex=True)


def _number_cell(value: Any) -> str:
    if value is None or value != value:
        return "NA"
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.8g}"


def table_files(folder: Path) -> list[Path]:
    paths = (folder / f"{table}.{format}" for table in TABLES for format in FORMATS)
    return [path for path in paths if path.exists()]


def read_table(folder: Path, table: str, format: str, unit: str = BASE_PAIRS) -> "pd.DataFrame":
    """With every column of the schema; empty if the run's method does not write this table."""
    import pandas as pd

    path, columns = folder / f"{table}.{format}", _columns_in(table, unit)
    types = {column.name: _PANDAS_TYPES[column.kind] for column in columns}
    if not path.exists():
        frame = pd.DataFrame()
    elif format == "parquet":
        frame = pd.read_parquet(path)
    else:
        # A gene or marker may be called NA; those columns are never missing.
        missing = {name: ["NA"] for name in types if not name.startswith(("gene", "term"))}
        frame = pd.read_csv(
            path,
            sep="\t",
            dtype=types,
            keep_default_na=False,
            na_values=missing,
        )
        for name in frame.columns.intersection([c.name for c in columns if c.kind == "text"]):
            frame[name] = _unescaped(frame[name])
    return frame.reindex(columns=list(types)).astype(types)
