"""What a released version stored must open in every later one. Never regenerate these fixtures."""

import json
import shutil

import pandas as pd
from helpers import ROOT, invoke, table_bytes

from hetqtl import load_run

FORMAT_1 = ROOT / "tests/fixtures/format-1"


def test_format_1_results_open():
    run = load_run(FORMAT_1 / "results")
    assert run.info["format_version"] == 1
    assert run.genes["gene"].tolist() == ["gene02", "gene03", "gene04"]
    assert run.coefficients["term"][0] == "snp032"


def test_format_1_checkpoint_merges_to_its_results(tmp_path):
    shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    assert invoke("merge", tmp_path).returncode == 0
    merged, kept = load_run(tmp_path), load_run(FORMAT_1 / "results")
    for table in ("genes", "coefficients", "tests", "interactions"):
        pd.testing.assert_frame_equal(getattr(merged, table), getattr(kept, table))


def test_format_1_checkpoint_resumes(tmp_path, monkeypatch):
    shutil.copytree(FORMAT_1 / "checkpoint", tmp_path / "checkpoint")
    (tmp_path / "checkpoint/shard-2.journal").unlink()
    monkeypatch.chdir(ROOT)
    result = invoke("fit", "--config", FORMAT_1 / "run.toml", "--shard", "2/2", "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert invoke("merge", tmp_path).returncode == 0
    assert table_bytes(tmp_path).keys() == table_bytes(FORMAT_1 / "results").keys()


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    stored = json.loads((FORMAT_1 / "results/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(stored | {"format_version": 99}))
    assert "upgrade" in invoke("merge", tmp_path).stderr
