import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, gene, invoke, program, refusal, words

from hetqtl import InputError, Options, fit_gene
from hetqtl.catalog import CATALOG
from hetqtl.simulation.designs import extreme_sampling

TUNED = [
    (name, rule)
    for name, entry in CATALOG.items()
    for rule in entry.rules
    if entry.penalties and rule != "calibrated"
]


def standard(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def trait_for(method, seed):
    options = {"method": method}
    if method != "eps-lasso":
        return *gene(seed, p=150, variance=1.5), options
    data = extreme_sampling(np.random.default_rng(seed), p=100)
    return (
        data.y,
        data.x,
        options | dict(zip(("eps_lower", "eps_upper"), data.thresholds, strict=True)),
    )


def as_in_a_table(row, names):
    return {name: float(f"{row[name]:.6g}") for name in names if pd.notna(row.get(name))}


def assert_subgradient(gradient, coefficients, slopes):
    active, slopes = coefficients != 0, np.broadcast_to(slopes, len(gradient))
    assert (np.abs(gradient) <= slopes * (1 + 1e-4) + 1e-5).all()
    np.testing.assert_allclose(
        gradient[active], (slopes * np.sign(coefficients))[active], rtol=1e-4, atol=1e-5
    )


def standardised_fit(result, y, x):
    """Residuals, precisions and both sets of coefficients, on the scale that the papers use."""
    log_variance = np.log(result.predict_variance(x) / y.var())
    extra = np.zeros(len(y))
    outliers = result.coefficients.query("component == 'outlier'")
    extra[outliers["term"].astype(int)] = outliers["coefficient"]
    beta, alpha = result.mean_effects / y.std(), result.variance_effects
    residual = (y - result.predict_mean(x)) / y.std()
    return residual, np.exp(-log_variance - extra), beta * x.std(0), alpha * x.std(0), extra


@pytest.mark.parametrize(("method", "rule"), TUNED)
def test_reported_penalties_give_the_fit_again(method, rule):
    y, x, given = trait_for(method, 1)
    tuned = fit_gene(y, x, Options(tune=rule, **given))
    penalties = as_in_a_table(tuned.summary, [*CATALOG[method].penalties, "effective_tests"])
    again = fit_gene(y, x, Options(**given, **penalties))
    assert tuned.mean_effects.any()
    assert again.converged
    assert again.coefficients["term"].tolist() == tuned.coefficients["term"].tolist()
    np.testing.assert_allclose(again.mean_effects, tuned.mean_effects, atol=1e-4)
    np.testing.assert_allclose(again.variance_effects, tuned.variance_effects, atol=1e-4)


@pytest.mark.parametrize("method", [name for name in CATALOG if CATALOG[name].penalties])
def test_the_path_is_of_fits_at_its_penalties(method):
    y, x, given = trait_for(method, 2)
    path = fit_gene(y, x, Options(**given)).path()
    assert path.mean_effects.shape == path.variance_effects.shape == (len(path.steps), x.shape[1])
    assert path.steps["n_mean"].tolist() == np.count_nonzero(path.mean_effects, axis=1).tolist()
    assert np.ptp(np.abs(path.mean_effects).sum(axis=1)) > 0
    step = len(path.steps) // 2
    penalties = as_in_a_table(path.steps.iloc[step], CATALOG[method].penalties)
    again = fit_gene(y, x, Options(**given, **penalties))
    np.testing.assert_allclose(again.mean_effects, path.mean_effects[step], atol=1e-4)


@pytest.mark.parametrize(
    ("variance", "lambda1"), [("markers", 60), ("markers", 20), ("outliers", 2), ("both", 25)]
)
@pytest.mark.parametrize("lambda2", [60, 100])
@pytest.mark.parametrize("seed", range(2))
def test_hhr_is_stationary_for_equation_4_as_printed(seed, lambda2, variance, lambda1):
    y, x = gene(seed, variance=1.5)
    y[0] += 25 * (variance == "both")
    options = Options(lambda_mean=lambda2, lambda_variance=lambda1, variance=variance)
    result = fit_gene(y, x, options)
    residual, precision, beta, alpha, extra = standardised_fit(result, y, x)
    excess = residual**2 * precision - 1
    assert result.converged
    assert beta.any()
    assert lambda1 == 60 or alpha.any() or extra.any()
    assert abs(residual @ precision) + abs(excess.sum()) < 1e-3
    assert_subgradient(2 * (residual * precision) @ standard(x), beta, lambda2)
    if variance != "outliers":  # 20 and 25 are under the floor of the tuned fits
        assert_subgradient(excess @ standard(x), alpha, lambda1)
    if variance != "markers":
        assert_subgradient(excess, extra, lambda1)


def test_hippo_is_stationary_for_its_weighted_stage():
    y, x = gene(0, n=300, variance=1.5)
    result = fit_gene(y, x, Options(method="hippo", lambda_mean=0.1, lambda_variance=0.05))
    residual, precision, beta, alpha, _ = standardised_fit(result, y, x)
    slopes = np.clip((3.7 * 0.1 - np.abs(beta)) / 2.7, 0, 0.1)
    assert alpha[15] > 0
    assert_subgradient((residual * precision) @ standard(x) / precision.sum(), beta, slopes)


@pytest.mark.parametrize("share", [1.0, 0.5])
def test_least_squares_matches_glmnet(tmp_path, share):
    y, x = gene(3, p=200)
    np.savetxt(tmp_path / "data.txt", np.column_stack([y, x]))
    script = (
        f"d <- as.matrix(read.table('data.txt')); at <- c(0.3, 0.1, 0.03) * {y.std()};"
        f"fit <- glmnet::glmnet(d[, -1], d[, 1], alpha={share}, lambda=at, thresh=1e-18);"
        "cat(as.matrix(fit$beta))"
    )
    peer = subprocess.run([program("Rscript"), "-e", script], cwd=tmp_path, capture_output=True)
    if b"no package called" in peer.stderr:
        pytest.skip("glmnet is not installed")
    given = {"method": "lasso"} if share == 1 else {"method": "enet", "l1_ratio": share}
    ours = [fit_gene(y, x, Options(lambda_mean=lam, **given)) for lam in (0.3, 0.1, 0.03)]
    theirs = np.array(peer.stdout.split(), float).reshape(3, -1)
    np.testing.assert_allclose([each.mean_effects for each in ours], theirs, atol=2e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"lambda_mean": 5, "lambda_variance": 50},
        {"lambda_mean": 500, "lambda_variance": 0.5, "variance": "outliers"},
        {"method": "hippo", "lambda_mean": 1e-6, "lambda_variance": 0.1},
        {"method": "ial", "delta": 0, "tau": 10},
        {"method": "eps-lasso", "lambda_mean": 0.5, "eps_lower": 0, "eps_upper": 0},
    ],
)
def test_an_objective_without_a_minimum_says_so(options):
    with pytest.raises(InputError, match="no minimum at these penalties"):
        fit_gene(*gene(0, n=40, p=200), Options(**options))


