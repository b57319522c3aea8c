"""HapMap tables, as TASSEL and GAPIT keep them: eleven columns, then nucleotide calls."""

from hetqtl.io.headings import label
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table

KIND = "HapMap"
# TASSEL's calls for insertions and deletions, whose - cannot be told from a missing call.
INDELS = ("+", "++", "+-", "-+", "0")


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a table with HapMap's eleven leading columns, or None."""
    names = [label(heading) for heading in table.header[:11]]
    if len(names) < 11 or "alleles" not in names[1] or names[10] != "qccode":
        return None
    values, missing = range(11, len(table.header)), ("N", "NN", *INDELS)
    return Layout(KIND, table, 0, values, "columns", {"alleles": 1}, (2, 3), missing, lettered=True)
