"""VCF and BCF. The markers that a run needs are copied once to a store with random access."""

import contextlib
import re
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetqtl.arrays import Indices, indices, texts
from hetqtl.errors import InputError, import_extra
from hetqtl.io.genotypes.copied import CopiedGenotypes
from hetqtl.io.genotypes.imputation import count_poor
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.genotypes.vcf_calls import (
    RECORDS_FOR_PLOIDY,
    Declared,
    dosages_of,
    ploidy_of,
    scale_of,
)
from hetqtl.io.genotypes.vcf_text import (
    Records,
    Unusual,
    copy_dosages,
    copy_for_htslib,
    first_ploidies,
    read_records,
)
from hetqtl.io.limits import Progress
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore
from hetqtl.io.text import ZSTD, first_bytes

VCF_HEADER = b"##fileformat=VCF"
BGZF_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
BGZF_END = BGZF_HEADER + bytes.fromhex("1b0003000000000000000000")
# htslib parses several times slower, so an index pays only if it skips most of the records.
SHARE_WORTH_INDEX = 0.1


def is_vcf(path: Path) -> bool:
    """Whether a file is VCF or BCF.

    Raises for a VCF that htslib would not take, which must not pass for a table.
    """
    head = first_bytes(path, 80)
    if not head.startswith((VCF_HEADER, b"BCF\x02")):
        if VCF_HEADER in head.replace(b"\0", b"") or head.startswith(b"#CHROM\tPOS\tID\tREF"):
            raise InputError(
                f"{path}: a VCF must start with ##fileformat, in UTF-8 without a byte-order mark. "
                "Save it so."
            )
        return False
    with path.open("rb") as stream:
        if stream.read(len(ZSTD)) == ZSTD:
            raise InputError(f"{path}: a VCF cannot be read from zstd; unpack it, or use bgzip.")
    return True


