"""Small tables of any content, as text cells, from a text file, Parquet or a data frame."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hetqtl.errors import InputError
from hetqtl.io.text import clean, first_bytes, open_table
from hetqtl.settings import Source


@dataclass(frozen=True)
class Cells:
    name: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # where each row stands in the file; the header's line comes first
    semicolons: bool = False

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows]

    def where(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row + 1]}"

    def with_first(self, place: int) -> "Cells":
        """The same table, with this column moved to the front."""
        header, *rows = ([r[place], *r[:place], *r[place + 1 :]] for r in [self.header, *self.rows])
        return replace(self, header=header, rows=rows)

    def with_header(self, header: list[str]) -> "Cells":
        """The same table, for a file whose first line is data."""
        return Cells(self.name, header, [self.header, *self.rows], [0, *self.lines])


def as_path(source: Source) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def is_parquet(path: Path) -> bool:
    return first_bytes(path, 4) == b"PAR1"


def open_parquet(path: Path) -> Any:
    import pyarrow
    import pyarrow.parquet

    try:
        return pyarrow.parquet.ParquetFile(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path}: is truncated or damaged ({error}); copy it again.") from None


def with_ids_first(frame: Any) -> Any:
    """A data frame whose index, if it carries IDs, has become its first column."""
    counted = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    return frame if counted else frame.copy().reset_index(names=frame.index.name or "")


def read_cells(source: Source, label: str) -> Cells:
    path = as_path(source)
    if path is None or is_parquet(path):
        frame = with_ids_first(source if path is None else open_parquet(path).read().to_pandas())
        cells = frame.astype(object).where(frame.notna(), "").to_numpy()
        rows = [[str(cell) for cell in row] for row in cells]
        header = [str(name) for name in frame.columns]
        return Cells(str(path or label), header, rows, list(range(1, len(rows) + 2)))
    table = open_table(path)
    lines, rows = [table.header_line], []
    for number, fields in table.rows():
        lines.append(number)
        rows.append([clean(field) for field in fields])
    return Cells(str(path), table.header, rows, lines, table.delimiter == ";")
