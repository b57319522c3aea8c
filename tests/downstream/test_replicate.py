"""Loci of another study, tested in a run."""

import shutil

import numpy as np
import pandas as pd
import pytest
from gwas_study import AGE, ALLELES, ELSEWHERE, FIRST, GENES, SECOND, SITES, SPREAD, X, write_study
from helpers import assert_error_rate, assert_within, fit, invoke
from scipy import stats

import hetqtl
from hetqtl.downstream.replication.power import power
from hetqtl.inference.model.tails import cauchy_combination, evened
from hetqtl.io.results.files import read_table
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import replication
from studies.cohorts.cohort import Cohort
from studies.cohorts.replication import pairs_of

KEYS = ["gene", "component", "term"]


def replicate(run, loci, out, **given):
    return hetqtl.replicate(run, loci, out=out, overwrite=True, jobs=1, **given)


def rewritten(folder, change):
    """The options of a study whose VCF's records have been through `change`."""
    folder.mkdir()
    options = write_study(folder)
    lines = options["markers"].read_text().splitlines()
    records = (change(line.split("\t")) for line in lines[3:])
    options["markers"].write_text(
        "\n".join([*lines[:3], *("\t".join(r) for r in records if r), ""])
    )
    return options


def swapped(record):
    calls = [{"0/0": "1/1", "1/1": "0/0"}.get(call, call) for call in record[9:]]
    return [*record[:3], record[4], record[3], *record[5:9], *calls]


def test_a_locus_in_its_own_run_gives_its_own_estimate(scanned, tmp_path):
    found = replicate(scanned, scanned.path, tmp_path)
    own = scanned.coefficients.query("q_locus < 0.05")
    assert found[KEYS].to_numpy().tolist() == own[KEYS].to_numpy().tolist()
    np.testing.assert_allclose(
        found[["estimate", "se", "p_value"]], own[["estimate", "se", "p_nominal"]]
    )
    assert found["same_sign"].all()


def test_so_it_nearly_does_in_a_run_that_did_not_select_it(scanned, tmp_path):
    """This run's window holds none of the loci."""
    blind = fit(tmp_path / "blind", **write_study(tmp_path) | {"cis_window": 20_000})
    found = replicate(blind, scanned, tmp_path / "out").merge(scanned.coefficients, on=KEYS)
    assert len(found) >= 6
    assert ((found["estimate_x"] - found["estimate_y"]).abs() < 0.35 * found["se_y"]).all()
    np.testing.assert_allclose(found["se_x"], found["se_y"], rtol=0.15)


def test_a_listed_marker_gets_the_plain_regression(scanned, tmp_path):
    found = replicate(scanned, pd.DataFrame({"gene": "null", "snp": SITES["id"]}), tmp_path)
    left = [each - np.polyval(np.polyfit(AGE, each, 1), AGE) for each in (GENES["null"], *X.T)]
    fits = [stats.linregress(x, left[0]) for x in left[1:]]
    np.testing.assert_allclose(found["estimate"], [each.slope for each in fits], atol=1e-6)
    assert np.abs(np.log(found["p_value"] / [each.pvalue for each in fits])).max() < 0.5


def test_a_pair_does_not_depend_on_the_rest_of_the_list(scanned, tmp_path):
    pairs = pd.concat(
        pd.DataFrame({"gene": "two", "marker": SITES["id"], "component": c})
        for c in ("mean", "variance")
    )
    every, few = (replicate(scanned, each, tmp_path) for each in (pairs, pairs[::17]))
    np.testing.assert_allclose(
        few[["estimate", "p_value"]], every[["estimate", "p_value"]][::17], rtol=1e-6
    )
    assert every.query("component == 'variance'")["p_value"].min() > 1e-3


def test_swapped_alleles_and_other_ids_are_aligned(scanned, tmp_path):
    options = rewritten(tmp_path / "in", lambda r: swapped([*r[:2], "x" + r[2], *r[3:]]))
    other = fit(tmp_path / "other", **options)
    found, own = (replicate(run, scanned, tmp_path / "out") for run in (other, scanned))
    assert (found["matched_term"] == "x" + found["term"]).all()
    assert {*found["message"]} == {"the run counts the other allele"}
    np.testing.assert_allclose(found["estimate"], own["estimate"], rtol=0.02)


