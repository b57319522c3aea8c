"""What the first cells of a column look like."""

from itertools import pairwise

from hetqtl.io.numbers import is_missing, number_or_none


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return number_or_none(cell) is None and not is_missing(cell)


def is_fraction(cell: str) -> bool:
    """Whether a cell is a number that is not whole."""
    return (number_or_none(cell) or 0) % 1 > 0


def are_words(cells: list[str]) -> bool:
    """Whether all the cells that are not missing are words, and there is at least one."""
    present = (cell for cell in cells if not is_missing(cell))
    return is_word(next(present, "")) and all(map(is_word, present))


def are_distinct(cells: list[str]) -> bool:
    """Whether no cell is empty and none is repeated."""
    return all(cells) and len(set(cells)) == len(cells)


def are_serials(cells: list[str]) -> bool:
    """Whether the cells are distinct whole numbers, as IDs and row numbers are."""
    return are_distinct(cells) and all(cell.isascii() and cell.isdecimal() for cell in cells)


def count_rows(cells: list[str]) -> bool:
    """Whether the cells count up by one: from zero, as pandas does, or from one, as R does."""
    if cells[:1] not in (["0"], ["1"]) or not are_serials(cells):
        return False
    return all(after == str(int(before) + 1) for before, after in pairwise(cells))
