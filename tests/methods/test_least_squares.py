import numpy as np
import pytest
from helpers import gene, problem

from hetqtl import Options, fit_gene
from hetqtl.methods.baselines.ridge import GRID, gcv_constant, ridge_coefficients
from hetqtl.methods.common import paths
from hetqtl.methods.common.losses import SquaredLoss, unpenalised
from hetqtl.methods.method import load_method


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
def test_weighted_path_meets_its_optimality_conditions(seed, l1_ratio):
    posed = problem(seed, n=40, p=150)
    weights = np.random.default_rng(seed).exponential(size=posed.n)
    loss = SquaredLoss(posed.mean, posed.y, weights, l1_ratio)
    for point in paths.walk(loss, paths.descending(paths.largest_lambda(loss), 0.6), 1000):
        beta = point.effects.dense(posed.mean)
        penalty = loss.unit * point.tuning["lambda_mean"]
        gradient = posed.mean.rows @ (weights * (posed.y - beta @ posed.mean.rows))
        gradient[1:] -= penalty * (1 / l1_ratio - 1) * beta[1:]
        active = 1 + point.effects.terms
        assert point.converged
        assert abs(gradient[0]) < 1e-7
        assert np.abs(gradient).max() <= penalty + 1e-7
        np.testing.assert_allclose(gradient[active], penalty * np.sign(beta[active]), atol=1e-7)


def test_first_marker_enters_just_under_the_largest_lambda():
    posed = problem(0)
    loss = SquaredLoss(posed.mean, posed.y, np.ones(posed.n))
    lambdas = paths.largest_lambda(loss) * np.array([1.0001, 0.9999])
    assert [len(point.effects.terms) for point in paths.walk(loss, lambdas, 10)] == [0, 1]


def test_without_penalty_it_is_least_squares():
    posed = problem(1)
    beta, _ = unpenalised(SquaredLoss(posed.mean, posed.y, np.ones(posed.n)))
    np.testing.assert_allclose(beta, np.linalg.lstsq(posed.mean.rows.T, posed.y)[0], atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_scad_fit_is_stationary(seed):
    posed = problem(seed)
    fit = load_method("scad").fit(posed, Options(method="scad", tune="bic"))
    lam, beta = fit.tuning["lambda_mean"], fit.mean.dense(posed.mean)[1:]
    gradient = posed.mean.markers @ (posed.y - fit.mean.fitted(posed.mean)) / posed.n
    size = np.abs(beta)
    slope = np.where(size <= lam, lam, np.maximum(3.7 * lam - size, 0) / 2.7)
    np.testing.assert_allclose(gradient[size > 0], (slope * np.sign(beta))[size > 0], atol=1e-5)
    assert np.abs(gradient).max() <= lam + 1e-6


@pytest.mark.parametrize("p", [30, 90])
def test_ridge_matches_the_dense_formulas(p):
    posed = problem(2, n=50, p=p)
    x, y = posed.mean.markers.T, posed.y

    def solved(constant):
        smoother = np.linalg.solve(x.T @ x + constant * np.eye(x.shape[1]), x.T)
        free = posed.n - 1 - np.trace(x @ smoother)
        return np.sum((y - x @ smoother @ y) ** 2) / free**2, smoother @ y

    constant = gcv_constant(posed.mean, y)
    beta = ridge_coefficients(posed.mean, y, constant)
    np.testing.assert_allclose(beta, solved(constant)[1], atol=1e-9)
    step = GRID[1] / GRID[0]
    assert solved(constant)[0] <= min(solved(constant * step)[0], solved(constant / step)[0])


def test_folds_follow_the_seed():
    y, x = gene(3)
    lambdas = [
        fit_gene(y, x, Options(method="lasso", tune="cv", seed=seed)).summary["lambda_mean"]
        for seed in (1, 1, 2, 3, 4, 5)
    ]
    assert lambdas[0] == lambdas[1]
    assert len(set(lambdas)) > 1
