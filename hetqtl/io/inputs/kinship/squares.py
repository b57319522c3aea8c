"""Kinship as a square table: with labels along both sides, along one, or without any."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.headings import names_ids
from hetqtl.io.inputs.formats import read_matrix
from hetqtl.io.inputs.kinship.file import KinshipFile
from hetqtl.io.numbers import NumberReader, is_missing
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import are_distinct, count_rows, is_fraction, is_word
from hetqtl.io.tables.matrix import CELLS_PER_BLOCK
from hetqtl.io.tables.table import Table
from hetqtl.io.text import clean
from hetqtl.settings import Source


def labelled(source: Source) -> KinshipFile:
    """Open a matrix with the same labels on its rows and columns, in any order."""
    matrix = read_matrix(source, Rules("kinship"))
    if sorted(matrix.rows) != sorted(matrix.columns):
        raise InputError(
            f"{matrix.name}: a kinship matrix has the same samples along both sides, or no labels, "
            f"but its {counted(len(matrix.rows), 'row is', 'rows are')} {examples(matrix.rows, 3)} "
            f"and its {counted(len(matrix.columns), 'column')} {examples(matrix.columns, 3)}."
        )
    place = {name: j for j, name in enumerate(matrix.columns)}
    columns = indices([place[name] for name in matrix.rows])

    def read(places: Indices) -> Floats:
        blocks = np.array_split(places, 1 + len(places) * len(columns) // CELLS_PER_BLOCK)
        return np.concatenate([matrix.take(rows, "columns")[:, columns[places]] for rows in blocks])

    heading = matrix.layout.table.header[matrix.layout.ids]
    return KinshipFile(matrix.name, "labelled matrix", len(columns), [matrix.rows], read, heading)


def without_some_labels(table: Table) -> KinshipFile | None:
    """Open a matrix that lacks labels along one side or both, as its shape tells; or give None."""
    header, corner = table.header, table.header[0]
    if is_missing(corner) or names_ids(corner):
        return None
    firsts = [clean(cells[0]) for _, cells in table.all_rows()]
    height, width = len(firsts), len(header)
    read = partial(_values, replace(table, rows=table.all_rows))
    if height == width - 1 and not any(map(is_word, header[1:])) and _are_labels(firsts):
        return KinshipFile(
            table.name, "matrix with labelled rows", height, [firsts], partial(read, 1)
        )
    if height == width + 1 and _are_labels(header):
        read = partial(_values, table, 0)
        return KinshipFile(table.name, "matrix with labelled columns", width, [header], read)
    if is_word(corner):
        return None
    if height != width:
        raise InputError(
            f"{table.name}: has {counted(height, 'row')} of {counted(width, 'number')}, but a "
            "kinship matrix is square. If it has labels, give them along both sides."
        )
    return KinshipFile(table.name, "matrix without labels", height, [], partial(read, 0))


def _are_labels(cells: list[str]) -> bool:
    """Numbers from zero are not: pandas writes them, and they would match others by chance."""
    is_counted = cells[0] == "0" and count_rows(cells)
    return are_distinct(cells) and not is_counted and not any(map(is_fraction, cells))


def _values(table: Table, first: int, places: Indices) -> Floats:
    """The square at `places`, of the values that start in the column `first`."""
    numbers, wanted = NumberReader(table.name, table.semicolons), {*places.tolist()}
    columns = (places + first).tolist()

    def parsed(line: int, cells: list[str]) -> Floats:
        own = [clean(cells[j]) for j in columns]
        return numbers.row(own, lambda j: f"line {line}, column {columns[j] + 1}")

    rows = [parsed(*row) for place, row in enumerate(table.rows()) if place in wanted]
    numbers.finish()
    return np.array(rows)
