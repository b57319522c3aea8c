"""What the commands after a scan share: workers, shards, checkpoints and the run's inputs."""

import shutil

import pandas as pd
import pytest
from gwas_study import gwas, write_study
from helpers import FILES, ROOT, fit, invoke, table

import hetqtl
from hetqtl.downstream.job import Downstream
from hetqtl.run import driver
from hetqtl.run.folder import COLOC, EXPORT, WEIGHTS

OUTPUTS = {"coloc": COLOC, "weights": WEIGHTS, "export": EXPORT}
each_command = pytest.mark.parametrize("command", OUTPUTS)


@pytest.fixture
def follow(file):
    path = file("gwas.tsv", gwas(), index=False)

    def call(command, run, *options, code=0):
        result = invoke(command, run, *["--gwas", path] * (command == "coloc"), *options)
        assert result.returncode == code, result.stderr
        return result.stderr

    return call


def files(command, folder):
    return [path.read_bytes() for path in OUTPUTS[command].tables(folder, {})]


@each_command
def test_shards_give_the_same_bytes_and_leave_the_fit_alone(follow, scanned, tmp_path, command):
    follow(command, scanned.path, "--out", tmp_path / "whole", "--jobs", 1)
    run = shutil.copytree(scanned.path, tmp_path / "run")
    before = {path: path.stat().st_mtime_ns for path in run.iterdir()}
    follow(command, run, "--shard", "2/3")
    assert "2 of 3 shards are missing" in invoke("merge", run).stderr
    follow(command, run, "--shard", "1/3")
    follow(command, run, "--shard", "3/3", "--out", tmp_path / "elsewhere")
    assert invoke("merge", run, tmp_path / "elsewhere").returncode == 0
    assert files(command, run) == files(command, tmp_path / "whole")
    assert {path: path.stat().st_mtime_ns for path in before} == before


@pytest.mark.long
@each_command
def test_so_do_two_processes(follow, scanned, tmp_path, command):
    for jobs in (1, 2):
        follow(command, scanned.path, "--out", tmp_path / str(jobs), "--jobs", jobs)
    assert files(command, tmp_path / "1") == files(command, tmp_path / "2")


@each_command
def test_a_failed_gene_is_told_and_alone_tried_again(
    follow, scanned, tmp_path, command, monkeypatch
):
    follow(command, scanned.path, "--out", tmp_path / "whole")
    (kind,) = [each for each in Downstream.__subclasses__() if each.outputs is OUTPUTS[command]]
    record, tried = kind.record, []

    def failing(job, study, task):
        tried.append(name := study.genes[task.gene])
        return 1 / 0 if name == "apart" and is_broken else record(job, study, task)

    monkeypatch.setattr(kind, "record", failing)
    is_broken = True
    assert "'apart'. The first says: ZeroDiv" in follow(
        command, scanned.path, "--out", tmp_path, code=1
    )
    is_broken, tried[:] = False, []
    assert "Resuming" in follow(command, scanned.path, "--out", tmp_path)
    assert set(tried) == {"apart"}
    assert files(command, tmp_path) == files(command, tmp_path / "whole")


@each_command
def test_missing_or_changed_inputs_are_named_and_nothing_is_lost(follow, tmp_path, command):
    (folder := tmp_path / "inputs").mkdir()
    run = fit(tmp_path / "run", **write_study(folder), gene=["two", "apart"]).path
    follow(command, run)
    kept, moved = files(command, run), folder.rename(tmp_path / "moved")
    assert "give --inputs DIR" in follow(command, run, "--overwrite", code=2)
    assert "already holds" in follow(command, run, "--inputs", moved)
    assert "--gene changed" in follow(command, run, "--inputs", moved, "--gene", "two", code=2)
    assert "has no gene 'null'" in follow(command, run, "--gene", "null", code=2)
    (moved / "age.csv").write_text((moved / "age.csv").read_text() + "x,1\n")
    said = follow(command, run, "--inputs", moved, "--overwrite", code=2)
    assert "age.csv: has changed since it was this run's --covariates" in said
    assert files(command, run) == kept


