"""The positions of genes and markers. Once read they count from one, in their unit's steps."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from hetqtl.arrays import Flags, Floats, Texts, texts
from hetqtl.errors import InputError, examples
from hetqtl.io.account import Account
from hetqtl.io.headings import position_role
from hetqtl.io.numbers import base_pairs, coordinates, is_missing
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import phenotype_bed
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.units import BASE_PAIRS, CENTIMORGANS, LONGEST_MAP, MEGABASES, STEPS, unit_in

MINUS = ("-", "-1", "-1.0", "\u2212", "minus", "reverse")
PLUS = ("+", "1", "1.0", "+1", "plus", "forward")
NO_STRAND = (".", "", "na", "*", "0", "?")


@dataclass(frozen=True)
class Span:
    """Where a gene or marker lies, with both ends included. `minus` is true on that strand."""

    chrom: str
    start: int
    end: int
    minus: bool = False
    site: int | None = None  # a start site that is at neither end

    @property
    def start_site(self) -> int:
        """Where transcription starts: the stated site, or else the strand's upstream end."""
        if self.site is not None:
            return self.site
        return self.end if self.minus else self.start


@dataclass(frozen=True)
class Places:
    """The fields of `Span` as arrays, with an entry for each row of a table.

    An unplaced row has no chromosome, and NaN for its start.
    """

    chrom: Texts
    start: Floats
    end: Floats
    minus: Flags
    site: Floats
    unit: str

    def spans(self, ids: Sequence[str], where: Callable[[int], str]) -> dict[str, Span]:
        """The span of each placed row, by its ID. `where(row)` names a row in messages."""
        spans: dict[str, Span] = {}
        numbers = (each.tolist() for each in (self.start, self.end, self.minus, self.site))
        for row, (key, chrom, start, end, minus, site) in enumerate(
            zip(ids, self.chrom, *numbers, strict=True)
        ):
            if not chrom:
                continue
            if not key:
                raise InputError(f"{where(row)}: has no ID; add it or remove the row.")
            span = Span(chrom, int(start), int(end), minus, int(site) if site == site else None)
            if spans.setdefault(key, span) != span:
                raise InputError(f"{where(row)}: {key!r} is a duplicate ID with another position.")
        return spans


def roles_among(header: Sequence[str], places: Sequence[int], unit: str | None) -> dict[str, int]:
    """For each role, such as "chrom" or "start", the first of the columns at `places` with it.

    If there are several maps, the one in `unit` is taken, or else the finest.
    """
    ranks = {None: 1, BASE_PAIRS: 1, MEGABASES: 2, CENTIMORGANS: 3}
    ranks |= {unit: 0} if unit not in (None, BASE_PAIRS) else {}
    roles: dict[str, int] = {}
    for j in sorted(places, key=lambda j: ranks[unit_in(header[j])]):
        if role := position_role(header[j]):
            roles.setdefault(role, j)
    return roles


def matrix_places(matrix: Matrix, samples_in: str, rules: Rules, account: Account) -> Places | None:
    """The positions in a matrix's own columns, or None if it has none.

    `account` is told which of the columns were used and which were ignored.
    """
    layout, header = matrix.layout, matrix.layout.table.header
    roles = roles_among(header, layout.positions, rules.map_unit) if samples_in == "columns" else {}
    account.ignored += [header[j] for j in layout.positions if j not in roles.values()]
    if "chrom" not in roles or not roles.keys() & {"start", "tss"}:
        account.ignored += [header[j] for j in roles.values()]
        return None
    columns = {role: (header[j], matrix.texts[j]) for role, j in roles.items()}
    is_bed = layout.kind == phenotype_bed.KIND
    return places_from(
        columns, is_bed, rules, account, lambda r: f"{matrix.name}, {matrix.rows[r]!r}"
    )


