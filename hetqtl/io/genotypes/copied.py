"""Genotypes from a file without random access, which are read from a copy."""

from typing import Any

from numpy.typing import NDArray

from hetqtl.arrays import Floats, Indices
from hetqtl.io.genotypes.sites import Coding, Genotypes
from hetqtl.io.store import RowStore, decoded


class CopiedGenotypes(Genotypes):
    """Genotypes that are read from a `RowStore`, into which their file was copied."""

    store: RowStore  # a marker a row
    recoding: Coding | None = None  # if the copy's values are not allele counts yet

    def stored(self, markers: Indices) -> NDArray[Any]:
        """These markers' rows (markers, samples) as the store holds them, not yet decoded."""
        return self.store.stored(markers)

    def read(self, markers: Indices) -> Floats:
        return counts_of(self.stored(markers), self.store.table, self.recoding)

    def make_portable(self) -> None:
        self.store.load()


def counts_of(stored: NDArray[Any], table: Floats | None, recoding: Coding | None) -> Floats:
    """Allele counts (markers, samples) from the `stored` rows of a `RowStore`.

    `table` is the store's table of distinct values, if it has one. `recoding` is None if the values
    are allele counts already.
    """
    if recoding is None:
        return decoded(stored, table)
    if table is None:
        return recoding.counts(decoded(stored, None))
    return decoded(stored, recoding.counts(table.astype(float)))
