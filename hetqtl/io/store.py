"""A matrix that is filled row by row, and moves to disk once it is large.

On disk a value is its place in a table of the distinct values, in one byte or two. Only a matrix
with too many of those is stored as it came.
"""

import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hetqtl.arrays import Floats, Indices
from hetqtl.io.rows import read_into, read_rows
from hetqtl.scratch import scratch_file, writing_scratch

# Small inputs then need no scratch file, while large ones add little to a process's memory.
MOST_BYTES_IN_MEMORY = 32 * 2**20
# Once it is on disk anyway, rows are coded while they are still in the processor's cache.
BYTES_PER_WRITE = 2**20
# As many values as a code of two bytes can tell apart.
MOST_DISTINCT = 2**16


def decoded(stored: NDArray[Any], table: Floats | None) -> Floats:
    """A store's rows as doubles. If there is a `table`, the `stored` cells are places in it."""
    if table is None:
        return stored.astype(float)
    return table.astype(float, copy=False).take(stored, mode="clip")  # which is the fastest


class _Coder:
    """Values are told apart by their bits, so NaN and minus zero come back as they were."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        from hetqtl.solvers.distinct import SLOT_BITS

        self._known = np.zeros(MOST_DISTINCT, f"u{dtype.itemsize}")
        self._slots = np.full(2**SLOT_BITS, -1, np.int32)
        self.table: Floats = np.empty(0, dtype)

    def codes(self, rows: NDArray[Any]) -> NDArray[Any] | None:
        """Each value's place in the table, which grows as needed. None if the table is full."""
        from hetqtl.solvers.distinct import number_patterns

        codes, known = np.empty(rows.shape, np.uint16), self._known
        patterns = rows.view(known.dtype).ravel()
        count = number_patterns(patterns, known, len(self.table), self._slots, codes.ravel())
        if count < 0:
            return None
        self.table = known[:count].view(rows.dtype)
        return codes.astype(np.uint8) if count <= 2**8 else codes


class RowStore:
    """A (height, width) matrix: `append` its rows, `finish` it, and only then read it."""

    def __init__(self, width: int, dtype: DTypeLike = np.float64) -> None:
        self.width, self.height, self.dtype = width, 0, np.dtype(dtype)
        self.stored_as = self.dtype
        self.table: Floats | None = None  # if the stored rows are places in it
        self._blocks: list[NDArray[Any]] = []
        self._held = 0
        self._file: Path | None = None
        self._coder: _Coder | None = None

    def append(self, rows: NDArray[Any]) -> None:
        """Add one row (width,) or several (rows, width)."""
        block = rows.astype(self.dtype, order="C").reshape(-1, self.width)
        self._blocks.append(block)
        self._held += block.nbytes
        if self._held > (BYTES_PER_WRITE if self._file else MOST_BYTES_IN_MEMORY):
            self._flush()

    def finish(self) -> "RowStore":
        """End the filling, and return this store, ready to be read."""
        if self._file is None:
            self._blocks = [np.concatenate([np.empty((0, self.width), self.dtype), *self._blocks])]
            self.height = len(self._blocks[0])
        elif self._blocks:
            self._flush()
        self._coder = None
        return self

    def stored(self, rows: Indices) -> NDArray[Any]:
        """These rows (rows, width) as they are held; `decoded` gives their values."""
        if self._file is None:
            return self._blocks[0][rows]
        return read_rows(self._file, rows, self.width, self.stored_as)

    def take(self, which: Indices, axis: int) -> Floats:
        """The chosen rows (axis 0) or columns (axis 1), each as a row of the result."""
        if axis == 0:
            return decoded(self.stored(which), self.table)
        # Mapped pages count as resident memory, so columns are gathered from a slab at a time.
        result = np.empty((len(which), self.height))
        for slab in _slabs(self.height, self.width * self.stored_as.itemsize):
            result[:, slab] = decoded(self._whole()[slab, which], self.table).T
        return result

    def tally(self, rows: Indices, columns: Indices) -> Iterator[tuple[Floats, Indices]]:
        """Yield the values in these rows and columns, and how often each occurs.

        They come some at a time, and a value may come again.
        """
        for slab in _slabs(len(rows), 8 * self.width):
            cells = self.stored(rows[slab])
            cells = (cells if len(columns) == self.width else cells.take(columns, 1)).ravel()
            if self.table is None:
                yield cells, np.ones(len(cells), np.intp)
            else:
                counts = np.bincount(cells, minlength=len(self.table))
                yield self.table[counts > 0], counts[counts > 0]

    @property
    def bytes_in_memory(self) -> int:
        return sum(block.nbytes for block in self._blocks)

    def spill(self) -> None:
        """Move a finished store to disk."""
        if self._file is None and self.height:
            self.height = 0
            self._flush()
            self._coder = None

    def transpose(self) -> None:
        """Swap the rows and columns of a finished store, in place."""
        if self._file is None:
            self._blocks = [np.ascontiguousarray(self._blocks[0].T)]
        else:
            size, old = self.stored_as.itemsize, self._file
            self._new_file()
            with old.open("rb", buffering=0) as stream:
                for slab in _slabs(self.width, self.height * size):
                    columns = np.empty((self.height, slab.stop - slab.start), self.stored_as)
                    for row, cells in enumerate(columns):
                        read_into(cells, stream, (row * self.width + slab.start) * size)
                    self._write(np.ascontiguousarray(columns.T))
            old.unlink()
        self.height, self.width = self.width, self.height

    def load(self) -> None:
        """Bring the rows into memory, to be sent to a machine that cannot see the scratch file."""
        self._blocks, self._file = [self.stored(np.arange(self.height))], None

    def _whole(self) -> NDArray[Any]:
        if self._file is None:
            return self._blocks[0]
        return np.memmap(self._file, self.stored_as, "r", shape=(self.height, self.width))

    def _flush(self) -> None:
        rows = self._blocks[0] if len(self._blocks) == 1 else np.concatenate(self._blocks)
        self._blocks, self._held = [], 0
        if self._file is None:
            self._new_file()
            self._coder = _Coder(self.dtype)
        codes = self._coder.codes(rows) if self._coder else None
        if codes is None:
            self._widen(self.dtype)
            self._coder = self.table = None
        elif self._coder:
            self._widen(codes.dtype)
            rows, self.table = codes, self._coder.table
        self._write(rows)
        self.height += len(rows)

    def _widen(self, dtype: np.dtype[Any]) -> None:
        """Write the rows so far again, if the next ones need more bytes a value."""
        old, narrow, self.stored_as = self._file, self.stored_as, dtype
        if old is None or self.table is None or dtype == narrow:
            return
        self._new_file()
        for slab in _slabs(self.height, self.width * self.dtype.itemsize):
            codes = read_rows(old, np.arange(slab.start, slab.stop), self.width, narrow)
            self._write(self.table[codes] if dtype == self.dtype else codes.astype(dtype))
        old.unlink()

    def _new_file(self) -> None:
        self._file = scratch_file(".rows")
        weakref.finalize(self, self._file.unlink, missing_ok=True)

    def _write(self, rows: NDArray[Any]) -> None:
        assert self._file is not None
        with writing_scratch(), self._file.open("ab") as stream:
            stream.write(rows.data)


def share_memory(stores: Sequence[RowStore]) -> None:
    """Move all these finished stores to disk if together they hold more memory than one may."""
    if sum(store.bytes_in_memory for store in stores) > MOST_BYTES_IN_MEMORY:
        for store in stores:
            store.spill()


def _slabs(count: int, bytes_each: int) -> Iterator[slice]:
    step = max(1, MOST_BYTES_IN_MEMORY // bytes_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