class VcfGenotypes(CopiedGenotypes):
    """The markers of a VCF or BCF, as copies of ALT.

    Ordinary text is copied in the pass that lists its sites, unless only a `few` markers will be
    read. Otherwise `stage` copies the markers that are wanted.
    """

    format = "VCF"

    def __init__(self, path: Path, rules: Rules | None = None, *, few: bool = False) -> None:
        import_extra("cyvcf2", "formats", "Reading VCF and BCF")
        self.name, self.path = str(path), path.absolute()
        self._check_whole()
        self._is_binary = first_bytes(path, 3).startswith(b"BCF")
        # This comes first, since htslib would follow a line without end.
        ploidies = [] if self._is_binary else first_ploidies(path)
        header = self._open()
        try:
            self.sample_names = [list(header.samples)]
        except UnicodeError:
            raise InputError(f"{path}: a sample ID is not UTF-8; save the file as UTF-8.") from None
        if not self.sample_names[0]:
            raise InputError(f"{path}: has no samples, only sites.")
        self._declared, self._ordinary = Declared.of(header), not self._is_binary
        if self._is_binary:
            ploidies = [*map(ploidy_of, islice(self._records(header), RECORDS_FOR_PLOIDY))]
        self._scale = scale_of(ploidies, (rules or Rules()).genotype_codes, self.name)
        self.coding = self._scale.coding
        self._staged: Indices | None = indices()  # None for all
        self.store = self._new_store()
        found = self._quick_records(copy=not few) or self._htslib_records()
        chrom, pos, alt, self._count = found.chrom, found.pos, found.alt, len(found.names)
        self.sites = Sites.placed(found.names, chrom, np.array(pos, dtype=float), alt, found.ref)
        self.dosages = "from " + ", or else ".join(self._declared.fields or ["GT"])
        self.quality, self.poorly_imputed = self._declared.quality or None, found.poor
        wanted = slice(0 if self._staged is None else None)  # only the index needs them
        self._places = texts(chrom[wanted]), indices(pos[wanted])
        self.unusable = {"multi-allelic": np.flatnonzero(["," in allele for allele in alt])}

    def stage(self, markers: Indices) -> None:
        if self._staged is None or (len(self._staged) and np.isin(markers, self._staged).all()):
            return
        self._staged = np.unique(markers)
        wanted = self._staged.tolist()
        spans = self._indexed_spans(wanted)
        spanned = self._count if spans is None else sum(b - a + 1 for a, b in spans.values())
        if spanned < SHARE_WORTH_INDEX * self._count or not self._quick_copy(wanted):
            self.store = self._new_store()
            for record in self._chosen_records(set(wanted), spans):
                self.store.append(dosages_of(record, self._declared, self._scale, self.name))
        if self.store.finish().height != len(wanted):
            raise InputError(f"{self.name}: its index is out of date; make it again or delete it.")

    def stored(self, markers: Indices) -> NDArray[Any]:
        rows = markers if self._staged is None else np.searchsorted(self._staged, markers)
        return self.store.stored(rows)

    def _new_store(self) -> RowStore:
        return RowStore(len(self.sample_names[0]), np.float32)

    def _quick_records(self, copy: bool) -> Records | None:
        if self._ordinary:
            with contextlib.suppress(Unusual):
                store = self._new_store() if copy else None
                records = read_records(self.path, self._declared, self._scale, store)
                if store is not None:
                    self.store, self._staged = store.finish(), None
                return records
        self._ordinary = False
        return None

    def _quick_copy(self, wanted: list[int]) -> bool:
        if self._ordinary:
            with contextlib.suppress(Unusual):
                self.store = self._new_store()
                copy_dosages(self.path, self._declared, self._scale, wanted, self.store)
                return True
        return False

    def _htslib_records(self) -> Records:
        records, key = Records(), self._declared.quality
        for record in self._records(self._open(samples=[])):
            records.chrom.append(sys.intern(record.CHROM))
            records.pos.append(record.start + 1)  # POS wraps at 32 bits
            records.names.append(record.ID or ".")
            records.ref.append(record.REF)
            records.alt.append(",".join(record.ALT))
            if key:  # as text, since a single-precision 0.3 is not 0.3
                records.poor += count_poor(str(record).split("\t")[7:8], key)
        return records

    def _open(self, copy: Path | None = None, **settings: Any) -> Any:
        import cyvcf2

        cyvcf2.cyvcf2.set_htslib_log_level(0)
        try:
            return cyvcf2.VCF(str(copy or self.path), **settings)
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
        place, progress = "its header", Progress(self.name, "records")
        try:
            for number, record in enumerate(records):
                progress.reached(number)
                if record.start == record.end and not record.ALT:
                    raise ValueError  # a blank or broken line, whose REF would crash cyvcf2
                place = f"{record.CHROM}:{record.start + 1}"
                yield record
        except Exception:  # cyvcf2 raises the base class
            raise InputError(
                f"{self.name}: the record after {place} is malformed or cut short. "
                "Mend it, or copy the file again."
            ) from None

    def _indexed_spans(self, wanted: list[int]) -> dict[str, list[int]] | None:
        """The first and last wanted record of each chromosome; None without an index."""
        if not any(Path(f"{self.path}{ending}").exists() for ending in (".tbi", ".csi")):
            return None
        if self._is_binary != (self.path.suffix == ".bcf"):
            return None  # cyvcf2 chooses the kind of index by the name
        if self._places[1].max(initial=0) >= 2**31:
            return None  # and it cannot ask for such a place
        spans: dict[str, list[int]] = {}
        for number in wanted:
            spans.setdefault(self._places[0][number], [number, number])[1] = number
        return spans

    def _chosen_records(
        self, chosen: set[int], spans: dict[str, list[int]] | None
    ) -> Iterator[Any]:
        if not re.match(rb"##fileformat=VCFv4\.[4-9]", first_bytes(self.path, 80)):
            yield from (each for number, each in self._numbered_records(spans) if number in chosen)
            return
        copy = copy_for_htslib(self.path, chosen)
        try:
            yield from self._records(self._open(copy))
        finally:
            copy.unlink()

    def _numbered_records(self, spans: dict[str, list[int]] | None) -> Iterator[tuple[int, Any]]:
        """Records with their numbers in the file: through the index if there is one."""
        reader = self._open()
        if spans is None:
            yield from enumerate(self._records(reader))
            return
        chrom, pos = self._places
        for name, (number, last) in spans.items():
            while number and (chrom[number - 1], pos[number - 1]) == (name, pos[number]):
                number -= 1
            start = pos[number]
            for record in self._records(reader(f"{name}:{max(start, 1)}-{max(pos[last], 1)}")):
                if start <= record.POS and number <= last and pos[number] == record.POS:
                    yield number, record
                    number += 1
