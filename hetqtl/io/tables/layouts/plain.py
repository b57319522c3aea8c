"""Any other table: a column of IDs, columns of values, and perhaps some that describe the rows."""

from collections.abc import Sequence
from dataclasses import replace

from hetqtl.io.headings import UNNAMED, is_annotation, label, position_role
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import are_serials, are_words, is_fraction, is_word
from hetqtl.io.tables.layouts.ids import LEADING_COLUMNS, alias_column, id_column, is_row_numbers
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.letter_calls import looks_like_call
from hetqtl.io.tables.table import Table

# Fewer rows than this do not show that a column is text, and not a mistyped number.
FEWEST_ROWS = 3
# Annotation is looked for this far in, and this many columns tell letters from numbers. A table may
# have a column for every marker, and looking at all of them would be slow.
ANNOTATION_COLUMNS, SAMPLED_COLUMNS = 30, 50
# Headings of annotation that may as well be samples.
INITIALS = ("a1", "a2", "cm", "mb", "af", "lg")


def recognise(table: Table, rules: Rules, declared: Sequence[str] = ()) -> Layout:
    """The layout of a table in no special format. Unlike the other modules', it is never None.

    `declared` are calls that the file itself names as genotypes.
    """
    header, width = table.header, len(table.header)
    lettered = rules.scope == "markers" and has_calls(table, range(1, width), rules, declared)
    if lettered:
        ends = {*range(width)[:ANNOTATION_COLUMNS], *range(width)[-ANNOTATION_COLUMNS:]}
        words = [j for j in sorted(ends) if _is_prose(table, j, rules, declared)]
    else:
        words = [j for j in range(width) if not table.is_numeric(j) and are_words(table.top(j))]
    ids = id_column(table, rules, words)
    aside = {ids, *(j for j in range(min(width, LEADING_COLUMNS)) if is_row_numbers(table, j))}
    if UNNAMED.fullmatch(label(header[0])) and are_serials(table.top(0)):
        aside.add(0)
    labels = {}
    if not rules.named("id_column", header) and (alias := alias_column(table, ids, words)):
        labels["alias"] = alias
    if rules.scope == "covariates":
        aside |= {*labels.values()}
        return Layout(
            "table", table, ids, [j for j in range(width) if j not in aside], None, labels
        )
    # A position names nothing alone. Such a table has no IDs, unless its "chrom" has them.
    roles = {
        position_role(heading) for heading in header[:ANNOTATION_COLUMNS] if is_annotation(heading)
    }
    is_unnamed = {"chrom", "start"} <= roles and _is_place(table, ids, rules)
    described = _described(table, aside - {ids} if is_unnamed else aside, lettered, rules)
    positions = [j for j in described if position_role(header[j])]
    if alleles := [j for j in described if lettered and label(header[j]) == "alleles"]:
        labels["alleles"] = alleles[0]
    if not lettered and rules.scope == "markers":
        named = {label(header[j]): j for j in described}
        labels |= (
            {"other": named["ref"], "counted": named["alt"]} if {"ref", "alt"} <= {*named} else {}
        )
    aside |= {*described, *labels.values()}
    # Where most columns are text, it stands where values belong, and the reader will say so.
    unexplained = {j for j in words if j not in aside}
    if len(table.top(0)) >= FEWEST_ROWS and 2 * len(unexplained) <= width - len(aside):
        aside |= unexplained
    else:
        aside |= {j for j in unexplained if is_annotation(header[j]) or label(header[j]) == "sex"}
    has_chromosome = any(position_role(header[j]) == "chrom" for j in positions)
    placed = has_chromosome and any(position_role(header[j]) in ("start", "tss") for j in positions)
    values = [j for j in range(width) if j not in aside]
    layout = Layout(
        "matrix", table, ids, values, None, labels, positions * placed, lettered=lettered
    )
    return _named_by_place(layout) if is_unnamed and placed else layout


def _is_place(table: Table, column: int, rules: Rules) -> bool:
    """Whether the supposed column of IDs is a part of the rows' positions."""
    if rules.named("id_column", table.header) or not position_role(table.header[column]):
        return False
    return is_annotation(table.header[column]) and not any(":" in c for c in table.top(column))


def _named_by_place(layout: Layout) -> Layout:
    first: dict[str | None, int] = {}
    for j in layout.positions:
        first.setdefault(position_role(layout.table.header[j]), j)
    columns = first | {
        role: layout.labels[role] for role in ("other", "counted") if role in layout.labels
    }
    parts = [
        columns[role] for role in ("chrom", "start", "end", "other", "counted") if role in columns
    ]
    return replace(layout, samples_in="columns", id_source="the header", named_by=parts)


def has_calls(table: Table, columns: range, rules: Rules, declared: Sequence[str] = ()) -> bool:
    """Whether the values in these columns are calls in letters.

    Any codes that the user gave or the file `declared` decide. Otherwise the last columns tell,
    since annotation comes first.
    """
    codes = rules.genotype_codes or declared
    if codes:
        return codes != ("continuous",) and any(map(is_word, codes))
    last = [j for j in columns[-SAMPLED_COLUMNS:] if not is_annotation(table.header[j])]
    cells = [cell for j in last if not table.is_numeric(j) for cell in table.top(j)]
    numbers = sum(len(table.top(0)) for j in last if table.is_numeric(j))
    numbers += sum(cell[:1].isdecimal() and not looks_like_call(cell) for cell in cells)
    return sum(is_word(cell) and looks_like_call(cell) for cell in cells) > numbers


def _is_prose(table: Table, column: int, rules: Rules, declared: Sequence[str]) -> bool:
    """Whether a column among letter calls holds text that is not calls."""
    if table.is_numeric(column) or not are_words(cells := table.top(column)):
        return False
    if label(table.header[column]) == "sex":
        return True
    known = {*rules.genotype_codes, *declared, *rules.given("missing")}
    return not any(cell in known or looks_like_call(cell) for cell in cells if is_word(cell))


def _described(table: Table, aside: set[int], lettered: bool, rules: Rules) -> list[int]:
    """The columns of annotation that cannot be read as values.

    Other columns with such headings are judged later, once the samples have been matched.
    """
    header = table.header[:ANNOTATION_COLUMNS]
    named = [j for j, heading in enumerate(header) if j not in aside and is_annotation(heading)]
    # On a plate, A1 and A2 are wells.
    if {"a3", "b1"} & {*map(label, table.header)}:
        named = [j for j in named if label(header[j]) not in ("a1", "a2")]
    chromosomes = [j for j in named if position_role(header[j]) == "chrom"]
    if any(_holds_chromosomes(table, j, rules) for j in chromosomes):
        # Further on, among the samples, a heading such as MB is someone's initials.
        return [j for j in named if j < len(named) + len(aside) + LEADING_COLUMNS]
    return [j for j in named if lettered and label(header[j]) not in INITIALS]


def _holds_chromosomes(table: Table, column: int, rules: Rules) -> bool:
    """Whether a column headed as chromosomes has them. LG, for linkage group, may be a sample."""
    heading = table.header[column]
    return label(heading) not in INITIALS or not (
        heading in rules.known or any(map(is_fraction, table.top(column)))
    )
