"""GeneNetwork's .geno, which declares its calls in lines such as @mat:B."""

import re
from dataclasses import replace

from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import plain
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a table with @mat and @pat lines above its header, or None."""
    lines = (re.match(r'[ "]*@(\w+)\s*:\s*([^\s,;"]+)', line) for line in table.preamble)
    declared = {line[1].lower(): line[2] for line in lines if line}
    if not {"mat", "pat"} <= declared.keys():
        return None
    return replace(
        plain.recognise(table, rules, (declared["mat"], declared["pat"])),
        kind="GeneNetwork .geno",
        samples_in="columns",
        missing=(declared.get("unk", "U"),),
        codes=(declared["mat"], declared.get("het", "H"), declared["pat"]),
    )
