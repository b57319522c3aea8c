"""The quick way through VCF text, for what programs usually write. It gives up on the rest."""

import re
import sys
import zlib
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from hetqtl.arrays import indices
from hetqtl.errors import InputError
from hetqtl.io.genotypes.imputation import count_poor
from hetqtl.io.genotypes.vcf_calls import FIELDS, RECORDS_FOR_PLOIDY, Declared, Scale, is_sexed
from hetqtl.io.limits import LineWatch
from hetqtl.io.store import RowStore
from hetqtl.io.text import open_bytes
from hetqtl.scratch import scratch_file, writing_scratch

# Enough text that one call of the parser covers many cells, and little enough to cost no memory to
# speak of.
BYTES_PER_READ = 2**20
LINES_WATCHED = 32  # of each read, for the limits on text
# CHROM to ALT; QUAL and FILTER, which are not used; INFO; and FORMAT.
_SITE = re.compile(
    rb"(?P<site>(?P<chrom>[\w.*:+-]+)\t\d{1,15}\t[!-~]+\t[!-~]+\t"
    rb"(?:(?P<none>\.)|[!-+\--~]+(?P<more>,[!-+\--~]+)*))"
    rb"(?:\t[^\t\n\0]+){2}\t(?P<info>[^\t\n\0]+)\t(?P<format>[\w:]+)\t"
)
_LEADING_PHASE = re.compile(rb"\t[/|](?=[\d.])")


class Unusual(Exception):
    """htslib must read this file, or say what is wrong with it."""


@dataclass
class Records:
    """The leading columns of a VCF, and how many of its records are poorly imputed."""

    chrom: list[str] = field(default_factory=list)
    pos: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    ref: list[str] = field(default_factory=list)
    alt: list[str] = field(default_factory=list)
    poor: int = 0


def read_records(path: Path, declared: Declared, scale: Scale, store: RowStore | None) -> Records:
    """Read every record's leading columns, and append its dosages to `store` if there is one.

    Raises `Unusual` for a file that htslib must read.
    """
    records, layouts = Records(), _Layouts(declared, scale)
    for text, starts in _pieces(path):
        sites = [_site(text, start) for start in starts]
        cells = b"\t".join([site["site"] for site in sites]).decode().split("\t")
        records.chrom.extend(map(sys.intern, cells[0::5]))
        records.pos.extend(map(int, cells[1::5]))
        for place, column in enumerate((records.names, records.ref, records.alt), 2):
            column.extend(cells[place::5])
        if declared.quality:
            infos = (site["info"].decode("latin-1") for site in sites)
            records.poor += count_poor(infos, declared.quality)
        if store is not None:
            _parse(text, sites, layouts, store)
    return records


def copy_dosages(
    path: Path, declared: Declared, scale: Scale, wanted: list[int], store: RowStore
) -> None:
    """Append to `store` the dosages of the records whose numbers are `wanted`, which ascend.

    The records count from zero. Otherwise this is as `read_records`.
    """
    layouts, numbers, before = _Layouts(declared, scale), indices(wanted), 0
    for text, starts in _pieces(path):
        first, last = np.searchsorted(numbers, [before, before + len(starts)])
        if sites := [_site(text, starts[number - before]) for number in wanted[first:last]]:
            _parse(text, sites, layouts, store)
        if last == len(wanted):
            return
        before += len(starts)


def first_ploidies(path: Path) -> list[int]:
    """The most alleles in a call, for each of the first records."""
    found = []
    records = (line for line in lines_of(path) if not line.startswith(b"#"))
    for line in islice(records, RECORDS_FOR_PLOIDY):
        keys, *cells = line.split(b"\t")[8:] or [b""]
        if b"GT" in (names := keys.split(b":")):
            place = names.index(b"GT")
            calls = {call for cell in {*cells} for call in cell.split(b":")[place : place + 1]}
            found += [len(re.findall(rb"\d+|\.", call)) for call in calls]
    return found


