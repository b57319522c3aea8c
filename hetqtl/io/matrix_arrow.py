"""Matrices from Parquet and from data frames."""

from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.layouts import hinted_axis, recognise
from hetqtl.io.matrix import CELLS_PER_BLOCK, Matrix
from hetqtl.io.numbers import NumberReader
from hetqtl.io.store import RowStore
from hetqtl.io.tables import open_parquet, with_ids_first


def from_frame(frame: Any, source: str, letters: bool) -> Matrix:
    import pyarrow

    frame = with_ids_first(frame)
    arrays = []
    for name, column in frame.items():
        try:
            arrays.append(pyarrow.array(column, from_pandas=True))
        except pyarrow.ArrowException:
            raise InputError(f"{source}, column {name!r}: mixes text and numbers.") from None
    table = pyarrow.Table.from_arrays(arrays, names=[str(name) for name in frame.columns])
    return _from_arrow(source, table.schema, len(table), table.select, letters)


def from_parquet(path: Path, letters: bool) -> Matrix:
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
