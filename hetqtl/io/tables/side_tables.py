"""The sample map and the sampling thresholds."""

import re
from dataclasses import dataclass

import numpy as np

from hetqtl.errors import InputError
from hetqtl.io.headings import label
from hetqtl.io.numbers import NumberReader
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.opening import open_table
from hetqtl.io.text import clean
from hetqtl.settings import File

_OF_EXPRESSION = re.compile(r"rna|expr|pheno|trait|transcript|library")
_OF_GENOTYPES = re.compile(r"dna|geno|vcf|plink|marker|snp|wgs|donor|individual|subject")
PROPOSED_HEADER = ("rna_id", "proposed_dna_id")  # of the map that a run writes


def side_named(heading: str) -> int:
    """1 if a heading speaks of the expression's IDs, -1 if of the genotypes', and otherwise 0."""
    name = label(heading)
    return bool(_OF_EXPRESSION.search(name)) - bool(_OF_GENOTYPES.search(name))


@dataclass(frozen=True)
class SampleMap:
    """The rows of --sample-map, which pair the expression's IDs with the genotypes'."""

    file: str
    pairs: list[tuple[str, str]]  # a header is a pair that matches no sample

    @property
    def headed_column(self) -> int | None:
        """The column, 0 or 1, that has the expression's IDs, if the header tells."""
        first, second = map(side_named, self.pairs[0])
        return None if first == second else int(second > first)

    @property
    def is_proposed(self) -> bool:
        return self.pairs[0] == PROPOSED_HEADER

    def towards(self, column: int) -> list[tuple[str, str]]:
        """The pairs, each turned so that its ID in `column` comes second."""
        return [(pair[1 - column], pair[column]) for pair in self.pairs]


def read_sample_map(path: File) -> SampleMap:
    """Read two columns of IDs, after any column of row numbers."""
    table = open_table(path, "sample map")
    first = int(len(table.header) == 3 and is_row_numbers(table, 0))
    if len(table.header) - first != 2:
        width = len(table.header)
        raise InputError(f"{path}: has {width} column{'s' * (width != 1)}; a sample map has two.")
    return SampleMap(str(path), [(clean(r[-2]), clean(r[-1])) for _, r in table.all_rows()])


def read_thresholds(path: File) -> dict[str, tuple[float, float]]:
    """Read each trait's lower and upper threshold.

    A missing one means that the tail was not sampled, and is returned as infinite.
    """
    table = open_table(path, "thresholds")
    names = [label(heading).removeprefix("eps") for heading in table.header]
    others = [place for place, name in enumerate(names) if name not in ("lower", "upper")]
    if not others or not {"lower", "upper"} <= set(names):
        raise InputError(f"{path}: needs the header: trait, lower, upper.")
    ids = min(others, key=lambda j: is_row_numbers(table, j))
    lines, (traits, *cells) = table.columns([ids, names.index("lower"), names.index("upper")])
    numbers = NumberReader(str(path), semicolons=table.semicolons)
    lowers, uppers = (numbers.row(column, lambda row: f"line {lines[row]}") for column in cells)
    numbers.finish()
    thresholds: dict[str, tuple[float, float]] = {}
    for line, trait, lower, upper in zip(lines, traits, lowers, uppers, strict=True):
        if lower > upper:
            raise InputError(f"{table.where(line)}: lower is above upper; swap them.")
        if trait in thresholds:
            raise InputError(f"{table.where(line)}: {trait!r} is listed twice.")
        thresholds[trait] = (
            -np.inf if np.isnan(lower) else float(lower),
            np.inf if np.isnan(upper) else float(upper),
        )
    return thresholds