def test_a_published_list_is_read_by_its_variants_names(scanned, tmp_path, file):
    names = [
        f"chr7_{SITES['pos'][j]}_{'_'.join(ALLELES[j][::k])}_b38"
        for j, k in ((FIRST, 1), (SECOND, -1))
    ]
    table = {
        "phenotype_id": ["two", "two", "two", "ENSG1"],
        "variant_id": [*names, "rs999", "rs1"],
        "slope": [1, -1, 1, 1],
    }
    found = replicate(scanned, file("list.tsv", pd.DataFrame(table), index=False), tmp_path)
    assert found["status"].tolist() == ["ok", "ok", "absent", "absent"]
    assert found["same_sign"][:2].all()
    assert ("no such marker" in found["message"][2], found["message"][3]) == (
        True,
        "the run has no such gene",
    )


def test_other_alleles_are_no_match_and_unknown_ones_give_no_sign(tmp_path, scanned, baseline):
    listed = pd.DataFrame(
        {
            "gene": "apart",
            "snp": [f"rs{ELSEWHERE}", "rs0"],
            "beta": 1,
            "a1": "A",
            "a2": ["ATT", "G"],
        }
    )
    assert "other alleles" in replicate(scanned, listed, tmp_path)["message"][0]
    best = baseline.coefficients.query("component == 'mean'").nlargest(1, "neg_log10_p").iloc[0]
    found = replicate(baseline, listed.assign(gene=best["gene"], snp=best["term"]), tmp_path)
    assert found["same_sign"].isna().all()
    assert found["p_value"].max() < 0.001


def test_an_absent_marker_gets_a_proxy_by_the_sources_linkage(tmp_path):
    random = np.random.default_rng(0)
    x = linked_genotypes(random, 400, np.full(30, 0.4))
    x[:, 11] = 2 - np.where(random.random(400) < 0.05, x[::-1, 10], x[:, 10])
    y = np.array([2 * x[:, 10], 2 * x[:, 20]]) + 0.5 * random.normal(size=(2, 400))
    runs = []
    for side, lost in enumerate(([], ["m10", "m20"])):
        tables = Cohort(y[:, side::2], x[side::2]).inputs(tmp_path)
        tables["markers"].drop(lost).to_csv(markers := tmp_path / f"x{side}.csv")
        tables["genes"].to_csv(genes := tmp_path / f"y{side}.csv")
        runs.append(hetqtl.map_genes(genes, markers, out=tmp_path / str(side)))
    found = replicate(runs[1], runs[0], tmp_path / "out")
    assert found[["status", "matched_term"]].to_numpy().tolist() == [
        ["proxy", "m11"],
        ["absent", pd.NA],
    ]
    assert found["r2"][0] == pytest.approx(np.corrcoef(x[::2, 10], x[::2, 11])[0, 1] ** 2)
    assert found["estimate"][0] > 1.5
    assert "no proxy" in found["message"][1]


def test_a_marker_that_the_run_filters_out_is_said_to_be(tmp_path):
    run = fit(tmp_path / "run", **write_study(tmp_path), maf=0.3, gene="null")
    found = replicate(run, pd.DataFrame({"gene": "null", "marker": SITES["id"]}), tmp_path / "out")
    is_rare = X.mean(axis=0) < 0.6
    assert found["message"].str.contains("--maf").fillna(False).tolist() == is_rare.tolist()


def test_a_further_locus_does_not_replicate_by_its_link_to_the_first():
    random = np.random.default_rng(1)
    x = linked_genotypes(random, 600, np.full(10, 0.4))
    noise = random.normal(size=(1, 600))
    source = Cohort(2 * x[::2, 4] + x[::2, 5] + noise[:, ::2], x[::2]).run()
    cohort = Cohort(2 * x[1::2, 4] + noise[:, 1::2], x[1::2])
    found = cohort.follow(hetqtl.replicate, cohort.run(), source).set_index("term")
    assert found["p_value"]["m4"] < 1e-20 < 0.01 < found["p_value"]["m5"]
    assert found["locus_class"].tolist() == ["first", "further"]


@pytest.mark.long
def test_an_effect_in_the_noisy_sex_alone_is_not_hidden_by_the_weights():
    random, male = np.random.default_rng(2), np.arange(300) % 2
    x = linked_genotypes(random, 300, np.full(20, 0.4))
    y = male * 0.5 * x[:, 3] + (0.1 + 0.9 * male) * random.normal(size=(40, 300))
    cohort = Cohort(y, x, pd.DataFrame({"male": male}))
    found = cohort.follow(
        hetqtl.replicate, cohort.run({"alpha": 1e-12}), pairs_of([3] * 40, "mean")
    )
    assert (found["p_value"] < 0.05).mean() > 0.85
    assert found["estimate"].median() == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("levels", [2, 3])
