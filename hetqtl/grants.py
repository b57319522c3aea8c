"""The processors and memory that this job has been given."""

import contextlib
import os
import re
import resource
from pathlib import Path

from hetqtl.errors import InputError

# Slurm gives its memory limits in binary megabytes, so the messages use the same unit.
MB = 2**20
# The variables in which Slurm, SGE, Torque, PBS Pro and LSF state a job's processors. They are read
# because not all of these schedulers confine a job to its grant.
CPU_VARIABLES = ("NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC")
# Of Slurm's, the first that is set counts. The last reads like 4(x2),1.
SLURM_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE")
# A round allowance for a process before it has any data, and a further one for the parts of its
# libraries that it maps but never reads, which `ulimit -v` counts too.
PROCESS_BYTES, MAPPED_BYTES = 300 * MB, 400 * MB


def available_cpus() -> int:
    """Return the number of processors that the system and any scheduler allow this job."""
    import joblib

    def granted(names: tuple[str, ...]) -> list[int]:
        stated = (re.match(r"[1-9]\d*", os.environ.get(name, "")) for name in names)
        return [int(number[0]) for number in stated if number]

    return min([joblib.cpu_count(), *granted(CPU_VARIABLES), *granted(SLURM_CPU_VARIABLES)[:1]])


def address_space() -> int | None:
    """Return the bytes that `ulimit -v` allows each process, or None if there is no limit."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if limit > 0 else None


def refuse_small_address_space(needed: int = PROCESS_BYTES) -> None:
    """Raise `InputError` if `ulimit -v` is too low for a process that uses `needed` bytes.

    Otherwise the libraries would fail in ways that do not name the cause.
    """
    if (limit := address_space()) and limit < needed + MAPPED_BYTES:
        raise InputError(
            f"This run needs about {(needed + MAPPED_BYTES) / MB:,.0f} MB of virtual memory for "
            f"each process, and ulimit -v allows {limit / MB:,.0f} MB. Ask for more memory."
        )


def is_lack_of_memory(error: BaseException) -> bool:
    """Tell whether `error`, or any error that led to it, means that memory ran out.

    A library that cannot be mapped says so only in the text of some earlier error.
    """
    signs = ("failed to map segment", "cannot allocate memory", "can't start new thread")
    earlier = error.__cause__ or error.__context__
    return (
        isinstance(error, MemoryError)
        or any(sign in str(error).lower() for sign in signs)
        or (earlier is not None and is_lack_of_memory(earlier))
    )


def available_memory() -> int:
    """Return the least, in bytes, of the machine's memory and any cgroup's or Slurm's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name, times in (("SLURM_MEM_PER_NODE", ""), ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE")):
        if os.environ.get(name, "").isdecimal():
            limits.append(int(os.environ[name]) * int(os.environ.get(times, 1)) * MB)
    for file in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _cgroup_limit_files() -> list[Path]:
    files = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            version_1 = "memory" in controllers
            root = Path("/sys/fs/cgroup", "memory" if version_1 else "")
            name = "memory.limit_in_bytes" if version_1 else "memory.max"
            inner = Path(group.lstrip("/"))
            files += [root / folder / name for folder in (inner, *inner.parents)]
    return files
