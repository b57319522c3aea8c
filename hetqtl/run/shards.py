"""Split the genes among the jobs of an array."""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Indices
from hetqtl.errors import InputError

# What a gene costs before its first marker, in markers. Without it, a shard of narrow windows would
# be given too many genes.
OVERHEAD = 200


class Shard(NamedTuple):
    """One job of an array: its number among the `total`."""

    number: int  # from 1
    total: int
    first_task: int = 1  # the scheduler's index of shard 1


def parse_shard(text: str, environment: Mapping[str, str], begun: Shard | None = None) -> Shard:
    """Read --shard: `I/N`, `auto`, or `auto/N` for a scheduler that does not tell N.

    `auto` takes the scheduler's variables from `environment`. If they describe a part of an array
    that has already `begun`, the shard keeps the numbering of the whole.
    """
    parsed = re.fullmatch(r"(\d+|auto)(?:/(\d+))?", text.strip())
    if not parsed or (parsed[1] != "auto" and not parsed[2]):
        raise InputError(f"--shard is {text!r}; write I/N, as in 3/10, or auto, or auto/N.")
    if parsed[1] != "auto":
        shard = Shard(int(parsed[1]), int(parsed[2]))
    else:
        index, first, last, step = _array_variables(environment)
        if parsed[2]:
            shard = Shard(index, int(parsed[2]))
        elif last is None:
            raise InputError(
                "--shard auto: PBS does not tell the array's size; use --shard auto/N."
            )
        elif begun and begun.first_task <= first and last < begun.first_task + begun.total:
            shard = begun._replace(number=index - begun.first_task + 1)
        else:
            shard = Shard(index - first + 1, last - first + 1, first)
            if step > 1:
                raise InputError("--shard auto needs an array with a step of 1; or give I/N.")
    if not 1 <= shard.number <= shard.total:
        raise InputError(
            f"--shard asks for {shard.number} of {shard.total}, but shards count from 1 to N."
        )
    return shard


def _array_variables(environment: Mapping[str, str]) -> tuple[int, int, int | None, int]:
    """This task's index, and the array's first index, last index and step."""
    numbers = {name: int(value) for name, value in environment.items() if value.isdecimal()}
    for index, first, last, step in (
        [f"SLURM_ARRAY_TASK_{name}" for name in ("ID", "MIN", "MAX", "STEP")],
        ("SGE_TASK_ID", "SGE_TASK_FIRST", "SGE_TASK_LAST", "SGE_TASK_STEPSIZE"),
        ("LSB_JOBINDEX", "", "LSB_JOBINDEX_END", "LSB_JOBINDEX_STEP"),
        ("PBS_ARRAY_INDEX", "", "", ""),
        ("PBS_ARRAYID", "", "", ""),
    ):
        if index in numbers:
            start, end = numbers.get(first, 1), numbers.get(last)
            if end is None and index.startswith("SLURM") and "SLURM_ARRAY_TASK_COUNT" in numbers:
                end = start + numbers["SLURM_ARRAY_TASK_COUNT"] - 1
            return numbers[index], start, end, numbers.get(step) or 1
    raise InputError("--shard auto found no array variables of Slurm, SGE, PBS or LSF; give I/N.")


def assign(windows: Indices, total: int) -> Indices:
    """Each gene's shard, from 1 to `total`, given the `windows` (genes, 2).

    Shards get runs of neighbouring windows, which share genotypes, with about equal work.
    """
    order = np.lexsort((windows[:, 1], windows[:, 0]))
    work = (windows[:, 1] - windows[:, 0] + OVERHEAD)[order]
    midpoints = np.cumsum(work) - work / 2
    shard = np.empty(len(windows), dtype=np.intp)
    shard[order] = 1 + np.floor(midpoints / work.sum() * total)
    return shard


def array_spec(numbers: Sequence[int]) -> str:
    """Ascending numbers as `sbatch --array` takes them, such as 2,5-7."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
