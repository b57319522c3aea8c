"""A header and rows of text cells, whatever kind of file holds them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

from hetqtl.io.text import clean

Row = tuple[int, list[str]]  # where it stands in the file, and its cells
# The delimiter, header and kinds of column are judged from this many rows. More would be surer, but
# the rows are held as text, and one may have a cell for every marker.
ROWS_TO_SNIFF = 40


@dataclass(frozen=True)
class Table:
    """A table whose rows can be gone through any number of times, by calling `rows`."""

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
        """A column's first cells, cleaned: at most ROWS_TO_SNIFF of them."""
        return [clean(row[column]) for row in self._top]

    def is_numeric(self, column: int) -> bool:
        """Whether the file stores a column as numbers, which spares a look at the cells."""
        return False

    @property
    def is_typed(self) -> bool:
        """Whether columns have types. Then the header is true, with only data rows below it."""
        return False

    def where(self, line: int) -> str:
        """The file and a line of it, as messages name them."""
        return f"{self.name}, {self.row_word} {line}"

    def all_rows(self) -> Iterator[Row]:
        """The header, then the rows."""
        return chain([(self.header_line, self.header)], self.rows())

    def under(self, header: list[str]) -> "Table":
        """The same table under a new header, for a file whose first line is data."""
        return replace(self, header=header, rows=self.all_rows)

    def columns(self, places: Sequence[int]) -> tuple[list[int], list[list[str]]]:
        """Each row's line number, and the cleaned cells of each column at `places`."""
        lines, columns = [], [list[str]() for _ in places]
        for line, cells in self.rows():
            lines.append(line)
            for column, place in zip(columns, places, strict=True):
                column.append(clean(cells[place]))
        return lines, columns