def test_each_effect_of_an_interaction_is_tested(levels):
    random, group = np.random.default_rng(3), np.arange(300) % levels
    x, known = (
        linked_genotypes(random, 300, np.full(20, 0.4)),
        pd.DataFrame({"diet": np.array([*"abc"])[group]}),
    )
    first, second = (Cohort(x[:, 3] * group + random.normal(size=(1, 300)), x, known) for _ in "12")
    source = first.run({"interaction": "diet"})
    found = second.follow(
        hetqtl.replicate, second.run({"interaction": "diet", "alpha": 1e-12}), source
    )
    found = found.query("component == 'gxe'")
    np.testing.assert_allclose(found["estimate"], range(1, levels), atol=0.5)
    assert found["same_sign"].all()
    plain = second.follow(hetqtl.replicate, second.run(), source).query("component == 'gxe'")
    assert {*plain["message"]} == {"the run has no --interaction"}


@pytest.mark.long
def test_the_command_prints_draws_and_shards(scanned, tmp_path):
    line = "replicate", scanned.path, "--loci", scanned.path, "--out"
    result = invoke(*line, tmp_path / "whole")
    assert all(
        word in result.stdout for word in ("replicated", "expected", "same_sign", "pi1", "further")
    )
    assert "Both runs have the IDs of 250 samples" in result.stderr
    for shard in ("2/2", "1/2"):
        assert invoke(*line, tmp_path / "parts", "--shard", shard).returncode == 0
    assert invoke("merge", tmp_path / "parts").stdout == result.stdout
    for name in ("replication.tsv", "replication_summary.tsv", "replication.png"):
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_the_summary_counts_what_the_table_shows(baseline, tmp_path):
    pairs = pd.DataFrame({"gene": baseline.genes["gene"], "marker": "snp032", "beta": 1.0})
    found = replicate(baseline, pairs, tmp_path)
    row = read_table(tmp_path, "replication_summary", "tsv").iloc[0]
    assert row["replicated"] == pytest.approx(
        ((found["p_value"] < 0.05) & (found["estimate"] > 0)).mean()
    )
    assert row["pi1"] == pytest.approx(max(1 - 2 * (found["p_value"] > 0.5).mean(), 0))


def test_what_cannot_be_replicated_is_refused(scanned, baseline, tmp_path, file):
    def said(loci):
        result = invoke("replicate", scanned.path, "--loci", loci, "--out", tmp_path / "out")
        assert result.returncode == 2
        return result.stderr

    assert "has no locus of a gene of the run" in said(baseline.path)
    assert "holds no finished run" in said(
        shutil.copytree(scanned.path, tmp_path / "x", ignore=lambda *_: ["run.json"])
    )
    assert "None of the loci can be tested" in said(file("a.txt", "two rs999"))
    assert "has no column of genes" in said(file("b.txt", f"rs{SPREAD}"))
    assert "line 2: the component is 'both'" in said(
        file("c.txt", "gene snp component\ntwo rs1 both")
    )


def test_combined_forms_have_a_uniform_null():
    random, weights = np.random.default_rng(6), np.array([0.45, 0.2, 0.35])
    units = np.array([[1, 0, 0], [0.8, 0.6, 0], [0.6, 0.64, 0.48]])
    z = units @ random.standard_normal((3, 3000))
    rough = cauchy_combination(-np.log(2 * stats.norm.sf(np.abs(z))), weights)
    exact = evened(rough, np.broadcast_to(units, (3000, 3, 3)), weights)
    distances = [stats.kstest(np.exp(-each), "uniform")[0] for each in (exact, rough)]
    assert distances[0] < 0.03 < distances[1]


def test_the_power_allows_for_the_winners_curse():
    random = np.random.default_rng(4)
    truth = 1.5 * random.standard_t(4, 60_000)
    z, again = truth + random.standard_normal((2, len(truth)))
    kept = np.abs(z) > 4
    expected = power(z[kept], (z[kept] ** 2 - 16) / 2, np.ones(kept.sum()), 0.0)
    assert expected.mean() == pytest.approx(np.mean((again * np.sign(z))[kept] > 1.96), abs=0.02)


@pytest.mark.verify
@pytest.mark.parametrize("effect", [0.0, 1.0])
@pytest.mark.parametrize("name", ["Normal", "Chi-squared, 4 df", "Twelve batches"])
def test_p_values_are_uniform_under_the_null(name, effect):
    found = replication.null_p_values(np.random.default_rng(5), name, 1500, effect)
    for component in ["variance", "gxe"] + ["mean"] * (not effect):
        assert_error_rate(found[component] < 0.05, f"{component} under 0.05")
        assert_within(
            f"{component}: the distance from uniform",
            stats.kstest(found[component], "uniform")[0],
            high=0.06,
        )
