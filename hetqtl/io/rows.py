"""Read chosen rows from a file whose rows all have one length."""

import errno
import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hetqtl.arrays import Indices


def read_rows(
    path: Path, which: Indices, width: int, dtype: DTypeLike = np.uint8, offset: int = 0
) -> NDArray[Any]:
    """The rows numbered `which`, as (rows, width), of a matrix that starts at byte `offset`.

    Each run of consecutive rows is read in one call. The file is not mapped, since that would count
    as memory.
    """
    rows = np.empty((len(which), width), dtype)
    if rows.size:
        edges = [0, *(np.flatnonzero(np.diff(which) != 1) + 1).tolist(), len(which)]
        with path.open("rb", buffering=0) as stream:
            for start, stop in pairwise(edges):
                place = offset + int(which[start]) * width * rows.itemsize
                read_into(rows[start:stop], stream, place)
    return rows


def read_into(array: NDArray[Any], stream: Any, place: int) -> None:
    """Fill a contiguous array from an open file, starting at the byte `place`."""
    view = array.data.cast("B")
    while view:
        count = os.preadv(stream.fileno(), [view], place)
        if not count:
            raise OSError(errno.ENODATA, "it was cut short while in use", stream.name)
        view, place = view[count:], place + count
