import numpy as np
import pandas as pd
import pytest
from helpers import gene, outside, problem, problem_of

from hetqtl import Options, fit_gene
from hetqtl.methods.mgap import method as mgap
from hetqtl.methods.mgap.bases import responses
from hetqtl.methods.mgap.global_start import partial_least_squares
from hetqtl.methods.mgap.group_fits import Descent, best_by_bic

OPTIONS = Options(method="mgap", tune="bic", effective_tests=412)


def reference(name):
    return pd.read_csv(outside("HETQTL_REFERENCE", "mgap", f"{name}.csv"), index_col=0)


def numbers(cell):
    return [] if pd.isna(cell) else [int(word) - 1 for word in str(cell).split()]


@pytest.mark.parametrize("trait", ["linear", "epistatic", "noise"])
def test_mgap_matches_bprimm(trait):
    y, x = reference("traits")[trait].to_numpy(), reference("markers").to_numpy(float)
    expected = reference("bprimm").loc["mgap"].set_index("trait").loc[trait]
    posed, design = problem_of(y, x, ploidy=1)
    fit = mgap.MGAP.fit(posed, OPTIONS)
    assert design.columns[fit.mean.terms].tolist() == numbers(expected["selected"])
    filtered = np.flatnonzero(fit_gene(y, x, OPTIONS).mean_effects)
    assert filtered.tolist() == numbers(expected["after_backward"])
    if trait != "noise":
        rows = fit.basis_rows / posed.mean.scale[fit.mean.terms, None]
        np.testing.assert_allclose(rows, reference(f"bprimm_{trait}_coefficients"), atol=1e-3)
        assert fit.tuning == {"lambda_mean": expected["lambda_or_delta"], "tau": expected["tau"]}


def test_spline_basis_matches_bprimm():
    posed, _ = problem_of(reference("traits")["linear"].to_numpy(), reference("markers").to_numpy())
    np.testing.assert_allclose(
        responses(posed, OPTIONS).T, reference("bprimm_linear_basis"), atol=1e-6
    )


@pytest.mark.parametrize("trait", ["linear", "epistatic", "noise"])
def test_ial_matches_bprimm_on_the_unscaled_trait(trait):
    y, x = reference("traits")[trait].to_numpy(), reference("markers").to_numpy(float)
    expected = reference("bprimm").loc["ial"].set_index("trait").loc[trait]
    posed, design = problem_of(y, x, ploidy=1)
    fit = best_by_bic(mgap.ial_grid(posed, y - y.mean())).as_fit(1)
    assert design.columns[fit.mean.terms].tolist() == numbers(expected["selected"])


@pytest.mark.parametrize("seed", range(4))
def test_objective_6_never_rises(seed):
    posed, lam = problem(seed, p=60), 6.0
    rows, offsets = responses(posed, OPTIONS), 0.05 * posed.mean.scale
    descent, values = Descent(posed.mean, rows, posed.mean.scale, adaptive=True), []
    for sweeps in range(1, 40):
        descent.run(lam, offsets, sweeps)
        squares = np.sum((rows - descent.rows.T @ posed.mean.markers) ** 2, axis=1)
        lengths = np.linalg.norm(descent.rows, axis=1)
        # With w and kappa at their optima.
        values.append(posed.n * np.log(squares).sum() + lam * np.log(lengths + offsets).sum())
    assert np.diff(values).max() <= 1e-9
    assert values[-1] < values[0]


def test_fixed_weights_give_the_group_lasso():
    posed, lam = problem(1), 60.0
    rows, ones = responses(posed, OPTIONS), np.ones(posed.mean.p)
    descent = Descent(posed.mean, rows, 1e-5 * ones, adaptive=False)
    descent.run(lam, ones)
    gradient = 2 * posed.mean.markers @ (rows - descent.rows.T @ posed.mean.markers).T
    lengths = np.linalg.norm(descent.rows, axis=1)
    directions = descent.rows[lengths > 0] / lengths[lengths > 0, None]
    assert len(directions) >= 2
    np.testing.assert_allclose(gradient[lengths > 0], lam * directions, atol=1e-4)
    assert np.linalg.norm(gradient, axis=1).max() <= lam + 1e-4


def test_pls_leaves_residuals_orthogonal_to_its_first_component():
    posed = problem(2, n=60, p=200)
    markers = posed.mean.markers
    residual = posed.y - partial_least_squares(posed.mean, posed.y) @ markers
    first = (markers @ posed.y) @ markers
    assert abs(residual @ first) < 1e-8 * np.linalg.norm(first)


@pytest.mark.parametrize("basis", ["spline", "slice", "polynomial", "slice-covariance"])
def test_finds_a_locus_without_a_linear_effect(basis):
    random = np.random.default_rng(3)
    x = random.integers(0, 2, (300, 50)).astype(float)
    y = x[:, 10] * random.choice([-3, 3], 300) + random.standard_normal(300)
    fit = fit_gene(y, x, Options(method="mgap", basis=basis))
    assert fit.coefficients["term"].tolist() == ["10"]
    assert len(fit.coefficients["basis_coefficients"][0].split(";")) == 3
    assert fit.coefficients["p_adjusted"][0] < 1e-4


def test_ties_shrink_the_basis_and_say_so():
    y, x = gene(4)
    fit = fit_gene(1.0 * (y > np.median(y)), x, Options(method="mgap", tune="bic"))
    assert "reduced the basis to 1 of 3" in fit.summary["message"]
    assert fit.mean_effects[5] > 0
