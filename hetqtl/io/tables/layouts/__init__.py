"""The layouts of tables. Each module's `recognise` gives a `Layout`, or None for another's."""

from dataclasses import replace

from hetqtl.errors import InputError
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import (
    genenetwork,
    hapmap,
    one_covariate,
    phenotype_bed,
    plain,
    plink_text,
    rqtl,
    tassel,
)
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table

FORMATS = (plink_text, phenotype_bed, hapmap, genenetwork, tassel, one_covariate, rqtl)


def special_layout(table: Table, rules: Rules) -> Layout | None:
    """The layout of the first of FORMATS that recognises a table, or None for a plain table."""
    return next(filter(None, (format.recognise(table, rules) for format in FORMATS)), None)


def recognise(table: Table, rules: Rules) -> Layout:
    """Any table's layout, `without_ignored` columns."""
    return without_ignored(special_layout(table, rules) or plain.recognise(table, rules), rules)


def without_ignored(layout: Layout, rules: Rules) -> Layout:
    """A layout without the columns of --ignore-column. Some values must be left."""
    if dropped := set(rules.named("ignore_column", layout.table.header)):
        layout = replace(
            layout,
            values=[j for j in layout.values if j not in dropped],
            positions=[j for j in layout.positions if j not in dropped],
        )
    if not layout.values:
        name = layout.table.name
        raise InputError(f"{name}: has no values; expected a header, then an ID a row.")
    return layout
