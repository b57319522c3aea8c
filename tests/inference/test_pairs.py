"""Which pairs and loci are significant: --pairs, p_threshold, --max-p and q_gene."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_shards_agree, assert_within, fit, gene, refusal, table, table_bytes
from scipy import stats

from hetqtl import Options, fit_gene
from hetqtl.inference.association.gxe_model import GxEModel
from hetqtl.inference.association.gxe_scatter import Scatter
from hetqtl.inference.output.pairs import tabled_p
from hetqtl.methods.fits import Estimates
from hetqtl.prepare import study
from hetqtl.prepare.markers import design_cache
from hetqtl.run import fit as fit_job
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort

EITHER = "p_value <= @cut or variance_p_value <= @cut"
MARGINAL = {"method": "marginal", "cis_window": 300_000}


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("pairs"), **MARGINAL)


@pytest.mark.verify
@pytest.mark.parametrize("tails", [100, 3])
def test_null_genes_reach_their_threshold_as_often_as_the_fdr_allows(tails):
    random = np.random.default_rng(tails)
    x = linked_genotypes(random, 150, random.uniform(0.02, 0.5, 40))
    y = random.standard_t(tails, (800, 150))
    y[:400] += 4 * x[:, x.var(axis=0).argmax()]
    run = Cohort(y, x).run({"method": "marginal"})
    best = run.tests.groupby("gene", sort=False)["p_value"].min().to_numpy()
    # Half of the genes pass, so each null one has a chance of 2.5%: about ten of them.
    assert_within(
        "Null genes that reach it", np.sum((best <= run.genes["p_threshold"])[400:]), 2, 20
    )


def test_the_threshold_of_independent_markers_is_sidak_s():
    values = np.random.default_rng(0).normal(size=(200, 51))
    fits = [fit_gene(values[:, 0], values[:, 1:], Options(seed=seed)) for seed in range(20)]
    average = np.mean([each.summary["p_threshold"] for each in fits])
    assert average == pytest.approx(1 - 0.95 ** (1 / 50), rel=0.2)


def test_a_pair_has_what_a_meta_analysis_needs(pairs):
    rows = pairs.tests
    assert (rows["pos"] == rows["term"].map(table("markers")["pos"])).all()
    np.testing.assert_allclose(rows["af"], rows["term"].map(table("genotypes").mean(axis=1) / 2))
    assert (rows["n_samples"] == rows["gene"].map(table("expression").count(axis=1))).all()
    loci = pairs.coefficients.merge(rows, on=["gene", "term"])
    assert loci["distance_x"].tolist() == loci["distance_y"].tolist() != []


@pytest.mark.parametrize("cut", [0.001, 1e-300])
def test_max_p_only_leaves_out_rows(tmp_path, pairs, cut):
    run, kept = fit(tmp_path, max_p=cut, **MARGINAL), pairs.tests.query(EITHER)
    assert (tmp_path / "tests.tsv").exists()
    pd.testing.assert_frame_equal(run.tests, kept.reset_index(drop=True))
    pd.testing.assert_frame_equal(run.genes, pairs.genes)


def test_max_p_is_refused_without_pairs(tmp_path):
    assert "--method marginal" in refusal(tmp_path, max_p=0.01)


def test_q_gene_picks_the_loci_that_the_summary_counts(baseline):
    loci, genes = baseline.coefficients, baseline.genes.set_index("gene")
    for name in ("mean", "variance"):
        own = loci[loci["component"] == name]
        assert own["q_gene"].tolist() == genes.loc[own["gene"], f"q_{name}"].tolist()
        assert (
            baseline.info["summary"][f"{name}_terms_passing"] == (own["q_locus"] < 0.05).sum() > 0
        )


@pytest.mark.parametrize("method", ["hhr", "lad-lasso"])
def test_pairs_are_marginal_s_and_change_no_other_table(tmp_path, method):
    given = {"cis_window": 300_000, "gene": ["gene02", "gene03", "gene04"], "interaction": "sex"}
    fit(tmp_path / "plain", method=method, **given)
    fit(tmp_path / "marginal", method="marginal", **given)
    run = fit(tmp_path / "pairs", method=method, pairs=True, **given)
    assert run.tests[["p_value", "variance_p_value", "gxe_p_value"]].notna().all(axis=None)
    tests = {"tests.tsv": table_bytes(tmp_path / "marginal")["tests.tsv"]}
    assert table_bytes(run.path) == table_bytes(tmp_path / "plain") | tests
    if method == "hhr":
        assert_shards_agree(tmp_path / "shards", run, pairs=True, **given)


def test_pairs_from_a_config_file_take_max_p(tmp_path, pairs):
    (config := tmp_path / "run.toml").write_text("pairs = true\nmax-p = 0.001")
    run = fit(tmp_path / "out", config=config, cis_window=300_000)
    kept = pairs.tests.query(EITHER, local_dict={"cut": 0.001}).reset_index(drop=True)
    assert (kept["p_value"] > 0.001).any()
    pd.testing.assert_frame_equal(run.tests, kept)


def test_pairs_leave_the_tests_of_extreme_sampling_as_they_are():
    y, x = gene(0)
    y, given = y - np.median(y), {"method": "eps-lm", "eps_lower": -0.5, "eps_upper": 0.5}
    y[abs(y) < 0.5] = np.nan
    own, asked = (fit_gene(y, x, Options(pairs=p, **given)).tests for p in (False, True))
    pd.testing.assert_frame_equal(own, asked)
    assert fit_gene(y, x).tests.empty


@pytest.mark.parametrize("more", [{}, {"kinship": "auto", "exclude_cis": 100_000}])
def test_a_streamed_scan_writes_the_pairs_of_a_held_one(tmp_path, monkeypatch, file, more):
    y = table("expression").loc[["gene02", "gene03", "gene04"]]
    y.iloc[1, :5] = np.nan
    given = {"genes": file("y.tsv", y), **more}
    held = fit(tmp_path / "held", method="marginal", **given)
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    monkeypatch.setattr(design_cache, "MARKERS_PER_BLOCK", 64)
    monkeypatch.setattr(fit_job, "MOST_HELD_ROWS", 600)
    fit(tmp_path / "plain", **given)
    streamed = fit(tmp_path / "streamed", pairs=True, **given)
    pd.testing.assert_frame_equal(streamed.tests, held.tests, rtol=1e-4, atol=1e-6)
    assert table_bytes(tmp_path / "plain").items() < table_bytes(streamed.path).items()


@pytest.mark.parametrize("levels", [0, 2, 3])
def test_the_interaction_of_each_pair_is_that_of_a_weighted_regression(monkeypatch, levels):
    """The weights are the run's, and errors may only grow with the allowance for wrong ones."""
    random, x = np.random.default_rng(levels), gene(0, n=300)[1][:, :8]
    x[:, 6], x[:, 7] = 2 - x[:, 5], np.arange(300) == 0
    cells = random.choice([*"abc"[:levels]], 300) if levels else random.normal(40, 2, 300)
    known = pd.DataFrame({"e": cells})
    e = pd.get_dummies(known, drop_first=True, dtype=float).to_numpy()
    dose = (e[:, -1] - e[:, -1].mean()) / e[:, -1].std()
    y = 0.2 * (x[:, 5] - x[:, 5].mean()) * dose + np.exp(dose / 3) * random.normal(size=300)
    cohort, options = Cohort(y[None], x, known), {"interaction": "e", "pairs": True}
    allowing, models, regressions = cohort.run(options).tests, [], GxEModel.regressions
    monkeypatch.setattr(GxEModel, "regressions", lambda m: models.append(m) or regressions(m))
    monkeypatch.setattr(Scatter, "variances", lambda _, units, *rest: 1.0 * units.any(axis=1))
    monkeypatch.setattr(Scatter, "within_strata", lambda *_: 1.0)
    found, (model,) = cohort.run(options).tests, models
    roots = model.noise_of(model.gene.y).inverse_deviations
    assert np.corrcoef(np.log(roots), dose)[0, 1] < -0.7
    for j in range(7):
        main = np.column_stack([np.ones(300), e, *model.background, x[:, j]])
        designs = [each * roots[:, None] for each in (main, np.c_[main, x[:, [j]] * e])]
        less, left = (
            np.sum((y * roots - d @ np.linalg.pinv(d) @ (y * roots)) ** 2) for d in designs
        )
        df, row = 300 - np.linalg.matrix_rank(designs[1]), np.linalg.pinv(designs[1])[-1]
        expected = [row @ (y * roots), np.sqrt(row @ row * left / df)]
        expected = [np.nan] * 2 if levels == 3 else expected
        expected.append(stats.f.sf((less - left) / e.shape[1] / (left / df), e.shape[1], df))
        np.testing.assert_allclose(found.filter(like="gxe").iloc[j], expected, rtol=1e-6)
    assert found.filter(like="gxe").iloc[7].isna().all()  # since it has one carrier
    assert (allowing["gxe_p_value"] / found["gxe_p_value"])[:7].between(1, 5).all()


@pytest.mark.parametrize("df", [3, 30, 370, 50_000])
def test_tabled_p_values_are_student_s(df):
    t = np.concatenate([[0, np.nan, 30], np.random.default_rng(0).normal(0, 4, 2000)])
    p, neg_log10_p = tabled_p(Estimates(t, np.ones(len(t)), df))
    np.testing.assert_allclose(p, 2 * stats.t.sf(abs(t), df), rtol=2e-9)
    np.testing.assert_allclose(10**-neg_log10_p, p)
