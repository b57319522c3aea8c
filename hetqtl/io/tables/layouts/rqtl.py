"""R/qtl's crosses: csv, csvr, csvs and csvsr.

In csv, each column is a phenotype or a marker, and the two rows under the header hold the markers'
chromosomes and positions in cM. csvr is that turned on its side. The split forms have the
phenotypes in a file of their own. Each is reshaped into a plain table of what the option asks for.
"""

import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from hetqtl.errors import InputError
from hetqtl.io.headings import (
    DESIGN_ROLES,
    SAMPLES,
    design_role,
    label,
    may_name_values,
    names_animals,
    names_ids,
)
from hetqtl.io.numbers import is_missing, number_or_none
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import plain
from hetqtl.io.tables.layouts.cells import are_distinct, are_words, is_fraction
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.letter_calls import looks_like_call
from hetqtl.io.tables.table import ROWS_TO_SNIFF, Row, Table
from hetqtl.io.text import clean

KIND = "R/qtl cross"
NUMBERED = f"{KIND} without IDs"
_CHROMOSOME = re.compile(r"(?i:chr.*|[xyzw]|mt?|un|[ivx]+)|[A-Z]|[\w.]*\d\w*")
# A four-way cross has the most kinds of call.
MOST_CALLS = 14


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a cross's markers, traits or covariates, as `rules.scope` asks; or None."""
    header = table.header
    if table.container in ("Parquet", "data frame") or len(header) < 2 or not table.top(0):
        return None
    has_map = len(table.top(0)) > 1
    if has_map and len(header) > 3 and header[0] and not header[1] and header[-1]:
        rows = (cells[1:] for _, cells in table.all_rows())
        if _are_markers(rows, map_cells := 1 + (not header[2]), rules):
            return _reshaped(table, map_cells, rules)
    if has_map and header[0] and not table.top(0)[0] and table.top(len(header) - 1)[0]:
        columns = map(table.top, reversed(range(len(header))))
        if _are_markers(columns, map_cells := 1 + (not table.top(0)[1]), rules):
            return _reshaped(_turned(table), map_cells, rules)
    data, heads_ids = header[1:], names_ids(header[0]) and not may_name_values(header[0])
    if header[0] and not heads_ids and (any(map(is_fraction, data)) or not are_distinct(data)):
        is_headed = any(label(cells[0]) == "id" for _, cells in table.rows())
        return _reshaped(table, 0, rules) if is_headed and rules.scope != "markers" else None
    return None


def _are_markers(candidates: Iterable[list[str]], map_cells: int, rules: Rules) -> bool:
    """Whether those with a first cell are mostly markers, and not measurements with their units.

    Each has `map_cells` cells of the map, then its values. A marker shows two of three signs: a
    chromosome's name, a position, and calls.
    """
    declared, votes = {*(rules.options.genotype_codes or "").split(",")}, []
    for cells in islice((each for each in candidates if clean(each[0])), ROWS_TO_SNIFF):
        values = {cell for cell in map(clean, cells[map_cells:]) if not is_missing(cell)}
        are_calls = all(looks_like_call(cell) or cell in declared for cell in values)
        signs = (
            bool(_CHROMOSOME.fullmatch(clean(cells[0]))),
            map_cells == 2 and number_or_none(cells[1]) is not None,
            are_calls or (len(values) <= MOST_CALLS and not any(map(is_fraction, values))),
        )
        votes.append(sum(signs) >= 2)
    return 2 * sum(votes) > len(votes)


def _turned(table: Table) -> Table:
    cells = [[sys.intern(cell) for cell in row] for _, row in table.all_rows()]

    def rows() -> Iterator[Row]:
        return ((j + 1, [row[j] for row in cells]) for j in range(1, len(table.header)))

    header = [clean(row[0]) for row in cells]
    return replace(table, header=header, rows=rows, header_line=1, row_word="column")


def _reshaped(table: Table, map_cells: int, rules: Rules) -> Layout:
    """The layout from a table with a row for each phenotype and marker.

    A row has a name, then `map_cells` cells of the map, then the values.
    """
    first = 1 + map_cells

    def is_marker(cells: list[str]) -> bool:
        return bool(map_cells and clean(cells[1]))

    phenotypes = [(line, cells) for line, cells in table.all_rows() if not is_marker(cells)]
    unnamed = {
        line: f"{table.row_word} {line}" for line, cells in phenotypes if not clean(cells[0])
    }
    phenotypes = [(line, [unnamed.get(line, cells[0]), *cells[1:]]) for line, cells in phenotypes]
    names = [clean(cells[0]) for _, cells in phenotypes]
    own = [j for j, name in enumerate(map(label, names)) if name == "id" or SAMPLES.fullmatch(name)]
    own = rules.named("id_column", names) or sorted(own, key=lambda j: label(names[j]) != "id")
    if rules.scope == "markers" and len(phenotypes) == 1 and are_distinct(phenotypes[0][1][first:]):
        own = own or [0] * (not any(map(is_fraction, phenotypes[0][1][first:])))
    if was_numbered := not own and rules.options.cross_design is not False:
        dropped = rules.named("ignore_column", names)
        own = [j for j, name in enumerate(names) if names_animals(name) and j not in dropped]
        own = [j for j in own if are_distinct([*map(clean, phenotypes[j][1][first:])])]
    ids = [str(number) for number in range(1, len(table.header) - map_cells)]
    corner, kind = "sample", NUMBERED
    if own:
        corner, *cells = map(clean, phenotypes.pop(own[0])[1])
        ids, kind = cells[map_cells:], KIND
    id_source = f"the phenotype {corner!r}" if own else "their order"
    design = {
        role: Described(table.name, name, dict(zip(ids, map(clean, cells[first:]), strict=True)))
        for _, cells in phenotypes
        if (role := design_role(name := clean(cells[0])))
    }
    known: dict[str, Any] = {"id_source": id_source, "design": design}
    known["was_numbered"] = was_numbered and bool(own)
    if rules.scope == "markers":
        source, header = table.all_rows, ["marker", *["chr", "cM"][:map_cells], *ids]
        table = replace(table, header=header, rows=lambda: (r for r in source() if is_marker(r[1])))
        lettered = plain.has_calls(table, range(first, len(header)), rules)
        layout = Layout(kind, table, 0, range(first, len(header)), "columns", lettered=lettered)
        return replace(layout, positions=range(1, first) if map_cells == 2 else (), **known)
    rows = [(line, [cells[0], *cells[first:]]) for line, cells in phenotypes]
    turned = _turned(replace(table, header=[corner, *ids], rows=rows.__iter__))
    turned = replace(turned, row_word="sample")
    described = [
        j
        for j in range(1, len(turned.header))
        if label(turned.header[j]) in DESIGN_ROLES or are_words(rows[j - 1][1][1:])
    ]
    others = [j for j in range(1, len(turned.header)) if turned.header[j] not in unnamed.values()]
    traits = [j for j in others if j not in described]
    # A different word for each individual is a name, and no category.
    described = [j for j in others if j in described and not are_distinct(rows[j - 1][1][1:])]
    if rules.scope == "covariates" and not described:
        raise InputError(
            f"{table.name}: has no sex, pgm or phenotype of categories to take as a covariate. "
            "Give the covariates in a table of their own."
        )
    values = described if rules.scope == "covariates" else traits
    return Layout(kind, turned, 0, values, "rows", **known)
