"""Matrices from tables that are read a row at a time: text and spreadsheets."""

import sys
from collections.abc import Callable, Sequence

from hetqtl.errors import InputError, examples
from hetqtl.io.headings import design_role, hinted_axis, label
from hetqtl.io.mangled import date_warnings
from hetqtl.io.numbers import number_or_none
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore
from hetqtl.io.tables.layouts.cells import are_words
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.letter_calls import looks_like_call
from hetqtl.io.tables.matrix import Matrix, assembled, cell_reader, text_places
from hetqtl.io.text import clean

# More rows of words than this are no description of the samples, but a fault.
MOST_DESCRIPTIONS = 10
# After a repeated ID so many more rows are read, so that the message can name others too.
ROWS_FOR_MORE_REPEATS = 5000


def from_rows(layout: Layout, rules: Rules) -> Matrix:
    """Read a table's values into a matrix, skipping the rows that describe the samples."""
    table, reader, pick = layout.table, cell_reader(layout, rules), _picker(layout.values)
    texts: dict[int, list[str]] = {j: [] for j in text_places(layout)}
    store, line, described = RowStore(len(layout.values)), 0, list[tuple[str, list[str]]]()
    others = (layout.labels[role] for role in ("family", "alias") if role in layout.labels)
    naming, repeats = [*others, *(layout.named_by or [layout.ids])], _Repeats(layout)

    def place(column: int) -> str:
        return f"{table.row_word} {line}, column {table.header[layout.values[column]]!r}"

    for line, fields in table.rows():
        name, is_first = clean(fields[layout.ids]), not (texts[layout.ids] or described)
        if is_first and _holds_units(name, pick(fields), layout):
            described.append((name or f"{table.row_word} {line}", pick(fields)))
            continue
        if not name:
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
        if rules.scope != "markers":  # whose IDs are made unique
            repeats.note(line, [clean(fields[j]) for j in naming])
        for j, column in texts.items():
            column.append(sys.intern(clean(fields[j])))
    repeats.refuse()
    matrix = assembled(layout, texts, store, reader)
    matrix.ignored += [name for name, _ in described]
    for name, cells in described:
        if role := design_role(name):
            by_id = dict(zip(matrix.columns, map(clean, cells), strict=True))
            layout.design.setdefault(role, Described(table.name, name, by_id))
    return matrix


class _Repeats:
    """Refuses an ID that comes twice, without waiting for the end of the file."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._lines = layout, dict[tuple[str, ...], int]()
        self._found: dict[str, tuple[int, int]] = {}  # with the two lines of each
        self._rows_since = 0

    def note(self, line: int, names: list[str]) -> None:
        if (first := self._lines.setdefault((*names,), line)) != line:
            self._found.setdefault(
                ":".join(names[-(len(self._layout.named_by) or 1) :]), (first, line)
            )
        self._rows_since += bool(self._found)
        if self._rows_since > ROWS_FOR_MORE_REPEATS:
            self.refuse()

    def refuse(self) -> None:
        if not self._found:
            return
        table, (name, (first, line)) = self._layout.table, next(iter(self._found.items()))
        axis = self._layout.samples_in or hinted_axis(table.header[self._layout.ids])
        kind = {"rows": "sample ", "columns": "gene "}.get(axis or "", "")
        dates = date_warnings([names[-1] for names in self._lines], "it")
        raise InputError(
            f"{table.where(line)}: repeats {name!r} of {table.row_word} {first}. The file has "
            f"duplicate {kind}IDs: {examples(self._found)}. Keep one of each, or name another "
            "column with --id-column." + "".join(f" Note that {each}" for each in dates)
        )


def _holds_units(name: str, cells: list[str], layout: Layout) -> bool:
    """Whether the row under the header gives the columns' units. It has no number, and no ID."""
    cells = [clean(cell) for cell in cells]
    is_unnamed = label(name) in ("", "unit", "units")
    return is_unnamed and not layout.lettered and all(number_or_none(c) is None for c in cells)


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
