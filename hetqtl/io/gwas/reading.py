"""Stream a GWAS file, and keep the rows that may be a study's markers."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv
from scipy.special import ndtri, ndtri_exp

from hetqtl.arrays import Flags, Floats, Indices, Texts
from hetqtl.errors import InputError, examples
from hetqtl.io.gwas.layout import Layout
from hetqtl.io.limits import Progress
from hetqtl.io.text import read_blocks

MISSING = ["", "NA", "#NA", "#N/A", "N/A", "n/a", "na", "NaN", "nan", "-nan", "NULL", "None", "."]
# PLINK also writes a row for each covariate, and REGENIE for each interaction.
ADDITIVE = ["ADD", "ADD-CONDTL"]
TEXTS = ("chrom", "id", "second_id", "effect", "other")
# Positions are looked up by their last bits, in a table with this many places for each.
PLACES_PER_POSITION = 32
# A p-value that is written as zero is taken as the least double, whose log10 is this.
LEAST_LOG10 = -323.0


@dataclass(frozen=True)
class Variants:
    """Some rows of a GWAS."""

    rows: int  # in the whole file
    chromosomes: set[str]  # all that it names
    # Has the TEXTS, and pos (from 1), beta, se, frequency, n and is_ratio; null or NaN if unknown.
    table: pa.Table

    def numbers(self, name: str) -> Floats:
        return np.asarray(self.table[name].to_numpy(), float)


def read_variants(layout: Layout, positions: Indices, ids: Texts) -> Variants:
    """Keep the rows that have one of these `positions`, on any chromosome, or of these `ids`.

    A few other rows are kept too. Memory grows with those that are kept, and not with the file.
    """
    is_wanted = np.zeros(2 ** (PLACES_PER_POSITION * len(positions)).bit_length(), bool)
    is_wanted[positions & (len(is_wanted) - 1)] = True
    wanted_ids, progress = pa.array(ids, pa.string()), Progress(layout.path, "variants")
    kept, rows, chromosomes, tests = [], 0, set[str](), set[str]()
    # Each look-up of IDs builds its table afresh, so it serves at least as many rows as it has IDs.
    for table in _tables(layout, len(ids)):
        if "test" in layout.columns:
            tests.update(pc.unique(table["test"]).drop_null().to_pylist()[:10])
            table = table.filter(pc.is_in(table["test"], pa.array([*ADDITIVE, None])))
        progress.reached(rows := rows + len(table))
        pos, chosen = _numbers(table, "pos", layout), np.zeros(len(table), bool)
        pos = pos + (layout.described.get("coordinate_system") == "0-based")
        if layout.has_positions:
            chromosomes.update(pc.unique(table["chrom"]).drop_null().to_pylist())
            whole = np.nan_to_num(pos, posinf=0, neginf=0).clip(0, 2**40).astype(np.intp)
            chosen = is_wanted[whole & (len(is_wanted) - 1)]
        for role in layout.columns.keys() & {"id", "second_id"}:
            chosen |= pc.is_in(table[role], wanted_ids).to_numpy()
        kept.append(_standard(table.filter(chosen), pos[chosen], layout))
    if not rows:
        why = f"no additive test, only {examples(sorted(tests))}" if tests else "no variants"
        raise InputError(f"{layout.path}: has {why}.")
    return Variants(rows, chromosomes, pa.concat_tables(kept).combine_chunks())


def _tables(layout: Layout, fewest: int) -> Iterator[pa.Table]:
    """Yield the roles' columns as text, in tables of at least `fewest` rows, but for the last."""
    names, header = [str(j) for j in range(len(layout.headings))], layout.header.encode()
    used = {str(j): role for role, j in layout.columns.items()}
    converting = csv.ConvertOptions(
        column_types=dict.fromkeys(used, pa.string()),
        include_columns=[*used],
        null_values=MISSING,
        strings_can_be_null=True,
    )
    parsing = csv.ParseOptions(delimiter=layout.delimiter)
    options = csv.ReadOptions(column_names=names), parsing, converting
    held: list[pa.Table] = []
    for number, block in enumerate(read_blocks(layout.path)):
        if not number:
            block = block[max(block.find(header), 0) :]
        # The header comes again where the files of several chromosomes were joined.
        block = block.replace(header, b"") if header in block else block
        try:
            table = _parsed(block, layout, options)
        except pa.ArrowInvalid as error:
            raise InputError(_fault(layout, block, error)) from None
        held += [] if table is None else [table.rename_columns([*used.values()])]
        if held and sum(map(len, held)) >= fewest:
            yield pa.concat_tables(held)
            held = []
    yield from [pa.concat_tables(held)] if held else []


