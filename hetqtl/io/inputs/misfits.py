"""Tables that cannot be read because of their form, which a message about one cell would miss."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from itertools import combinations, islice
from pathlib import Path

from hetqtl.errors import InputError, counted
from hetqtl.io.headings import heads_ids, is_annotation
from hetqtl.io.tables.delimited import DELIMITERS, split
from hetqtl.io.tables.layouts.cells import are_words, is_fraction, is_word
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.parquet import is_parquet, open_parquet
from hetqtl.io.tables.table import Table
from hetqtl.io.text import as_path, clean
from hetqtl.settings import Source

# A long table is at most this wide, and this many of its rows reach a second trait.
LONG_COLUMNS, LONG_ROWS = 40, 60_000
_RATIO = re.compile(r"\d+/\d+")


@contextlib.contextmanager
def naming_the_form(sources: Iterable[Source]) -> Iterator[None]:
    """Replace an `InputError` about one of these tables, if the table's form is the real cause."""
    try:
        yield
    except InputError as error:
        for path in filter(None, map(as_path, sources)):
            if str(path) in str(error) and (cause := _cause(path)):
                raise InputError(f"{path}{cause}") from None
        raise


def _cause(path: Path) -> str:
    with contextlib.suppress(InputError):
        if not is_parquet(path) or len(open_parquet(path).schema) <= LONG_COLUMNS:
            table = open_table(path, "table")
            return _short_header(table) or _ratios(table) or _long(table)
    return ""


def _short_header(table: Table) -> str:
    """A header that does not fit the rows passes for a title, and the first row for a header."""
    width = len(table.header)
    if not table.preamble or 2 * sum(map(is_word, table.header[-20:])) > min(width, 20):
        return ""
    own = max(len(split(table.preamble[-1].strip(), each)) for each in DELIMITERS)
    if own == width or not width / 2 < own < 2 * width or table.preamble[-1].startswith("##"):
        return ""
    fault = counted(abs(width - own), "field") + (" short" if own < width else " too long")
    return (
        f", line {table.header_line}: has {width} fields where the header has {own}, so the header "
        f"is {fault}. Give every column a heading; a phenotype BED with six leading columns needs "
        "gid and strand after the ID."
    )


def _ratios(table: Table) -> str:
    cells = [cell for j in range(len(table.header))[-3:] for cell in table.top(j)]
    ratios = [cell for cell in cells if _RATIO.fullmatch(cell)]
    # Calls such as 0/1 look the same, but stay small.
    if 2 * len(ratios) <= len(cells) or all(len(cell) == 3 and cell[2] < "3" for cell in ratios):
        return ""
    return (
        f": its cells, such as {ratios[0]!r}, are ratios of counts, as in leafcutter's "
        "perind.counts. Prepare them first, as its prepare_phenotype_table.py does."
    )


def _long(table: Table) -> str:
    """Two columns of names repeat, and go through their combinations once each."""
    header = table.header
    if len(header) > LONG_COLUMNS:
        return ""
    rows = [[*map(clean, cells)] for _, cells in islice(table.rows(), LONG_ROWS)]
    headed = [j for j, name in enumerate(header) if heads_ids(name)]
    worded = [j for j in range(len(header)) if are_words(table.top(j))]
    named = [j for j in dict.fromkeys(headed + worded) if not any(map(is_fraction, table.top(j)))]
    kinds = {j: len({row[j] for row in rows}) for j in named}
    if len(rows) in kinds.values():
        return ""  # it has a column of IDs
    for one, other in combinations(
        [j for j in named if j in headed or not is_annotation(header[j])], 2
    ):
        is_crossed = min(kinds[one], kinds[other]) > 1 and kinds[one] * kinds[other] <= 2 * len(
            rows
        )
        if is_crossed and len({(row[one], row[other]) for row in rows}) == len(rows):
            return (
                f": is a long table, with a row for each {header[one]!r} and {header[other]!r}. "
                "Make it wide, with a row for each sample and a column for each trait, assay or "
                "marker, as R's pivot_wider does."
            )
    return ""
