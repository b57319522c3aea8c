"""Which columns of a table hold what."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hetqtl.io.tables.table import Table


class Described(NamedTuple):
    """A column that describes the samples, such as their sex, with its cells by their IDs."""

    file: str
    heading: str
    cells: dict[str, str]


@dataclass(frozen=True)
class Layout:
    """The role of each of a table's columns, which are given by their places in the header.

    `kind` names the format, `ids` is the column of the rows' IDs, and `values` are the columns of
    data.
    """

    kind: str
    table: Table  # as the format has reshaped it, if it had to
    ids: int
    values: Sequence[int]
    samples_in: str | None = None  # "rows" or "columns", where the format fixes it
    # Columns that are kept as text, by role: "family", "alias", "alleles" and the like.
    labels: dict[str, int] = field(default_factory=dict)
    positions: Sequence[int] = ()  # columns that place each row, named as in a position table
    missing: tuple[str, ...] = ()  # the format's own codes
    lettered: bool = False  # whether the values are calls such as AB
    codes: tuple[str, ...] = ()  # the calls by copies of the counted allele, if declared
    categorical: Sequence[int] = ()
    id_source: str = ""  # where the file has its samples' IDs, if it was reshaped
    design: dict[str, Described] = field(default_factory=dict)  # by the keys of DESIGN_ROLES
    was_numbered: bool = False  # whether other files may know the samples by their order
    named_by: Sequence[int] = ()  # columns that together name a row, where none has IDs

    @property
    def ignored(self) -> list[str]:
        """The names of the columns that have no role."""
        header, used = self.table.header, {self.ids, *self.labels.values(), *self.positions}
        if len(used) + len(self.values) == len(header):
            return []
        used.update(self.values)
        return [name or f"column {j + 1}" for j, name in enumerate(header) if j not in used]

    @property
    def format(self) -> str:
        """The format in words, such as "matrix in Parquet"."""
        return self.kind + f" in {self.table.container}" * bool(self.table.container)
