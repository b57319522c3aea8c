"""Data for a page's script, in few bytes."""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd

FDR_LEVELS = (0.01, 0.05, 0.1, 0.2)  # the usual ones, among which a reader chooses
POSITIONS = ("pos", "start_site", "interval_start", "interval_end", "start", "stop")


def packed(data: Any) -> str:
    """JSON, deflated and in base 64, which `unpacked` in common.js reads."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def columns_of(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Each column as a list, with None where a cell is empty. Only positions keep every digit."""
    columns = {}
    for name, column in table.items():
        codes, distinct = pd.factorize(column)
        values = distinct.tolist()
        if column.dtype.kind == "f":
            values = [_short(value, name in POSITIONS) for value in values]
        columns[name] = np.array([*values, None], dtype=object)[codes].tolist()
    return columns


def _short(value: float, is_exact: bool) -> float | None:
    """To four digits, unless that would move a q-value onto a level of the FDR."""
    if abs(value) == float("inf"):
        return None
    if value.is_integer():
        return int(value)
    return value if is_exact or (short := float(f"{value:.4g}")) in FDR_LEVELS else short
