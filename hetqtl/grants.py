"""The processors and memory that this job has been given."""

import contextlib
import os
import resource
from pathlib import Path

from hetqtl.errors import InputError

MB = 2**20
# Slurm's, SGE's, Torque's, PBS Pro's and LSF's. Not all of them confine a job to its grant.
CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC")
# A process before any data. `ulimit -v` also counts the parts of its libraries that it never reads.
PROCESS_BYTES, MAPPED_BYTES = 300 * MB, 400 * MB


def available_cpus() -> int:
    import joblib

    granted = [os.environ.get(name, "") for name in CPU_VARIABLES]
    return min([joblib.cpu_count(), *(int(n) for n in granted if n.isdecimal() and int(n))])


def address_space() -> int | None:
    """The limit of `ulimit -v`, which holds for each process on its own."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if limit > 0 else None


def refuse_small_address_space(needed: int = PROCESS_BYTES) -> None:
    """Too little of it makes the libraries fail in ways that do not name the cause."""
    if (limit := address_space()) and limit < needed + MAPPED_BYTES:
        raise InputError(
            f"This run needs about {(needed + MAPPED_BYTES) / MB:,.0f} MB of virtual memory for "
            f"each process, and ulimit -v allows {limit / MB:,.0f} MB. Ask for more memory."
        )


def is_lack_of_memory(error: BaseException) -> bool:
    """A library that cannot be mapped says so only in the text of some earlier error."""
    signs = ("failed to map segment", "cannot allocate memory", "can't start new thread")
    earlier = error.__cause__ or error.__context__
    return (
        isinstance(error, MemoryError)
        or any(sign in str(error).lower() for sign in signs)
        or (earlier is not None and is_lack_of_memory(earlier))
    )


def available_memory() -> int:
    """The least of the machine's memory and any limit set by a cgroup or by Slurm."""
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
