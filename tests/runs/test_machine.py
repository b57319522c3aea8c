"""What a scheduler grants is respected, and what runs out is named."""

import fcntl
import os
import re
import resource
import socket
import subprocess
import sys
import tempfile

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FILES, HETQTL, assert_same_gene, fit, spawn, table, words
from small_study import SAMPLES, read

from hetqtl import RunError, grants, load_run
from hetqtl.io import store
from hetqtl.run import resources
from hetqtl.solvers import compile

SMALL_KERNEL = """
import resource, sys
from hetqtl.solvers.compile import cache_folder, kernel

@kernel
def double(x):
    return 2 * x

if sys.argv[1:]:
    cache_folder()  # is chosen while it has room
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(double(21))
"""


@pytest.mark.parametrize(
    "variable", ["SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC"]
)
def test_a_grant_of_cpus(monkeypatch, variable):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", {variable: "3"})
    assert grants.available_cpus() == 3
    monkeypatch.setattr(os, "environ", {variable: "128"})
    assert grants.available_cpus() == 64


@pytest.mark.parametrize(("megabytes", "status"), [(350, 2), (600, 2), (900, 0)])
def test_ulimit_holds_for_each_process(tmp_path, megabytes, status):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes * 2**20,) * 2)

    result = spawn("check", *words(**FILES, jobs=2), preexec_fn=limit)
    assert result.returncode == status, result.stderr
    assert (f"ulimit -v allows {megabytes} MB" in result.stderr) == bool(status)


def test_a_full_scratch_disk_is_named(tmp_path, monkeypatch):
    (tmp_path / "full").symlink_to("/dev/full")
    monkeypatch.setattr(store, "scratch_file", lambda suffix: tmp_path / "full")
    rows = store.RowStore(2**20, np.float32)
    with pytest.raises(RunError, match=r"No space left.*Set TMPDIR"):
        rows.append(np.random.default_rng(0).random((12, 2**20), np.float32)), rows.finish()


def test_each_kind_of_processor_has_its_own_compiled_kernels():
    def folder(**variables):
        code = "from hetqtl.solvers.compile import cache_folder; print(cache_folder())"
        return subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)

    assert folder() == folder() != folder(NUMBA_CPU_NAME="generic")


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"SLURM_CPUS_ON_NODE": "1", "SLURM_JOB_CPUS_PER_NODE": "1"}, 1),
        ({"SLURM_JOB_CPUS_PER_NODE": "4(x2),1"}, 4),
        ({"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
    ],
)
def test_slurm_s_grant_without_cpus_per_task(monkeypatch, variables, count):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", variables)
    assert grants.available_cpus() == count


@pytest.mark.parametrize(
    "log",
    ["2>/dev/full", *(pytest.param(log, marks=pytest.mark.long) for log in ("2>&-", "2>&1 | :"))],
)
def test_a_run_outlives_its_log(tmp_path, baseline, log):
    command = [*HETQTL, "fit", *words(**FILES, out=tmp_path, gene="gene03", jobs=1)]
    subprocess.run(["bash", "-c", f'set -o pipefail; "$@" {log}', "", *command], check=True)
    assert_same_gene("gene03", load_run(tmp_path), baseline)


@pytest.fixture
def compiling(tmp_path):
    """Runs a small kernel with a cache of its own, and gives what was said."""
    (tmp_path / "small.py").write_text(SMALL_KERNEL)

    def run(*arguments):
        variables = os.environ | {"HETQTL_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "small.py", *arguments]
        result = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert result.stdout == "42\n", result.stderr
        return result.stderr

    return run


@pytest.mark.long
def test_a_damaged_cache_is_named_and_mended(tmp_path, compiling):
    assert compiling() == ""
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:40])
        assert re.fullmatch(f"The compile cache {tmp_path}/cache.* is damaged.*\n", compiling())
    assert compiling() == ""


def test_a_cache_that_fills_up_is_named(tmp_path, compiling):
    assert re.match(f"The compile cache {tmp_path}/cache.* cannot be written", compiling("fills"))


def test_a_full_cache_is_passed_over(tmp_path, monkeypatch):
    def temporary(dir):
        return open("/dev/full" if dir.parent.name == "full" else dir / "probe", "wb")

    monkeypatch.setenv("HETQTL_CACHE", str(tmp_path / "full"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "roomy"))
    monkeypatch.setattr(tempfile, "TemporaryFile", temporary)
    folder, full = compile._folders.__wrapped__()
    assert (folder.parent, full) == (tmp_path / "roomy", [tmp_path / "full"])


def test_a_run_without_scratch_files_removes_a_dead_job_s(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (dead := tmp_path / f"hetqtl-job-{socket.gethostname()}-dead").mkdir()
    (dead / "owner").write_text("once locked")
    fit(tmp_path / "out", gene="gene01")
    assert not dead.exists()


def test_a_locked_journal_is_read_through_the_lock_s_own_descriptor(tmp_path, monkeypatch):
    """On SMB, a lock makes reading through any other descriptor fail."""
    holders, flock, pread = {}, fcntl.flock, os.pread

    def locking(descriptor, operation):
        flock(descriptor, operation)
        if isinstance(descriptor, int):
            holders[os.fstat(descriptor).st_ino] = descriptor

    def reading(descriptor, *others):
        holder = holders.get(os.fstat(descriptor).st_ino, descriptor)
        reads.append(holder == descriptor)
        return pread(descriptor, *others)

    reads = []
    monkeypatch.setattr(fcntl, "flock", locking)
    monkeypatch.setattr(os, "pread", reading)
    fit(tmp_path, gene=["gene01", "gene02"])
    assert set(reads) == {True}


@pytest.mark.long
def test_more_files_than_may_be_open(tmp_path):
    from pgenlib import PgenWriter

    calls = table("genotypes").fillna(0).astype(np.int8)
    for number, (name, row) in enumerate(calls.iterrows()):
        with PgenWriter(bytes(tmp_path / f"{name}.pgen"), 200, 1, False) as writer:
            writer.append_biallelic(row.to_numpy(copy=True))
        site = f"#CHROM\tPOS\tID\tREF\tALT\n1\t{number + 1}\t{name}\tA\tG\n"
        (tmp_path / f"{name}.pvar").write_text(site)
        (tmp_path / f"{name}.psam").write_text("\n".join(["#IID", *calls, ""]))

    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (150, 150))

    given = {"markers": tmp_path / "*.pgen", "gene": "gene01", "out": tmp_path / "out", "jobs": 1}
    result = spawn("fit", *words(genes=FILES["genes"], **given), preexec_fn=limit)
    assert result.returncode == 0, result.stderr
    assert load_run(tmp_path / "out").genes["n_markers"][0] > 250


def test_the_estimate_of_memory_counts_each_gene():
    def main_bytes(count):
        values = np.random.default_rng(0).random((count, 30))
        genes = pd.DataFrame(values, columns=SAMPLES).rename(index="g{}".format)
        return resources.estimate(read(genes).study, np.arange(1)).main_bytes

    # 200,000 skipped genes of 16 samples were measured to take 2,900 bytes each.
    assert main_bytes(5100) - main_bytes(100) > 5000 * 2900
