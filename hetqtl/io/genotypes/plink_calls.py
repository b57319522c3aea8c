"""The genotypes of PLINK's .bed and .pgen files, which are read in place."""

from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError, import_extra
from hetqtl.io.genotypes.in_place import InPlace
from hetqtl.io.rows import read_rows
from hetqtl.io.text import first_bytes

BED_MAGIC = b"\x6c\x1b\x01"
# The four calls in each possible byte of a .bed, as counts of the .bim's first allele, so that one
# look-up unpacks a byte. A call is two bits, the lowest first.
_BYTE_CALLS = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]


class BedCalls(InPlace):
    """The calls of a variant-major .bed with these numbers of samples and markers."""

    def __init__(self, path: Path, samples: int, markers: int) -> None:
        super().__init__(path)
        self.samples, self.width = samples, (samples + 3) // 4
        expected = len(BED_MAGIC) + markers * self.width
        if first_bytes(path, 3) != BED_MAGIC or path.stat().st_size != expected:
            size = path.stat().st_size
            raise InputError(
                f"{path}: has {size} byte{'s' * (size != 1)}, but a variant-major .bed for its "
                f".bim and .fam has {expected}. Copy it again, or rewrite it with --make-bed."
            )

    def read(self, markers: Indices) -> Floats:
        """Counts of the .bim's first allele as (markers, samples), NaN where missing."""
        try:
            packed = read_rows(self.path, markers, self.width, offset=len(BED_MAGIC))
        finally:
            self.state.refuse_changed()
        values = _BYTE_CALLS.take(packed, axis=0, mode="clip").reshape(-1, 4 * self.width)
        return np.ascontiguousarray(values[:, : self.samples])


class PgenCalls(InPlace):
    """The dosages of a .pgen, read by pgenlib. The arguments are those of `open_calls`."""

    def __init__(self, path: Path, samples: int, markers: int, further_alleles: Indices) -> None:
        super().__init__(path)
        self.shape, self.offsets = (samples, markers), None
        alleles = 2 + np.bincount(further_alleles, minlength=markers)
        if len(further_alleles):
            self.offsets = np.concatenate([[0], np.cumsum(alleles)]).astype(np.uintp)
        self.read(np.flatnonzero(alleles == 2)[-1:])  # a truncated file fails at its end

    def opened(self) -> Any:
        pgenlib = import_extra("pgenlib", "formats", "Reading PLINK .pgen")
        return pgenlib.PgenReader(bytes(self.path), *self.shape, allele_idx_offsets=self.offsets)

    def read(self, markers: Indices) -> Floats:
        """Dosages of ALT as (markers, samples), NaN where missing."""
        values = np.empty((len(markers), self.shape[0]))
        try:
            read_dosages = self.reader().read_dosages
            for row, marker in zip(values, markers.tolist(), strict=True):
                read_dosages(marker, row)
        except RuntimeError as error:
            raise InputError(
                f"{self.path}: is damaged, or does not match its .pvar and .psam "
                f"({str(error).strip()}). Copy the three files again."
            ) from None
        finally:
            self.state.refuse_changed()
        values[values == -9] = np.nan
        return values


def open_calls(
    path: Path, samples: int, markers: int, further_alleles: Indices
) -> BedCalls | PgenCalls:
    """Open a .bed or a .pgen that should have these numbers of samples and markers.

    `further_alleles` lists a marker once for each allele that it has beyond two.
    """
    if path.suffix == ".bed":
        return BedCalls(path, samples, markers)
    return PgenCalls(path, samples, markers, further_alleles)
