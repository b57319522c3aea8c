"""Names that stand for several files, such as chr*.vcf.gz or chr{1..22}."""

import glob
import os
import re
from pathlib import Path

from hetqtl.errors import InputError

_BRACES = re.compile(r"\{(?:(\d+)\.\.(\d+)|([^{}]*,[^{}]*))\}")
# What programs leave beside genotype files.
COMPANIONS = (".tbi", ".csi", ".bgi", ".sample", ".log", ".nosex", ".hh", ".md5")


def natural_key(name: str) -> list[tuple[int, str]]:
    """A key for sorting names, by which chr2 comes before chr10."""
    return [(int(p), "") if p.isdecimal() else (10**18, p) for p in re.split(r"(\d+)", name)]


def matching(pattern: Path) -> list[Path]:
    """The paths that a name with braces or wildcards stands for.

    A name that exists is never taken as a pattern. Wildcards skip indexes, logs and the like, and
    must match something.
    """
    name = str(pattern)
    if os.path.lexists(name):
        return [pattern]
    if braces := _BRACES.search(name):
        first, last, listed = braces.groups()
        if listed is None:
            width = len(first) * first.startswith("0")
            choices = [str(number).zfill(width) for number in range(int(first), int(last) + 1)]
        else:
            choices = listed.split(",")
        names = [name[: braces.start()] + choice + name[braces.end() :] for choice in choices]
        found = [path for each in names for path in matching(Path(each))]
    elif re.search(r"[*?\[]", name):
        names = sorted(glob.glob(name), key=natural_key)
        found = [Path(each) for each in names if not each.endswith(COMPANIONS)]
    else:
        return [pattern]
    if not found:
        raise InputError(f"{pattern}: no file matches this pattern; check the path.")
    return found
