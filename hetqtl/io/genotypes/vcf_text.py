"""The quick way through VCF text, for what programs usually write. It gives up on the rest."""

import re
import sys
import zlib
from collections.abc import Container, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import indices
from hetqtl.io.genotypes.vcf_calls import Scale
from hetqtl.io.store import RowStore
from hetqtl.io.text import open_bytes

# Enough text that one call of the parser covers many cells, and little enough to cost no memory to
# speak of.
BYTES_PER_READ = 2**20
# CHROM to ALT; QUAL, FILTER and INFO, which are not used; and FORMAT.
_SITE = re.compile(
    rb"([\w.*:+-]+\t\d{1,9}\t[!-~]+\t[!-~]+\t[!-+\--~]+(?:,[!-+\--~]+)*)"
    rb"(?:\t[^\t\n\0]+){3}\t([\w:]+)\t"
)


class Unusual(Exception):
    """htslib must read this file, or say what is wrong with it."""


class Records(NamedTuple):
    """The leading columns of a VCF."""

    chrom: list[str]
    pos: list[int]
    names: list[str]
    ref: list[str]
    alt: list[str]


def read_records(path: Path, declared: Container[str], scale: Scale, store: RowStore) -> Records:
    """Read every record's leading columns, and append its dosages to `store`.

    Of GT and DS, only those that the header has `declared` may occur. Raises `Unusual` for a file
    that htslib must read.
    """
    records, layouts = Records([], [], [], [], []), _Layouts(declared, scale)
    for text, starts in _lines(path):
        sites = [_site(text, start) for start in starts]
        cells = b"\t".join([site[1] for site in sites]).decode().split("\t")
        records.chrom.extend(map(sys.intern, cells[0::5]))
        records.pos.extend(map(int, cells[1::5]))
        for place, column in enumerate((records.names, records.ref, records.alt), 2):
            column.extend(cells[place::5])
        _parse(text, sites, layouts, store)
    return records


def copy_dosages(
    path: Path, declared: Container[str], scale: Scale, wanted: list[int], store: RowStore
) -> None:
    """Append to `store` the dosages of the records whose numbers are `wanted`, which ascend.

    The records count from zero. Otherwise this is as `read_records`.
    """
    layouts, numbers, before = _Layouts(declared, scale), indices(wanted), 0
    for text, starts in _lines(path):
        first, last = np.searchsorted(numbers, [before, before + len(starts)])
        if sites := [_site(text, starts[number - before]) for number in wanted[first:last]]:
            _parse(text, sites, layouts, store)
        if last == len(wanted):
            return
        before += len(starts)


class _Layouts(dict[bytes, tuple[int, bool, int]]):
    """For each FORMAT: how many fields it has, whether GT leads them, and the place of DS."""

    def __init__(self, declared: Container[str], scale: Scale) -> None:
        self.declared, self.scale = declared, scale

    def __missing__(self, format: bytes) -> tuple[int, bool, int]:
        keys = format.decode().split(":")
        read = [key for key in keys if key in ("GT", "DS")]
        ordinary = all(keys) and len(set(keys)) == len(keys) and "GT" not in keys[1:]
        if not (ordinary and read and all(key in self.declared for key in read)):
            raise Unusual
        self[format] = len(keys), keys[0] == "GT", keys.index("DS") if "DS" in keys else -1
        return self[format]


def _site(text: bytes, start: int) -> re.Match[bytes]:
    if site := _SITE.match(text, start):
        return site
    raise Unusual


def _parse(text: bytes, sites: list[re.Match[bytes]], layouts: _Layouts, store: RowStore) -> None:
    from hetqtl.solvers.vcf_cells import parse_cells

    records = indices([(site.end(), *layouts[site[2]]) for site in sites])
    values = np.empty((len(sites), store.width), np.float32)
    if not parse_cells(np.frombuffer(text, np.uint8), records, *layouts.scale, values):
        raise Unusual
    store.append(values)


def _lines(path: Path) -> Iterator[tuple[bytes, list[int]]]:
    """Pieces of the text below the header, each with the places where its lines start."""
    try:
        with open_bytes(path) as stream:
            while (line := stream.readline()).startswith(b"##"):
                pass
            if not line.startswith(b"#CHROM"):
                raise Unusual
            while text := stream.read(BYTES_PER_READ) + stream.readline():
                if not text.endswith(b"\n"):
                    raise Unusual
                starts, start = [], 0
                while start < len(text):
                    if text[start] <= ord("#"):
                        raise Unusual  # no record, so lines and records would be numbered apart
                    starts.append(start)
                    start = text.index(b"\n", start) + 1
                yield text, starts
    except (OSError, EOFError, zlib.error):
        raise Unusual from None
