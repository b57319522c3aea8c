import numpy as np
import pytest
from helpers import gene, problem, problem_of

from hetqtl import Options, fit_gene
from hetqtl.methods.common.losses import SquaredLoss, unpenalised
from hetqtl.methods.common.variance_design import VarianceDesign
from hetqtl.methods.fits import Effects
from hetqtl.methods.hhr import method as hhr
from hetqtl.methods.hhr import search as hhr_search
from hetqtl.methods.hhr.interpolation import interpolates_quiet_samples
from hetqtl.methods.hippo import method as hippo
from hetqtl.simulation import designs


def assert_subgradient(gradient, coefficients, penalty):
    active = coefficients != 0
    assert np.abs(gradient).max(initial=0) <= penalty * (1 + 1e-4)
    np.testing.assert_allclose(gradient[active], penalty * np.sign(coefficients[active]), rtol=1e-4)


@pytest.mark.parametrize("variance", ["markers", "outliers", "both"])
@pytest.mark.parametrize("rule", ["aic", "bic"])
@pytest.mark.parametrize("seed", range(3))
def test_fit_is_stationary_for_equation_4(seed, rule, variance):
    y, x = gene(seed, variance=1.8)
    y[0] += 10
    posed = problem_of(y, x)[0]
    fit = hhr.HHR.fit(posed, Options(tune=rule, variance=variance))
    assert fit.converged
    assert len(fit.variance_terms) + len(fit.outlying) > 0
    residual = posed.y - fit.mean.fitted(posed.mean)
    precision = np.exp(-fit.log_variance(posed))
    excess = residual**2 * precision - 1
    lambda1, lambda2 = fit.tuning["lambda_variance"], fit.tuning["lambda_mean"]
    assert abs(residual @ precision) < 1e-4
    assert abs(excess.sum()) < 1e-3
    beta, alpha = fit.mean.dense(posed.mean)[1:], fit.variance.dense(posed.variance)[1:]
    assert_subgradient(2 * posed.mean.markers @ (residual * precision), beta, lambda2)
    if variance != "outliers":
        floor = np.sqrt(2 * posed.n * np.log(posed.variance.p))
        assert_subgradient(posed.variance.markers @ excess, alpha, max(lambda1, floor))
    if variance != "markers":
        assert_subgradient(excess, fit.outliers, lambda1)


@pytest.mark.parametrize("method", ["hhr", "hippo"])
@pytest.mark.parametrize("frequency", [0.5, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_variance_of_a_quiet_genotype_does_not_collapse(seed, frequency, method):
    random = np.random.default_rng(seed)
    x = (random.random((100, 400)) < frequency).astype(float)
    deviation = np.where(x[:, 0], 0.2, 1.0)
    y = 4 * x[:, 0] + deviation * random.standard_normal(100)
    fit = fit_gene(y, x, Options(method=method, tune="bic"))
    assert fit.mean_effects[0] == pytest.approx(4, abs=1)
    assert (fit.predict_variance(x) / deviation**2).min() > 1e-2


@pytest.mark.parametrize(
    ("quiet", "terms", "expected"),
    [(50, 30, False), (50, 45, True), (12, 5, False), (12, 11, True), (5, 5, False)],
)
def test_interpolation_is_judged_on_the_quiet_samples(quiet, terms, expected):
    # With weights this unequal, the quiet samples' leverages add up to the count of terms.
    random = np.random.default_rng(0)
    predictors = problem_of(random.standard_normal(100), random.standard_normal((100, 60)))[0].mean
    mean = Effects(np.zeros(1), np.arange(terms), np.ones(terms))
    log_variance = random.permutation(np.where(np.arange(100) < quiet, -20.0, 0.0))
    assert interpolates_quiet_samples(predictors, mean, log_variance) is expected


def test_without_variance_terms_it_is_the_lasso():
    posed = problem(4)
    design = VarianceDesign.of(posed, "markers")
    search = hhr_search._Search(
        posed, design, np.zeros(posed.mean.p + 1), np.zeros(posed.mean.p + 1)
    )
    fit = search.solve(0.05, 1e6, 1e-9, 100)
    lasso, _ = unpenalised(SquaredLoss(posed.mean, posed.y, np.ones(posed.n)), 0.05 * posed.n)
    assert not len(fit.variance_terms)
    np.testing.assert_allclose(fit.mean.dense(posed.mean), lasso, atol=1e-8)


def test_a_fit_that_runs_out_of_iterations_says_so(monkeypatch):
    monkeypatch.setattr(hhr_search, "FINAL_ITERATIONS", 1)
    fit = fit_gene(*gene(0, variance=1.8), Options(tune="bic"))
    assert not fit.converged
    assert "did not converge" in fit.summary["message"]


def test_table_1_accuracy_and_hippo_ahead():
    errors = {"hhr": [], "hippo": []}
    for seed in range(7):
        data = designs.hhr_predictors(np.random.default_rng(seed), 200)
        for method, found in errors.items():
            fit = fit_gene(data.y, data.x, Options(method=method, tune="bic"))
            found.append(designs.model_error(fit.mean_effects, data.mean))
    assert np.median(errors["hippo"]) < np.median(errors["hhr"]) < 0.5


@pytest.mark.parametrize("method", ["hhr", "hippo"])
@pytest.mark.parametrize("rule", ["calibrated", "bic"])
def test_planted_outliers_are_named(method, rule):
    y, x = gene(5)
    y[[7, 70]] += [12, -12]
    fit = fit_gene(y, x, Options(method=method, tune=rule, variance="outliers"))
    outliers = fit.coefficients.query("component == 'outlier'").nlargest(2, "coefficient")
    assert set(outliers["term"]) == {"7", "70"}


def test_hippo_variance_step_is_stationary_for_scad():
    posed = problem(6, n=300, mean=(0, 0), variance=1.5)
    design = VarianceDesign.of(posed, "markers")
    *_, fit = hippo.variance_path(posed, design, Effects.of(np.zeros(1), 1), scad=True)
    lam, theta = fit.tuning["lambda_variance"], fit.variance.dense(design.predictors)[1:]
    excess = posed.y**2 * np.exp(-fit.log_variance(posed)) - 1
    slope = np.clip((3.7 * lam - np.abs(theta)) / 2.7, 0, lam)
    gradient = design.predictors.markers @ excess / (4 * posed.n)
    assert 15 in fit.variance.terms
    np.testing.assert_allclose(
        gradient[theta != 0], (slope * np.sign(theta))[theta != 0], atol=1e-5
    )
