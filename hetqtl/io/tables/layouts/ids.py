"""Find a plain table's column of IDs."""

import re

from hetqtl.io.headings import (
    UNNAMED,
    hinted_axis,
    is_annotation,
    label,
    may_name_values,
    names_ids,
    position_role,
)
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import (
    are_distinct,
    are_serials,
    are_words,
    count_rows,
    is_fraction,
)
from hetqtl.io.tables.table import Table

# Among the values a heading may look like that of IDs by chance. So IDs that are numbers are looked
# for this far in; further on, a heading must be plain, such as "id" or "sample".
LEADING_COLUMNS = 3
_ALLELES = re.compile(r"ref|alt|a[012]|\w*alleles?[012ab]?")


def id_column(table: Table, rules: Rules, words: list[int]) -> int:
    """The place of the column of IDs: that of --id-column, or else the likeliest.

    `words` are the columns that hold text. Row numbers are taken only for want of any other IDs.
    """
    if asked := rules.named("id_column", table.header):
        return asked[0]
    guess = _by_appearance(table, words)
    dropped = rules.named("ignore_column", table.header)
    # Genotypes are too many to be read twice.
    if rules.scope == "markers" or not rules.known or rules.known & {*table.header}:
        return guess
    _, columns = table.columns(range(len(table.header)))
    shared = [len(rules.known & {*column}) for column in columns]
    places = [j for j in range(len(columns)) if j == guess or not is_row_numbers(table, j)]
    # A numeric covariate can hit some numbered samples by chance, so IDs must also be distinct.
    rivals = [j for j in places if j not in dropped and 2 * len({*columns[j]}) > len(columns[j])]
    # A donor's ID may be known too, but it repeats where the sample's does not.
    repeats = len({*columns[guess]}) < len(columns[guess]) or guess in dropped
    rivals = [
        j
        for j in rivals
        if shared[j] > 2 * shared[guess]
        or (repeats and shared[j] >= max(shared[guess], 1) and are_distinct(columns[j]))
    ]
    return max(rivals, key=shared.__getitem__, default=guess)


def is_row_numbers(table: Table, column: int) -> bool:
    """Whether a column counts the rows, under a heading that R or pandas would give it."""
    return bool(UNNAMED.fullmatch(label(table.header[column]))) and count_rows(table.top(column))


def alias_column(table: Table, ids: int, words: list[int]) -> int | None:
    """The first of the text columns `words` that may hold the real IDs, or None.

    There is one only if the column `ids` has unnamed numbers, which may be the row names of a
    filtered table.
    """
    if not UNNAMED.fullmatch(label(table.header[ids])) or not are_serials(table.top(ids)):
        return None
    return next((j for j in words if are_distinct(table.top(j))), None)


def _by_appearance(table: Table, words: list[int]) -> int:
    header, first = table.header, table.top(0)
    is_chromosome = position_role(header[0]) == "chrom"
    is_placed = {*map(position_role, header[:2])} == {"chrom", "start"}
    if 0 in words and are_distinct(first) and not is_chromosome:
        return 0
    may_be_measured = may_name_values(header[0]) and 0 not in words
    if hinted_axis(header[0]) and not may_be_measured:
        return 0
    counted = is_row_numbers(table, 0)
    headed = [j for j in range(1, len(header)) if _is_headed_as_ids(table, j, j in words)]
    if names_ids(header[0]) and not may_be_measured:
        headed = [j for j in headed if j in words and hinted_axis(header[j]) and 0 not in words]
    # Beside a position, IDs may be absent or repeated.
    if found := [j for j in headed if are_distinct(table.top(j))] or headed * (
        counted or is_placed
    ):
        return found[0]
    if counted or is_chromosome or is_placed or any(map(is_fraction, first)):
        distinct = [j for j in words if j and are_distinct(table.top(j))]
        distinct = [j for j in distinct if not _ALLELES.fullmatch(label(header[j]))]
        return min(distinct, key=lambda j: is_annotation(header[j]), default=0)
    return 0


def _is_headed_as_ids(table: Table, column: int, holds_words: bool) -> bool:
    heading = table.header[column]
    if not holds_words and column >= LEADING_COLUMNS:
        name = label(heading) if len(heading) < 12 else ""
        return name in ("id", "iid", "sample", "sampleid") and not are_words(table.top(column))
    if not names_ids(heading):
        return False
    return holds_words or not (may_name_values(heading) or any(map(is_fraction, table.top(column))))
