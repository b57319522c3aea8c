"""Numbers among measurements that are plainly codes for missing, such as -999."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError, counted
from hetqtl.io.genotypes.codings import MISSING_CODES
from hetqtl.io.numbers import numbers_among
from hetqtl.io.rules import Rules

# Real measurements take these too often for a run to be stopped.
OFTEN_REAL = (-1, 9, 99)


@dataclass
class _Sightings:
    cells: int = 0
    apart: int = 0  # of those, the ones far from the rest of their feature
    beside: int = 0  # cells that are one more or less, which show how often chance gives the code
    example: str = ""


def stray_codes(
    blocks: Iterable[tuple[Sequence[str], Floats]], rules: Rules, file: str
) -> list[str]:
    """Look for codes for missing in `blocks` of names and their (features, samples) values.

    Raises where a number is plainly such a code, and returns warnings for those that may be.
    """
    genuine = numbers_among(rules.given("not_missing"))
    seen = {code: _Sightings() for code in MISSING_CODES if code not in genuine}
    for names, block in blocks:
        whole = block[(block == np.round(block)) & (block != 0)]
        for code, sightings in seen.items():
            sightings.beside += int((np.abs(whole - code) == 1).sum())
            for row in (
                np.flatnonzero((block == code).any(axis=1)).tolist() if code in whole else ()
            ):
                count = int((block[row] == code).sum())
                sightings.cells += count
                if _stands_apart(code, block[row]):
                    sightings.apart += count
                    sightings.example = sightings.example or names[row]
    warnings = []
    for code, sightings in seen.items():
        if sightings.apart > sightings.beside:
            option = f"{rules.scope}:{code:.0f}"
            message = (
                f"{file} has {counted(sightings.apart, 'value')} of {code:.0f} far from the "
                f"others, as in {sightings.example!r}. If that is a code for missing, give "
                f"--missing {option}; if it is a real value, give --not-missing {option}."
            )
            if code not in OFTEN_REAL and 2 * sightings.apart >= sightings.cells:
                raise InputError(message)
            warnings.append(message)
    return warnings


def _stands_apart(code: float, values: Floats) -> bool:
    """Whether a code is further from the other values than they are wide, or alone negative."""
    further = [each for each in MISSING_CODES if abs(each) > abs(code)]
    others = values[np.isfinite(values) & (values != code)]
    if not others.size:
        return False
    low, high = others.min(), others.max()
    if low in further or high in further:
        others = others[~np.isin(others, further)]
        low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    if code < 0 <= low < high and len(np.unique(others)) > 2:
        return code != -1 or not (others % 1).any()
    return bool(low < high and max(low - code, code - high) > high - low)


def case_control_doubts(
    blocks: Iterable[tuple[Sequence[str], Floats]], rules: Rules, file: str
) -> list[str]:
    """A warning of the first trait that is all 0, 1 and 2, if there is one.

    PLINK takes those as missing, control and case. `blocks` are as for `stray_codes`.
    """
    for names, block in blocks if "0" not in rules.given("not_missing") else ():
        for name, values in zip(names, block, strict=True):
            if {*values[np.isfinite(values)].tolist()} == {0, 1, 2}:
                return [
                    f"{name!r} in {file} is all 0, 1 and 2, and was fitted as it is. If 0 is "
                    "missing, as in PLINK's case-control coding, give --missing genes:0; if it is "
                    "a real value, give --not-missing genes:0."
                ]
    return []
