"""The q-values of loci, and Storey's q-values of genes."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_shards_agree, assert_within, fit, invoke, saved, table
from scipy import stats

from hetqtl import Options, fit_gene, load_run, map_genes
from hetqtl.cli.messages import summarise
from hetqtl.inference.model.tails import false_discovery_rates, null_share
from hetqtl.io.results.schema import FORMAT_VERSION, GENE_TESTS, TESTED_COMPONENTS, VARIANCE_CLASSES
from hetqtl.run.across_genes import FdrRule, GeneOutline, gene_columns
from hetqtl.run.info import RunInfo
from hetqtl.run.locus_fdr import Loci, locus_q_values

NAN = np.nan


def judged(component, p, loci, format=FORMAT_VERSION, **options):
    """`loci` has some genes' rows, by the gene's number. Each gene's q-value is twice its `p`."""
    genes = {f"{kind}_{name}": [NAN] * len(p) for kind in "pq" for name in GENE_TESTS}
    genes |= {f"p_{component}": p, f"q_{component}": 2 * np.array(p)}
    rows = {}
    for gene, own in loci.items():
        count = len(own["p_adjusted"])
        rows[gene] = {"component": [component] * count, "term": list("abcd")[:count]} | own
    ranked = {gene: Loci.of(own) for gene, own in rows.items()}
    found = locus_q_values(ranked.items(), genes, Options(**options), format)
    return np.concatenate([ranked[g].by_row(rows[g], found[g, component]) for g in rows])


def test_further_loci_are_judged_among_all_the_genes_tested():
    """Four genes are tested, and one has a second further locus, so m is five."""
    loci = {
        0: {"p_adjusted": [0.004, 1e-9, 0.03, NAN]},
        1: {"p_adjusted": [1e-5, 1e-5], "neg_log10_p": [7, 8]},
    }
    q = judged("mean", [1e-6, 0.01, 0.5, 0.9, NAN], loci)
    np.testing.assert_allclose(q, [0.004 * 5, 2e-6, 0.03 * 5 / 3, NAN, 0.01 * 5 / 2, 0.02])


def test_each_variance_class_has_its_own_rate_and_no_locus_beats_its_gene_s_first():
    loci = {gene: {"p_adjusted": [0.5], "variance_class": ["scale"]} for gene in range(3)}
    loci[3] = {"p_adjusted": [0.001, 0.002], "variance_class": ["independent", "scale"]}
    q = judged("variance", [0.01] * 4 + [0.7] * 6, loci)
    np.testing.assert_allclose(q, [0.025, 0.025, 0.025, 0.1, 0.1])


@pytest.mark.parametrize("options", [{}, {"tune": "aic"}, {"method": "ridge"}])
def test_an_interacting_locus_with_several_rows_counts_once(options):
    loci = {0: {"term": list("aabb"), "p_adjusted": [0.01, 0.01, 1e-4, 1e-4]}}
    q = judged("gxe", [0.001, 0.3, 0.6], loci, **options)
    np.testing.assert_allclose(q, [0.03, 0.03, 0.002, 0.002])


def test_only_a_first_locus_is_judged_without_a_p_value_or_in_an_earlier_run_by_a_paper_s_rule():
    untested = {0: {"p_adjusted": [None, None], "neg_log10_p": [1, 3]}}
    np.testing.assert_allclose(judged("mean", [0.01], untested), [NAN, 0.02])
    np.testing.assert_allclose(judged("variance", [NAN, 0.1], untested), [NAN, NAN])
    loci = {0: {"p_adjusted": [1e-5, 1e-9]}}
    np.testing.assert_allclose(judged("mean", [0.01], loci, 7, tune="aic"), [NAN, 0.02])
    np.testing.assert_allclose(judged("variance", [0.01, 1], loci, 7, tune="aic"), [NAN, 0.02])


