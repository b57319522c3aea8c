import numpy as np
import pytest
from helpers import fit, gene

from hetqtl import Options, fit_gene
from hetqtl.catalog import CATALOG
from hetqtl.methods.method import Method, load_method

ORDINARY = [name for name in CATALOG if not name.startswith("eps")]
RULES = [(name, rule) for name in ORDINARY for rule in CATALOG[name].rules]


@pytest.mark.parametrize(("method", "rule"), RULES)
def test_finds_the_loci_whatever_the_units_of_expression(method, rule):
    y, x = gene(1, mean=(2.0, -1.8))
    options = Options(method=method, tune=rule)
    plain, moved = fit_gene(y, x, options), fit_gene(1e4 * y - 77, x, options)
    assert plain.converged
    assert plain.mean_effects[5] > 0
    assert plain.mean_effects[25] < 0 or method == "marginal"
    np.testing.assert_allclose(moved.predict_mean(x), 1e4 * plain.predict_mean(x) - 77, atol=5)
    assert moved.coefficients["term"].tolist() == plain.coefficients["term"].tolist()
    assert (moved.p_mean, moved.p_variance) == pytest.approx((plain.p_mean, plain.p_variance))


@pytest.mark.parametrize(("method", "rule"), RULES)
def test_awkward_genes_are_fitted(method, rule):
    y, x = gene(2, n=40)
    cases = {
        "one marker": (y, x[:, 5]),
        "no noise": (2 * x[:, 5], x),
        "nearly all zero": (1.0 * (np.arange(40) < 2), x),
        "few samples": (y[:9], x[:9]),
    }
    for name, (expression, markers) in cases.items():
        result = fit_gene(expression, markers, Options(method=method, tune=rule))
        assert 0 < result.p_mean <= 1, name
        assert np.isfinite(result.predict_mean(markers)).all(), name


@pytest.mark.parametrize("method", ORDINARY)
def test_takes_covariates_windows_and_codings(tmp_path, method):
    options = {"cis_window": 300_000, "coding": "genotypic", "screen": 10, "impute": "knn"}
    run = fit(tmp_path, method=method, gene=["gene02", "gene04"], **options)
    assert run.genes["status"].tolist() == ["ok", "ok"]
    assert run.genes["q_mean"][1] < 0.001 < run.genes["q_mean"][0]
    assert run.coefficients["term"].str.fullmatch(r"snp\d+:(het|hom)").all()
    assert 0 < run.coefficients["distance"].abs().max() <= 300_000
    assert run.tests.empty == (method != "marginal")
    assert run.loss_weights.empty == (method not in ("l1", "l1l2", "ecqr", "wcqr"))


@pytest.mark.parametrize("method", ["hhr", "wcqr", "mgap", "marginal"])
def test_a_covariate_is_not_penalised(method):
    y, x = gene(3)
    known = np.random.default_rng(0).standard_normal((len(y), 2))
    plain, shifted = (
        fit_gene(y + known @ effects, x, Options(method=method), covariates=known)
        for effects in ([0, 0], [50, -3])
    )
    np.testing.assert_allclose(shifted.mean_effects, plain.mean_effects, atol=1e-6)


@pytest.mark.parametrize("name", CATALOG)
def test_a_method_has_just_the_parts_that_its_entry_declares(name):
    entry, kind = CATALOG[name], type(load_method(name))
    declared = dict.fromkeys(("fit", "fit_at", "path"), bool(entry.penalties)) | {
        "propose": bool(entry.penalties) and "calibrated" in entry.rules and not entry.lasso_path,
        "propose_variance": entry.models_variance,
        "responses": entry.multi_response,
        "refit": entry.own_loss,
        "test": entry.samples_extremes,
    }
    assert {part: getattr(kind, part) is not getattr(Method, part) for part in declared} == declared
