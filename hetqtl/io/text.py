"""The one place where text files are decoded and split into fields."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, cast

from hetqtl.errors import InputError

WHITESPACE = " "
# In order of precedence: a decimal comma or a space may occur inside the fields of the others.
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
LINES_TO_SNIFF = 40
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = {
    b"PK\x03\x04": "a spreadsheet or zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"BZh9": "compressed with bzip2; unpack it or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it or use gzip",
}
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_PADDING = " \t\xa0\u200b\ufeff"


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as probe:
            zipped = probe.read(2) == b"\x1f\x8b"
        return cast(IO[bytes], gzip.open(path) if zipped else path.open("rb"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None


def first_bytes(path: Path, count: int = 4096) -> bytes:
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
    """Numbered lines, without the blank ones."""
    number = 0
    encoding = _encoding(path)
    with io.TextIOWrapper(open_bytes(path), encoding, errors="surrogateescape") as stream:
        try:
            for number, line in enumerate(stream, 1):
                if not line.isascii() and re.search("[\udc80-\udcff]", line):
                    raise InputError(
                        f"{path}, line {number}: is not UTF-8, and its code page cannot be "
                        "told; save the file as UTF-8."
                    )
                if line.strip(_PADDING + '\n,;"\x1a'):
                    yield number, line.rstrip("\n\x1a")
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise InputError(
                f"{path}: is truncated or damaged after line {number} ({error}); copy it again."
            ) from None


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == WHITESPACE else delimiter)
    if delimiter == WHITESPACE:
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a wrong delimiter, tried while sniffing, makes one enormous field
        return [line]


def clean(field: str) -> str:
    """A field without padding, or the `="0101"` guard that spreadsheets use for text."""
    field = field.strip(_PADDING)
    return field[2:-1] if field.startswith('="') and field.endswith('"') else field


@dataclass(frozen=True)
class TextTable:
    path: Path
    delimiter: str
    header: list[str]
    header_line: int

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows below the header, each as wide as it. Fields are not yet cleaned."""
        width = len(self.header)
        for number, line in read_lines(self.path):
            if number <= self.header_line:
                continue
            fields = split(line, self.delimiter)
            if len(fields) > width and not any(map(clean, fields[width:])):
                del fields[width:]
            if line.startswith("#") and (len(fields) != width or not any(fields[1:])):
                continue
            if len(fields) != width:
                raise InputError(
                    f"{self.path}, line {number}: has {len(fields)} fields where the header has "
                    f"{width}. Mend the row, or copy the file again if it is cut short."
                )
            if clean(fields[0]) == self.header[0] and list(map(clean, fields)) == self.header:
                continue  # the header again, where files were joined
            yield number, fields


def open_table(path: Path) -> TextTable:
    """Find the delimiter and the header, below any title."""
    content = ((number, line) for number, line in read_lines(path) if not line.startswith("##"))
    lines = list(islice(content, LINES_TO_SNIFF))
    if not lines:
        raise InputError(f"{path}: is empty.")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1]):
        delimiter, lines = declared[1], lines[1:] or lines
    else:
        everything = [line for _, line in lines]
        delimiter = _sniff_delimiter([t for t in everything if t[:2] != "# "] or everything)
    rows = [list(map(clean, split(line, delimiter))) for _, line in lines]
    place = _header_place(rows)
    header, body = rows[place], rows[place + 1 :]
    width = _commonest_width(body) if body else len(header)
    if len(header) == width - 1 and any(row[-1] for row in body):
        header = ["", *header]  # R leaves out the field above the row names
    while not header[-1] and len(header) > 1 and not any(_at(r, len(header) - 1) for r in body):
        header = header[:-1]
    return TextTable(path, delimiter, header, lines[place][0])


def _at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _commonest_width(rows: list[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _sniff_delimiter(lines: list[str]) -> str:
    for delimiter in DELIMITERS:
        rows = [split(line.strip(" ") if delimiter != "\t" else line, delimiter) for line in lines]
        divided = [row for row in rows if len(row) > 1 and any(map(clean, row[1:]))]
        if 2 * len(divided) >= len(rows):
            # Commas only below the header are decimal commas in a file separated by spaces.
            words = [len(line.split()) for line in lines[:2]]
            if delimiter == "," and len(rows[0]) == 1 and min(words) == max(words) > 1:
                continue
            return delimiter
    return "\t"


def _header_place(rows: list[list[str]]) -> int:
    filled = [sum(map(bool, row)) for row in rows]
    width = _commonest_width(rows[len(rows) // 2 :])
    full = min(width, max(filled))
    for place, row in enumerate(rows[:-1]):
        below = rows[place + 1]
        labels_below = not any(re.fullmatch(r"[-+.,\deE]+|NA", field) for field in below[1:])
        comment = row[0].startswith("#") and (len(row) != width or below[0].startswith("#"))
        sparse = filled[place] < min(full - 1, full / 2 + 0.5)
        # A line of another width is a title only if a header follows; else it is a bad header.
        misfit = (len(row) != len(below) or filled[place] == 1 < full) and labels_below
        is_r_header = len(row) == width - 1 and width > 2
        if not (comment or sparse or (misfit and not is_r_header)):
            return place
    return len(rows) - 1


def read_id_list(path: Path) -> list[str]:
    """One ID a line. Of PLINK's `FID IID` pairs the reader of the list takes what it knows."""
    names = [clean(line).rstrip(",;") for _, line in read_lines(path) if not line.startswith("#")]
    names = [name[1:-1] if name[0] == name[-1] == '"' else name for name in names if name]
    if not names:
        raise InputError(f"{path}: is empty; give one ID a line.")
    return names
