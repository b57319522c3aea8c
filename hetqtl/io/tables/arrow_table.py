"""Parquet and data frames as tables, of which only the columns that are asked for are read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.headings import UNNAMED, hinted_axis, is_annotation, label, names_ids
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import special_layout
from hetqtl.io.tables.layouts.cells import are_distinct
from hetqtl.io.tables.letter_calls import looks_like_call
from hetqtl.io.tables.opening import with_ids_first
from hetqtl.io.tables.parquet import Columnar, open_parquet
from hetqtl.io.tables.table import ROWS_TO_SNIFF, Row, Table

# Among letter calls every column is text, so IDs are looked for in the first of them alone.
TEXT_COLUMNS_TRIED = 30
# Arrow's names for the types that it converts in bulk, and for all that are read as numbers.
USUAL_NUMBERS = {"float", "double", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
NUMBERS = {*USUAL_NUMBERS, "halffloat", "bool", "counted"}


@dataclass(frozen=True, kw_only=True)
class ArrowTable(Table):
    """A table with typed columns, each of which is fetched from `source` when it is needed."""

    source: Columnar
    places: list[int]  # of each column in the source; -1 for `counted`
    kinds: list[str]  # Arrow's name for each column's type, or "counted"
    counted: range  # IDs that pandas stored as a range
    _tops: dict[int, list[str]] = field(default_factory=dict)

    @property
    def is_typed(self) -> bool:
        return True

    def is_numeric(self, column: int) -> bool:
        return self.kinds[column] in NUMBERS

    def top(self, column: int) -> list[str]:
        if column not in self._tops:
            self._tops[column] = as_text(self.arrays([column])[0][:ROWS_TO_SNIFF])
        return self._tops[column]

    def arrays(self, columns: Sequence[int]) -> list[Any]:
        """The Arrow arrays of these columns, in the order asked for."""
        import pyarrow

        places = [self.places[j] for j in columns]
        # A reader gives its columns in the file's order, whatever order they were asked in.
        stored = sorted({*places} - {-1})
        found = dict(zip(stored, self.source.select(stored).columns, strict=True))
        return [found[j] if j >= 0 else pyarrow.array(self.counted) for j in places]

    def numbers(self, columns: Sequence[int]) -> Iterator[tuple[list[int], Floats]]:
        """Yield, a type at a time, places among `columns` and their values (columns, rows).

        Nulls are NaN. Only USUAL_NUMBERS are yielded. Converting such columns one by one would be
        slow, and would import pandas.
        """
        by_type: dict[str, list[int]] = {}
        for j in sorted(range(len(columns)), key=lambda j: self.places[columns[j]]):
            by_type.setdefault(self.kinds[columns[j]], []).append(j)
        for kind, alike in by_type.items():
            if kind in USUAL_NUMBERS:
                read = self.source.select([self.places[columns[j]] for j in alike])
                (batch,) = read.combine_chunks().to_batches()
                yield alike, np.array(batch.to_tensor(null_to_nan=True).to_numpy().T, float)

    def columns(self, places: Sequence[int]) -> tuple[list[int], list[list[str]]]:
        return [*range(1, self.source.height + 1)], [*map(as_text, self.arrays(places))]


def as_text(cells: Any) -> list[str]:
    """An Arrow array as strings, with "" for a null."""
    return ["" if cell is None else str(cell) for cell in cells.to_pylist()]


def parquet_table(path: Path, rules: Rules) -> ArrowTable:
    """Open a Parquet file or folder as a table, with the likeliest ID column first."""
    source = open_parquet(path)
    names, counted = source.schema.names, range(0)
    index = (source.schema.pandas_metadata or {}).get("index_columns", [])
    stored = [names.index(name) for name in index if name in names]
    if index and isinstance(span := index[0], dict) and (span["name"] or span["start"]):
        stop = span["start"] + source.height * span["step"]
        counted, stored, names = (
            range(span["start"], stop, span["step"]),
            [-1],
            [*names, span["name"]],
        )
    header = ["" if name is None else str(name) for name in names]
    return _ids_first(_Columns(str(path), "Parquet", source, header, counted), stored, rules)


def frame_table(given: Any, name: str, rules: Rules) -> ArrowTable:
    """Open the data frame `given` as a table, with the likeliest ID column first.

    `name` stands for the frame in messages.
    """
    import pyarrow

    frame, arrays = with_ids_first(given), []
    for heading, column in frame.items():
        try:
            arrays.append(pyarrow.array(column, from_pandas=True))
        except pyarrow.ArrowException:
            raise InputError(f"{name}, column {heading!r}: mixes text and numbers.") from None
    header = [str(heading) for heading in frame.columns]
    table = pyarrow.Table.from_arrays(arrays, names=header)
    source = Columnar(table.schema, len(table), table.select)
    stored = [*range(len(header) - len(given.columns))]
    return _ids_first(_Columns(name, "data frame", source, header, range(0)), stored, rules)


@dataclass(frozen=True)
class _Columns:
    name: str
    container: str
    source: Columnar
    header: list[str]
    counted: range

    @cached_property
    def kinds(self) -> list[str]:
        return [*map(str, self.source.schema.types), "counted"]

    def table(self, places: list[int]) -> ArrowTable:
        def rows() -> Iterator[Row]:
            lines, columns = table.columns(range(len(places)))
            return zip(lines, map(list, zip(*columns, strict=True)), strict=True)

        table = ArrowTable(
            self.name,
            [self.header[j] for j in places],
            rows,
            container=self.container,
            row_word="row",
            source=self.source,
            places=places,
            kinds=[self.kinds[j] for j in places],
            counted=self.counted,
        )
        return table


def _ids_first(columns: _Columns, index: list[int], rules: Rules) -> ArrowTable:
    """Make the table, with the index or the first column of distinct text put first.

    In Parquet and data frames, a column's place says little about its role. `index` has the places
    of the columns that pandas stored as its index.
    """
    others = [j for j in range(len(columns.source.schema)) if j not in index]
    if not others or not columns.source.height:
        raise InputError(f"{columns.name}: has no values; expected a header, then an ID a row.")
    bare, table = columns.table(others), columns.table([*index, *others])
    if layout := special_layout(bare, rules):
        is_value = bare.is_numeric(layout.ids) and not names_ids(bare.header[layout.ids])
        if not (is_value and index and not table.is_numeric(0)):
            return bare
    unnamed = table.is_numeric(0) and UNNAMED.fullmatch(label(table.header[0]))
    if (index and not unnamed) or rules.named("id_column", table.header):
        return table
    if hinted_axis(bare.header[0]) and not (index and bare.is_numeric(0)):
        return bare
    textual = [j for j in range(len(others)) if not bare.is_numeric(j)][:TEXT_COLUMNS_TRIED]
    distinct = [j for j in textual if are_distinct(bare.top(j))]
    distinct = [j for j in distinct if not all(map(looks_like_call, bare.top(j))) or textual == [j]]
    # Beside an index of numbers, a symbol describes the genes and does not name them.
    named = [j for j in distinct if not is_annotation(bare.header[j])] or distinct * (not index)
    if not named:
        return table
    return columns.table([others.pop(named[0]), *others])
