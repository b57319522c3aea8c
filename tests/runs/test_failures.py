"""Whatever stops a run, it ends in the right tables or a clear error, with finished genes kept."""

import os
import resource
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import FILES, HETQTL, fit, invoke, refusal, saved, spawn, table, table_bytes, words

from hetqtl import load_run
from hetqtl.locks import locked
from hetqtl.run import worker
from hetqtl.run.journal import read_journal


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    """The files of a run that lasts long enough to be interrupted, and its right tables."""
    folder, expression = tmp_path_factory.mktemp("longer"), table("expression")
    copies = pd.concat(expression.rename(index=f"{{}}-{copy}".format) for copy in range(16))
    files = {"genes": saved(copies, folder / "e.tsv"), "gene_positions": None}
    return FILES | files, table_bytes(fit(folder / "out", **files).path)


def start(out, files, **options):
    command = [*HETQTL, "fit", *words(**files, out=out, **options)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def finished(out):
    return len(read_journal(out / "checkpoint/shard-1.journal").places)


def await_genes(process, out, count):
    deadline = time.monotonic() + 200
    while finished(out) < count:
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def survivors(processes):
    deadline = time.monotonic() + 20
    while time.monotonic() < deadline:
        try:
            processes = [p for p in processes if p.is_running() and p.status() != "zombie"]
        except psutil.NoSuchProcess:
            continue
        if not processes:
            break
        time.sleep(0.1)
    return processes


@pytest.mark.long
def test_killed_at_random_moments_and_resumed(tmp_path, longer):
    files, expected = longer
    for jobs, more in zip((2, 1, 1), np.random.default_rng(0).integers(1, 25, 3), strict=True):
        before = finished(tmp_path)
        with start(tmp_path, files, jobs=jobs) as process:
            await_genes(process, tmp_path, before + more)
            workers = psutil.Process(process.pid).children(recursive=True)
            process.kill()
        assert not survivors(workers)
        assert not (tmp_path / "genes.tsv").exists()
    assert "Resuming" in spawn("fit", *words(**files, out=tmp_path, jobs=2)).stderr
    assert table_bytes(tmp_path) == expected
    assert not (tmp_path / "checkpoint").exists()


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_its_workers(tmp_path, longer, number):
    with start(tmp_path, longer[0], jobs=2) as process:
        await_genes(process, tmp_path, 1)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        message = process.communicate(timeout=30)[1]
    assert process.returncode == 1
    assert "the same command resumes" in message
    assert "Traceback" not in message
    assert not survivors(workers)
    assert finished(tmp_path) > 0


@pytest.mark.long
def test_a_killed_worker_is_replaced(tmp_path, longer):
    with start(tmp_path, longer[0], jobs=2) as process:
        await_genes(process, tmp_path, 1)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
        message = process.communicate(timeout=200)[1]
    assert "Starting the workers again" in message
    assert table_bytes(tmp_path) == longer[1]


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker(tmp_path, longer):
    import distributed

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_port=0, **settings) as cluster,
        start(tmp_path, longer[0], scheduler=cluster.scheduler_address) as process,
    ):
        await_genes(process, tmp_path, 1)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert finished(tmp_path) < 512
        message = process.communicate(timeout=250)[1]
    assert process.returncode == 0, message
    assert table_bytes(tmp_path) == longer[1]


def test_a_full_disk_keeps_what_was_done(tmp_path, baseline):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    result = spawn("fit", *words(**FILES, out=tmp_path, jobs=1), preexec_fn=limit)
    assert result.returncode == 1
    assert "File too large. Finished genes are kept" in result.stderr
    assert 0 < finished(tmp_path) < 32
    assert table_bytes(fit(tmp_path).path) == table_bytes(baseline.path)


@pytest.mark.parametrize("damage", ["truncate", "flip", "empty"])
def test_a_damaged_checkpoint_is_fitted_again_from_the_damage(tmp_path, baseline, damage):
    fit(tmp_path, shard="1/1")
    journal = tmp_path / "checkpoint/shard-1.journal"
    content, middle = journal.read_bytes(), journal.stat().st_size // 2
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    journal.write_bytes({"truncate": content[:middle], "flip": flipped, "empty": b""}[damage])
    assert invoke("merge", tmp_path).returncode == 2
    assert (finished(tmp_path) > 5) == (damage != "empty")
    fit(tmp_path, shard="1/1")
    invoke("merge", tmp_path)
    assert table_bytes(tmp_path) == table_bytes(baseline.path)


def test_the_same_shard_twice_at_once(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    with locked(tmp_path / "checkpoint/shard-1.journal"):
        assert "another process is running this same job" in refusal(tmp_path, shard="1/2")


@pytest.mark.long
def test_eight_jobs_on_a_cold_cache_and_an_unwritable_home(tmp_path, baseline, monkeypatch):
    (tmp_path / "file").touch()  # nothing can be made under a file, even by root
    for variable in ("HETQTL_CACHE", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "file/below"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    jobs = [start(tmp_path / "out", FILES, shard=f"{number}/8") for number in range(1, 9)]
    messages = [job.communicate(timeout=400)[1] for job in jobs]
    assert [job.returncode for job in jobs] == [0] * 8, messages
    assert any("Compiling" in message for message in messages)
    invoke("merge", tmp_path / "out")
    assert table_bytes(tmp_path / "out") == table_bytes(baseline.path)


def test_a_failed_gene_is_a_row_and_is_tried_again(tmp_path, baseline, monkeypatch):
    calls, analyse = iter(range(100)), worker.analyse
    with monkeypatch.context() as patch:
        patch.setattr(
            worker, "analyse", lambda *given: 1 / 0 if next(calls) == 2 else analyse(*given)
        )
        result = invoke("fit", *words(**FILES, out=tmp_path, jobs=1))
    genes = load_run(tmp_path).genes
    assert result.returncode == 1
    assert genes["status"].tolist() == ["ok"] * 2 + ["failed"] + ["ok"] * 29
    assert "ZeroDivisionError" in genes["message"][2]
    assert table_bytes(fit(tmp_path).path) == table_bytes(baseline.path)


def test_another_run_is_replaced_only_when_asked(tmp_path):
    before = table_bytes(fit(tmp_path, gene="gene01", method="marginal").path)
    assert "--method was marginal, now hhr" in refusal(tmp_path, gene="gene01")
    assert table_bytes(tmp_path) == before
    fit(tmp_path, gene="gene01", overwrite=True)
    assert not (tmp_path / "tests.tsv").exists()


def test_too_little_memory_says_what_would_fit(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert "would fit" in refusal(tmp_path, jobs=16)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert "the job has 100 MB" in refusal(tmp_path)
