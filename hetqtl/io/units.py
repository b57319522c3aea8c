"""The units of a map. Within a run a position is a whole number of steps, whatever its unit."""

import re

from hetqtl.io.headings import label

BASE_PAIRS, CENTIMORGANS, MEGABASES = "bp", "cM", "Mb"
# A centimorgan is about a megabase, so distances mean much the same in the steps of either.
STEPS = {BASE_PAIRS: 1, CENTIMORGANS: 10**6, MEGABASES: 10**6}
# No chromosome is this many cM or Mb long.
LONGEST_MAP = 10_000


def unit_in(heading: str) -> str | None:
    """The unit that a heading such as "pos_cM" names, or None."""
    name = label(heading)
    endings = {MEGABASES: "mbp?", BASE_PAIRS: "bp", CENTIMORGANS: "cm"}
    found = (
        unit for unit, ending in endings.items() if re.search(f"{ending}(pos|position)?$", name)
    )
    return next(found, None)


def are_comparable(one: str, other: str) -> bool:
    """Whether two units measure the same kind of map: both genetic, or both physical."""
    return (one == CENTIMORGANS) == (other == CENTIMORGANS)


def in_unit(steps: float, unit: str) -> float:
    """A position or distance in steps, converted to the unit itself."""
    return int(steps) if unit == BASE_PAIRS else float(steps) / STEPS[unit]


def spelt_place(chrom: str, position: float, unit: str) -> str:
    """A place as text, such as 2:1,500 or 2:31.5 cM. `position` is in `unit`, not in steps."""
    return f"{chrom}:{position:,.0f}" if unit == BASE_PAIRS else f"{chrom}:{position:.5g} {unit}"
