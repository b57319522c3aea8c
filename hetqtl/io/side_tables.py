"""The sample map and the sampling thresholds."""

import numpy as np

from hetqtl.errors import InputError
from hetqtl.io.layouts import label
from hetqtl.io.numbers import NumberReader
from hetqtl.io.tables import read_cells
from hetqtl.settings import File


def read_sample_map(path: File) -> list[tuple[str, str]]:
    """A header, if there is one, becomes a pair that matches no sample."""
    table = read_cells(path, "sample map")
    if len(table.header) != 2:
        raise InputError(f"{path}: has {len(table.header)} columns; a sample map has two.")
    return [(one, other) for one, other in [table.header, *table.rows]]


def read_thresholds(path: File) -> dict[str, tuple[float, float]]:
    """Each trait's lower and upper threshold; a missing one means that tail was not sampled."""
    table = read_cells(path, "thresholds")
    names = [label(heading).removeprefix("eps") for heading in table.header]
    others = [place for place, name in enumerate(names) if name not in ("lower", "upper")]
    if not others or not {"lower", "upper"} <= set(names):
        raise InputError(f"{path}: needs the header: trait, lower, upper.")
    numbers = NumberReader(str(path), semicolons=table.semicolons)
    lowers, uppers = (
        numbers.row(table.column(names.index(name)), lambda row: f"line {table.lines[row + 1]}")
        for name in ("lower", "upper")
    )
    numbers.finish()
    thresholds: dict[str, tuple[float, float]] = {}
    traits = table.column(others[0])
    for row, (trait, lower, upper) in enumerate(zip(traits, lowers, uppers, strict=True)):
        if lower > upper:
            raise InputError(f"{table.where(row)}: lower is above upper; swap them.")
        if trait in thresholds:
            raise InputError(f"{table.where(row)}: {trait!r} is listed twice.")
        thresholds[trait] = (
            -np.inf if np.isnan(lower) else float(lower),
            np.inf if np.isnan(upper) else float(upper),
        )
    return thresholds