def places_from(
    columns: Mapping[str, tuple[str, list[str]]],
    zero_based: bool,
    rules: Rules,
    account: Account,
    where: Callable[[int], str],
) -> Places:
    """Read positions from `columns`, which has the heading and the cells of each role.

    `zero_based` says that starts count from zero, as in a BED. `account` is given the unit and the
    headings that were used, and `where(row)` names a row in messages.
    """
    account.used |= {role: heading for role, (heading, _) in columns.items()}
    cells = _whole_genes({role: column for role, (_, column) in columns.items()})
    leading = "start" if "start" in columns else "tss"
    heading, of_genes = columns[leading][0], rules.scope.startswith("gene")
    unit = BASE_PAIRS if zero_based else _unit(heading, cells[leading], rules, account.file, where)
    account.unit = unit

    def steps(role: str, otherwise: Floats) -> Floats:
        if role not in cells:
            return otherwise
        own = (of_genes and unit_in(columns[role][0])) or unit
        if own == BASE_PAIRS:
            return base_pairs(cells[role], where)
        return np.round(coordinates(cells[role], where, decimal=True) * STEPS[own])

    unknown = np.full(len(cells[leading]), np.nan)
    start, end = steps(leading, unknown), steps("end", unknown)
    site = steps("tss", unknown) if leading == "start" and of_genes else unknown
    end, start = np.where(np.isnan(end), start, end), start + zero_based
    end = np.maximum(end, start) if zero_based else end
    stated, minus = _strands(cells.get("strand", [""] * len(start)), where)
    minus |= start > end
    start, end = np.minimum(start, end), np.maximum(start, end)
    minus |= ~stated & (end - site < site - start)
    site = np.where(site == np.where(minus, end, start), np.nan, site)
    names = {
        name: "" if is_missing(name) else name.removesuffix(".0") for name in {*cells["chrom"]}
    }
    chrom = np.where(np.isnan(start), "", texts([names[name] for name in cells["chrom"]]))
    return Places(chrom, np.where(chrom == "", np.nan, start), end, minus, site, unit)


def _unit(
    heading: str, cells: list[str], rules: Rules, file: str, where: Callable[[int], str]
) -> str:
    named, asked = unit_in(heading), rules.map_unit
    if asked and not rules.scope.startswith("gene"):
        return asked
    if named:
        return named
    # R/qtl2 names its genetic and its physical map so.
    if kind := re.search(r"(?<![a-z])([gp])map(?![a-z])", PurePath(file).name.lower()):
        asked = CENTIMORGANS if kind[1] == "g" else MEGABASES
    values = coordinates(cells, where, decimal=asked not in (None, BASE_PAIRS))
    if np.abs(values[np.isfinite(values)]).max(initial=0) > LONGEST_MAP:
        return BASE_PAIRS
    return asked or (CENTIMORGANS if (values % 1 > 0).any() else BASE_PAIRS)


def _strands(cells: list[str], where: Callable[[int], str]) -> tuple[Flags, Flags]:
    """For each row, whether its strand is stated, and whether it is minus."""
    lower = {cell: cell.lower() for cell in {*cells}}
    if odd := [cell for cell, text in lower.items() if text not in MINUS + PLUS + NO_STRAND]:
        row = min(map(cells.index, odd))
        raise InputError(f"{where(row)}: the strand is {examples([cells[row]])}; write + or -.")
    stated = np.array([lower[cell] not in NO_STRAND for cell in cells], dtype=bool)
    return stated, np.array([lower[cell] in MINUS for cell in cells], dtype=bool)


def _whole_genes(cells: dict[str, list[str]]) -> dict[str, list[str]]:
    """featureCounts lists a gene's exons. Those on its first chromosome give its span."""
    listed = [row for row, chrom in enumerate(cells["chrom"]) if ";" in chrom]
    cells = {role: [*column] for role, column in cells.items()} if listed else cells
    for row in listed:
        chromosomes = cells["chrom"][row].split(";")
        for role, column in cells.items():
            exons = zip(column[row].split(";"), chromosomes, strict=False)
            own = [cell for cell, chrom in exons if chrom == chromosomes[0]]
            by_value = sorted(own, key=lambda cell: (len(cell), cell))
            column[row] = {"start": by_value[0], "end": by_value[-1]}.get(role, own[0])
    return cells
