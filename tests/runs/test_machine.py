"""What a scheduler grants is respected, and what runs out is named."""

import os
import resource
import subprocess
import sys

import joblib
import numpy as np
import pytest
from helpers import FILES, spawn, words

from hetqtl import RunError, grants
from hetqtl.io import store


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
