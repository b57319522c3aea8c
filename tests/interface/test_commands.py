import contextlib
import os
import pty
import re
import subprocess
import sys

import pandas as pd
import pytest
from helpers import (
    FILES,
    HETQTL,
    assert_same_gene,
    fit,
    invoke,
    refusal,
    spawn,
    table,
    table_bytes,
    words,
)

from hetqtl import __version__, load_run
from hetqtl.catalog import CATALOG
from hetqtl.io.results.schema import TABLES

COMMANDS = ["fit", "check", "merge", "report", "plot", "evaluate", "simulate", "methods"]


def test_the_simulated_truth_is_found(baseline):
    truth, genotypes = table("truth").reset_index().dropna(), table("genotypes").T
    found = baseline.coefficients.merge(truth, on=["gene", "component"], suffixes=("", "_true"))
    pairs = zip(found["term"], found["term_true"], strict=True)
    tagging = found[[genotypes[one].corr(genotypes[other]) > 0.8 for one, other in pairs]]
    assert len(tagging) >= 0.9 * len(truth)
    assert len(baseline.coefficients) - len(tagging) <= 8  # 64 tests at 0.05 allow about three
    assert (tagging["estimate"] / tagging["effect"]).median() == pytest.approx(1, abs=0.1)


def test_tables_follow_the_schema_and_the_input_order(baseline):
    for name in ("genes", "coefficients", "interactions"):
        header = (baseline.path / f"{name}.tsv").read_text().splitlines()[0]
        assert header.split("\t") == [column.name for column in TABLES[name]]
    assert baseline.genes["gene"].tolist() == table("expression").index.tolist()


def test_parquet_holds_the_same_values(tmp_path, baseline):
    run = fit(tmp_path, format="parquet")
    pd.testing.assert_frame_equal(run.genes, baseline.genes)
    pd.testing.assert_frame_equal(run.coefficients, baseline.coefficients)


def test_a_gene_does_not_depend_on_its_company(tmp_path, baseline):
    assert_same_gene("gene07", fit(tmp_path, gene="gene07"), baseline)


def test_two_processes_give_the_same_bytes_and_only_plain_lines(tmp_path, baseline):
    result = spawn("fit", *words(**FILES, out=tmp_path, jobs=2))
    assert (result.returncode, result.stdout) == (0, "")
    assert "32 of 32 genes" in result.stderr
    assert "breusch" not in result.stderr
    assert "\x1b" not in result.stderr
    assert table_bytes(tmp_path) == table_bytes(baseline.path)


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    ours, theirs = pty.openpty()
    command = [*HETQTL, "fit", *words(**FILES, out=tmp_path, jobs=1)]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # which is how a terminal says that it has closed
            while chunk := os.read(ours, 4096):
                shown += chunk
    assert re.search(rb"32/32.*0:00:00.*left", shown)


def test_shuffling_removes_the_signal(tmp_path):
    assert fit(tmp_path, shuffle=1).genes["q_mean"].min() > 0.01


def test_the_command_line_wins_over_the_config(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        f'traits = "{FILES["genes"]}"\nmethod = "lasso"\nseed = 7\ngene = ["gene01"]\n'
    )
    options = fit(tmp_path / "out", genes=None, config=config, seed=9).info["options"]
    assert (options["method"], options["seed"]) == ("lasso", 9)
    config.write_text("cis-windw = 5\n")
    assert "Did you mean 'cis-window'?" in refusal(tmp_path / "out", config=config)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "choose from hhr"),
        ({"method": "lasso", "variance": "markers"}, "does not use --variance"),
        ({"one_step": True}, "does not use --one-step"),
        ({"eps_lower": 0}, "does not use --eps-lower"),
        ({"tune": "bic", "alpha": 0.1}, "under --tune bic"),
        ({"method": "ridge", "tune": "calibrated"}, "choose from gcv"),
        ({"alpha": 2}, "from 1e-12 to 0.5"),
        ({"maf": "nan"}, "--maf is nan"),
        ({"method": "wcqr", "quantiles": "0.5,1"}, "between 0 and 1"),
        ({"cis_window": 5, "gene_positions": None}, "needs --gene-positions"),
        ({"markers": None}, "--markers is needed"),
    ],
)
def test_bad_options(tmp_path, options, message):
    assert message in refusal(tmp_path, **options)


def test_bad_input_is_one_line_and_status_2(tmp_path):
    result = spawn("fit", "--genes", "absent.tsv", "--markers", FILES["markers"], cwd=tmp_path)
    assert result.returncode == 2
    assert result.stderr.startswith("Error: absent.tsv")
    assert result.stderr.count("\n") == 1


def test_check_describes_the_run_and_writes_nothing(tmp_path):
    result = invoke("check", *words(**FILES, out=tmp_path / "out", cis_window=200_000, maf=0.2))
    for phrase in ("coded 0/1/2", "200 samples, 32 genes", "under --maf", "MB of memory"):
        assert phrase in result.stdout
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"Example: hetqtl {command}" in invoke(command, "--help").stdout


def test_help_loads_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "hetqtl", "fit", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split()[-1] for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "pandas", "numpy"}


def test_methods_and_version():
    assert set(CATALOG) <= set(invoke("methods").stdout.splitlines())
    assert invoke("--version").stdout == f"hetqtl {__version__}\n"


def test_extreme_sampling_from_files_with_tests_spread_over_jobs(tmp_path):
    invoke("simulate", "eps", "--set", "p=600", "--set", "effect=0.5", "--out", tmp_path)
    files = {"traits": tmp_path / "expression.tsv", "predictors": tmp_path / "predictors.tsv"}
    common = ["fit", "--method", "eps-lasso", *words(**files)]
    inferred = invoke(*common, "--jobs", 1, "--out", tmp_path / "a")
    given = spawn(
        *common, *words(eps_thresholds=tmp_path / "thresholds.tsv", jobs=2, out=tmp_path / "b")
    )
    assert "Thresholds inferred" in inferred.stderr
    assert "3 of 3 blocks of tests" in given.stderr
    assert table_bytes(tmp_path / "a") == table_bytes(tmp_path / "b")
    run, truth = load_run(tmp_path / "a"), pd.read_csv(tmp_path / "truth.tsv", sep="\t")
    assert len(run.tests) == 600
    assert set(truth["term"]) <= set(run.tests.query("p_bonferroni < 0.05")["term"])
    assert run.genes["sigma"][0] == pytest.approx(1, abs=0.25)
