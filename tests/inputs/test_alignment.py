import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, refusal, saved, table, table_bytes

from hetqtl import load_run

FEW = ["gene01", "gene03"]


def test_order_and_orientation_change_nothing(tmp_path, baseline):
    files = {
        "genes": saved(
            table("expression").T.sample(frac=1, random_state=1).rename_axis("id", axis=0),
            tmp_path / "e.csv",
            sep=",",
        ),
        "markers": tmp_path / "g.parquet",
        "covariates": saved(table("covariates")[::-1].T, tmp_path / "c.txt.gz"),
        "marker_positions": saved(table("markers")[::-1], tmp_path / "m.tsv"),
    }
    table("genotypes").sample(frac=1, axis=1, random_state=2).to_parquet(files["markers"])
    assert table_bytes(fit(tmp_path / "out", **files).path) == table_bytes(baseline.path)


def test_overlapping_samples_are_counted(tmp_path):
    covariates = table("covariates").astype({"age": float})
    covariates.loc["S100", "age"] = np.nan
    (tmp_path / "keep.txt").write_text("\n".join(covariates.index[:150]))
    run = fit(
        tmp_path / "out",
        gene=FEW,
        genes=saved(table("expression").iloc[:, 3:], tmp_path / "e.tsv"),
        markers=saved(table("genotypes").iloc[:, :-5], tmp_path / "g.tsv"),
        covariates=saved(covariates, tmp_path / "c.tsv"),
        samples=tmp_path / "keep.txt",
    )
    assert run.info["dropped"]["samples"] == {
        "without genotypes": 5,
        "without expression": 3,
        "not in --samples": 45,
        "with missing covariates": 1,
    }
    assert run.genes["n_samples"].tolist() == [146, 146]


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("1{}", "X1{}", "R has put X"),
        ("a-{}", "a.{}", "written . for -"),
        ("{}", "fam_{}", "FID_IID"),
    ],
)
def test_disguised_ids_are_explained_and_can_be_mapped(tmp_path, ours, theirs, cause):
    files = {
        "genes": saved(table("expression").rename(columns=ours.format), tmp_path / "e.tsv"),
        "markers": saved(table("genotypes").rename(columns=theirs.format), tmp_path / "g.tsv"),
        "covariates": None,
    }
    assert cause in refusal(tmp_path / "out", **files)
    pairs = "".join(f"{theirs.format(s)}\t{ours.format(s)}\n" for s in table("expression"))
    (tmp_path / "map.tsv").write_text(pairs)
    run = fit(tmp_path / "out", gene=FEW, sample_map=tmp_path / "map.tsv", **files)
    assert run.info["n_samples"] == 200


def test_bad_inputs_are_refused_before_anything_is_written(tmp_path):
    expression, out = table("expression"), tmp_path / "out"
    twice = {
        "gene IDs: 'gene01'": expression.rename(index={"gene02": "gene01"}),
        "sample IDs: 'S001'": expression.rename(columns={"S002": "S001"}),
    }
    for message, frame in twice.items():
        assert f"duplicate {message}" in refusal(out, genes=saved(frame, tmp_path / "e.tsv"))
    assert "Swap" in refusal(out, genes=FILES["markers"], markers=FILES["genes"])
    assert "absent.tsv: cannot be read" in refusal(out, genes=tmp_path / "absent.tsv")
    assert "no gene 'nope'" in refusal(out, gene="nope")
    many = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 199)), expression.columns)
    assert "degrees of freedom" in refusal(out, covariates=saved(many, tmp_path / "c.tsv"))
    assert not out.exists()


def test_dependent_covariates_are_dropped_by_name(tmp_path, baseline):
    covariates = table("covariates")
    covariates = covariates.join(pd.get_dummies(covariates["batch"], dtype=int)).assign(one=1)
    run = fit(tmp_path / "out", covariates=saved(covariates, tmp_path / "c.tsv"))
    assert "Dropped as dependent: a, b, c, one." in run.info["notes"][-1]
    assert table_bytes(run.path) == table_bytes(baseline.path)


def test_covariates_with_the_ids_in_a_later_column(tmp_path, baseline):
    moved = table("covariates").reset_index()[["sex", "sample", "age", "batch"]]
    run = fit(tmp_path / "out", covariates=saved(moved, tmp_path / "c.tsv", index=False))
    assert table_bytes(run.path) == table_bytes(baseline.path)


def test_unusable_genes_are_skipped_with_the_reason(tmp_path):
    expression = table("expression")[:5].copy()
    expression.iloc[0, :50] = np.nan
    expression.iloc[1] = 4.0
    expression.iloc[2, 7] = np.inf
    expression.iloc[3, 3:] = np.nan
    positions = table("genes")
    positions.loc["gene05", ["start", "end"]] = [90_000_000, 90_001_000]
    files = {
        "genes": saved(expression, tmp_path / "e.tsv"),
        "gene_positions": saved(positions, tmp_path / "p.tsv"),
    }
    genes = fit(tmp_path / "out", cis_window=200_000, **files).genes
    assert genes["status"].tolist() == ["ok"] + ["skipped"] * 4
    assert genes["n_samples"][0] == 150
    for message, word in zip(
        genes["message"][1:], ["constant", "infinite", "fewer", "window"], strict=True
    ):
        assert word in message


@pytest.mark.parametrize("format", ["tsv", "parquet"])
def test_hostile_ids_stay_text(tmp_path, format):
    names = ["=SUM(A1)", "a\tb", "../x/y", "<b>z</b>", "NA", "'=q", "007", 'say "hi"']
    expression = saved(
        table("expression")[: len(names)].set_axis(names), tmp_path / "e.csv", sep=","
    )
    fit(tmp_path / "out", genes=expression, gene_positions=None, format=format)
    assert load_run(tmp_path / "out").genes["gene"].tolist() == names
    if format == "tsv":
        assert "\n'=SUM(A1)\t" in (tmp_path / "out/genes.tsv").read_text()


@pytest.mark.parametrize("transform", ["log", "rank-normal"])
def test_transforms_undo_an_exponential(tmp_path, transform):
    raised = saved(np.exp(table("expression")), tmp_path / "e.tsv")
    undone = fit(tmp_path / "a", gene=FEW, genes=raised, transform=transform)
    plain = fit(tmp_path / "b", gene=FEW, transform=transform.replace("log", "none"))
    pd.testing.assert_frame_equal(undone.coefficients, plain.coefficients, rtol=1e-6)