def test_results_are_not_taken_for_those_of_other_loci_or_another_gwas(follow, tmp_path, file):
    options = write_study(tmp_path)
    follow("coloc", run := fit(tmp_path / "run", **options).path)
    kept = files("coloc", run)
    file("gwas.tsv", gwas().assign(base_pair_location=1), index=False)
    assert "--gwas changed" in follow("coloc", run, code=2)
    assert "genome build" in follow("coloc", run, "--overwrite", code=2)
    assert files("coloc", run) == kept
    fit(run, **options, gene="two", overwrite=True)
    assert "the run's loci changed" in follow("coloc", run, code=2)


def test_a_users_own_file_is_not_replaced(follow, scanned, tmp_path):
    (tmp_path / "weights.tsv").write_text("mine")
    assert "weights.tsv is not from this run" in follow(
        "weights", scanned.path, "--out", tmp_path, code=2
    )
    shutil.copy(tmp_path / "gwas.tsv", tmp_path / "coloc.tsv")
    options = "--gwas", tmp_path / "coloc.tsv", "--out", tmp_path, "--overwrite"
    assert "is an input" in invoke("coloc", scanned.path, *options).stderr


def test_a_run_of_frames_needs_them_again():
    frames = {"genes": table("expression")[:2], "markers": table("genotypes")}
    run = hetqtl.map_genes(**frames)
    with pytest.raises(hetqtl.InputError, match="data frames"):
        hetqtl.weights(run)
    with pytest.raises(hetqtl.InputError, match="A frame: has changed"):
        hetqtl.weights(run, inputs=frames | {"genes": frames["genes"] + 1})
    assert hetqtl.weights(run, inputs=frames).models["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    "version", [5, *(pytest.param(k, marks=pytest.mark.long) for k in range(1, 13) if k != 5)]
)
def test_every_stored_format_can_be_followed(version, tmp_path, file, monkeypatch):
    monkeypatch.chdir(ROOT)  # the fixtures' paths are relative
    monkeypatch.setattr(driver, "WORTH_WORKERS_SECONDS", 1e9)
    run = hetqtl.load_run(ROOT / f"tests/fixtures/format-{version}/results")
    markers = pd.read_csv(FILES["marker_positions"], sep="\t").iloc[:, 0]
    path = file("gwas.tsv", pd.DataFrame({"SNP": markers, "BETA": 0.01, "SE": 0.01}), index=False)
    loci = run.coefficients.query("component in ['mean', 'variance']")
    assert sorted(hetqtl.coloc(run, path, out=tmp_path)["locus"]) == sorted(loci["term"])
    gene = loci["gene"].iloc[0]
    assert hetqtl.weights(run, out=tmp_path, gene=gene).models["status"].item() == "ok"
    assert len(pd.read_parquet(hetqtl.export(run, out=tmp_path, gene=gene)["mean.all"]))
    if (loci["q_locus"] < 0.05).any():
        assert hetqtl.replicate(run, run, out=tmp_path)["same_sign"].all()


@each_command
def test_stored_shards_still_merge_into_their_stored_tables(tmp_path, command):
    stored = ROOT / "tests/fixtures/format-11/later"
    folder = shutil.copytree(stored / "shards", tmp_path / "shards")
    assert invoke("merge", folder).returncode == 0
    table = {"coloc": "coloc.tsv", "weights": "weights.tsv", "export": "mean.credible_sets.parquet"}
    read = pd.read_parquet if command == "export" else pd.read_table
    ours, theirs = (read(each / table[command]) for each in (folder, stored / "results"))
    assert len(theirs)
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs)


def test_so_do_those_of_replicate_and_combine(tmp_path):
    stored = ROOT / "tests/fixtures/format-12/later"
    folder = shutil.copytree(stored / "shards", tmp_path / "shards")
    assert invoke("merge", folder).returncode == 0
    for name in ("replication.tsv", "genes.tsv", "effects.tsv"):
        ours, theirs = (pd.read_table(each / name) for each in (folder, stored / "results"))
        assert len(theirs)
        pd.testing.assert_frame_equal(ours[theirs.columns], theirs, rtol=1e-4)
