"""Matrices from tables that are read a column at a time: Parquet and data frames."""

from typing import Any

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
        paired = zip(columns, table.arrays(columns), strict=True)
        store.append(np.array([_values(table, layout, *each, reader) for each in paired]))
    return assembled(layout, texts, store, reader)


def _values(
    table: ArrowTable, layout: Layout, column: int, cells: Any, reader: NumberReader
) -> Floats:
    if table.is_numeric(column) and not layout.lettered:
        numbers = cells.to_pylist() if cells.type == "bool" else cells.to_numpy()
        return reader.typed(np.asarray(numbers, dtype=float))
    return reader.row(as_text(cells), lambda row: f"row {row + 1}, column {table.header[column]!r}")
