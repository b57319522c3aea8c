"""The noise model against dense linear algebra, and against the cases that it must reduce to."""

import numpy as np
import pandas as pd
import pytest
from helpers import gene
from scipy import optimize, stats

from hetqtl import InputError, Options, fit_gene
from hetqtl.catalog import CATALOG
from hetqtl.inference.model.noise import Noise
from hetqtl.prepare.kinship import normalised
from hetqtl.prepare.relatedness import Spectrum
from studies.cohorts import designs
from studies.cohorts.cohort import standard

N = 120
KINSHIP = np.kron(np.eye(N // 6), np.full((6, 6), 0.5)) + 0.5 * np.eye(N)
MARGINAL = Options(method="marginal")
WITH_KINSHIP = [
    (name, rule) for name, entry in CATALOG.items() if entry.least_squares for rule in entry.rules
]


def related_gene(seed, **settings):
    y, x = gene(seed, n=N, **settings)
    return y + np.linalg.cholesky(KINSHIP) @ np.random.default_rng(seed).normal(0, 1.5, N), x


def covariance(heritability, kinship=KINSHIP):
    return heritability * normalised(kinship) + (1 - heritability) * np.eye(len(kinship))


def generalised(y, covariance, *columns):
    """Coefficients, their errors and p-values, and the restricted log likelihood."""
    design, inverse = np.column_stack([np.ones(len(y)), *columns]), np.linalg.inv(covariance)
    information, df = design.T @ inverse @ design, len(y) - design.shape[1]
    beta = np.linalg.solve(information, design.T @ inverse @ y)
    squares = (y - design @ beta) @ inverse @ (y - design @ beta)
    errors = np.sqrt(np.diag(np.linalg.inv(information)) * squares / df)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    likelihood = -(determinants + df * np.log(squares)) / 2
    return beta, errors, 2 * stats.t.sf(np.abs(beta / errors), df), likelihood


def most_likely(y, *columns):
    def loss(heritability):
        return -generalised(y, covariance(heritability), *columns)[3]

    return optimize.minimize_scalar(loss, bounds=(0, 0.995)).x


@pytest.mark.parametrize("seed", range(3))
def test_whitening_undoes_the_covariance(seed):
    random = np.random.default_rng(seed)
    log_variance, heritability = random.normal(size=N), random.uniform()
    noise = Noise(log_variance, Spectrum.of(("k",), normalised(KINSHIP)), heritability)
    deviations = np.exp((log_variance - log_variance.mean()) / 2)
    whole = deviations[:, None] * covariance(heritability) * deviations
    np.testing.assert_allclose(noise.whiten(noise.whiten(whole).T), np.eye(N), atol=1e-4)
    np.testing.assert_allclose(noise.back(np.eye(N)), noise.whiten(np.eye(N)).T, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_marginal_tests_are_generalised_least_squares_at_the_reml_heritability(seed):
    y, x = related_gene(seed, mean=(1, 0))
    x[:, 6] = 2 - x[:, 5]
    fit = fit_gene(y, x, MARGINAL, kinship=7 * KINSHIP + 3)
    heritability = fit.summary["heritability"]
    assert heritability == pytest.approx(most_likely(y), abs=0.005)
    for j in (0, 5, 6, 39):
        expected = [each[1] for each in generalised(y, covariance(heritability), x[:, j])[:3]]
        found = fit.tests.loc[j, ["estimate", "se", "p_value"]].to_numpy(float)
        np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("method", "rule"), WITH_KINSHIP)
def test_every_least_squares_method_takes_kinship(method, rule):
    y, x = related_gene(1, mean=(3, -3))
    fit = fit_gene(y, x, Options(method=method, tune=rule), kinship=KINSHIP)
    assert fit.converged
    assert max(fit.mean_effects[5], -fit.mean_effects[25]) > 1.5
    assert np.mean((y - fit.predict_mean(x)) ** 2) < 0.8 * y.var()
    assert 0.2 < np.mean(fit.predict_variance(x)) / np.mean((y - fit.predict_mean(x)) ** 2) < 2
    if rule == "calibrated":
        terms = fit.coefficients.query("component == 'mean'")
        chosen = x[:, terms["term"].astype(int)]
        beta, errors, *_ = generalised(y, covariance(most_likely(y, chosen)), chosen)
        np.testing.assert_allclose(terms[["estimate", "se"]].T, [beta[1:], errors[1:]], rtol=3e-3)


@pytest.mark.parametrize("method", [m for m, e in CATALOG.items() if not e.least_squares])
def test_the_other_methods_refuse_kinship_by_name(method):
    with pytest.raises(InputError, match=f"--method {method} does not use --kinship"):
        fit_gene(*related_gene(0), Options(method=method), kinship=KINSHIP)


def test_the_kinship_of_unrelated_samples_changes_nothing():
    y, x = gene(2, n=N, variance=1.5)
    plain, with_it = fit_gene(y, x), fit_gene(y, x, kinship=np.eye(N))
    assert with_it.summary["heritability"] == 0
    pd.testing.assert_frame_equal(with_it.coefficients, plain.coefficients)


def test_auto_leaves_out_the_tested_chromosome():
    random = np.random.default_rng(0)
    x = random.binomial(2, 0.4, (150, 2 * designs.MARKERS)).astype(float)
    y = designs.polygenic(random, 1, x) + 0.5 * random.standard_normal((1, 150))
    positions = pd.DataFrame({"chrom": np.repeat([1, 2], designs.MARKERS), "pos": range(1, 1001)})
    tests = (
        designs.Cohort(y, x, positions=positions, kinship="auto").run({"method": "marginal"}).tests
    )
    for tested, other in ((slice(500), slice(500, None)), (slice(500, None), slice(500))):
        kinship = standard(x[:, other]) @ standard(x[:, other]).T
        expected = fit_gene(y[0], x[:, tested], MARGINAL, kinship=kinship)
        assert expected.summary["heritability"] > 0
        np.testing.assert_allclose(tests["p_value"][tested], expected.tests["p_value"], rtol=1e-4)


def test_a_noisy_batch_is_weighted_down():
    y, x = gene(3, n=600, mean=(0.5, 0))
    batch = np.arange(600) % 2
    y += 3 * batch * np.random.default_rng(0).standard_normal(600)
    weighted, plain = (
        fit_gene(y, x, Options(method="marginal", variance_covariates=wanted), covariates=batch)
        for wanted in (None, False)
    )
    variances = weighted.predict_variance(x, batch)
    assert variances[1] / variances[0] == pytest.approx(10, rel=0.25)
    expected = [each[2] for each in generalised(y, np.diag(variances), batch, x[:, 5])[:3]]
    np.testing.assert_allclose(
        weighted.tests.loc[5, ["estimate", "se", "p_value"]].astype(float), expected, rtol=1e-5
    )
    assert weighted.p_mean < plain.p_mean / 10


def test_fifty_idle_covariates_seldom_give_weights():
    random, weighted = np.random.default_rng(0), []
    for seed in range(60):
        known = random.standard_normal((200, 50))
        fit = fit_gene(*gene(seed, n=200, mean=(0, 0)), Options(method="lasso"), covariates=known)
        weighted.append(np.ptp(np.log(fit.predict_variance(np.zeros((200, 40)), known))) > 1e-6)
    assert np.mean(weighted) < 0.1 + 3 * np.sqrt(0.1 * 0.9 / 60)


@pytest.mark.parametrize("background", [0.0, 0.05])
def test_a_gene_that_is_off_in_one_sex_keeps_its_locus(background):
    """Exact zeros are ties, which get no weights. A little background noise is weighted."""
    y, x = gene(4, n=300, mean=(1.5, 0))
    male, noise = np.arange(300) % 2, np.random.default_rng(0).standard_normal(300)
    fit = fit_gene(np.where(male, y, background * noise), x, covariates=male)
    assert fit.p_mean < 1e-4
    assert fit.mean_effects[5] > 0


def test_joint_refit_with_a_noisy_batch_is_the_maximum_likelihood():
    y, x = gene(5, n=500, mean=(0, 0), variance=1.5)
    batch = 1.0 * (x[:, 15] + np.random.default_rng(0).normal(0, 1.5, 500) > 1)
    y = (y - 3) * (1 + batch) + 2 * x[:, 35]
    fit = fit_gene(y, x, covariates=batch)
    *mean, variance = fit.coefficients["term"].astype(int)
    assert (35 in mean, variance) == (True, 15)

    def deviance(theta):
        log_variance = theta[0] + theta[1] * batch + theta[-1] * x[:, 15]
        residual = y - theta[2] - theta[3] * batch - x[:, mean] @ theta[4:-1]
        return np.sum(log_variance + residual**2 * np.exp(-log_variance))

    best = optimize.minimize(deviance, np.zeros(5 + len(mean))).x
    np.testing.assert_allclose(fit.coefficients["estimate"], best[4:], atol=1e-4)