def test_hhr_reports_one_unit_under_every_rule():
    y, x = gene(4)
    rules = ("calibrated", "bic")
    first, second = (fit_gene(y, x, Options(tune=rule)).summary["lambda_mean"] for rule in rules)
    assert 0.1 < first / second < 10  # the lasso's unit is hundreds of times smaller


def test_from_the_command_line(tmp_path):
    run = fit(tmp_path / "run", lambda_mean=80, lambda_variance=45, gene=["gene01", "gene04"])
    assert run.genes["lambda_mean"].tolist() == [80, 80]
    assert run.info["options"]["tune"] == "fixed"
    assert invoke("plot", run.path, "--gene", "gene01", "--out", tmp_path / "g.svg").returncode == 0
    given = {"compare": ["lasso:fixed", "lasso:cv"], "lambda_mean": 0.2, "splits": 1, "jobs": 1}
    result = invoke("evaluate", *words(**FILES, **given, gene="gene01", out=tmp_path / "scores"))
    assert "lasso:fixed" in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda_mean": 1}, "also needs --lambda-variance"),
        ({"method": "enet", "tune": "fixed"}, "needs --lambda-mean and --l1-ratio"),
        ({"method": "lasso", "lambda_mean": 1, "tune": "bic"}, "--lambda-mean under --tune bic"),
        ({"method": "lasso", "lambda_variance": 1}, "does not use --lambda-variance"),
        ({"method": "marginal", "lambda_mean": 1}, "does not use --lambda-mean"),
        ({"method": "lasso", "lambda_mean": 0}, "at least 1e-12"),
    ],
)
def test_penalties_that_cannot_be_used_are_refused(tmp_path, options, message):
    assert message in refusal(tmp_path, **options)
