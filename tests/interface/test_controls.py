"""The warnings about a cohort, and the negative control that keeps its structure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, invoke, refusal, saved, table, table_bytes, words

from hetqtl.simulation.eqtl import numbered
from studies.cohorts import designs
from studies.cohorts.cohort import standard


def warnings(cohort, **given):
    return " ".join(cohort.run(**given).info["warnings"])


@pytest.mark.parametrize("seed", range(2))
def test_structure_is_reported_until_an_option_covers_it(seed):
    mixed = designs.ancestries(np.random.default_rng(seed), 1)
    assert not warnings(mixed)
    assert "population structure" in warnings(replace(mixed, covariates=None))
    families = designs.sibships(np.random.default_rng(seed), 1)
    assert not warnings(families)
    assert "--kinship auto" in warnings(families, kinship=None)
    z, ids = standard(families.genotypes), np.array(numbered("s", 300))
    assert not warnings(families, kinship=pd.DataFrame(z @ z.T, ids, ids))
    ids = np.random.default_rng(seed).permutation(ids)
    assert "Check the order" in warnings(families, kinship=pd.DataFrame(z @ z.T, ids, ids))


def test_check_fit_and_the_report_all_warn(tmp_path, baseline):
    genotypes = table("genotypes")
    genotypes["S017"] = genotypes["S101"]
    files = FILES | {
        "markers": saved(genotypes, tmp_path / "g.tsv"),
        "genes": saved(np.exp(table("expression")[:2] / 3).round(), tmp_path / "e.tsv"),
    }
    said = [
        invoke(command, *words(**files, out=tmp_path / "out")).stderr
        for command in ("check", "fit")
    ]
    invoke("report", tmp_path / "out")
    for text in [*said, (tmp_path / "out/report.html").read_text().replace("&#39;", "'")]:
        assert "Warning: the expression looks like raw counts" in text
        assert "the closest pair is 'S017' and 'S101'" in text
    assert baseline.info["warnings"] == []


def test_a_decoy_is_far_away_and_the_same_for_a_gene_alone(tmp_path):
    options = {"cis_window": 200_000, "decoy": 3, "method": "marginal"}
    run = fit(tmp_path / "all", **options)
    tests = run.tests[["gene", "term"]].join(table("markers"), on="term")
    assert (tests["chrom"] != tests["gene"].map(table("genes")["chrom"])).all()
    assert tests.groupby("gene")["pos"].agg(np.ptp).max() <= 400_000
    alone = fit(tmp_path / "one", gene="gene09", **options).tests
    assert alone["term"].tolist() == tests.query("gene == 'gene09'")["term"].tolist()
    real = fit(tmp_path / "real", cis_window=200_000)
    assert invoke("report", real.path, "--shuffled", run.path).returncode == 0
    assert "with decoys" in (real.path / "report.html").read_text()


def test_a_decoy_on_a_single_chromosome(tmp_path):
    markers, genes = table("markers").query("chrom == 1"), table("genes").query("chrom == 1")
    files = {"marker_positions": saved(markers, tmp_path / "m.tsv"), "gene": list(genes.index)}
    tests = fit(tmp_path / "a", cis_window=100_000, decoy=1, method="marginal", **files).tests
    apart = markers["pos"][tests["term"]].to_numpy() - genes["start"][tests["gene"]].to_numpy()
    assert np.abs(apart).min() > 300_000
    assert "far enough" in refusal(tmp_path / "b", cis_window=1_000_000, decoy=1, **files)
    assert "--decoy needs --cis-window" in refusal(tmp_path / "b", decoy=1)


@pytest.mark.long
def test_a_decoy_shows_the_inflation_that_shuffling_hides():
    cohort = designs.households(np.random.default_rng(0), 100)

    def share(options, kinship):
        return (cohort.run(options, kinship=kinship).genes["p_mean"] < 0.05).mean()

    assert share({"decoy": 1}, None) > 0.4
    assert max(share({"shuffle": 1}, None), share({"decoy": 1}, "auto")) < 0.05 + 3 * 0.022


def test_covariates_can_be_kept_out_of_the_variance_from_a_config(tmp_path, baseline):
    (tmp_path / "run.toml").write_text("no-variance-covariates = true")
    without = fit(tmp_path / "a", config=tmp_path / "run.toml")
    assert table_bytes(without.path) == table_bytes(
        fit(tmp_path / "b", no_variance_covariates=True).path
    )
    assert table_bytes(without.path) != table_bytes(baseline.path)
    again = fit(tmp_path / "c", config=tmp_path / "run.toml", variance_covariates=True)
    assert table_bytes(again.path) == table_bytes(baseline.path)
