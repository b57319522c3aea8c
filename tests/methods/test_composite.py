import cvxpy
import numpy as np
import pandas as pd
import pytest
from helpers import gene, outside, problem
from scipy import optimize

from benchmarks.highs import DECILES, check_loss, highs_objectives, our_objectives
from hetqtl import Options, fit_gene
from hetqtl.methods.common import paths, tuning
from hetqtl.methods.composite.losses import AbsoluteSquaredLoss, CheckLoss
from hetqtl.simulation import designs
from studies.simulations import efficiency

MEDIAN = np.array([0.5])


@pytest.mark.parametrize(("name", "levels"), [("exact_k1", MEDIAN), ("exact_k9", DECILES)])
def test_reference_objectives(name, levels):
    folder = outside("HETQTL_REFERENCE", "quantile")
    x, y = (
        pd.read_csv(folder / f"{n}.csv", index_col=0).to_numpy() for n in ("predictors", "trait")
    )
    exact = pd.read_csv(folder / f"{name}.csv")
    found = our_objectives(x, y[:, 0], levels, exact["lambda"].to_numpy())
    np.testing.assert_allclose(found, exact["objective"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("levels", [MEDIAN, DECILES])
@pytest.mark.parametrize("seed", range(6))
def test_degenerate_pivots_against_highs(seed, levels):
    y, x = gene(seed, n=50, p=80)
    y = np.round(y) if seed % 2 else y
    x[:, 30] = x[:, 5]
    lambdas = paths.largest_lambda(check_loss(x, y, levels)) * np.geomspace(1, 0.01, 15)
    np.testing.assert_allclose(
        our_objectives(x, y, levels, lambdas), highs_objectives(x, y, levels, lambdas), atol=1e-6
    )


@pytest.mark.parametrize(("absolute", "squared"), [(1, 0.05), (1, 1), (0.05, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_absolute_squared_against_a_convex_solver(seed, absolute, squared):
    posed = problem(seed, n=50, p=70)
    loss = AbsoluteSquaredLoss(posed.mean, posed.y, absolute, squared)
    beta, shift = cvxpy.Variable(len(posed.mean.rows)), cvxpy.Variable()
    residual = posed.y - posed.mean.rows.T @ beta
    fit = absolute * cvxpy.norm1(residual - shift) / 2 + squared * cvxpy.sum_squares(residual) / 2
    for point in paths.walk(loss, paths.largest_lambda(loss) * np.array([0.7, 0.3, 0.05]), 100):
        objective = fit + posed.n * point.tuning["lambda_mean"] * cvxpy.norm1(beta[1:])
        optimum = cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver="CLARABEL")
        beta.value, shift.value = point.effects.dense(posed.mean), loss.variables[0]
        assert point.converged
        assert objective.value == pytest.approx(optimum, rel=1e-6)


def test_efficiencies_that_are_known_in_closed_form():
    normal, laplace, t4 = map(efficiency.efficiencies, ("normal", "laplace", "t4"))
    assert normal["l1"] == pytest.approx(2 / np.pi, abs=1e-3)
    assert normal["l2"] == pytest.approx(1, abs=1e-3)
    assert normal["ecqr 29"] == pytest.approx(3 / np.pi, abs=5e-3)
    assert laplace["l2"] == pytest.approx(0.5, abs=1e-3)
    assert laplace["wcqr 9"] == pytest.approx(1, abs=1e-3)
    assert t4["l2"] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("law", ["gamma", "scale-mixture", "location-mixture"])
def test_weights_solve_the_quadratic_programme(law):
    moments = efficiency.true_moments(law, 9)
    best = optimize.minimize(
        moments.variance, np.ones(9), bounds=[(0, None)] * 9, method="SLSQP", tol=1e-12
    )
    weights = moments.convex_weights()
    assert weights.min() >= 0
    assert moments.variance(weights) == pytest.approx(best.fun, rel=1e-5)
    assert moments.variance(moments.free_weights()) <= best.fun * (1 + 1e-6)


def test_weights_follow_the_noise():
    data = designs.composite(np.random.default_rng(0), n=600, p=8, law="gamma")
    weights = fit_gene(data.y, data.x, Options(method="wcqr")).loss_weights
    assert sum(weights.values()) == pytest.approx(1)
    assert max(weights, key=weights.get) == "quantile_0.1"
    chosen = fit_gene(data.y, data.x, Options(method="ecqr", quantiles=(0.25, 0.75))).loss_weights
    assert chosen == pytest.approx({"quantile_0.25": 0.5, "quantile_0.75": 0.5})


@pytest.mark.verify
@pytest.mark.parametrize(("method", "one_step"), [("wcqr", False), ("wcqr", True), ("l1l2", False)])
def test_intervals_cover(method, one_step):
    covered = []
    for seed in range(150):
        data = designs.composite(np.random.default_rng(seed), p=5)
        true = [0, 1, 4]
        fit = fit_gene(data.y, data.x[:, true], Options(method=method, one_step=one_step))
        terms = fit.coefficients
        covered += list((terms["estimate"] - data.mean[true]).abs() < 1.96 * terms["se"])
    assert 0.90 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize("penalty", ["scad", "adaptive", "lasso"])
def test_each_penalty_recovers_the_paper_design(penalty):
    data = designs.composite(np.random.default_rng(1), p=60)
    fit = fit_gene(data.y, data.x, Options(method="wcqr", tune="cv", penalty=penalty))
    assert fit.mean_effects[[0, 1, 4]].all()
    assert designs.model_error(fit.mean_effects, data.mean) < 1


@pytest.mark.parametrize("method", ["wcqr", "lad-lasso"])
def test_cross_validation_stops_early_at_the_same_fit(method, monkeypatch):
    y, x = gene(0, n=400, p=100)
    solve, sizes = CheckLoss.solve, []
    monkeypatch.setattr(CheckLoss, "solve", lambda *given: sizes.append(1) or solve(*given))
    early, solved = fit_gene(y, x, Options(method=method, tune="cv")), len(sizes)
    monkeypatch.setattr(tuning, "PATIENCE", np.inf)
    whole = fit_gene(y, x, Options(method=method, tune="cv"))
    np.testing.assert_allclose(early.mean_effects, whole.mean_effects, atol=1e-9)
    assert solved < len(sizes) - solved
