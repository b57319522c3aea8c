import numpy as np
import pandas as pd
import pytest
from helpers import assert_shards_agree, assert_within, fit, gene, refusal, table
from scipy.optimize import minimize

from hetqtl import InputError, Options, fit_gene
from hetqtl.inference.association import gxe as gxe_test
from hetqtl.inference.association import gxe_scan
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import gxe
from studies.cohorts.cohort import Cohort


def p_values(name, genes, effect):
    return pd.DataFrame(gxe.trial(np.random.default_rng(1), name, effect, genes))


@pytest.mark.verify
@pytest.mark.parametrize(
    "name",
    [
        "A fifth treated, twice the noise",
        "Donors in both",
    ],
)
def test_the_error_rate_holds_beside_a_main_effect(name):
    found = p_values(name, 500, 0.0)
    assert_within("p_gxe under 0.05", (found["ours"] < 0.05).mean(), 0.025, 0.075)
    assert_within("The mean p_gxe", found["ours"].mean(), 0.46, 0.54)


def test_donors_in_both_environments_in_any_order_keep_their_power():
    assert (p_values("Donors in both", 10, 0.4)["ours"] < 0.05).mean() >= 0.9


def weighted_fit(y, design, drivers):
    """The normal likelihood with a log-linear variance, by a general optimiser.

    An error is the larger of the usual one and HC3.
    """

    def solved(slopes):
        roots = np.exp(-(drivers - drivers.mean(axis=0)) @ slopes / 2)
        values, squares, *_ = np.linalg.lstsq(design * roots[:, None], y * roots)
        solver = np.linalg.pinv(weighted := design * roots[:, None])
        deleted = (y * roots - weighted @ values) / (1 - np.diag(weighted @ solver))
        usual = np.sum(solver**2, axis=1) * squares[0] / (len(y) - len(values))
        return squares[0], values, np.sqrt(np.maximum(usual, solver**2 @ deleted**2))

    return solved(minimize(lambda slopes: solved(slopes)[0], np.zeros(drivers.shape[1])).x)[1:]


@pytest.mark.parametrize("kind", ["two levels", "three levels", "measurement"])
def test_estimates_match_an_independent_weighted_fit(kind):
    random, x = np.random.default_rng(2), gene(2, n=900)[1]
    cells = random.normal(50, 0.6, 900)
    if kind != "measurement":
        cells = random.choice([*"aab", "c" if kind == "three levels" else "a"], 900)
    known = pd.DataFrame({"e": cells})
    e = pd.get_dummies(known, drop_first=True, dtype=float).to_numpy()
    dose = e[:, -1] - e[:, -1].mean()
    y = x[:, 5] + dose + 1.5 * (x[:, 5] - 1) * dose + np.exp(0.7 * dose) * random.normal(size=900)
    found = Cohort(y[None], x[:, :10], known).run({"interaction": "e", "alpha": 0.001})
    rows = found.coefficients.query("component == 'gxe'")
    labels = {"two levels": ["e=b"], "three levels": ["e=b", "e=c"], "measurement": ["e"]}
    assert rows["environment"].tolist() == labels[kind]
    assert found.genes["p_gxe"][0] < 1e-6
    design = np.column_stack([np.ones(900), e, x[:, 5], x[:, [5]] * e])
    drivers = e
    if found.genes["p_variance"][0] <= 0.05:  # by chance; its leading marker then sets weights too
        tests = Cohort(y[None], x[:, :10], known).run({"method": "marginal"}).tests
        drivers = np.c_[e, x[:, tests["variance_p_value"].argmin()]]
    values, errors = (each[-e.shape[1] :] for each in weighted_fit(y, design, drivers))
    assert np.abs((rows["estimate"] - values) / errors).max() < 0.1
    np.testing.assert_allclose(rows["se"], errors, rtol=0.03)


def test_from_arrays():
    (y, x), age = gene(0), np.random.default_rng(0).normal(size=120)
    found = fit_gene(y + x[:, 9] * age, x, Options(interaction="0"), covariates=age)
    assert found.p_gxe < 1e-3
    assert found.coefficients.query("component == 'gxe'")["term"].tolist() == ["9"]
    with pytest.raises(InputError, match="covariates must be numbers"):
        fit_gene(y, x, covariates=["a", "b"] * 60)


def test_the_test_changes_no_other_result_and_works_in_shards(tmp_path, file):
    treated, y = table("covariates")["sex"] == "M", table("expression")
    y.loc["gene02"] += 2 * treated * table("genotypes").loc["snp100"]
    given = {"genes": file("y.tsv", y), "gene": ["gene01", "gene02", "gene03"]}
    plain = fit(tmp_path / "plain", **given)
    run = fit(tmp_path / "whole", interaction="sex", **given)
    assert run.genes.query("q_gxe < 0.01")["gene"].tolist() == ["gene02"]
    locus = run.coefficients.query("component == 'gxe' and gene == 'gene02'").iloc[0]
    assert (locus["term"], locus["environment"]) == ("snp100", "sex=M")
    assert abs(locus["estimate"] - 2) < 3 * locus["se"]
    others = run.coefficients.query("component != 'gxe'").reset_index(drop=True)
    pd.testing.assert_frame_equal(others, plain.coefficients)
    assert_shards_agree(tmp_path / "shards", run, interaction="sex", **given)


