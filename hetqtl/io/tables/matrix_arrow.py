"""Matrices from tables that are read a column at a time: Parquet and data frames."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.numbers import NumberReader
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore
from hetqtl.io.tables.arrow_table import ArrowTable, as_text
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.matrix import CELLS_PER_BLOCK, Matrix, assembled, cell_reader, text_places


def from_columns(table: ArrowTable, layout: Layout, rules: Rules) -> Matrix:
    """Read a typed table's values into a matrix, storing each column as a row."""
    places, height = text_places(layout), table.source.height
    texts = dict(zip(places, table.columns(places)[1], strict=True))
    if not all(ids := texts[layout.ids]):
        raise InputError(f"{table.where(ids.index('') + 1)}: has no ID; add it or remove the row.")
    reader, store = cell_reader(layout, rules), RowStore(height)
    step = max(1, min(2000, CELLS_PER_BLOCK // height))
    for start in range(0, len(layout.values), step):
        columns = layout.values[start : start + step]
        store.append(_values(table, layout, columns, reader))
    return assembled(layout, texts, store, reader)


def _values(
    table: ArrowTable, layout: Layout, columns: Sequence[int], reader: NumberReader
) -> Floats:
    """The values (columns, rows)."""
    values, others = np.empty((len(columns), table.source.height)), dict(enumerate(columns))
    for alike, numbers in () if layout.lettered else table.numbers(columns):
        values[alike] = reader.typed(numbers)
        for j in alike:
            del others[j]
    arrays = table.arrays([*others.values()]) if others else []
    for (j, column), cells in zip(others.items(), arrays, strict=True):
        if table.is_numeric(column) and not layout.lettered:
            rare = cells.to_pylist() if cells.type == "bool" else cells.to_numpy()
            values[j] = reader.typed(np.asarray(rare, dtype=float))
        else:
            values[j] = reader.row(as_text(cells), partial(_cell_name, table.header[column]))
    return values


def _cell_name(heading: str, row: int) -> str:
    return f"row {row + 1}, column {heading!r}"
