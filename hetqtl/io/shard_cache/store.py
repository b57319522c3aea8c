"""Work that every shard of a run would repeat, done once and kept in the checkpoint.

An entry is a file that is made under a lock and published by a rename. Without locks, several
shards may make it, all alike. Its checksums start from its name, and an entry that is damaged or
gone is made again by whoever finds it so.
"""

import contextlib
import hashlib
import json
import os
import re
import struct
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hetqtl.arrays import Indices
from hetqtl.io.results.files import atomic_write
from hetqtl.io.rows import read_rows
from hetqtl.io.states import FileStates
from hetqtl.locks import locked

Arrays = dict[str, NDArray[Any]]
Bytes = NDArray[np.uint8]
Found = TypeVar("Found")

_OWN_FILE = re.compile(r"\.?([0-9a-f]{16})-[0-9a-f]{16}\.(shared|lock)(\.[0-9a-f]{32}\.partial)?")
_WORD = struct.Struct("<I")
# Arrays are used where they lie in an entry's bytes, so each starts at a multiple of this, which
# keeps every type aligned.
_ALIGNMENT = 64


def short_digest(text: str) -> str:
    """Sixteen hexadecimal digits of a text's SHA-256, for use in a file's name."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]


@dataclass(frozen=True)
class SharedWork:
    """The entries that a run's shards keep in `folder`. Without a folder, nothing is shared."""

    folder: Path | None = None
    key: str = short_digest("")  # of all that an entry depends on, besides its name
    inputs: FileStates = field(default_factory=FileStates)  # as the key found them

    def arrays(self, name: str, make: Callable[[], Mapping[str, NDArray[Any]]]) -> Arrays:
        """The arrays that `make` returns, whether it is called here or was by an earlier shard.

        They may hold anything but objects and records. `make` must depend on nothing but the run's
        inputs and options, and `name`. It may ask for other entries. A Dask worker that cannot see
        the folder makes the arrays for itself.
        """
        if self.folder is None or not os.access(self.folder, os.W_OK):
            return dict(make())
        return self._entry(name, _read_arrays, lambda seed: _array_pieces(make(), seed))

    def rows(
        self, name: str, which: Indices, width: int, make: Callable[[], Iterable[Bytes]]
    ) -> Bytes:
        """The rows `which`, as (rows, width), of a matrix of bytes too large to read whole.

        `make` yields the whole matrix in blocks of rows. This needs a folder.
        """
        return self._entry(
            name,
            lambda path, seed: _read_rows(path, seed, which, width),
            lambda seed: _row_pieces(make(), seed),
        )

    def _entry(
        self,
        name: str,
        read: Callable[[Path, int], Found | None],
        pieces: Callable[[int], Iterable[Any]],
    ) -> Found:
        assert self.folder is not None
        path = self.folder / f"{self.key}-{short_digest(name)}.shared"
        seed = zlib.crc32(path.name.encode())

        def sound() -> Found | None:
            with contextlib.suppress(OSError):
                return read(path, seed)
            return None

        if (found := sound()) is not None:
            return found
        with locked(path.with_suffix(".lock")):
            if (found := sound()) is not None:
                return found
            with _named(path), atomic_write(path) as stream:
                stream.writelines(pieces(seed))
                self.inputs.refuse_changed()
            if (found := read(path, seed)) is None:
                raise OSError(0, "it does not read back as it was written", str(path))
            return found


def remove_shared(folder: Path, keep: Collection[str] = ()) -> None:
    """Delete the entries in a folder, except those whose keys are in `keep`.

    With nothing to keep, the folder goes too, if nothing else is in it.
    """
    for path in folder.glob("*"):
        if (own := _OWN_FILE.fullmatch(path.name)) and own[1] not in keep:
            path.unlink(missing_ok=True)
    if not keep:
        with contextlib.suppress(OSError):
            folder.rmdir()


@contextlib.contextmanager
def _named(path: Path) -> Iterator[None]:
    """Add the path to an OSError, since a failed write does not say to which file."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def _array_pieces(arrays: Mapping[str, NDArray[Any]], checksum: int) -> Iterator[Any]:
    """The length of a JSON list of the arrays, that list, the arrays, and a CRC-32 of it all."""
    listed, contents = [], list[Any]()
    for name, array in arrays.items():
        if array.dtype.hasobject or array.dtype.names:
            raise TypeError(f"{name!r} holds objects or records, which cannot be shared")
        # The order in memory decides the order of sums, and so their last bits.
        order: Any = "F" if np.isfortran(array) else "C"
        listed.append([name, array.dtype.str, array.shape, order])
        contents.append(array.ravel(order).view(np.uint8).data)
    header = json.dumps(listed).encode()
    for content in (_WORD.pack(len(header)) + header, *contents):
        for piece in (content, bytes(-len(content) % _ALIGNMENT)):
            checksum = zlib.crc32(piece, checksum)
            yield piece
    yield _WORD.pack(checksum)


def _read_arrays(path: Path, seed: int) -> Arrays | None:
    content = np.fromfile(path, np.uint8)
    body, checksum = content[: -_WORD.size].data, content[-_WORD.size :].tobytes()
    if not body or checksum != _WORD.pack(zlib.crc32(body, seed)):
        return None
    arrays: Arrays = {}
    place = _WORD.size + _WORD.unpack_from(body)[0]
    for name, dtype, shape, order in json.loads(bytes(body[_WORD.size : place])):
        place += -place % _ALIGNMENT
        arrays[name] = np.ndarray(shape, dtype, content, place, order=order)
        place += arrays[name].nbytes
    return arrays


def _row_checksums(rows: Bytes, numbers: Iterable[int], seed: int) -> Bytes:
    """Each row's CRC-32, seeded by its number so that a row in the wrong place fails too."""
    sums = [zlib.crc32(rows[j].data, seed ^ number) for j, number in enumerate(numbers)]
    return np.array(sums, "<u4").view(np.uint8).reshape(-1, _WORD.size)


def _row_pieces(blocks: Iterable[Bytes], seed: int) -> Iterator[Any]:
    done = 0
    for rows in blocks:
        yield np.hstack([rows, _row_checksums(rows, range(done, done + len(rows)), seed)]).data
        done += len(rows)


def _read_rows(path: Path, seed: int, which: Indices, width: int) -> Bytes | None:
    rows, checksums = np.hsplit(read_rows(path, which, width + _WORD.size), [width])
    return rows if np.array_equal(checksums, _row_checksums(rows, which.tolist(), seed)) else None
