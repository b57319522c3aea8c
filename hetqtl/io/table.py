"""A header and rows of text cells, whatever kind of file holds them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

from hetqtl.io.text import clean

Row = tuple[int, list[str]]  # where it stands in the file, and its cells
ROWS_TO_SNIFF = 40


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    rows: Callable[[], Iterator[Row]]  # each as wide as the header, and not yet cleaned
    header_line: int = 1
    preamble: Sequence[str] = ()  # marked lines above the header, which some formats fill
    semicolons: bool = False  # which makes a comma a decimal mark
    container: str = ""  # the kind of file, if it is not text
    row_word: str = "line"

    @cached_property
    def _top(self) -> list[list[str]]:
        return [cells for _, cells in islice(self.rows(), ROWS_TO_SNIFF)]

    def top(self, column: int) -> list[str]:
        """Its first cells."""
        return [clean(row[column]) for row in self._top]

    def is_numeric(self, column: int) -> bool:
        """Whether the file itself says so, which spares a look at the cells."""
        return False

    @property
    def is_typed(self) -> bool:
        """Such a table has a true header, and no rows of another kind below it."""
        return False

    def where(self, line: int) -> str:
        return f"{self.name}, {self.row_word} {line}"

    def all_rows(self) -> Iterator[Row]:
        return chain([(self.header_line, self.header)], self.rows())

    def under(self, header: list[str]) -> "Table":
        """The same table, for a file whose first line is data."""
        return replace(self, header=header, rows=self.all_rows)

    def columns(self, places: Sequence[int]) -> tuple[list[int], list[list[str]]]:
        """Each row's line, and these columns' cells."""
        lines, columns = [], [list[str]() for _ in places]
        for line, cells in self.rows():
            lines.append(line)
            for column, place in zip(columns, places, strict=True):
                column.append(clean(cells[place]))
        return lines, columns
