"""The thresholds at which traits were sampled."""

import numpy as np

from hetqtl.errors import InputError
from hetqtl.io.headings import label
from hetqtl.io.numbers import NumberReader
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.opening import open_table
from hetqtl.settings import File


def read_thresholds(path: File) -> dict[str, tuple[float, float]]:
    """Read each trait's lower and upper threshold.

    A missing one means that the tail was not sampled, and is returned as infinite.
    """
    table = open_table(path, "thresholds")
    names = [label(heading).removeprefix("eps") for heading in table.header]
    others = [place for place, name in enumerate(names) if name not in ("lower", "upper")]
    if not others or not {"lower", "upper"} <= set(names):
        raise InputError(f"{path}: needs the header: trait, lower, upper.")
    ids = min(others, key=lambda j: is_row_numbers(table, j))
    lines, (traits, *cells) = table.columns([ids, names.index("lower"), names.index("upper")])
    numbers = NumberReader(str(path), semicolons=table.semicolons)
    lowers, uppers = (numbers.row(column, lambda row: f"line {lines[row]}") for column in cells)
    numbers.finish()
    thresholds: dict[str, tuple[float, float]] = {}
    for line, trait, lower, upper in zip(lines, traits, lowers, uppers, strict=True):
        if lower > upper:
            raise InputError(f"{table.where(line)}: lower is above upper; swap them.")
        if trait in thresholds:
            raise InputError(f"{table.where(line)}: {trait!r} is listed twice.")
        thresholds[trait] = (
            -np.inf if np.isnan(lower) else float(lower),
            np.inf if np.isnan(upper) else float(upper),
        )
    return thresholds
