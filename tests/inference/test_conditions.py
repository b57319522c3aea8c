"""--condition gives what the same markers would as covariates."""

import numpy as np
import pandas as pd
import pytest
from gwas_study import AGE, FIRST, SAMPLES, SECOND, X, write_study
from helpers import assert_same_gene, assert_shards_agree, fit, invoke, own_rows, refusal
from small_cross import Cross

import hetqtl
from hetqtl.prepare import study
from studies.cohorts.cohort import Cohort

ONE, OTHER = f"rs{FIRST}", f"rs{SECOND}"


def as_covariates(folder, options, *markers, **more):
    columns = {f"rs{j}": X[:, j] for j in markers}
    pd.DataFrame({"sample": SAMPLES, "age": AGE} | columns).to_csv(
        file := folder / f"{markers}.csv", index=False
    )
    return fit(folder / f"known{markers}", **options | {"covariates": file} | more)


def assert_alike(name, one, other):
    for table in ("genes", "coefficients"):
        pd.testing.assert_frame_equal(*(own_rows(run, table, name) for run in (one, other)))


@pytest.mark.parametrize("form", ["IDs", "a list", "a column"])
def test_markers_of_every_gene(tmp_path, file, form):
    options = write_study(tmp_path) | {"gene": ["two", "gaps"]}
    given = {
        "IDs": [ONE, "rs3"],
        "a list": file("list.txt", f"# known\n{ONE}\nrs3\n"),
        "a column": file("table.csv", f"beta,SNP\n1,{ONE}\n2,rs3\n"),
    }
    run = fit(tmp_path / "run", **options, condition=given[form])
    assert own_rows(run, "coefficients", "two")["term"].tolist() == [OTHER]
    known = as_covariates(tmp_path, options, 3, FIRST)
    for name in options["gene"]:
        assert_alike(name, run, known)


@pytest.mark.parametrize("text", ["gene\tmarker\n{0}\t{1}\n{2}\t{3}", "{1} {0}\n{3} {2}"])
def test_each_genes_own_markers(tmp_path, file, scanned, text):
    options, pairs = (
        write_study(tmp_path),
        file("pairs.txt", text.format("two", ONE, "gaps", OTHER)),
    )
    run = fit(tmp_path / "run", **options, condition=pairs)
    assert_alike("two", run, as_covariates(tmp_path, options, FIRST, gene="two"))
    assert_alike("gaps", run, as_covariates(tmp_path, options, SECOND, gene="gaps"))
    assert_same_gene("lowered", run, scanned)


@pytest.mark.long
def test_shards_and_later_commands_keep_the_conditions(tmp_path, file):
    options = write_study(tmp_path) | {"condition": [file("p.txt", f"two {ONE}"), "rs3"]}
    run = fit(tmp_path / "run", **options)
    assert_shards_agree(tmp_path / "shards", run, **options)
    assert "--condition changed" in refusal(run.path, **options | {"condition": "rs3"})
    listed = pd.DataFrame({"gene": ["two", "apart"], "marker": ONE})
    assert hetqtl.replicate(run, listed)["status"].tolist() == ["skipped", "ok"]
    assert ONE not in {*hetqtl.weights(run, gene="two").weights["term"]}
    assert invoke("plot", run.path, "--gene", "two").returncode == 0


@pytest.mark.long
def test_a_streamed_scan_takes_them_too(tmp_path, file, monkeypatch):
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    options = write_study(tmp_path) | {"cis_window": None, "gene": ["two", "lowered"]}
    run = fit(tmp_path / "run", **options, condition=file("p.txt", f"two {ONE}"))
    assert_alike("two", run, as_covariates(tmp_path, options, FIRST, gene="two"))


def test_neighbours_do_not_stand_in_for_a_markers_dominance():
    x = Cross.of(0, 300).copies.to_numpy(float)[:, :40]
    y = 3 * (x[:, 5] > 0) + np.random.default_rng(0).normal(size=(12, 300))
    assert Cohort(y, x).run(condition="m5").genes["p_mean"].min() > 0.001


def test_what_cannot_be_conditioned_on_is_refused(tmp_path, file):
    options = write_study(tmp_path)
    assert "is no file, and names 'rs999'" in refusal(tmp_path, **options, condition="rs999")
    assert "p.txt names 'rs999'" in refusal(
        tmp_path, **options, condition=file("p.txt", "two rs999")
    )
    said = refusal(tmp_path, **options, condition=file("p.txt", "gene snp\nTWO rs1"))
    assert "Use the same gene IDs" in said
