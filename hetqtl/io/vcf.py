"""VCF and BCF. The markers that a run needs are copied once to a store with random access."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError, import_extra
from hetqtl.io.sites import Genotypes, Sites
from hetqtl.io.store import RowStore
from hetqtl.io.text import first_bytes

BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")


def is_vcf(path: Path) -> bool:
    return first_bytes(path, 16).startswith((b"##fileformat=VCF", b"BCF\x02"))


class VcfGenotypes(Genotypes):
    format = "VCF"

    def __init__(self, path: Path) -> None:
        import_extra("cyvcf2", "formats", "Reading VCF and BCF")
        self.name, self.path = str(path), path.absolute()
        self._check_whole()
        self.sample_names = [list(self._open().samples)]
        if not self.sample_names[0]:
            raise InputError(f"{path}: has no samples, only sites.")
        names, chrom, pos, alt, ref = [], [], [], [], []
        for record in self._records(self._open(samples=[])):
            names.append(record.ID or ".")
            chrom.append(sys.intern(record.CHROM))
            pos.append(record.POS)
            alt.append(",".join(record.ALT))
            ref.append(record.REF)
        self.sites = Sites.placed(names, chrom, np.array(pos, dtype=float), alt, ref)
        self._places: tuple[list[str], list[int]] = (chrom, pos)
        self.unusable = {"multi-allelic": np.flatnonzero(["," in allele for allele in alt])}
        self.staged = indices()
        self.store = RowStore(len(self.sample_names[0]), np.float32)

    def stage(self, markers: Indices) -> None:
        self.staged = np.unique(markers)
        wanted = set(self.staged.tolist())
        for number, record in self._numbered_records():
            if number in wanted:
                self.store.append(self._dosages(record))
        if self.store.height != len(wanted):
            raise InputError(f"{self.name}: its index is out of date; make it again or delete it.")
        self.store.finish()
        self._places = ([], [])

    def read(self, markers: Indices) -> Floats:
        return self.store.take(np.searchsorted(self.staged, markers), 0)

    def make_portable(self) -> None:
        self.store.load()

    def _open(self, **settings: Any) -> Any:
        import cyvcf2

        cyvcf2.cyvcf2.set_htslib_log_level(0)
        try:
            return cyvcf2.VCF(str(self.path), **settings)
        except Exception as error:  # cyvcf2 raises the base class
            raise InputError(
                f"{self.name}: its header cannot be read ({error}). "
                "Check it for a repeated sample ID or a missing #CHROM line."
            ) from None

    def _check_whole(self) -> None:
        with self.path.open("rb") as stream:
            head = stream.read(len(BGZF_HEADER))
            stream.seek(max(0, self.path.stat().st_size - len(BGZF_END)))
            if head[:4] + head[12:14] == b"\x1f\x8b\x08\x04BC" and stream.read() != BGZF_END:
                raise InputError(f"{self.name}: is truncated (no end marker); copy it again.")

    def _records(self, records: Any) -> Iterator[Any]:
        place = "its header"
        try:
            for record in records:
                place = f"{record.CHROM}:{record.POS}"
                yield record
        except Exception:  # cyvcf2 raises the base class
            raise InputError(
                f"{self.name}: the record after {place} is malformed or cut short. "
                "Mend it, or copy the file again."
            ) from None

    def _numbered_records(self) -> Iterator[tuple[int, Any]]:
        """Records with their numbers in the file: through the index if there is one."""
        reader = self._open()
        if not any(Path(f"{self.path}{ending}").exists() for ending in (".tbi", ".csi")):
            yield from enumerate(self._records(reader))
            return
        chrom, pos = self._places
        spans: dict[str, list[int]] = {}
        for number in self.staged.tolist():
            spans.setdefault(chrom[number], [number, number])[1] = number
        for name, (number, last) in spans.items():
            while number and (chrom[number - 1], pos[number - 1]) == (name, pos[number]):
                number -= 1
            start = pos[number]
            for record in self._records(reader(f"{name}:{max(start, 1)}-{max(pos[last], 1)}")):
                if start <= record.POS and number <= last and pos[number] == record.POS:
                    yield number, record
                    number += 1

    def _dosages(self, record: Any) -> Floats:
        if "DS" in record.FORMAT:
            dosages = record.format("DS")
            if dosages.dtype.kind not in "fi":
                raise InputError(f"{self.name}: the header must declare DS with Type=Float.")
            values = np.where(dosages[:, 0] < -0.01, np.nan, dosages[:, 0])
            if "GT" in record.FORMAT and np.isnan(values).any():
                return np.where(np.isnan(values), _called_dosages(record), values)
            return values
        if "GT" not in record.FORMAT:
            raise InputError(f"{self.name}, {record.CHROM}:{record.POS}: has neither DS nor GT.")
        return _called_dosages(record)


def _called_dosages(record: Any) -> Floats:
    """Calls on the 0 to 2 scale. A haploid call is 0 or 2, as in PLINK; a half call is missing."""
    alleles = record.genotype.array()[:, :-1]
    dosages = 2.0 * (alleles > 0).sum(axis=1) / np.maximum((alleles >= 0).sum(axis=1), 1)
    return np.where((alleles == -1).any(axis=1), np.nan, dosages)
