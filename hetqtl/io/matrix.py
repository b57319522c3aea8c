"""Numeric matrices from delimited text, Parquet or data frames, in either orientation."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.layouts import Layout, hinted_axis, recognise
from hetqtl.io.numbers import NumberReader
from hetqtl.io.store import RowStore
from hetqtl.io.tables import as_path, is_parquet, open_parquet, with_ids_first
from hetqtl.io.text import clean, open_table
from hetqtl.settings import Source

CELLS_PER_BLOCK = 2_000_000


@dataclass
class Matrix:
    name: str
    layout: Layout
    corner: str  # the heading of the ID column
    leading: list[list[str]]  # the leading columns, the IDs among them
    columns: list[str]
    store: RowStore
    stored_by_column: bool
    has_letters: bool

    @property
    def rows(self) -> list[str]:
        return self.leading[self.layout.id_column]

    def ids(self, axis: str) -> list[str]:
        return self.rows if axis == "rows" else self.columns

    def features(self, samples_in: str) -> list[str]:
        return self.columns if samples_in == "rows" else self.rows

    def take(self, features: Indices, samples_in: str) -> Floats:
        """Values as (features, samples)."""
        return self.store.take(features, int((samples_in == "rows") != self.stored_by_column))

    def blocks(self) -> Iterator[Floats]:
        step = max(1, CELLS_PER_BLOCK // self.store.width)
        for start in range(0, self.store.height, step):
            yield self.store.take(np.arange(start, min(start + step, self.store.height)), 0)


def read_matrix(source: Source, label: str, *, letters: bool = False) -> Matrix:
    """`label` names a data frame in messages; `letters` allows genotypes such as AB."""
    path = as_path(source)
    if path is None:
        matrix = _from_frame(source, label, letters)
    else:
        matrix = _from_parquet(path, letters) if is_parquet(path) else _from_text(path, letters)
    if not matrix.rows or not matrix.columns:
        raise InputError(f"{matrix.name}: has no values; expected a header, then an ID a row.")
    return matrix


def _from_text(path: Path, letters: bool) -> Matrix:
    table = open_table(path)
    layout = recognise(table.header)
    columns = table.header[layout.leading :]
    numbers = NumberReader(str(path), semicolons=table.delimiter == ";", letters=letters)
    store = RowStore(len(columns))
    leading: list[list[str]] = [[] for _ in range(layout.leading)]
    line = 0

    def place(column: int) -> str:
        return f"line {line}, column {columns[column]!r}"

    for line, fields in table.rows():
        for column, field in zip(leading, fields, strict=False):
            column.append(sys.intern(clean(field)))
        if not leading[layout.id_column][-1]:
            raise InputError(f"{path}, line {line}: has no ID; add it or remove the row.")
        store.append(numbers.row(fields[layout.leading :], place))
    numbers.finish()
    if "" in columns:
        number = layout.leading + columns.index("") + 1
        raise InputError(f"{path}, line {table.header_line}: column {number} has no name; add it.")
    corner, has_letters = table.header[layout.id_column], "letter" in numbers.seen
    return Matrix(str(path), layout, corner, leading, columns, store.finish(), False, has_letters)


def _from_frame(frame: Any, label: str, letters: bool) -> Matrix:
    import pyarrow

    frame = with_ids_first(frame)
    arrays = []
    for name, column in frame.items():
        try:
            arrays.append(pyarrow.array(column, from_pandas=True))
        except pyarrow.ArrowException:
            raise InputError(f"{label}, column {name!r}: mixes text and numbers.") from None
    table = pyarrow.Table.from_arrays(arrays, names=[str(name) for name in frame.columns])
    return _from_arrow(label, table.schema, len(table), table.select, letters)


def _from_parquet(path: Path, letters: bool) -> Matrix:
    import pyarrow

    file = open_parquet(path)
    schema = file.schema_arrow
    names = schema.names
    if len(set(names)) < len(names):
        select = file.read(use_threads=False).select
    else:

        def select(places: list[int]) -> Any:
            return file.reader.read_all(column_indices=places, use_threads=False)

    try:
        return _from_arrow(str(path), schema, file.metadata.num_rows, select, letters)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: cannot be read as a matrix ({error}).") from None


def _from_arrow(name: str, schema: Any, height: int, select: Any, letters: bool) -> Matrix:
    names = schema.names
    order, counted = _column_order(schema, height)
    header = [""] * bool(counted) + [names[place] for place in order]
    layout = recognise(header)
    split = layout.leading - bool(counted)
    leading = [counted] if counted else []
    for column in select(order[:split]).columns:
        if column.null_count and len(leading) == layout.id_column:
            raise InputError(f"{name}: column {header[len(leading)]!r} has a missing ID.")
        leading.append(["" if cell is None else str(cell) for cell in column.to_pylist()])
    numbers, store = NumberReader(name, letters=letters), RowStore(height)
    step = max(1, min(2000, CELLS_PER_BLOCK // max(height, 1)))
    for start in range(split, len(order), step):
        block = select(order[start : start + step])
        named = zip(block.column_names, block.columns, strict=True)
        store.append(np.array([_arrow_values(heading, cells, numbers) for heading, cells in named]))
    numbers.finish()
    corner, columns = header[layout.id_column], header[layout.leading :]
    has_letters = "letter" in numbers.seen
    return Matrix(name, layout, corner, leading, columns, store.finish(), True, has_letters)


def _column_order(schema: Any, height: int) -> tuple[list[int], list[str]]:
    """Columns with the IDs first; or the IDs themselves, if pandas stored them as a range."""
    names = schema.names
    order = list(range(len(names)))
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    if recognise(names).kind != "matrix":
        return [place for place in order if names[place] not in index[:1]], []
    if index and isinstance(index[0], dict) and (index[0]["name"] or index[0]["start"]):
        return order, [str(index[0]["start"] + row * index[0]["step"]) for row in range(height)]
    kinds = [str(kind) for kind in schema.types]
    textual = [place for place in order if "string" in kinds[place]]
    stored = [names.index(name) for name in index if isinstance(name, str)]
    if stored and stored[0] not in textual and names[stored[0]].startswith("__") and textual:
        order.remove(stored.pop(0))  # row numbers left over from filtering a data frame
    labelled = [0] if names and hinted_axis(names[0]) else []
    first = (stored or labelled or textual or order or [0])[0]
    return [first] * bool(order) + [place for place in order if place != first], []


def _arrow_values(heading: str, cells: Any, numbers: NumberReader) -> Floats:
    import pyarrow

    if pyarrow.types.is_floating(cells.type) or pyarrow.types.is_integer(cells.type):
        return np.asarray(cells.to_numpy(), dtype=float)
    if pyarrow.types.is_boolean(cells.type):
        return np.array(cells.to_pylist(), dtype=float)
    text = ["" if cell is None else str(cell) for cell in cells.to_pylist()]
    return numbers.row(text, lambda row: f"row {row + 1}, column {heading!r}")
