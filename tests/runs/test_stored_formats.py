"""What a released version stored must open in every later one. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_gene, invoke, own_rows, table_bytes, words

from hetqtl import __version__, load_run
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
    loci, genes = run.coefficients.query("component == 'mean'"), run.genes.set_index("gene")
    q = genes["q_dependence" if run.info["options"]["method"] == "mgap" else "q_mean"]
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


@pytest.fixture
def half_done(tmp_path, monkeypatch, number):
    """The command that finishes a stored run whose second shard is lost."""
    shutil.copytree(FIXTURES[number] / "checkpoint", tmp_path / "checkpoint")
    (tmp_path / "checkpoint/shard-2.journal").unlink()
    monkeypatch.chdir(ROOT)
    return ["fit", "--config", FIXTURES[number] / "run.toml", "--shard", "2/2", "--out", tmp_path]


@every_format
def test_a_checkpoint_keeps_its_genes_and_today_s_code_fits_the_rest(tmp_path, half_done, number):
    shards = json.loads((tmp_path / "checkpoint/manifest.json").read_text())["gene_shards"]
    result = invoke(*half_done)
    assert result.returncode == 0, result.stderr
    merged = invoke("merge", tmp_path)
    assert merged.returncode == 0
    assert table_bytes(tmp_path).keys() == table_bytes(FIXTURES[number] / "results").keys()

    as_then = words(gene_test="max", shared_permutations=8000) * (number < 3)
    assert invoke(*half_done[:3], *as_then, "--out", tmp_path / "today").returncode == 0
    resumed, kept, today = map(
        load_run, (tmp_path, FIXTURES[number] / "results", tmp_path / "today")
    )
    for name, shard in zip(kept.genes["gene"], shards, strict=True):
        expected = kept if shard == 1 else today
        assert_same_gene(name, resumed, expected, sets=number >= 5)
        pd.testing.assert_frame_equal(*(own_rows(r, "tests", name) for r in (resumed, expected)))

    if (version := kept.info["program_version"]) != __version__:
        assert resumed.info["fitted_by"] == {version: shards.count(1), __version__: shards.count(2)}
        for said in (result.stderr, merged.stderr, resumed.info["notes"][-1]):
            assert all(part in said for part in (version, __version__, "two versions", "--out"))


@pytest.mark.parametrize("number", [2])
def test_a_run_begun_before_the_average_test_keeps_the_largest(tmp_path, half_done):
    assert "--gene-test was max" in invoke(*half_done, "--gene-test", "average").stderr
    assert "--gene-test max" in invoke(*half_done).stderr
    assert invoke("merge", tmp_path).returncode == 0
    resumed, kept = load_run(tmp_path), load_run(FIXTURES[2] / "results")
    assert resumed.info["options"]["gene_test"] == "max"
    changed = ["p_variance", "q_variance"]  # by later scores
    changed += [
        name
        for table in (kept.genes, kept.coefficients)
        for name in table.columns[table.isna().all()]
    ]
    for table in ("genes", "coefficients"):
        ours, theirs = (
            getattr(run, table).drop(columns=changed, errors="ignore") for run in (resumed, kept)
        )
        # That release did not round its permuted scores, which moves a p-value's fitted tail.
        tails = ours.filter(regex="^(p_mean|p_variance|p_adjusted|q_)").columns
        np.testing.assert_allclose(np.log(ours[tails]), np.log(theirs[tails]), rtol=1e-3)
        pd.testing.assert_frame_equal(
            ours.drop(columns=tails), theirs.drop(columns=tails), rtol=1e-3, atol=0
        )


def test_an_evaluation_s_checkpoint_merges_to_its_results(tmp_path):
    stored = FIXTURES[6] / "evaluation"
    shutil.copytree(stored / "evaluation-checkpoint", tmp_path / "evaluation-checkpoint")
    assert invoke("merge", tmp_path).returncode == 0
    assert len(tables := list(stored.glob("*.tsv"))) == 3
    assert [(tmp_path / path.name).read_bytes() for path in tables] == [
        *map(Path.read_bytes, tables)
    ]


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    stored = json.loads((FIXTURES[1] / "results/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | {"format_version": 99}))
    assert "upgrade" in invoke("merge", tmp_path).stderr
