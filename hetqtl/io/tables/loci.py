"""A list of markers, or of genes and markers, with whatever it says of their effects."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError, examples
from hetqtl.io.headings import label
from hetqtl.io.numbers import NumberReader, is_missing
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.table import Table
from hetqtl.settings import Source

# The headings of each role, as `label` spells them. The first that a table has is taken. They cover
# hetqtl, tensorQTL, QTLtools, MatrixEQTL and the eQTL Catalogue.
ROLES = {
    "gene": "gene phenotypeid moleculartraitid pheid pid geneid phenotype probe probeid trait",
    "term": "term marker variantid variant varid sid snp snps snpid rsid markerid locus",
    "component": "component",
    "chrom": "chrom varchr chromosome chr",
    "pos": "pos varfrom position bp",
    "effect_allele": "effectallele countedallele counted a1 alt",
    "other_allele": "otherallele a2 ref",
    "estimate": "estimate slope beta effect",
    "se": "se slopese standarderror stderr",
    "af": "af eaf effectallelefrequency",
    "variance_class": "varianceclass",
    "environment": "environment",
    "proxies": "proxies",
}


class LocusList(NamedTuple):
    """The cells of each role that a table has, and the line of each row."""

    table: Table
    lines: list[int]
    cells: dict[str, list[str]]

    def where(self, row: int) -> str:
        return self.table.where(self.lines[row])

    def texts(self, role: str) -> list[str]:
        """A role's cells, with "" for those that are missing."""
        cells = self.cells.get(role, [""] * len(self.lines))
        return ["" if is_missing(cell) else cell for cell in cells]

    def numbers(self, role: str) -> Floats:
        """A role's cells as numbers, with NaN for those that are missing or infinite."""
        if role not in self.cells:
            return np.full(len(self.lines), np.nan)
        reader = NumberReader(self.table.name, semicolons=self.table.semicolons)
        found = reader.row(self.cells[role], lambda row: f"line {self.lines[row]}")
        reader.finish()
        return np.where(np.isinf(found), np.nan, found)


def read_loci(source: Source, name: str, genes: Container[str]) -> LocusList:
    """Read a table with a `term` in each row. `name` is what messages call a data frame.

    It needs no header if it has only markers, or only markers and some of these `genes`.
    """
    table = open_table(source, name)
    labels = [*map(label, table.header)]
    places = {
        role: place
        for role, known in ROLES.items()
        for place in [labels.index(each) for each in known.split() if each in labels][:1]
    }
    if "term" not in places:
        table, places = _by_content(table, genes)
    lines, columns = table.columns([*places.values()])
    found = LocusList(table, lines, dict(zip(places, columns, strict=True)))
    if not lines:
        raise InputError(f"{table.name}: lists no marker.")
    for role in places.keys() & {"gene", "term"}:
        if "" in found.cells[role]:
            noun = "marker" if role == "term" else role
            raise InputError(f"{found.where(found.cells[role].index(''))}: has no {noun}.")
    return found


def _by_content(table: Table, genes: Container[str]) -> tuple[Table, dict[str, int]]:
    header = table.header
    is_data = not table.is_typed and table.header_line > 0 and not header[0].startswith("#")
    if len(header) == 1:
        return table.under([""]) if is_data and label(header[0]) != "id" else table, {"term": 0}
    if len(header) == 2:
        if is_data and not {*map(label, header)} & {*ROLES["gene"].split()}:
            table = table.under(["", ""])
        counts = [sum(map(genes.__contains__, cells)) for cells in table.columns([0, 1])[1]]
        return table, {"gene": (side := int(counts[1] > counts[0])), "term": 1 - side}
    raise InputError(
        f"{table.name}: the header ({examples(header, 6)}) does not say which column has the "
        "markers. Head the columns gene and marker."
    )
