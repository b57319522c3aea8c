"""The files of --gene-positions and --marker-positions."""

from collections.abc import Sequence
from pathlib import Path

from hetqtl.errors import InputError, counted, examples
from hetqtl.io.account import Account, column_name
from hetqtl.io.genotypes.plink import is_site_list, read_sites
from hetqtl.io.headings import label, names_ids, position_role
from hetqtl.io.inputs.control_file import ControlFile
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.positions import Span, places_from, roles_among
from hetqtl.io.tables.table import Table
from hetqtl.io.text import as_path
from hetqtl.io.units import BASE_PAIRS, CENTIMORGANS
from hetqtl.settings import Source, is_control_file

BED_COLUMNS = ["chrom", "start", "end", "id", "score", "strand"]
NO_ALLELE = ("0", ".", "NA")

# The headings of two alleles, as `label` spells them, under what --genotype-codes calls the first.
# A table that names the counted allele needs no such word.
ALLELE_PAIRS = {
    "": [
        (a, b)
        for a in ("effectallele", "countedallele", "counted")
        for b in ("otherallele", "other", "")
    ],
    "ALT": [("alt", "ref"), ("altallele", "refallele")],
    "A1": [("a1", "a2"), ("allele1", "allele2")],
}
ALLELE_PAIRS |= {b: [p[::-1] for p in ALLELE_PAIRS[a]] for a, b in (("ALT", "REF"), ("A1", "A2"))}


def read_positions(source: Source, rules: Rules) -> tuple[dict[str, Span], Account]:
    """Each ID's span from a table, a BED or PLINK's list of markers, and the file's account.

    The account holds the unit of the positions.
    """
    path = as_path(source)
    if path is not None and is_control_file(path) and rules.scope == "marker-positions":
        spans, account = _from_table(ControlFile.of(path).map(rules.map_unit), None, rules)
    elif path is not None and is_site_list(path):
        spans, account = _from_plink(path, rules)
    else:
        spans, account = _from_table(open_table(source, rules.scope), path, rules)
    if not spans:
        raise InputError(f"{account.file}: holds no position.")
    account.option, account.contents = f"--{rules.scope}", counted(len(spans), "position")
    return spans, account


def read_alleles(
    source: Source, rules: Rules, account: Account
) -> dict[str, tuple[str, str]] | None:
    """Each marker's counted allele and its other one, from the file of `read_positions`.

    It is empty if the file has alleles and nothing says which is counted, and None if it has none.
    """
    path, counted = as_path(source), rules.options.counted_allele
    if path is not None and is_control_file(path):
        return None
    if path is not None and is_site_list(path):
        sites = read_sites(path)[0]
        both = (sites.effect_allele, sites.other_allele)[:: -1 if counted in ("REF", "A2") else 1]
        found = dict(zip(sites.name, zip(*both, strict=True), strict=True)) if counted else {}
        return found if any(sites.effect_allele) else None
    table = open_table(source, rules.scope)
    dropped = rules.named("ignore_column", table.header)
    places = {label(name): j for j, name in enumerate(table.header) if j not in dropped and name}
    held = {
        word: [places[name] for name in pair if name]
        for word, pairs in ALLELE_PAIRS.items()
        for pair in reversed(pairs)
        if {*pair} - {""} <= places.keys()
    }
    if counted not in held:
        return {} if held else None
    used = [table.header[j] for j in held[counted]]
    account.used |= dict(zip(("effect allele", "other allele"), used, strict=False))
    account.ignored = [name for name in account.ignored if name not in used]
    ids = next(
        j for j in range(len(table.header)) if column_name(table.header, j) == account.id_column
    )
    names, *cells = table.columns([ids, *held[counted]])[1]
    effect, other, *_ = (*cells, [""] * len(names))
    return {
        name: (a * (a not in NO_ALLELE), b * (b not in NO_ALLELE))
        for name, a, b in zip(names, effect, other, strict=True)
    }


def _from_plink(path: Path, rules: Rules) -> tuple[dict[str, Span], Account]:
    unit = CENTIMORGANS if rules.map_unit == CENTIMORGANS else BASE_PAIRS
    sites, _ = read_sites(path, unit)
    placed = zip(sites.name, sites.chrom, sites.pos, strict=True)
    spans = {name: Span(chrom, int(pos), int(pos)) for name, chrom, pos in placed if chrom}
    return spans, Account(str(path), "PLINK's list of markers", unit=unit)


def _from_table(table: Table, path: Path | None, rules: Rules) -> tuple[dict[str, Span], Account]:
    is_bed = path is not None and ".bed" in path.suffixes
    if is_bed and table.header[1:2] and table.header[1].isdigit():
        table = table.under([*BED_COLUMNS, *[""] * len(table.header)][: len(table.header)])
    header, dropped = table.header, rules.named("ignore_column", table.header)
    kept = [j for j in range(len(header)) if j not in dropped]
    roles = roles_among(header, kept, rules.map_unit)
    others = [j for j in kept if not position_role(header[j])]
    signs = [j for j in others if {*table.top(j)} - {"."} in ({"+"}, {"-"}, {"+", "-"})]
    if signs and rules.scope == "gene-positions":
        roles.setdefault("strand", signs[0])
    if not others or "chrom" not in roles or not roles.keys() & {"start", "tss"}:
        raise InputError(
            f"{table.name}: the header ({examples(header, 6)}) does not name an ID, a "
            "chromosome and a position. Use: id, chrom, pos; or id, chrom, start, end, strand."
        )
    ids = _id_column(table, others, rules)
    # A table that leads with chromosome, start and end is a BED, whose starts count from zero.
    bed_order = [*map(roles.get, BED_COLUMNS[:3])] == [0, 1, 2] and 3 in others
    is_bed = bed_order and (is_bed or header[0].startswith("#"))
    lines, (names, *cells) = table.columns([ids, *roles.values()])
    kind = ("BED" if is_bed else "table") + f" in {table.container}" * bool(table.container)
    account = Account(table.name, kind, id_column=column_name(header, ids))
    used = {ids, *roles.values()}
    account.ignored = [name or f"column {j + 1}" for j, name in enumerate(header) if j not in used]

    def where(row: int) -> str:
        return table.where(lines[row])

    columns = {
        role: (header[j], each) for (role, j), each in zip(roles.items(), cells, strict=True)
    }
    return places_from(columns, is_bed, rules, account, where).spans(names, where), account


def _id_column(table: Table, others: Sequence[int], rules: Rules) -> int:
    """The first column headed as IDs, unless another has far more of the IDs that are wanted."""
    if asked := rules.named("id_column", table.header):
        return asked[0]
    others = [j for j in others if not is_row_numbers(table, j)] or others
    guess = next((j for j in others if names_ids(table.header[j])), others[0])
    if len(others) == 1:
        return guess
    columns = zip(others, table.columns(others)[1], strict=True)
    shared = {j: len(rules.known.intersection(cells)) for j, cells in columns}
    return max(
        (j for j in others if shared[j] > 2 * shared[guess]), key=shared.__getitem__, default=guess
    )
