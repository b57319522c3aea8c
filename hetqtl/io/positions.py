"""Position tables for genes and markers. Positions are one-based once read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetqtl.errors import InputError, examples
from hetqtl.io.layouts import CHROMOSOME_LABELS, FEATURE_LABELS, label
from hetqtl.io.matrix import Matrix
from hetqtl.io.numbers import base_pairs, is_missing
from hetqtl.io.plink import read_sites
from hetqtl.io.tables import Cells, as_path, read_cells
from hetqtl.settings import Source

ROLES = {
    "id": re.compile(rf"{FEATURE_LABELS.pattern}|id|name|pid|targetid|feature(id)?|ensemblgeneid"),
    "chrom": CHROMOSOME_LABELS,
    "start": re.compile(
        r"(chrom|gene|tx)?start(position|bp)?|left|s1|tss|pos|position|bp|posbp|positionbp|begin"
    ),
    "end": re.compile(r"(chrom|gene|tx)?(end|stop)(position|bp)?|right|s2"),
    "strand": re.compile(r"strand|str"),
}
MINUS, PLUS = ("-", "-1", "\u2212"), ("+", "1", "+1", ".", "", "NA", "*")


@dataclass(frozen=True)
class Span:
    chrom: str
    start: int
    end: int
    minus: bool = False

    @property
    def start_site(self) -> int:
        return self.end if self.minus else self.start


def read_positions(source: Source, what: str) -> dict[str, Span]:
    path = as_path(source)
    if path is not None and path.suffix in (".bim", ".pvar"):
        sites = read_sites(path)
        placed = zip(sites.name, sites.chrom, sites.pos, strict=True)
        return {name: Span(chrom, int(pos), int(pos)) for name, chrom, pos in placed if chrom}
    table = read_cells(source, what)
    is_bed = path is not None and ".bed" in path.suffixes
    if is_bed and table.header[1:2] and table.header[1].isdigit():
        table = table.with_header(
            ["chrom", "start", "end", "id", "", "strand"][: len(table.header)]
        )
    places = _find_columns(table)
    # A table that leads with chromosome, start and end is a BED, whose starts count from zero.
    bed_order = [places.get(role) for role in ("chrom", "start", "end", "id")] == [0, 1, 2, 3]
    is_bed = bed_order and (is_bed or table.header[0].startswith("#"))
    columns = {role: table.column(place) for role, place in places.items()}
    return _spans(table.name, columns, is_bed, [table.where(r) for r in range(len(table.rows))])


def bed_positions(matrix: Matrix) -> dict[str, Span]:
    roles = ["chrom", "start", "end", "id", "group", "strand"]
    columns = dict(zip(roles, matrix.leading, strict=False))
    return _spans(matrix.name, columns, True, [f"{matrix.name}, {n!r}" for n in matrix.rows])


def _find_columns(table: Cells) -> dict[str, int]:
    names = [label(heading) for heading in table.header]
    places = {}
    for role, pattern in ROLES.items():
        found = [place for place, name in enumerate(names) if pattern.fullmatch(name)]
        if found:
            places[role] = found[0]
    if "id" not in places and 0 not in places.values():
        places["id"] = 0
    if not {"id", "chrom", "start"} <= places.keys():
        raise InputError(
            f"{table.name}: the header ({examples(table.header, 6)}) does not name an ID, a "
            "chromosome and a position. Use: id, chrom, pos; or id, chrom, start, end, strand."
        )
    return places


def _spans(
    name: str, columns: dict[str, list[str]], zero_based: bool, where: Sequence[str]
) -> dict[str, Span]:
    starts = base_pairs(columns["start"], where.__getitem__)
    ends = base_pairs(columns["end"], where.__getitem__) if "end" in columns else starts
    starts, ends = starts + zero_based, np.where(np.isnan(ends), starts, ends)
    ends = np.maximum(ends, starts) if zero_based else ends
    strands = columns.get("strand", [""] * len(starts))
    spans: dict[str, Span] = {}
    for row, (key, chrom) in enumerate(zip(columns["id"], columns["chrom"], strict=True)):
        if is_missing(chrom) or np.isnan(starts[row]):
            continue
        if not key:
            raise InputError(f"{where[row]}: has no ID; add it or remove the row.")
        if strands[row] not in MINUS + PLUS:
            raise InputError(f"{where[row]}: the strand is {strands[row]!r}; write + or -.")
        start, end = int(starts[row]), int(ends[row])
        minus = strands[row] in MINUS or start > end
        span = Span(chrom.removesuffix(".0"), min(start, end), max(start, end), minus)
        if spans.setdefault(key, span) != span:
            raise InputError(f"{where[row]}: {key!r} is a duplicate ID with another position.")
    if not spans:
        raise InputError(f"{name}: holds no position.")
    return spans
