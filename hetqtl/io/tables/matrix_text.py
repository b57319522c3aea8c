"""Matrices from tables that are read a row at a time: text and spreadsheets."""

import sys
from collections.abc import Callable, Sequence

from hetqtl.errors import InputError
from hetqtl.io.headings import design_role
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore
from hetqtl.io.tables.layouts.cells import are_words
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.letter_calls import looks_like_call
from hetqtl.io.tables.matrix import Matrix, assembled, cell_reader, text_places
from hetqtl.io.text import clean

# More rows of words than this are no description of the samples, but a fault.
MOST_DESCRIPTIONS = 10


def from_rows(layout: Layout, rules: Rules) -> Matrix:
    """Read a table's values into a matrix, skipping the rows that describe the samples."""
    table, reader, pick = layout.table, cell_reader(layout, rules), _picker(layout.values)
    texts: dict[int, list[str]] = {j: [] for j in text_places(layout)}
    store, line, described = RowStore(len(layout.values)), 0, list[tuple[str, list[str]]]()

    def place(column: int) -> str:
        return f"{table.row_word} {line}, column {table.header[layout.values[column]]!r}"

    for line, fields in table.rows():
        if not (name := clean(fields[layout.ids])):
            raise InputError(f"{table.where(line)}: has no ID; add it or remove the row.")
        if layout.lettered and name.lower() in ("sex", "pgm"):
            described.append((name, pick(fields)))
            continue
        try:
            store.append(reader.row(pick(fields), place))
        except InputError:
            if len(described) == MOST_DESCRIPTIONS or not _describes(name, pick(fields), layout):
                raise
            described.append((name, pick(fields)))
            continue
        for j, column in texts.items():
            column.append(sys.intern(clean(fields[j])))
    matrix = assembled(layout, texts, store, reader)
    matrix.ignored += [name for name, _ in described]
    for name, cells in described:
        if role := design_role(name):
            by_id = dict(zip(matrix.columns, map(clean, cells), strict=True))
            layout.design.setdefault(role, Described(table.name, name, by_id))
    return matrix


def _picker(places: Sequence[int]) -> Callable[[list[str]], list[str]]:
    first, stop = places[0], places[-1] + 1
    if stop - first == len(places):
        return lambda fields: fields[first:stop]
    return lambda fields: [fields[j] for j in places]


def _describes(name: str, cells: list[str], layout: Layout) -> bool:
    """Whether a row holds words about each sample, such as its sex or tissue."""
    cells = [clean(cell) for cell in cells]
    if layout.lettered or len(cells) < 3 or not are_words(cells):
        return False
    return name.lower() == "sex" or not any(map(looks_like_call, cells))
