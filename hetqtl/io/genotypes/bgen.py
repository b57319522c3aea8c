"""BGEN, with its .sample file. It is read in place, by the `bgen` library."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError, counted, import_extra
from hetqtl.io.genotypes.in_place import InPlace
from hetqtl.io.genotypes.sites import Genotypes, Sites
from hetqtl.io.limits import Progress
from hetqtl.io.rules import Rules
from hetqtl.io.text import first_bytes, read_lines

# So many markers, evenly spaced, tell which of a file's alleles is the rarer as a rule.
SAMPLED_MARKERS = 200


def bgen_files(path: Path) -> list[Path]:
    """The BGEN file `path`, with the .sample file of its name if there is one; or no files."""
    head = first_bytes(path, 20) if path.is_file() else b""
    if not head or (path.suffix != ".bgen" and not (head[16:] == b"bgen" and 0 in head)):
        return []
    samples = path.with_suffix(".sample")
    return [path.absolute(), *[samples.absolute()] * samples.is_file()]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path}: is damaged, or is no BGEN ({error}). Copy it again.") from None


def _library_reader(path: Path) -> Any:
    return import_extra("bgen", "formats", "Reading BGEN").BgenReader(path, delay_parsing=True)


def _variant_at(reader: Any, kind: Any, handle: Any, others: list[Any], offset: int) -> Any:
    """The `reader` is held only because its file closes when it goes."""
    return kind(handle, offset, *others)


class BgenCalls(InPlace):
    """The dosages of the variants that start at the bytes `offsets`, in so many `samples`."""

    def __init__(self, path: Path, samples: int, offsets: Indices, counts_first: bool) -> None:
        super().__init__(path)
        self.samples, self.offsets, self.counts_first = samples, offsets, counts_first

    def opened(self) -> Callable[[int], Any]:
        """What gives the variant at a byte.

        Asked for a variant by number, the library would first list them all, in every process. So
        variants are made as it makes a copy of one, but from another byte.
        """
        reader = _library_reader(self.path)
        with warnings.catch_warnings(action="ignore"):
            kind, (handle, _, *others) = next(reader).__reduce__()
        return partial(_variant_at, reader, kind, handle, others)

    def read(self, markers: Indices) -> Floats:
        """Dosages as (markers, samples), NaN where missing. A haploid's is doubled, as in PLINK."""
        values = np.empty((len(markers), self.samples))
        ploidy = np.empty(values.shape, np.uint8)
        try:
            with _reading(self.path):
                variant_at = self.reader()
                for row, offset in enumerate(self.offsets[markers].tolist()):
                    variant = variant_at(offset)
                    ploidy[row] = variant.ploidy
                    if ploidy[row].max() > 2:
                        raise InputError(f"{self.path}: is polyploid, which is read only from VCF.")
                    values[row] = variant.alt_dosage
        finally:
            self.state.refuse_changed()
        if (ploidy != 2).any():
            values = np.where(ploidy == 0, np.nan, values * (3 - ploidy))
        return 2 - values if self.counts_first else values


class BgenGenotypes(Genotypes):
    """The markers of a BGEN file. `files` are as `bgen_files` gives them.

    The format does not say which allele is REF, and programs disagree. ALT is mostly the rarer, so
    the allele is counted, first or second, that is the rarer on average.
    """

    format = "BGEN"

    def __init__(self, files: list[Path], rules: Rules | None = None) -> None:
        path, self.name = files[0], str(files[0])
        if (rules or Rules()).genotype_codes not in ((), ("0", "1", "2")):
            raise InputError(f"{path}: has its own coding; leave out --genotype-codes.")
        with _reading(path), _library_reader(path) as reader:
            count = reader.header.nsamples
            own = reader.samples if reader.header.has_sample_ids else []
            self.sample_names = _sample_names(files, own, count)
            names, chrom, pos, offsets, first, second = _variants(reader, path)
        is_plain = np.array([bool(allele) and "," not in allele for allele in second])
        self.unusable = {"multi-allelic": np.flatnonzero(~is_plain)}
        self.calls = BgenCalls(path, count, indices(offsets), counts_first=False)
        plain = np.flatnonzero(is_plain)
        means = [
            np.nanmean(values)
            for marker in plain[:: -(-len(plain) // SAMPLED_MARKERS) or 1]
            if not np.isnan(values := self.calls.read(indices([marker]))).all()
        ]
        self.calls.counts_first = counts_first = bool(means and np.mean(means) > 1)
        self.dosages = f"counting the {'first' if counts_first else 'second'} allele"
        alleles = (first, second) if counts_first else (second, first)
        self.sites = Sites.placed(names, chrom, np.array(pos, dtype=float), *alleles)

    def read(self, markers: Indices) -> Floats:
        return self.calls.read(markers)


def _variants(reader: Any, path: Path) -> tuple[list[Any], ...]:
    """The IDs, chromosomes, positions, offsets, first alleles and other alleles."""
    columns: tuple[list[Any], ...] = ([], [], [], [], [], [])
    names, chrom, pos, offsets, first, second = columns
    progress, end = Progress(path, "variants"), 0
    for variant in reader:
        alleles, end = variant.alleles, variant.next_variant_offset
        names.append(variant.varid if variant.rsid in ("", ".") else variant.rsid)
        chrom.append(sys.intern(variant.chrom))
        pos.append(variant.pos)
        offsets.append(variant.fileoffset)
        first.append(alleles[0])
        second.append(",".join(alleles[1:]))
        progress.reached(len(names))
    if not names or end > path.stat().st_size:
        raise ValueError("it is cut short" if names else "it has no variant")
    return columns


def _sample_names(files: list[Path], own: list[str], count: int) -> list[list[str]]:
    """Each way of naming the samples: by the .sample file, or else by the BGEN's `own` IDs."""
    if not files[1:]:
        if not own:
            raise InputError(
                f"{files[0]}: does not name its samples. Copy or link its .sample file to "
                f"{files[0].with_suffix('.sample')}."
            )
        return [own]
    rows = [line.split() for _, line in read_lines(files[1])]
    # The second line gives the columns' types, of which 0 marks the IDs.
    if len(rows) != count + 2 or rows[1][0] != "0" or len({*map(len, rows)}) > 1:
        raise InputError(
            f"{files[1]}: must have a header, a line of types, and a line as wide as those for "
            f"each of the {counted(count, 'sample')} of {files[0].name}."
        )
    names = [[row[0] for row in rows[2:]]]
    if [heading.upper() for heading in rows[0][1:2]] in (["ID_2"], ["ID2"], ["IID"]):
        names = [[row[1] for row in rows[2:]], ["_".join(row[:2]) for row in rows[2:]]]
    if own not in names and any(sorted(ids) == sorted(own) for ids in names):
        raise InputError(
            f"{files[1]}: has the samples of {files[0].name} in another order than that file "
            "itself. Remove it, or give the one that was written with the genotypes."
        )
    return names