def test_a_covariate_that_cannot_be_tested_is_refused(tmp_path, file):
    assert "'sex', 'age'" in refusal(tmp_path, interaction="treatment")
    assert "--covariates" in refusal(tmp_path, interaction="sex", covariates=None)
    known = table("covariates").assign(arm=["rare"] * 3 + ["usual"] * 197)
    assert "arm=rare has only 3" in refusal(
        tmp_path, interaction="arm", covariates=file("known.tsv", known)
    )


def test_a_gene_measured_in_one_environment_says_so(tmp_path, file):
    y = table("expression")
    y.loc["gene01", table("covariates")["sex"] == "M"] = np.nan
    row = fit(tmp_path, genes=file("y.tsv", y), gene="gene01", interaction="sex").genes.iloc[0]
    assert (row["status"], np.isnan(row["p_gxe"])) == ("ok", True)
    assert "sex is the same in every sample" in row["message"]


def test_a_locus_that_displaces_the_lead_has_its_own_p_value(monkeypatch):
    """Data seldom do that, so the test is made to lead with a marker that has no interaction."""

    misled, leader = iter([(30, 0.0)]), gxe_test._leader
    monkeypatch.setattr(gxe_test, "_leader", lambda *given: next(misled, None) or leader(*given))
    monkeypatch.setattr(gxe_test, "_statistic", lambda *_: np.array([2.0]))
    (y, x), age = gene(0), np.random.default_rng(0).normal(size=120)
    found = fit_gene(y + x[:, 9] * age, x, Options(interaction="0"), covariates=age)
    (locus,) = found.coefficients.query("component == 'gxe'").itertuples()
    assert 0.005 < found.p_gxe < 0.05
    assert locus.term == "9"
    assert locus.p_adjusted < 1e-3


def awkward(kind, genes, effect, seed=0, n=240, p=400):
    """Genes with a mean locus, a measured environment, rare alleles, and one thing more."""
    random = np.random.default_rng(seed)
    donors = np.arange(n) // 4 if kind == "donors with slopes" else None
    x = linked_genotypes(random, n, np.exp(random.uniform(np.log(0.01), np.log(0.5), p)))
    x = x if donors is None else x[: n // 4]
    copies, dose = x if donors is None else x[donors], random.normal(size=n)
    noise, known = random.normal(size=(genes, n)), {"e": dose, "sex": np.arange(n) % 2}
    if kind == "noisy at both ends":
        noise *= np.sqrt(0.3 + 0.7 * dose**2)
    if kind in ("noisy in one sex", "three levels"):
        noise *= 4.0 ** known["sex"] / 3
    if kind == "three levels":
        known["e"] = np.array([*"abc"])[np.digitize(dose, [0, 0.8])]
    if donors is not None:
        noise += random.normal(size=(genes, n))[:, donors] * (0.5 + 0.7 * dose)
    causal = copies[:, random.choice(np.flatnonzero(copies.std(axis=0) > 0.5), genes)].T
    y = noise + (causal - causal.mean(axis=1, keepdims=True)) * (kind != "ties") * 0.6
    y += effect * causal * dose
    if kind == "ties":
        y = np.maximum(y, np.quantile(y, 0.7, axis=1, keepdims=True))
    if kind == "gaps":
        y[random.random(y.shape) < 0.2] = np.nan
    return Cohort(y, x, pd.DataFrame(known), donors=donors)


KINDS = ["noisy in one sex", "three levels", "ties", "gaps", "donors with slopes"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_rough_pass_leads_to_the_p_values_of_the_exact_one(monkeypatch, kind):
    cohort, options = awkward(kind, 4, 0.25), {"interaction": "e", "alpha": 1e-6}
    rough = cohort.run(options).genes["p_gxe"]
    monkeypatch.setattr(gxe_scan, "LEADING", 1000)
    np.testing.assert_allclose(np.log(rough), np.log(cohort.run(options).genes["p_gxe"]), atol=0.15)


def test_a_gene_s_p_value_does_not_depend_on_those_before_it():
    cohort = awkward("noisy in one sex", 4, 0.2).placed(np.random.default_rng(0))
    every, last = (cohort.run({"interaction": "e"}, gene=g).genes for g in ([], ["g3"]))
    assert every["p_gxe"].iloc[-1] == last["p_gxe"][0]


@pytest.mark.verify
@pytest.mark.parametrize("kind", ["noisy at both ends", "ties", "donors with slopes"])
def test_the_test_holds_and_has_power_where_its_noise_model_is_wrong(kind):
    options = {"interaction": "e", "method": "lasso"}
    null, real = (awkward(kind, *each).run(options).genes for each in ((600, 0.0), (60, 1.2)))
    assert_within("p_gxe under 0.05", (null["p_gxe"] < 0.05).mean(), 0.01, 0.08)
    assert_within("The power", (real["p_gxe"] < 0.05).mean(), 0.5)


def test_markers_that_vary_in_one_environment_alone_are_not_tested():
    (y, x), treated = gene(0), np.arange(120) % 2
    found = fit_gene(y, x * treated[:, None], Options(interaction="0"), covariates=treated)
    assert np.isnan(found.p_gxe)
    assert "no marker varies in two environments" in found.summary["message"]
