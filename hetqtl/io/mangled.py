"""Gene names that a spreadsheet has rewritten."""

import re
from collections.abc import Sequence

from hetqtl.errors import counted, examples

_MONTH = r"(jan|feb|m[aä]?r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-zä]{0,6}\.?"
# What Excel makes of SEPT2, MARCH1 and RIKEN's 2310009E13. A date may be left as its day's number.
_MANGLED = re.compile(
    rf"(?i:\d\d?\.?[-/ ]{_MONTH}([-/ ]\d\d(\d\d)?)?|{_MONTH}[-/ ]\d\d?|\d\.\d+e\+\d\d)"
    r"|\d{4}-\d\d-\d\d([ T]00:00:00)?|\d\d?[/.]\d\d?[/.]\d\d(\d\d)?"
    r"|(?P<day>(3[6-9]|4\d)\d{3}(\.0)?)"
)


def date_warnings(names: Sequence[str], file: str) -> list[str]:
    """A warning if a few of the genes' names look like what a spreadsheet made of them."""
    found = [match for match in map(_MANGLED.fullmatch, names) if match]
    # Entrez's IDs are numbers too, but of any length.
    if sum(name.isdecimal() for name in names) > sum(bool(match["day"]) for match in found):
        found = [match for match in found if not match["day"]]
    if not found or 2 * len(found) > len(names):
        return []
    return [
        f"{file} has {counted(len(found), 'gene')} named like a date or a number "
        f"({examples(match[0] for match in found)}), as Excel rewrites SEPT2 and MARCH1. Such a "
        "name matches no position or list; restore it from the original file."
    ]
