"""Matrices from tables that are read a column at a time: Parquet and data frames."""

from collections.abc import Sequence
from functools import partial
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
        store.append(_values(table, layout, columns, reader))
    return assembled(layout, texts, store, reader)


def _values(
    table: ArrowTable, layout: Layout, columns: Sequence[int], reader: NumberReader
) -> Floats:
    """The values (columns, rows). Numbers of one type are converted together, for speed."""
    arrays, values = table.arrays(columns), np.empty((len(columns), table.source.height))
    by_type: dict[int, list[int]] = {}
    for j, (column, cells) in enumerate(zip(columns, arrays, strict=True)):
        if table.is_numeric(column) and not layout.lettered:
            by_type.setdefault(cells.type.id, []).append(j)
        else:
            values[j] = reader.row(as_text(cells), partial(_cell_name, table.header[column]))
    for alike in by_type.values():
        values[alike] = reader.typed(_numbers([arrays[j] for j in alike])).reshape(len(alike), -1)
    return values


def _cell_name(heading: str, row: int) -> str:
    return f"row {row + 1}, column {heading!r}"


def _numbers(arrays: list[Any]) -> Floats:
    """Arrow arrays of one type end to end, with NaN for a null. `to_numpy` would import pandas."""
    import pyarrow

    joined = pyarrow.concat_arrays([c for each in arrays for c in getattr(each, "chunks", [each])])
    (valid, data), kind, count = joined.buffers(), joined.type, len(joined)

    def bits(buffer: Any) -> Any:
        return np.unpackbits(np.frombuffer(buffer, np.uint8), count=count, bitorder="little")

    is_bits = pyarrow.types.is_boolean(kind)
    stored = bits(data) if is_bits else np.frombuffer(data, kind.to_pandas_dtype(), count)
    values: Floats = stored.astype(float)
    if joined.null_count:
        values[bits(valid) == 0] = np.nan
    return values
