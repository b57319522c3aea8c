"""What a released version stored must open in every later one. Never regenerate these fixtures."""

import json
import shutil

import pandas as pd
import pytest
from helpers import ROOT, invoke, table_bytes

from hetqtl import load_run
from hetqtl.io.results.schema import FORMAT_VERSION, TABLES

FIXTURES = {
    number: ROOT / f"tests/fixtures/format-{number}" for number in range(1, FORMAT_VERSION + 1)
}
every_format = pytest.mark.parametrize("number", FIXTURES)


@every_format
def test_results_open(number):
    run = load_run(FIXTURES[number] / "results")
    assert run.info["format_version"] == number
    assert run.genes["gene"].tolist() == ["gene02", "gene03", "gene04"]
    assert run.coefficients["term"][0] == "snp032"


@every_format
def test_loci_have_their_gene_s_q_value(number):
    run = load_run(FIXTURES[number] / "results")
    loci, q = run.coefficients.query("component == 'mean'"), run.genes.set_index("gene")["q_mean"]
    assert loci["q_gene"].tolist() == q[loci["gene"]].tolist()


def test_results_in_centimorgans_open():
    run = load_run(FIXTURES[4] / "results-in-cm")
    assert (run.info["position_unit"], run.coefficients["pos"][0]) == ("cM", 9.23901)


@every_format
def test_a_checkpoint_merges_to_its_results(tmp_path, number):
    shutil.copytree(FIXTURES[number] / "checkpoint", tmp_path / "checkpoint")
    assert invoke("merge", tmp_path).returncode == 0
    merged, kept = load_run(tmp_path), load_run(FIXTURES[number] / "results")
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(merged, table), getattr(kept, table))


@every_format
def test_a_checkpoint_resumes(tmp_path, monkeypatch, number):
    shutil.copytree(FIXTURES[number] / "checkpoint", tmp_path / "checkpoint")
    (tmp_path / "checkpoint/shard-2.journal").unlink()
    monkeypatch.chdir(ROOT)
    config = FIXTURES[number] / "run.toml"
    result = invoke("fit", "--config", config, "--shard", "2/2", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert invoke("merge", tmp_path).returncode == 0
    assert table_bytes(tmp_path).keys() == table_bytes(FIXTURES[number] / "results").keys()


def test_a_run_begun_before_the_average_test_keeps_the_largest(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES[2] / "checkpoint", tmp_path / "checkpoint")
    (tmp_path / "checkpoint/shard-2.journal").unlink()
    monkeypatch.chdir(ROOT)
    command = ["fit", "--config", FIXTURES[2] / "run.toml", "--shard", "2/2", "--out", tmp_path]
    assert "--gene-test was max" in invoke(*command, "--gene-test", "average").stderr
    assert "--gene-test max" in invoke(*command).stderr
    assert invoke("merge", tmp_path).returncode == 0
    resumed, kept = load_run(tmp_path), load_run(FIXTURES[2] / "results")
    assert resumed.info["options"]["gene_test"] == "max"
    for table in ("genes", "coefficients"):
        ours, theirs = getattr(resumed, table), getattr(kept, table)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=0)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    stored = json.loads((FIXTURES[1] / "results/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | {"format_version": 99}))
    assert "upgrade" in invoke("merge", tmp_path).stderr
