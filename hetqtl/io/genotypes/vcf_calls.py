"""From a VCF record's DS, HDS, GP and GT to copies of ALT, by way of htslib."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.genotypes.codings import CONTINUOUS, SLACK
from hetqtl.io.genotypes.imputation import QUALITY_KEYS
from hetqtl.io.genotypes.sites import DOSAGES, Coding

# The ploidy must be known before any record is copied, so only the first are looked at. A later
# record with more copies is refused, with advice.
RECORDS_FOR_PLOIDY = 100
# The fields that give a dosage, the best first.
FIELDS = ("DS", "HDS", "GP", "GT")
# Chromosomes of which some samples have one copy as a rule.
_SEXED = re.compile(r"(?i:(chr)?([XYZW]|MT?|23|24))")
# How htslib pads a sample that has fewer values than others, by the type of the field.
_PADDING = {"f": 0x7F800002, "i": 0x80000001}
_ABSENT_INTEGER = -(2**31)  # htslib's dot
_CERTAIN = np.float32(1 + SLACK)  # the highest chance, as programs round it


class Declared(NamedTuple):
    """What a VCF's header says of the fields that are read."""

    fields: tuple[str, ...]  # those of FIELDS that it declares with a fitting type
    alt: int  # the place of ALT among the values of DS, or -1 if it does not tell
    quality: str  # the key of INFO that states the quality of imputation, if any

    @classmethod
    def of(cls, header: Any) -> "Declared":
        """Read it from an open cyvcf2 file."""
        lines: dict[tuple[str, str], dict[str, str]] = {}
        for line in header.header_iter():
            with contextlib.suppress(UnicodeError):  # from a description in a legacy code page
                lines.setdefault((line.type, line.info().get("ID")), line.info())
        types = {key: lines.get(("FORMAT", key), {}).get("Type") for key in FIELDS}
        fitting = {"GT": ("String",)}
        return cls(
            tuple(key for key in FIELDS if types[key] in fitting.get(key, ("Float", "Integer"))),
            {"1": 0, "A": 0, "R": 1}.get(lines.get(("FORMAT", "DS"), {}).get("Number", "1"), -1),
            next((key for key in QUALITY_KEYS if ("INFO", key) in lines), ""),
        )


class Scale(NamedTuple):
    """The ploidy that a VCF is taken to have, and the limit on its dosages.

    A sample with fewer copies than `ploidy` is scaled up to it, as PLINK scales a haploid.
    """

    ploidy: int
    most: float  # that a dosage may be

    @property
    def coding(self) -> Coding:
        """The coding of values on this scale. Without a limit, they are continuous predictors."""
        if self.most == np.inf:
            return CONTINUOUS
        return DOSAGES if self.ploidy == 2 else Coding(f"copies of {self.ploidy}", self.ploidy)


def scale_of(ploidies: Iterable[int], codes: Sequence[str], file: str) -> Scale:
    """The scale that the `codes` of --genotype-codes declare, or else that of the first records.

    The ploidy is then the highest of their `ploidies`, and at least two.
    """
    if codes == ("continuous",):
        return Scale(2, np.inf)
    if codes and (len(codes) < 3 or [*codes] != [str(k) for k in range(len(codes))]):
        raise InputError(
            f"{file}: for a VCF, --genotype-codes only gives the ploidy, as in 0,1,2,3,4."
        )
    ploidy = len(codes) - 1 if codes else max([2, *ploidies])
    return Scale(ploidy, ploidy + SLACK)


def ploidy_of(record: Any) -> int:
    """The most alleles in a cyvcf2 record's calls."""
    return int(record.genotype.array().shape[1] - 1) if _has_calls(record) else 0


def is_sexed(chrom: str) -> bool:
    """Whether some samples are haploid for a chromosome as a rule."""
    return bool(_SEXED.fullmatch(chrom))


