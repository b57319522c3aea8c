"""TASSEL's tables of traits, covariates and numeric markers, which open with a tag."""

from dataclasses import replace

from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table
from hetqtl.io.text import clean

KIND, MISSING = "TASSEL table", ("-999", "-99")


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a table tagged <Trait>, <Marker> or <Phenotype>, or None."""
    if table.header[0].lower() in ("<trait>", "<marker>"):
        return Layout(KIND, table, 0, range(1, len(table.header)), "rows", missing=MISSING)
    kinds = [heading.lower() for heading in table.header]
    tagged = any(line.lower().startswith("<phenotype>") for line in table.preamble)
    if not tagged or "taxa" not in kinds or not table.top(0):
        return None
    # The first line gives each column's kind, and the second its name.
    rows, (line, names) = table.rows, next(table.rows())
    table = replace(
        table, header=[*map(clean, names)], rows=lambda: (row for row in rows() if row[0] > line)
    )
    others = [j for j, kind in enumerate(kinds) if kind in ("covariate", "factor")]
    data = [j for j, kind in enumerate(kinds) if kind == "data"]
    values = others or data if rules.scope == "covariates" else data or others
    factors = [j for j in values if kinds[j] == "factor"]
    ids = kinds.index("taxa")
    return Layout(KIND, table, ids, values, "rows", missing=MISSING, categorical=factors)
