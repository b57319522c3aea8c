import numpy as np
import pytest
from helpers import gene
from scipy import optimize, stats

from hetqtl import Options, fit_gene
from hetqtl.inference.fitting.scoring import held_out_scores, inliers
from hetqtl.inference.model.tails import false_discovery_rates, t_test_neg_log_p


def least_squares(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    beta, (squares,), *_ = np.linalg.lstsq(design, y)
    df = len(y) - design.shape[1]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / df)
    return beta, errors, 2 * stats.t.sf(np.abs(beta / errors), df), y - design @ beta


def assert_columns(frame, expected, p_name):
    for name, values in zip(("estimate", "se", p_name), expected, strict=False):
        np.testing.assert_allclose(frame[name].astype(float), values[-len(frame) :], rtol=1e-6)


def test_refit_is_least_squares_in_the_units_of_expression():
    y, x = gene(0)
    known = np.random.default_rng(0).standard_normal(len(y)) + x[:, 5]
    fit = fit_gene(y, x, Options(method="lasso", tune="bic"), covariates=known)
    terms = fit.coefficients["term"].astype(int)
    assert_columns(fit.coefficients, least_squares(y, known, x[:, terms]), "p_nominal")
    np.testing.assert_allclose(fit.coefficients["af"], x[:, terms].mean(axis=0) / 2)


def test_marginal_tests_are_simple_regressions_for_proxies_too():
    y, x = gene(1)
    x[:, 6] = 2 - x[:, 5]
    known = np.random.default_rng(0).standard_normal(len(y))
    redundant = np.column_stack([known, 2 * known])  # counts once in the degrees of freedom
    tests = fit_gene(y, x, Options(method="marginal"), covariates=redundant).tests
    for j in (0, 5, 6):
        assert_columns(tests.iloc[[j]], least_squares(y, known, x[:, j]), "p_value")


def test_joint_refit_is_the_maximum_likelihood():
    y, x = gene(2, n=400, variance=1.5)
    fit = fit_gene(y, x)
    assert fit.coefficients["term"].tolist() == ["5", "25", "15"]

    def deviance(theta):
        log_variance = theta[3] + theta[4] * x[:, 15]
        residual = y - theta[0] - x[:, [5, 25]] @ theta[1:3]
        return np.sum(log_variance + residual**2 * np.exp(-log_variance))

    best = optimize.minimize(deviance, np.zeros(5)).x
    np.testing.assert_allclose(fit.coefficients["estimate"], best[[1, 2, 4]], atol=1e-4)
    np.testing.assert_allclose(
        np.log(fit.predict_variance(x)), best[3] + best[4] * x[:, 15], atol=1e-4
    )

    squares = least_squares(y, x[:, [5, 25]])[3] ** 2
    scaled = squares / squares.mean()
    explained = np.sum((scaled - 1) ** 2) - np.sum(least_squares(scaled, x[:, 15])[3] ** 2)
    assert fit.summary["p_breusch_pagan"] == pytest.approx(
        stats.chi2.sf(explained / 2, 1), rel=1e-6, abs=0
    )


def test_a_variance_locus_that_tags_a_mean_locus_is_flagged():
    y, x = gene(3, n=600, variance=1.5)
    apart = fit_gene(y, x).coefficients.query("component == 'variance'").iloc[0]
    linked = fit_gene(y + 2 * x[:, 14], x).coefficients.query("component == 'variance'").iloc[0]
    assert linked["r2_mean_loci"] == pytest.approx(np.corrcoef(x[:, 14], x[:, 15])[0, 1] ** 2)
    assert linked["may_tag_mean"]
    assert apart["may_tag_mean"] == (apart["r2_mean_loci"] >= 0.05)


def test_neg_log10_p_is_right_where_p_underflows():
    assert t_test_neg_log_p(np.array([3.0]), 20)[0] == pytest.approx(-np.log(2 * stats.t.sf(3, 20)))
    # Far out, the tail is the density times (df + t^2) / (df t).
    t, df = 300.0, 1000
    expected = -np.log(2 * (df + t**2) / (df * t)) - stats.t.logpdf(t, df)
    assert t_test_neg_log_p(np.array([t]), df)[0] == pytest.approx(expected, abs=0.01)
    y, x = gene(4, n=1000, mean=(30, 0))
    term = fit_gene(y, x).coefficients.iloc[0]
    assert term["p_nominal"] == 0
    assert 308 < term["neg_log10_p"] < np.inf


def test_false_discovery_rates_match_scipy():
    p = np.random.default_rng(0).uniform(size=50) ** 3
    q = false_discovery_rates(np.append(p, np.nan))
    np.testing.assert_allclose(q[:-1], stats.false_discovery_control(p))
    assert np.isnan(q[-1])


def test_held_out_scores():
    residual = np.random.default_rng(0).standard_normal(22)
    scores = held_out_scores(residual, np.full(22, np.log(4)), 0)
    assert scores["neg_log_likelihood"] == pytest.approx(-stats.norm.logpdf(residual, 0, 2).mean())
    residual[3] = 9
    assert np.flatnonzero(~inliers(residual, 0.1)).tolist() == [3]
