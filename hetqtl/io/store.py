"""A matrix that is filled row by row, and moves to disk once it is large."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hetqtl.arrays import Floats, Indices
from hetqtl.scratch import scratch_file

MOST_BYTES_IN_MEMORY = 32 * 2**20


class RowStore:
    def __init__(self, width: int, dtype: DTypeLike = np.float64) -> None:
        self.width, self.height, self.dtype = width, 0, np.dtype(dtype)
        self._blocks: list[NDArray[Any]] = []
        self._held = 0
        self._file: Path | None = None

    def append(self, rows: NDArray[Any]) -> None:
        block = rows.astype(self.dtype, order="C").reshape(-1, self.width)
        self._blocks.append(block)
        self.height += len(block)
        self._held += block.nbytes
        if self._held > MOST_BYTES_IN_MEMORY:
            self._flush()

    def finish(self) -> "RowStore":
        if self._file is not None:
            self._flush()
        else:
            self._blocks = [np.concatenate([np.empty((0, self.width), self.dtype), *self._blocks])]
        return self

    def take(self, which: Indices, axis: int) -> Floats:
        """The chosen rows (axis 0) or columns (axis 1), each as a row of the result."""
        if axis == 0:
            return np.asarray(self._whole()[which], dtype=float)
        # Mapped pages count as resident memory, so columns are gathered from a slab at a time.
        result = np.empty((len(which), self.height))
        step = max(1, MOST_BYTES_IN_MEMORY // (self.width * self.dtype.itemsize))
        for start in range(0, self.height, step):
            result[:, start : start + step] = self._whole()[start : start + step, which].T
        return result

    def load(self) -> None:
        """Bring it into memory, to be sent to a machine that cannot see the scratch file."""
        self._blocks, self._file = [np.array(self._whole())], None

    def _whole(self) -> NDArray[Any]:
        if self._file is None:
            return self._blocks[0]
        return np.memmap(self._file, self.dtype, "r", shape=(self.height, self.width))

    def _flush(self) -> None:
        if self._file is None:
            self._file = scratch_file(".rows")
            weakref.finalize(self, self._file.unlink, missing_ok=True)
        with self._file.open("ab") as stream:
            for block in self._blocks:
                stream.write(block.tobytes())
        self._blocks, self._held = [], 0
