"""The table of --sample-map, which pairs the expression's IDs with the genotypes'."""

import re
from dataclasses import dataclass
from itertools import permutations

from hetqtl.errors import InputError, counted, examples
from hetqtl.io.headings import label, names_any_ids
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.opening import open_table
from hetqtl.io.text import clean
from hetqtl.settings import File

_OF_EXPRESSION = re.compile(r"rna|expr|pheno|trait|transcript|library")
_OF_GENOTYPES = re.compile(r"dna|geno|vcf|plink|marker|snp|wgs|donor|individual|subject")
# Among more columns, dna_plate or rna_quality is no column of IDs.
_ONLY_IDS = re.compile(
    rf"({_OF_EXPRESSION.pattern}|{_OF_GENOTYPES.pattern}|patient|participant|run)"
    r"(typ(e|ing)s?|ession|seq)?(sample)?(id|name|no|number)?"
)
PROPOSED_HEADER = ("rna_id", "proposed_dna_id")  # of the map that a run writes

Way = tuple[int, int]  # the column of the expression's IDs, and that of the other file's


def side_named(heading: str) -> int:
    """1 if a heading speaks of the expression's IDs, -1 if of the genotypes', and otherwise 0."""
    name = label(heading)
    return bool(_OF_EXPRESSION.search(name)) - bool(_OF_GENOTYPES.search(name))


def heads_map_ids(heading: str) -> bool:
    """Whether a heading is a usual one for either side's IDs, such as genotype_id."""
    return bool(_ONLY_IDS.fullmatch(label(heading)))


@dataclass(frozen=True)
class SampleMap:
    """The columns that may hold IDs, by their places. A header is a row that matches no sample."""

    file: str
    columns: dict[int, list[str]]

    @property
    def ways(self) -> list[Way]:
        """The ways to read it that its header allows."""
        side = {j: side_named(cells[0]) for j, cells in self.columns.items()}
        ways = [(own, other) for own, other in permutations(side, 2) if side[own] >= side[other]]
        # Between two columns the headings only have to rank. Among more, one that is headed as
        # the genotypes' serves for the expression only if all are.
        ranked = [way for way in ways if side[way[0]] == max(side.values()) or side[way[0]] >= 0]
        return sorted(ranked, reverse=len(side) == 2)

    @property
    def is_proposed(self) -> bool:
        return tuple(cells[0] for cells in self.columns.values()) == PROPOSED_HEADER

    @property
    def ids(self) -> set[str]:
        """Those below the first row, whose headings another table may have too."""
        return {name for cells in self.columns.values() for name in cells[1:]}

    def pairs(self, way: Way) -> list[tuple[str, str]]:
        """Each row's ID in the other file, with the expression's."""
        return list(zip(self.columns[way[1]], self.columns[way[0]], strict=True))

    def described(self, way: Way) -> str:
        """Where the IDs were found, in words."""
        if len(self.columns) > 2:
            own, other = (self.columns[j][0] for j in way)
            return f"the expression's IDs in column {own!r} and the others in {other!r}"
        why = "the only way that fits" if self.ways[1:] else "as its header says"
        return f"the expression's IDs in column {way[0] + 1}, {why}"


def read_sample_map(path: File) -> SampleMap:
    """Read two columns of IDs. In a wider table, those are read that are headed as IDs."""
    table = open_table(path, "sample map")
    header = table.header
    places = [*range(int(len(header) > 2 and is_row_numbers(table, 0)), len(header))]
    if len(places) > 2:
        headed = (j for j in places if names_any_ids(header[j]) or heads_map_ids(header[j]))
        places = sorted({*headed, places[0]})
    if len(places) < 2:
        raise InputError(
            f"{path}: has {counted(len(header), 'column')} ({examples(header)}); a sample map has "
            "two of IDs. Among more, head the expression's rna_id and the genotypes' dna_id."
        )
    rows = [[clean(cells[j]) for j in places] for _, cells in table.all_rows()]
    return SampleMap(str(path), dict(zip(places, map(list, zip(*rows, strict=True)), strict=True)))
