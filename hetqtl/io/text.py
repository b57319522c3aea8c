"""The one place where text files are unpacked and decoded."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from hetqtl.errors import InputError
from hetqtl.io.limits import LineWatch
from hetqtl.settings import Source

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXPORT = (
    "which is not read. Save a table with the samples' IDs as text or Parquet, after summing any "
    "single cells by donor"
)
UNREADABLE = {
    b"PK\x03\x04": "a zip archive; unpack it",
    b"\xd0\xcf\x11\xe0": "an old spreadsheet; save it as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it or use gzip",
    b"%%MatrixMarket": f"in Matrix Market's format, {_EXPORT}",
    b"\x89HDF": f"in HDF5, as .h5ad and .loom are, {_EXPORT}",
    b"X\n\0\0\0": f"an R object, {_EXPORT}",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n"), f"an R workspace, {_EXPORT}"),
    b"ARROW1": f"in Arrow's Feather format, {_EXPORT}",
    b"\x93NUMPY": f"a NumPy array, {_EXPORT}",
}
GZIP, ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
BLOCK_BYTES = 2**23  # large enough that a parser can share a block among its threads
_PADDING = " \t\xa0\u200b\ufeff"


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, unpacked if it is compressed with gzip or zstd."""
    try:
        with path.open("rb") as probe:
            magic = probe.read(4)
        if magic == ZSTD:
            import pyarrow

            return io.BufferedReader(pyarrow.input_stream(path, compression="zstd"))
        return cast(IO[bytes], gzip.open(path) if magic.startswith(GZIP) else path.open("rb"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """A file's first `count` bytes, unpacked. Refuses a pipe, and a file that cannot be read."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError(f"{path}: is a pipe or device; inputs are read twice, so save it first.")
    with open_bytes(path) as stream:
        try:
            return stream.read(count)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is truncated or damaged ({error}); copy it again.") from None


def _encoding(path: Path) -> str:
    head = first_bytes(path)
    for magic, what in UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{path}: is {what}.")
    for mark, encoding in BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros):
            return encoding
    if 0 in head:
        raise InputError(f"{path}: is a binary file in no format that this option reads.")
    return "utf-8-sig"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line's number, from one, and its text. Blank lines are skipped."""
    watch, encoding = LineWatch(path), _encoding(path)
    with io.TextIOWrapper(open_bytes(path), encoding, errors="surrogateescape") as stream:
        try:
            while line := stream.readline(watch.room + 1):
                is_blank = len(line) <= watch.room and not line.strip(_PADDING + '\n,;"\x1a')
                watch.saw(line, is_blank=is_blank)
                if not line.isascii() and re.search("[\udc80-\udcff]", line):
                    raise InputError(
                        f"{path}, line {watch.number}: is not UTF-8, and its code page cannot be "
                        "told; save the file as UTF-8."
                    )
                if not is_blank:
                    yield watch.number, line.rstrip("\n\x1a")
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise InputError(
                f"{path}: is truncated or damaged after line {watch.number} ({error}); "
                "copy it again."
            ) from None


def read_blocks(path: Path) -> Iterator[bytes]:
    """Yield whole lines in UTF-8, some megabytes at a time, for a parser that wants speed."""
    encoding, rest = _encoding(path), b""
    decoder = None if encoding == "utf-8-sig" else codecs.getincrementaldecoder(encoding)()
    with open_bytes(path) as stream:
        try:
            while block := stream.read(BLOCK_BYTES):
                block = decoder.decode(block).encode() if decoder else block
                end = (block.rfind(b"\n") + 1) or (block.rfind(b"\r") + 1)
                if not end and len(rest) > BLOCK_BYTES:
                    raise InputError(
                        f"{path}: has a line of many megabytes; check its line breaks."
                    )
                if end:
                    yield b"".join([rest, memoryview(block)[:end]])
                rest = block[end:] if end else rest + block
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise InputError(f"{path}: is truncated or damaged ({error}); copy it again.") from None
    yield rest


def clean(field: str) -> str:
    """A field without padding, or the `="0101"` guard that spreadsheets use for text."""
    field = field.strip(_PADDING)
    return field[2:-1] if field.startswith('="') and field.endswith('"') else field


def as_path(source: Source) -> Path | None:
    """The source as a path, or None if it is a data frame."""
    return Path(source) if isinstance(source, str | os.PathLike) else None
