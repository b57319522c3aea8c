"""Nobody's work is lost: a user's own files, other shards, other jobs, and the fitted genes."""

import os
import shutil
import subprocess
import sys

import pytest
from bed_reader import to_bed
from helpers import FILES, fit, invoke, refusal, table, table_bytes, words

from hetqtl.run import worker
from hetqtl.run.journal import read_journal

QUICK = {"method": "marginal", "gene": ["gene01", "gene02"]}
HOLD_SCRATCH = (
    "from hetqtl.scratch import scratch_folder; print(scratch_folder(), flush=True); input()"
)


def test_a_users_files_outlast_a_run_and_its_replacement(tmp_path):
    own = [tmp_path / name for name in ("report.html", ".notes.partial", "notes.tsv")]
    for path in own:
        path.write_text("mine")
    fit(tmp_path, **QUICK)
    fit(tmp_path, **QUICK, seed=2, overwrite=True)
    assert "--overwrite" in invoke("report", tmp_path).stderr
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert invoke("report", tmp_path, "--overwrite").returncode == 0
    assert invoke("report", tmp_path).returncode == 0
    fit(tmp_path, **QUICK, overwrite=True)
    assert not own[0].exists()  # hetqtl's own, which would show the run that was replaced


def test_a_users_table_stops_a_merge_and_costs_no_genes(tmp_path):
    fit(tmp_path, **QUICK, shard="1/1")
    (tmp_path / "genes.tsv").write_text("gene\tchrom\tstart\n")
    assert "was not written by hetqtl" in invoke("merge", tmp_path).stderr
    assert (tmp_path / "genes.tsv").read_text() == "gene\tchrom\tstart\n"
    (tmp_path / "genes.tsv").unlink()
    assert invoke("merge", tmp_path).returncode == 0


def test_a_shard_resubmitted_with_overwrite_keeps_the_others(tmp_path, monkeypatch):
    for index, first in ((1, 1), (2, 2)):
        for name, value in (("ID", index), ("MIN", first), ("MAX", 2)):
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        fit(tmp_path, **QUICK, shard="auto", overwrite=True)
    journals = sorted(tmp_path.glob("checkpoint/*.journal"))
    assert [len(read_journal(path).places) for path in journals] == [1, 1]
    assert invoke("merge", tmp_path).returncode == 0


def test_only_a_dead_jobs_scratch_is_removed(tmp_path):
    def job():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", HOLD_SCRATCH], env=environment, **pipes)

    with job() as live, job() as killed:
        folders = [each.stdout.readline().strip() for each in (live, killed)]
        killed.kill()
        killed.wait()
        with job() as later:
            later.communicate("\n")
        assert [*map(os.path.isdir, folders)] == [True, False]
        live.communicate("\n")
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("changed", ["markers", "genes"])
def test_an_input_that_changes_during_a_run(tmp_path, monkeypatch, changed):
    genotypes, sites = table("genotypes"), table("markers")
    names = {"iid": [*genotypes], "sid": sites.index, "chromosome": sites["chrom"]}
    files = {"markers": tmp_path / "g.bed", "genes": shutil.copy(FILES["genes"], tmp_path)}
    to_bed(files["markers"], genotypes.T.to_numpy(float, copy=True), names)
    expected = table_bytes(fit(tmp_path / "whole", **files, **QUICK).path)
    path, analyse = tmp_path / os.path.basename(files[changed]), worker.analyse
    content = path.read_bytes()

    def replacing(*given):
        path.write_bytes(content[:3] + content[:2:-1])
        return analyse(*given)

    with monkeypatch.context() as patch:
        patch.setattr(worker, "analyse", replacing)
        assert "changed during the run" in refusal(tmp_path / "out", **files, **QUICK, jobs=1)
    assert not (tmp_path / "out/genes.tsv").exists()
    path.write_bytes(content)
    assert invoke("fit", *words(**FILES | files | QUICK, out=tmp_path / "out")).returncode == 0
    assert table_bytes(tmp_path / "out") == expected
