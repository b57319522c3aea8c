"""From a VCF record's GT and DS to copies of ALT, by way of htslib."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.genotypes.codings import CONTINUOUS, SLACK
from hetqtl.io.genotypes.sites import DOSAGES, Coding

# The ploidy must be known before any record is copied, so only the first are looked at. A later
# record with more copies is refused, with advice.
RECORDS_FOR_PLOIDY = 100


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


def scale_of(first_records: Iterable[Any], codes: Sequence[str], file: str) -> Scale:
    """The scale that the `codes` of --genotype-codes declare, or else that of the first records.

    The ploidy is then the highest among their calls, and at least two.
    """
    if codes == ("continuous",):
        return Scale(2, np.inf)
    if codes and (len(codes) < 3 or [*codes] != [str(k) for k in range(len(codes))]):
        raise InputError(
            f"{file}: for a VCF, --genotype-codes only gives the ploidy, as in 0,1,2,3,4."
        )
    called = (r.genotype.array().shape[1] - 1 for r in first_records if _has_calls(r))
    ploidy = len(codes) - 1 if codes else max([2, *called])
    return Scale(ploidy, ploidy + SLACK)


def dosages_of(record: Any, scale: Scale, file: str) -> Floats:
    """A cyvcf2 record's copies of ALT, as (samples,) with NaN for missing.

    DS is used where there is one, and otherwise GT. A half call is missing.
    """
    place, keys = f"{file}, {record.CHROM}:{record.POS}", record.FORMAT
    if "DS" not in keys and not _has_calls(record):
        raise InputError(f"{place}: has neither DS nor GT.")
    calls, copies = np.array(np.nan), np.array(scale.ploidy)
    if _has_calls(record):
        alleles = record.genotype.array()[:, :-1]
        copies = np.maximum((alleles >= -1).sum(axis=1), 1)
        calls = (alleles > 0).sum(axis=1) * scale.ploidy / copies
        calls[(alleles == -1).any(axis=1)] = np.nan
    dosages = np.full(calls.shape, np.nan)
    if "DS" in keys:
        stored = record.format("DS")
        if stored.dtype.kind not in "fi":
            raise InputError(f"{file}: the header must declare DS with Type=Float.")
        dosages = np.where(stored[:, 0] < -SLACK, np.nan, stored[:, 0]).astype(float)
    if copies.max() > scale.ploidy or (dosages > np.float32(scale.most)).any():
        raise InputError(
            f"{place}: has more than the {scale.ploidy} copies that the file was taken to have. "
            "Give the ploidy, as in --genotype-codes 0,1,2,3,4; or --genotype-codes continuous."
        )
    # Some programs write a haploid DS from 0 to 1, and others from 0 to 2.
    fewer, within = (copies < scale.ploidy) & ~np.isnan(dosages), dosages <= copies + SLACK
    telling = fewer & ~np.isnan(calls)
    if telling.any() and within[telling].all():
        dosages = np.where(fewer & within, dosages * scale.ploidy / copies, dosages)
    return np.where(np.isnan(dosages), calls, dosages)


def _has_calls(record: Any) -> bool:
    """Whether a record has a GT that htslib can be asked for.

    If GT comes late and every sample leaves it off, asking htslib for it ends the process.
    """
    keys = record.FORMAT
    if "GT" not in keys[1:]:
        return "GT" in keys
    cells, place = str(record).rstrip().split("\t")[9:], keys.index("GT")
    return any(cell.split(":")[place:][:1] not in ([], ["."]) for cell in cells)