def dosages_of(record: Any, declared: Declared, scale: Scale, file: str) -> Floats:
    """A cyvcf2 record's copies of ALT, as (samples,) with NaN for missing.

    Each sample's comes from the first of FIELDS that it has. A half call is missing.
    """
    place, keys = f"{file}, {record.CHROM}:{record.start + 1}", record.FORMAT
    chances = [key for key in ("GP", "HDS") if key in keys and key in declared.fields]
    if "DS" not in keys and not chances and not _has_calls(record):
        raise InputError(f"{place}: has neither DS nor GT, nor an HDS or GP that is declared.")
    calls, copies = np.array(np.nan), np.array(scale.ploidy)
    if _has_calls(record):
        alleles = record.genotype.array()[:, :-1]
        copies = np.maximum((alleles >= -1).sum(axis=1), 1)
        calls = (alleles > 0).sum(axis=1) * scale.ploidy / copies
        calls[(alleles == -1).any(axis=1)] = np.nan
    dosages = _stated(record, declared, place) if "DS" in keys else np.array(np.nan)
    best, most = calls, copies.max()
    for key in chances:
        values, counts = _values(record, key)
        if key == "HDS":  # some programs give a haploid sample a second value that is missing
            counts = np.where((copies == 1) & np.isnan(values[:, 1:]).all(axis=1), 1, counts)
        own = counts - (key == "GP")
        with np.errstate(all="ignore"):
            found = _from_chances(values, counts, key, place) * scale.ploidy / own
        # With more alleles the values mean something else, and the site is left out anyway.
        usable = np.isfinite(found) & np.isnan(dosages) & (len(record.ALT) == 1)
        best, most = np.where(usable, found, best), max(most, own[usable].max(initial=0))
    if most > scale.ploidy or (dosages > np.float32(scale.most)).any():
        raise InputError(
            f"{place}: has more than the {scale.ploidy} copies that the file was taken to have. "
            "Give the ploidy, as in --genotype-codes 0,1,2,3,4; or --genotype-codes continuous."
        )
    # Some programs write a haploid DS from 0 to 1, and others from 0 to 2.
    fewer, within = (copies < scale.ploidy) & ~np.isnan(dosages), dosages <= copies + SLACK
    called = ~np.isnan(calls)
    telling = fewer & called
    # A lone dot may also stand for any missing call, unless the record shows that ploidy is spelt.
    spelt = np.where(called, is_sexed(record.CHROM) | (copies < scale.ploidy), copies > 1).any()
    if within[telling].all() if telling.any() else spelt and within[fewer].all():
        dosages = np.where(fewer & within, dosages * scale.ploidy / copies, dosages)
    return np.where(np.isnan(dosages), best, dosages)


def _values(record: Any, key: str) -> tuple[Floats, Indices]:
    """A field's values (samples, most) with NaN for missing, and how many each sample has."""
    stored = record.format(key)
    is_padding = stored.view(np.uint32) == _PADDING[stored.dtype.kind]
    is_absent = is_padding | (stored == _ABSENT_INTEGER) | np.isnan(stored)
    return np.where(is_absent, np.nan, stored).astype(float), (~is_padding).sum(axis=1)


def _stated(record: Any, declared: Declared, place: str) -> Floats:
    """The DS of ALT."""
    if "DS" not in declared.fields:
        raise InputError(f"{place}: the header must declare DS with Type=Float.")
    values = _values(record, "DS")[0]
    if declared.alt < 0 and not np.isnan(values[:, max(len(record.ALT), 1) :]).all():
        raise InputError(
            f"{place}: DS has more values than ALT has alleles. If the first is that of REF, "
            "declare DS with Number=R."
        )
    own = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)[:, max(declared.alt, 0)]
    return np.where(own < np.float32(-SLACK), np.nan, own)


def _from_chances(values: Floats, counts: Indices, key: str, place: str) -> Floats:
    """The expected copies from each haplotype's chance of ALT, or from each genotype's."""
    given = np.arange(values.shape[1]) < counts[:, None]
    low, high = (side.any(axis=1, keepdims=True) for side in (values < 0, values > _CERTAIN))
    if key == "HDS":
        if high.any():
            raise InputError(f"{place}: has an HDS over 1, which no haplotype can have.")
        return np.where(given, np.where(values < -SLACK, np.nan, values), 0).sum(axis=1)
    # Until VCF 4.3 GP was on the Phred scale, which most programs ignored. Some write logarithms.
    values = np.where(high, 10 ** (-values / 10), np.where(low, 10**values, values))
    values = np.where(given, values, 0)
    return (values * np.arange(values.shape[1])).sum(axis=1) / values.sum(axis=1)


def _has_calls(record: Any) -> bool:
    """Whether a record has a GT that htslib can be asked for.

    If GT comes late and every sample leaves it off, asking htslib for it ends the process.
    """
    keys = record.FORMAT
    if "GT" not in keys[1:]:
        return "GT" in keys
    cells, place = str(record).rstrip().split("\t")[9:], keys.index("GT")
    return any(cell.split(":")[place:][:1] not in ([], ["."]) for cell in cells)
