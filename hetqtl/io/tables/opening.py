"""Open any source as a table of text cells: text, a spreadsheet, Parquet or a data frame."""

from pathlib import Path
from typing import Any

from hetqtl.errors import InputError, examples
from hetqtl.io.headings import heads_ids
from hetqtl.io.tables.delimited import open_delimited
from hetqtl.io.tables.parquet import arrow_errors, is_parquet, open_parquet
from hetqtl.io.tables.spreadsheet import is_spreadsheet, open_spreadsheet
from hetqtl.io.tables.table import Table
from hetqtl.io.text import as_path, clean, read_lines
from hetqtl.settings import Source


def open_table(source: Source, label: str) -> Table:
    """Open a file or a data frame as a table. `label` names a data frame in messages."""
    path = as_path(source)
    if path is None:
        return _from_frame(source, label, "data frame")
    if is_parquet(path):
        schema, _, select = open_parquet(path)
        with arrow_errors(path):
            columns = select(list(range(len(schema)))).replace_schema_metadata(schema.metadata)
            return _from_frame(columns.to_pandas(), str(path), "Parquet")
    table = open_spreadsheet(path) if is_spreadsheet(path) else open_delimited(path)
    _refuse_shifted_header(table)
    return table


def _refuse_shifted_header(table: Table) -> None:
    """R writes no heading above its row names, and a spreadsheet then puts the gap at the end."""
    *headings, last = table.header
    if last or len(headings) < 2 or not all(headings) or not all(table.top(len(headings))):
        return
    if not heads_ids(headings[0]) or all(map(str.isdecimal, table.top(0))):
        raise InputError(
            f"{table.name}: column {len(table.header)} has no name, and the headings may all stand "
            "one column too far left, as when a spreadsheet saves a table from R. If "
            f"{headings[0]!r} does not belong above {examples(table.top(0), 2)}, move them right; "
            "otherwise add the name."
        )


def with_ids_first(frame: Any) -> Any:
    """A data frame whose index, if it carries IDs, has become its first column."""
    counted = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    names = [name or "" for name in frame.index.names]
    return frame if counted else frame.copy().reset_index(names=names, allow_duplicates=True)


def _from_frame(frame: Any, name: str, container: str) -> Table:
    frame = with_ids_first(frame)
    if not len(frame.columns):
        raise InputError(f"{name}: is empty.")
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = [(line, [str(cell) for cell in row]) for line, row in enumerate(cells, 1)]
    header = [str(heading) for heading in frame.columns]
    return Table(name, header, rows.__iter__, 0, container=container, row_word="row")


def read_id_list(path: Path) -> list[str]:
    """Read one ID from each line of a text file or a spreadsheet, skipping comments.

    A line with PLINK's `FID IID` pair comes back whole, and the caller takes the part that it
    knows.
    """
    if is_spreadsheet(path):
        lines = [" ".join(cells) for _, cells in open_spreadsheet(path).all_rows()]
    else:
        lines = [line for _, line in read_lines(path)]
    names = [clean(line).rstrip(",;") for line in lines if not line.startswith("#")]
    names = [name[1:-1] if name[:1] == name[-1:] == '"' else name for name in names]
    if not any(names):
        raise InputError(f"{path}: is empty; give one ID a line.")
    return [name for name in names if name.strip()]