def test_a_paper_s_terms_are_judged_by_the_number_of_false_ones_to_expect():
    """Two genes are tested. The second passes, but its rule kept only a marker that does not."""
    loci = {0: {"p_adjusted": [1e-5, 0.02, 0.03, 1.0]}, 1: {"p_adjusted": [0.4]}}
    expected = -2 * np.log1p(-np.array([0.001, 0.03, 0.03, 0, 0.4])) / [1, 2, 2, 1, 2]
    expected[3] = 1
    np.testing.assert_allclose(judged("mean", [0.001, 0.001], loci, tune="aic"), expected)


def test_ridge_outliers_and_a_lone_gene_have_none(tmp_path):
    ridge = fit(tmp_path / "ridge", gene="gene01", method="ridge")
    assert ridge.coefficients["q_locus"].count() == ridge.info["summary"]["mean_terms_passing"] == 0
    rows = fit(tmp_path / "both", variance="both").coefficients
    assert rows["q_locus"].isna().tolist() == (rows["component"] == "outlier").tolist()
    assert rows["q_locus"].isna().any()
    alone = fit_gene(table("expression").loc["gene01"], table("genotypes").T).coefficients
    assert len(alone) > 0 == alone["q_locus"].count()


def test_the_summary_counts_by_q_locus(baseline):
    rows, summary = baseline.coefficients, baseline.info["summary"]
    passing = rows[rows["q_locus"] < 0.05]
    for name in (*TESTED_COMPONENTS, *VARIANCE_CLASSES):
        assert summary[f"{name}_terms_passing"] == passing.isin([name]).any(axis=1).sum()
    mean = rows[rows["component"] == "mean"].groupby("gene")
    assert mean["q_locus"].min().tolist() == mean["q_gene"].first().tolist()
    assert (mean["q_locus"].max() > mean["q_gene"].first()).any()


def test_a_table_without_the_column_is_given_the_same_values(baseline, tmp_path):
    shutil.copytree(baseline.path, old := tmp_path / "old")
    saved(baseline.coefficients.drop(columns="q_locus"), old / "coefficients.tsv", index=False)
    pd.testing.assert_frame_equal(load_run(old).coefficients, baseline.coefficients)


@pytest.mark.parametrize("number", range(1, 7))
def test_an_earlier_release_s_run_has_q_locus_and_its_summary_prints(number, capsys):
    run = load_run(ROOT / f"tests/fixtures/format-{number}/results")
    assert run.coefficients.dropna(subset="p_adjusted")["q_locus"].notna().all()
    summarise(RunInfo.of(run.info), run.path)
    assert "QTLs at 5% FDR" not in (said := capsys.readouterr().err)
    assert "Mean: " in said


def storey(p):
    return false_discovery_rates(p, null_share(p))


def mixture(random, genes, true, shift=3.0):
    return stats.norm.sf(random.standard_normal(genes) + shift * (np.arange(genes) < true))


@pytest.mark.parametrize("true", [0, 100, 290, 300])
def test_storey_s_q_values_follow_their_definition(true):
    """The least estimated FDR of any threshold that passes the test, and never over BH's."""
    p = mixture(np.random.default_rng(true), 300, true)
    nulls = min(2 * (np.sum(p > 0.5) + 1), 300)
    rates = {t: (nulls if t <= 0.5 else 300) * t / np.sum(p <= t) for t in p}
    expected = [min(rate for t, rate in rates.items() if t >= own) for own in p]
    np.testing.assert_allclose(storey(np.append(p, NAN)), [*expected, NAN])
    assert (storey(p) <= stats.false_discovery_control(p) * (1 + 1e-12)).all()


def test_when_nearly_all_genes_are_true_a_large_p_value_still_fails():
    assert null_share(np.full(1000, 1e-9)) == 0.002
    assert storey(np.append(np.full(1000, 1e-9), 0.6))[-1] == pytest.approx(0.6)


@pytest.mark.parametrize("share", [0, 0.4, 0.8, 0.95])
@pytest.mark.parametrize("genes", [5, 20, 100, 2000])
def test_storey_s_rule_holds_the_fdr(genes, share):
    random, true, false_shares, gained = np.random.default_rng(genes), int(share * genes), [], 0
    for _ in range(studies := 4000):
        passes = storey(p := mixture(random, genes, true)) < 0.05
        false_shares.append(passes[true:].sum() / max(passes.sum(), 1))
        gained += passes.sum() - np.sum(false_discovery_rates(p) < 0.05)
    error = float(np.std(false_shares)) / studies**0.5
    assert_within(f"FDR, {true} of {genes} true", np.mean(false_shares), high=0.05 + 3 * error)
    assert (gained > 0) == (genes >= 100)


