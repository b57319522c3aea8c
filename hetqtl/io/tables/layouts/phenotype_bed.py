"""The phenotype BED of tensorQTL, FastQTL and QTLtools."""

import re
from dataclasses import replace

from hetqtl.io.headings import is_annotation, label, names_groups, names_ids, position_role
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
    fourth, fifth = (re.sub(r"\d+", "0", heading) for heading in header[3:5])
    is_sample = fourth == fifth or (rules.scope == "markers" and header[3] in rules.known)
    is_value = any(map(is_fraction, table.top(3))) or (is_sample and not are_words(table.top(3)))
    is_value &= not names_ids(header[3])
    if are_words(table.top(2)) or is_value or position_role(header[3]) == "strand":
        return None
    # QTLtools has a group and then the strand; others put the strand straight after the ID.
    strand = [j for j in (4, 5) if j < len(header) and position_role(header[j]) == "strand"][:1]
    values = range(max([3, *strand]) + 1, len(header))
    if not table.is_typed and position_role(header[2]) != "end":
        table = replace(table, header=[*header[:2], "end", *header[3:]])
    labels = {"group": 4} if strand == [5] and _holds_groups(table, 4) else {}
    return Layout(KIND, table, 3, values, "columns", labels, positions=[0, 1, 2, *strand])


def _holds_groups(table: Table, column: int) -> bool:
    """Other programs put a score, a length or a kind of gene there, which genes share by chance."""
    heading = table.header[column]
    describes = is_annotation(heading) or not are_words(table.top(column))
    return bool(names_groups(heading)) or not describes
