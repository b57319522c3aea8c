"""Each family's own gene test, and the q-values of the loci that it admits."""

import numpy as np
import pytest
from helpers import (
    NULL_GENES,
    assert_error_rate,
    assert_null_p_values,
    assert_within,
    gene,
    outside,
)

from hetqtl import Options, fit_gene
from hetqtl.cli.messages import summarise
from hetqtl.run.folder import RunFolder
from studies.cohorts import methods
from studies.cohorts.cohort import Cohort
from studies.workspace import Workspace


@pytest.mark.parametrize("tune", ["calibrated", "bic"])
def test_a_locus_of_the_spread_alone_passes_by_the_model_free_test(tune, tmp_path, capsys):
    random, x = np.random.default_rng(0), gene(0)[1]
    y = np.exp(x[:, 15] * (np.arange(20) < 10)[:, None]) * random.standard_normal((20, len(x)))
    run = Cohort(y, x).run({"method": "mgap", "tune": tune}, out=tmp_path)
    genes, loci = run.genes.set_index("gene"), run.coefficients.query("q_locus < 0.05")
    assert (genes["q_dependence"][:10] < 0.05).all()
    assert (genes["q_mean"] < 0.05).sum() <= 2
    assert (loci["term"] == "m15").sum() >= 8
    assert loci["q_gene"].tolist() == genes["q_dependence"][loci["gene"]].tolist()
    summarise(RunFolder(tmp_path).finished(), tmp_path)
    count = (genes["q_dependence"] < 0.05).sum()
    assert f"Any dependence: {count} genes and {len(loci)} loci" in capsys.readouterr().err


def test_only_the_model_free_methods_test_dependence():
    y, x = gene(0, mean=(0.6, 0))
    free, usual = fit_gene(y, x, Options(method="garrote")), fit_gene(y, x)
    assert np.isnan(usual.p_dependence)
    assert free.p_dependence == free.summary["p_dependence"] <= 2 * usual.p_mean == 2 * free.p_mean


def test_a_composite_method_tests_by_its_own_loss():
    """The marker moves only the lowest third of the values."""
    random, x = np.random.default_rng(0), gene(0, n=300)[1]
    noise = random.standard_normal(300)
    y = noise + 0.5 * x[:, 5] * np.minimum(noise + 0.3, 0) * 2
    low, high = (
        fit_gene(y, x, Options(method="ecqr", quantiles=levels)).p_mean
        for levels in ((0.05, 0.1, 0.15), (0.85, 0.9, 0.95))
    )
    assert low < high / 10


@pytest.mark.parametrize(("method", "tune"), [("lasso", "aic"), ("hhr", "aic"), ("wcqr", "cv")])
def test_terms_that_fit_noise_do_not_pass_beside_two_true_ones(method, tune):
    random, x = np.random.default_rng(0), gene(0, n=100, p=150)[1]
    y = x[:, [5, 25]] @ [1.5, -1.2] + random.standard_normal((15, 100))
    run = Cohort(y, x).run({"method": method, "tune": tune})
    rows = run.coefficients.query("component == 'mean'")
    passing = rows["term"][rows["q_locus"] < 0.05]
    assert rows["q_locus"].notna().all()
    assert run.info["summary"]["mean_terms_passing"] == len(passing)
    assert passing.isin(["m5", "m25"]).sum() >= 26
    assert len(passing) <= 32


@pytest.mark.verify
@pytest.mark.parametrize(
    ("method", "test"),
    [("mgap", "dependence"), ("l1", "mean"), ("l1l2", "mean"), ("wcqr", "mean")],
)
def test_each_family_s_test_holds_its_level_under_skewed_noise(method, test):
    y = np.random.default_rng(0).lognormal(size=(NULL_GENES, 120))
    p = Cohort(y, gene(0)[1]).run({"method": method}).genes[f"p_{test}"]
    assert_null_p_values(p)


@pytest.mark.verify
def test_the_extreme_sampling_test_does_too():
    y = np.random.default_rng(0).standard_normal((NULL_GENES, 300))
    y[np.abs(y) < 0.8] = np.nan
    options = {"method": "eps-lm", "eps_lower": -0.8, "eps_upper": 0.8, "max_p": 0}
    assert_error_rate(Cohort(y, gene(0, n=300)[1]).run(options).genes["p_mean"] < 0.05)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("trouble", "method", "tune"),
    [("None", "lasso", "aic"), ("Skew", "wcqr", "cv"), (methods.EXTREMES, "eps-lasso", None)],
)
def test_the_fdr_of_loci_holds_under_a_paper_s_rule(trouble, method, tune, tmp_path):
    x = methods.markers(Workspace(tmp_path, outside("HETQTL_DATA")))
    y, causal = methods.simulated(np.random.default_rng(0), trouble, x, 160)
    true, false = methods.true_and_false(
        Cohort(y, x).run({"method": method, "tune": tune}), x, causal
    )
    assert_within("True loci", true, 60)
    assert_within("The share of false loci", false / (true + false), high=0.08)
