"""The quality of imputation, as a VCF or a .pvar states it in INFO."""

import contextlib
import re
from collections.abc import Iterable, Sequence

from hetqtl.errors import counted
from hetqtl.io.account import Account

# Minimac's, Beagle's and IMPUTE's estimates of a dosage's squared correlation with the truth.
QUALITY_KEYS = ("R2", "DR2", "INFO", "INFO_SCORE", "RSQ", "Rsq", "AR2")
_STATED = re.compile(f";(?:{'|'.join(QUALITY_KEYS)})=[^;]*")
# The usual limit, under which imputed variants are removed.
POOR_QUALITY = 0.3


def quality_part(info: str) -> str:
    """What a cell of INFO says of quality. The rest can be far too long to keep."""
    return "".join(_STATED.findall(f";{info}"))


def count_poor(infos: Iterable[str], key: str) -> int:
    """How many of these cells of INFO give a quality under POOR_QUALITY for `key`."""
    count = 0
    for value in re.findall(f";{key}=([^;,]+)", ";" + ";".join(infos)):
        with contextlib.suppress(ValueError):
            count += float(value) < POOR_QUALITY
    return count


def quality_key(infos: Sequence[str]) -> str:
    """The first of QUALITY_KEYS in these cells of INFO, or ""."""
    text = ";" + ";".join(infos)
    return next((key for key in QUALITY_KEYS if f";{key}=" in text), "")


def quality_warnings(accounts: Sequence[Account]) -> list[str]:
    """One warning for all the files that have poorly imputed markers, or none."""
    if not (poor := [account for account in accounts if account.poorly_imputed]):
        return []
    markers = counted(sum(account.poorly_imputed for account in poor), "marker")
    files, key = poor[0].file + f" (with {len(poor) - 1} more)" * bool(poor[1:]), poor[0].quality
    return [
        f"{files} has {markers} with an imputation quality ({key}) under {POOR_QUALITY}, whose "
        "dosages say little of the genotypes. They are tested like the others. To leave them out, "
        f"filter with plink2 --exclude-if-info '{key} < {POOR_QUALITY}'."
    ]
