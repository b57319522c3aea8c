"""tensorQTL's file of an interaction: a sample and its value on each line, without a header."""

from pathlib import PurePath

from hetqtl.io.headings import heads_ids
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import is_word
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of such a covariate, which is named after its file; or None."""
    if rules.scope != "covariates" or len(table.header) != 2 or table.row_word != "line":
        return None
    sample, value = table.header
    is_heading = not sample or heads_ids(sample)
    if is_heading or (is_word(value) and value not in table.top(1)):
        return None
    name = PurePath(table.name.removesuffix(".gz")).stem
    return Layout("table without a header", table.under(["sample", name]), 0, [1], "rows")
