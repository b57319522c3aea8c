"""The phenotype BED of tensorQTL, FastQTL and QTLtools."""

from dataclasses import replace

from hetqtl.io.headings import label, names_ids, position_role
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import are_words, is_fraction
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table

KIND = "phenotype BED"


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a table that leads with chromosome, start, end and ID, or None."""
    header = table.header
    if len(header) < 5 or position_role(header[0]) != "chrom" or "start" not in label(header[1]):
        return None
    # Other tables lead with a position too. Theirs has no end, or no ID after it.
    is_value = any(map(is_fraction, table.top(3))) and not names_ids(header[3])
    if are_words(table.top(2)) or is_value or position_role(header[3]) == "strand":
        return None
    # QTLtools has a group and then the strand; others put the strand straight after the ID.
    strand = [j for j in (4, 5) if j < len(header) and position_role(header[j]) == "strand"][:1]
    values = range(max([3, *strand]) + 1, len(header))
    if not table.is_typed and position_role(header[2]) != "end":
        table = replace(table, header=[*header[:2], "end", *header[3:]])
    labels = {"group": 4} if strand == [5] else {}
    return Layout(KIND, table, 3, values, "columns", labels, positions=[0, 1, 2, *strand])
