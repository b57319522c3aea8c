"""Delimited text: find the delimiter and the header, and split the lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.tables.table import ROWS_TO_SNIFF, Row, Table
from hetqtl.io.text import clean, read_lines

WHITESPACE = " "
# In order of precedence: a decimal comma or a space may occur inside the fields of the others.
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
# What VCF, GEO, GeneNetwork and TASSEL put above a header.
_DECLARATION = re.compile(r'##|"?!|[ "]*@\w+\s*:|<[^>]*>[\s,;]*$')


def split(line: str, delimiter: str) -> list[str]:
    """The fields of a line, with quotes removed. WHITESPACE splits at any run of blanks."""
    if '"' not in line:
        return line.split(None if delimiter == WHITESPACE else delimiter)
    if delimiter == WHITESPACE:
        return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a wrong delimiter, tried while sniffing, makes one enormous field
        return [line]


def open_delimited(path: Path) -> Table:
    """Open a text table, finding its delimiter and its header from the first lines."""
    preamble, lines = _opening(path)
    if not lines:
        raise InputError(f"{path}: is empty.")
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0][1]):
        delimiter, lines = declared[1], lines[1:] or lines
    else:
        everything = [line for _, line in lines]
        delimiter = _sniff_delimiter([t for t in everything if t[:2] != "# "] or everything)
    place, header = find_header([list(map(clean, split(line, delimiter))) for _, line in lines])
    preamble += [line for _, line in lines[:place]]
    rows = partial(_rows, path, delimiter, header, lines[place][0])
    return Table(str(path), header, rows, lines[place][0], preamble, delimiter == ";")


def _opening(path: Path) -> tuple[list[str], list[tuple[int, str]]]:
    """The opening lines that cannot be the header, and the first few after those, numbered."""
    preamble: list[str] = []
    lines: list[tuple[int, str]] = []
    content = read_lines(path)
    for number, line in content:
        lines.append((number, line))
        if not (line.startswith("#") or _DECLARATION.match(line)):
            break
        # Of a run of comments, only the last can be a header.
        kept = int(not _DECLARATION.match(line))
        preamble += [text for _, text in lines[: len(lines) - kept]]
        lines = lines[len(lines) - kept :]
    below = (each for each in content if not each[1].startswith(("##", "!")))
    return preamble, lines + list(islice(below, ROWS_TO_SNIFF - len(lines)))


def _rows(path: Path, delimiter: str, header: list[str], header_line: int) -> Iterator[Row]:
    width = len(header)
    for number, line in read_lines(path):
        if number <= header_line:
            continue
        fields = split(line, delimiter)
        if len(fields) > width and not any(map(clean, fields[width:])):
            del fields[width:]
        if line.startswith(("#", "!", '"!')) and (len(fields) != width or not any(fields[1:])):
            continue
        if len(fields) != width:
            raise InputError(
                f"{path}, line {number}: has {len(fields)} field{'s' * (len(fields) != 1)} where "
                f"the header has {width}. Mend the row, or copy the file again if it is cut short."
            )
        if clean(fields[0]) == header[0] and list(map(clean, fields)) == header:
            continue  # the header again, where files were joined
        yield number, fields


def find_header(rows: list[list[str]]) -> tuple[int, list[str]]:
    """The header's index among a table's first rows, below any title, and its headings."""
    rows = [row or [""] for row in rows]
    place = _header_place(rows)
    header, body = rows[place], rows[place + 1 :]
    width = _commonest_width(body) if body else len(header)
    if len(header) == width - 1 and any(row[-1] for row in body):
        header = ["", *header]  # R leaves out the field above the row names
    while not header[-1] and len(header) > 1 and not any(_at(r, len(header) - 1) for r in body):
        header = header[:-1]
    return place, header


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


def _are_labels(row: list[str]) -> bool:
    return not any(re.fullmatch(r"[-+.,\deE]+|NA", field) for field in row[1:])


def _header_place(rows: list[list[str]]) -> int:
    filled = [sum(map(bool, row)) for row in rows]
    width = _commonest_width(rows[len(rows) // 2 :])
    full = min(width, max(filled))
    for place, row in enumerate(rows[:-1]):
        below = rows[place + 1]
        labels_below = _are_labels(below)
        comment = row[0].startswith("#") and (len(row) != width or below[0].startswith("#"))
        # A comment may have a word for each column by chance.
        if row[0] == "#" and all(below) and labels_below and place + 2 < len(rows):
            comment |= not _are_labels(rows[place + 2])
        sparse = filled[place] < min(full - 1, full / 2 + 0.5)
        # A line of another width is a title only if a header follows; else it is a bad header.
        misfit = (len(row) != len(below) or filled[place] == 1 < full) and labels_below
        is_r_header = len(row) == width - 1 and width > 2
        if not (comment or sparse or (misfit and not is_r_header)):
            return place
    return len(rows) - 1