def copy_for_htslib(path: Path, wanted: Container[int]) -> Path:
    """Copy the `wanted` records to a scratch file, without what VCF 4.4 may put before a call.

    The htslib inside cyvcf2 takes that for an error.
    """
    copy, number = scratch_file(".vcf"), 0
    with writing_scratch(), copy.open("wb") as stream:
        for line in lines_of(path):
            if line.startswith(b"#"):
                stream.write(line)
            else:
                stream.write(_LEADING_PHASE.sub(b"\t", line) if number in wanted else b"")
                number += 1
    return copy


def lines_of(path: Path) -> Iterator[bytes]:
    """Every line of a VCF, within the limits on any text. htslib has none."""
    watch = LineWatch(path)
    try:
        with open_bytes(path) as stream:
            while line := stream.readline(watch.room + 1):
                watch.saw(line)
                yield line
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: is truncated or damaged after line {watch.number} ({error}); copy it again."
        ) from None


class _Layouts(dict[tuple[bytes, ...], tuple[int, ...]]):
    """What `parse_cells` needs of a record, by the groups of `_SITE` that decide it."""

    def __init__(self, declared: Declared, scale: Scale) -> None:
        self.declared, self.scale = declared, scale

    def __missing__(self, key: tuple[bytes, ...]) -> tuple[int, ...]:
        format, chrom, *is_not_biallelic = key
        keys = format.decode().split(":")
        read = [name for name in FIELDS if name in keys and name in self.declared.fields]
        ordinary = all(keys) and len(set(keys)) == len(keys) and "GT" not in keys[1:]
        if not (ordinary and read and {*keys} & {"DS", "GT"} <= {*read}):
            raise Unusual
        used = read if not any(is_not_biallelic) else {*read} & {"DS"}
        places = (keys.index(name) if name in used else -1 for name in FIELDS[:3])
        self[key] = len(keys), keys[0] == "GT", *places, is_sexed(chrom.decode())
        return self[key]


def _site(text: bytes, start: int) -> re.Match[bytes]:
    if site := _SITE.match(text, start):
        return site
    raise Unusual


def _parse(text: bytes, sites: list[re.Match[bytes]], layouts: _Layouts, store: RowStore) -> None:
    from hetqtl.solvers.vcf_cells import parse_cells

    records = indices(
        [(site.end(), *layouts[site.group("format", "chrom", "none", "more")]) for site in sites]
    )
    values, content = np.empty((len(sites), store.width), np.float32), np.frombuffer(text, np.uint8)
    if not parse_cells(content, records, *layouts.scale, layouts.declared.alt, values):
        raise Unusual
    store.append(values)


def _pieces(path: Path) -> Iterator[tuple[bytes, list[int]]]:
    """Pieces of the text below the header, each with the places where its lines start."""
    watch = LineWatch(path)
    try:
        with open_bytes(path) as stream:
            while (line := stream.readline(watch.room + 1)).startswith(b"##"):
                watch.saw(line)
            if not line.startswith(b"#CHROM"):
                raise Unusual
            watch.saw(line)
            while text := stream.read(BYTES_PER_READ) + stream.readline(watch.room + 1):
                starts, start = [], 0
                while start < len(text):
                    starts.append(start)
                    start = text.find(b"\n", start) + 1 or len(text)
                edges = [*range(0, len(starts), 1 + len(starts) // LINES_WATCHED), len(starts)]
                for first, stop in pairwise(edges):
                    end = starts[stop] if stop < len(starts) else len(text)
                    watch.saw(text[starts[stop - 1] : end], stop - first)
                # Any other line is no record, so lines and records would be numbered apart.
                if not text.endswith(b"\n") or min(text[at] for at in starts) <= ord("#"):
                    raise Unusual
                yield text, starts
    except (OSError, EOFError, zlib.error):
        raise Unusual from None
