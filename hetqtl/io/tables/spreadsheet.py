"""Excel's .xlsx, which is read whole and so suits the small tables."""

import warnings
from pathlib import Path
from typing import Any

from hetqtl.errors import InputError, examples, import_extra
from hetqtl.io.tables.delimited import find_header
from hetqtl.io.tables.table import ROWS_TO_SNIFF, Row, Table
from hetqtl.io.text import clean, first_bytes


def is_spreadsheet(path: Path) -> bool:
    """Whether a file is a zip archive, as .xlsx is, without being named .zip."""
    return first_bytes(path, 4) == b"PK\x03\x04" and path.suffix.lower() != ".zip"


def open_spreadsheet(path: Path) -> Table:
    """Read the one sheet that has data. A workbook with several such sheets is refused."""
    sheets = _filled_sheets(path)
    if len(sheets) != 1:
        raise InputError(
            f"{path}: has data on the sheets {examples(sheets)}; save the one that is meant in a "
            "file of its own."
            if sheets
            else f"{path}: is empty."
        )
    [rows] = sheets.values()
    first = min(next(j for j, cell in enumerate(cells) if cell) for _, cells in rows)
    width = max(len(cells) for _, cells in rows)
    rows = [(line, (cells + [""] * (width - len(cells)))[first:]) for line, cells in rows]
    place, header = find_header([cells for _, cells in rows[:ROWS_TO_SNIFF]])
    body = [(line, cells[: len(header)]) for line, cells in rows[place + 1 :]]
    return Table(str(path), header, body.__iter__, rows[place][0], container="xlsx", row_word="row")


def _filled_sheets(path: Path) -> dict[str, list[Row]]:
    openpyxl = import_extra("openpyxl", "formats", "Reading a spreadsheet")
    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except Exception as error:  # whatever its zip and XML parsers raise
        raise InputError(
            f"{path}: is a damaged spreadsheet, or another kind of archive ({error}). "
            "Save the table as .xlsx or CSV."
        ) from None
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    texts = ([clean("" if c is None else str(c)) for c in row] for row in sheet.values)
    return [(line, cells) for line, cells in enumerate(texts, 1) if any(cells)]
