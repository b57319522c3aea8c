"""Find a plain table's column of IDs."""

from hetqtl.io.headings import UNNAMED, hinted_axis, is_annotation, label, names_ids, position_role
from hetqtl.io.layouts.cells import are_distinct, are_serials, are_words, count_rows, is_fraction
from hetqtl.io.rules import Rules
from hetqtl.io.table import Table

# IDs that are numbers are looked for this far in; further on, a heading must say just "id".
LEADING_COLUMNS = 3


def id_column(table: Table, rules: Rules, words: list[int]) -> int:
    """`words` are the columns that hold text. Row numbers are taken only for want of any other."""
    if asked := rules.named("id_column", table.header):
        return asked[0]
    guess = _by_appearance(table, words)
    if not rules.known or rules.known & {*table.header}:
        return guess
    _, columns = table.columns(range(len(table.header)))
    shared = [len(rules.known & {*column}) for column in columns]
    places = [j for j in range(len(columns)) if j == guess or not is_row_numbers(table, j)]
    # A numeric covariate can hit some numbered samples by chance, so IDs must also be distinct.
    rivals = [
        j
        for j in places
        if shared[j] > 2 * shared[guess] and 2 * len({*columns[j]}) > len(columns[j])
    ]
    return max(rivals, key=shared.__getitem__, default=guess)


def is_row_numbers(table: Table, column: int) -> bool:
    return bool(UNNAMED.fullmatch(label(table.header[column]))) and count_rows(table.top(column))


def alias_column(table: Table, ids: int, words: list[int]) -> int | None:
    """Unnamed numbers may be the row names of a filtered table; then its IDs are in this column."""
    if not UNNAMED.fullmatch(label(table.header[ids])) or not are_serials(table.top(ids)):
        return None
    return next((j for j in words if are_distinct(table.top(j))), None)


def _by_appearance(table: Table, words: list[int]) -> int:
    header, first = table.header, table.top(0)
    is_chromosome = position_role(header[0]) == "chrom"
    if hinted_axis(header[0]) or (0 in words and are_distinct(first) and not is_chromosome):
        return 0
    counted = is_row_numbers(table, 0)
    headed = [j for j in range(1, len(header)) if _is_headed_as_ids(table, j, j in words)]
    if names_ids(header[0]):
        headed = [j for j in headed if j in words and hinted_axis(header[j]) and 0 not in words]
    if found := [j for j in headed if are_distinct(table.top(j))] or headed * counted:
        return found[0]
    if counted or is_chromosome or any(map(is_fraction, first)):
        distinct = [j for j in words if j and are_distinct(table.top(j))]
        return min(distinct, key=lambda j: is_annotation(header[j]), default=0)
    return 0


def _is_headed_as_ids(table: Table, column: int, holds_words: bool) -> bool:
    heading = table.header[column]
    if not holds_words and column >= LEADING_COLUMNS:
        name = label(heading) if len(heading) < 12 else ""
        return name in ("id", "iid", "sample", "sampleid") and not are_words(table.top(column))
    if not names_ids(heading):
        return False
    is_trait = label(heading) in ("phenotype", "trait")
    return holds_words or not (is_trait or any(map(is_fraction, table.top(column))))