def _parsed(block: bytes, layout: Layout, options: tuple[Any, ...]) -> pa.Table | None:
    if block.isspace() or not block:
        return None
    if layout.delimiter == " " and layout.header.split() != layout.header.split(" "):
        block = _unpadded(block, " ")
    try:
        return csv.read_csv(pa.BufferReader(block), *options)
    except pa.ArrowInvalid:  # Looking for lines of spaces would slow every other file.
        lines = [line for line in block.splitlines() if line.strip(b' \t,;"\x1a')]
        block = _unpadded(b"\n".join([*lines, b""]), layout.delimiter)
        return csv.read_csv(pa.BufferReader(block), *options) if lines else None


def _unpadded(block: bytes, delimiter: str) -> bytes:
    """Leave one space between fields, since PLINK 1.9 pads its columns."""
    if delimiter != " ":
        return block
    letters = np.frombuffer(b"\n" + block.replace(b"\t", b" ") + b"\n", np.uint8)
    letters = letters[1:][(letters[1:] != ord(" ")) | (letters[:-1] > ord(" "))]
    return letters[:-1][(letters[:-1] != ord(" ")) | (letters[1:] > ord(" "))].tobytes()


def _fault(layout: Layout, block: bytes, error: Exception) -> str:
    delimiter, count = layout.delimiter.strip().encode() or None, len(layout.headings)
    for line in filter(bytes.strip, block.splitlines()):
        if (found := len(line.split(delimiter))) != count:
            return (
                f"{layout.path}: the row that begins {examples([line.decode(errors='replace')])} "
                f"has {found} fields, and the header has {count}. The file may be truncated; "
                "copy it again, or mend that row."
            )
    return f"{layout.path}: cannot be read as a table in UTF-8 ({error})."


def _numbers(table: pa.Table, role: str, layout: Layout) -> Floats:
    """A column's values, with NaN for missing. All are NaN if the file lacks it."""
    if role not in layout.columns:
        return np.full(len(table), np.nan)
    try:
        return np.asarray(table[role].cast(pa.float64()).to_numpy(), float)
    except pa.ArrowInvalid:
        cells = [(cell or "").strip() for cell in table[role].to_pylist()]
    values = np.full(len(cells), np.nan)
    for j, cell in enumerate(cells):
        try:
            values[j] = np.nan if cell in MISSING else float(cell)
        except ValueError:
            raise InputError(
                f"{layout.path}: {examples([cell])} in the column "
                f"{layout.headings[layout.columns[role]]} is not a number. Write numbers with a "
                "decimal point, and NA for a missing one."
            ) from None
    return values


def _standard(table: pa.Table, pos: Floats, layout: Layout) -> pa.Table:
    """Give the kept rows the columns of `Variants`, whichever of their sources each row has."""
    none = pa.nulls(len(table), pa.string())
    texts = {
        role: pc.utf8_trim_whitespace(table[role]) if role in layout.columns else none
        for role in (*TEXTS, "ref", "alt")
    }
    ref, alt = texts.pop("ref"), texts.pop("alt")
    if "other" not in layout.columns:
        texts["other"] = pc.if_else(pc.equal(texts["effect"], ref), alt, ref)

    def read(role: str) -> Floats:
        return _numbers(table, role, layout)

    with np.errstate(all="ignore"):
        is_ratio = np.isnan(beta := read("beta"))
        beta, se = np.where(is_ratio, np.log(read("ratio")), beta), read("se")
        if (lacks := ~(se > 0) & np.isfinite(beta)).any():
            se = se.copy()
            se[lacks] = _implied_errors(table.filter(lacks), beta[lacks], is_ratio[lacks], layout)
    numbers = {"pos": pos, "beta": beta, "se": se, "frequency": read("frequency"), "n": read("n")}
    return pa.table(texts | numbers | {"is_ratio": is_ratio & np.isfinite(beta)})


def _implied_errors(table: pa.Table, beta: Floats, is_ratio: Flags, layout: Layout) -> Floats:
    """From a test statistic, or else a p-value, or else a 95% confidence interval."""
    z, p, neg_log10_p, lower, upper = (
        _numbers(table, role, layout) for role in ("z", "p", "neg_log10_p", "lower", "upper")
    )
    logs = np.where(np.isnan(p), -neg_log10_p, np.log10(p))
    for j in np.flatnonzero(p == 0).tolist():  # The text may hold what a double cannot.
        exact = Decimal(table["p"][j].as_py())
        logs[j] = float(exact.log10()) if exact else LEAST_LOG10
    z = np.where(np.isnan(z), ndtri_exp(logs * np.log(10) - np.log(2)), z)
    width = np.where(is_ratio, np.log(upper / lower), upper - lower)
    errors = np.abs(beta / z)
    return np.where(np.isfinite(errors) & (errors > 0), errors, width / (2 * ndtri(0.975)))