@pytest.mark.parametrize("name", ["bh", "storey"])
@pytest.mark.parametrize("true", [200, 400])
def test_the_threshold_is_at_the_level_that_divides_the_genes(name, true):
    """With these numbers, a gene's threshold is that level itself."""
    p = mixture(np.random.default_rng(0), 400, true)
    genes = [GeneOutline({"p_mean": each, "p_threshold": 0.05}, {}, (), 1.0, 0, ()) for each in p]
    columns = gene_columns(genes, FdrRule(name))
    assert ((p <= columns["p_threshold"]) == (columns["q_mean"] < 0.05)).all()
    assert columns["p_threshold"].max() <= 0.5


def test_a_run_records_pi0_and_says_where_it_had_too_few_tests(tmp_path, file):
    random, x = np.random.default_rng(2), table("genotypes")
    y = 0.4 * x[:120].mul(np.arange(120) < 70, axis=0) + random.standard_normal((120, 200))
    y = y.add_prefix("gene_", axis=0)
    groups = file("members.tsv", "".join(f"{g}\tgroup{i // 2}\n" for i, g in enumerate(y.index)))
    options = {"genes": file("y.tsv", y), "gene_positions": None, "groups": groups}
    run = fit(tmp_path / "whole", fdr="storey", **options)
    genes, pi0 = run.genes, run.info["pi0"]
    assert pi0["mean"] == pytest.approx((np.sum(genes["p_mean"] > 0.5) + 1) / 60)
    assert pi0["mean"] < 0.8
    for name in ("mean", "variance"):
        np.testing.assert_allclose(genes[f"q_{name}"], storey(genes[f"p_{name}"].values), rtol=1e-6)
    assert (pi0["mean_groups"], "gxe" in pi0) == (None, False)
    by_bh = stats.false_discovery_control(run.groups["p_mean"])
    np.testing.assert_allclose(run.groups["q_mean"], by_bh, rtol=1e-6)

    assert_shards_agree(tmp_path / "shards", run, fdr="storey", **options)
    assert json.loads((tmp_path / "shards/run.json").read_text())["pi0"] == pi0
    said = invoke("merge", tmp_path / "shards").stderr
    assert f"pi0, as {pi0['mean']:.3g} for the mean" in said
    assert "Too few tests to estimate pi0 for the mean of groups, the variance of groups" in said


@pytest.mark.verify
def test_false_variance_loci_do_not_gather_in_the_independent_class():
    """Hundreds of true `scale` loci loosen the genes' FDR, and 20 genes have a variance locus."""
    random, samples, skewed, true, null = np.random.default_rng(26), 300, 400, 20, 1080
    x = pd.DataFrame({f"m{j}": random.binomial(2, f, samples) for j, f in enumerate(
        np.linspace(0.15, 0.5, 200))})  # fmt: skip
    genes, causes = {}, {}
    for number, marker in enumerate(random.choice(x.columns, skewed + true + null)):
        name, noise = f"g{number}", random.standard_normal(samples)
        if number < skewed:
            noise = np.exp(0.7 * x[marker] + noise / 2)
        elif number < skewed + true:
            noise, causes[name] = noise * 1.7 ** x[marker], marker
        genes[name] = noise
    inputs = (each.add_prefix("s", axis=0) for each in (pd.DataFrame(genes), x))
    loci = map_genes(*inputs, jobs=1).coefficients.query("variance_class == 'independent'")
    is_true, passes = loci["gene"].map(causes).fillna("") == loci["term"], loci["q_locus"] < 0.05
    assert_within("False loci that pass by q_gene", (~is_true & (loci["q_gene"] < 0.05)).sum(), 10)
    assert_within("True loci that pass", (is_true & passes).sum(), 17)
    assert_within("False loci that pass", (~is_true & passes).sum(), high=4)
