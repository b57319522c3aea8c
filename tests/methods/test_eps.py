import numpy as np
import pandas as pd
import pytest
from helpers import outside
from scipy import optimize, stats

from hetqtl import InputError, Options, fit_gene
from hetqtl.inference.output.marker_tests import completed
from hetqtl.methods.eps.method import score_test, solve_penalised
from hetqtl.methods.eps.truncated import Trait, maximise
from hetqtl.simulation.designs import extreme_sampling
from studies.cohorts.cohort import Cohort


def fitted(data, method="eps-lasso", **options):
    lower, upper = data.thresholds
    return fit_gene(
        data.y, data.x, Options(method=method, eps_lower=lower, eps_upper=upper, **options)
    )


@pytest.mark.parametrize(("lower", "upper"), [(-1, 1.5), (-np.inf, 1.5), (-1, np.inf), (-40, 45)])
@pytest.mark.parametrize("mean", [0.2, -3.0, 12.0])
def test_score_and_information_against_finite_differences(lower, upper, mean):
    trait = Trait(np.array([upper + 0.3 if upper < np.inf else lower - 0.3]), lower, upper)
    step, log_sigma = 1e-5, 0.1

    def at(shift=0.0, stretch=0.0):
        return trait.at(np.array([mean + shift]), log_sigma + stretch)

    def slope(name, which):
        ends = [getattr(at(**{which: s}), name) for s in (step, -step)]
        return float(np.sum(ends[0] - ends[1])) / (2 * step)

    here = at()
    assert here.mean_score[0] == pytest.approx(slope("value", "shift"), rel=1e-5, abs=1e-6)
    assert here.sigma_score[0] == pytest.approx(slope("value", "stretch"), rel=1e-5, abs=1e-6)
    assert here.mean_information[0] == pytest.approx(-slope("mean_score", "shift"), rel=1e-4)
    # The expected information differs from the observed by twice the score.
    observed = -slope("sigma_score", "stretch") - 2 * here.sigma_score[0]
    assert here.sigma_information[0] == pytest.approx(observed, rel=1e-4)


def test_without_truncation_the_fit_is_ordinary():
    data = extreme_sampling(np.random.default_rng(0), p=12)
    tests = fit_gene(data.y, data.x, Options(method="eps-lm", eps_lower=0, eps_upper=0)).tests
    slopes = [stats.linregress(column, data.y).slope for column in data.x.T]
    np.testing.assert_allclose(tests["estimate"], slopes, atol=1e-6)


@pytest.mark.parametrize("lower_share", [0.5, 0.2, 0.0])
def test_single_test_matches_a_general_optimiser(lower_share):
    data = extreme_sampling(np.random.default_rng(1), p=6, effect=0.6, lower_share=lower_share)
    (lower, upper), x = data.thresholds, data.x[:, 0]

    def deviance(theta):
        law = stats.norm(theta[0] + (theta[2] * x if len(theta) > 2 else 0), np.exp(theta[1]))
        return -2 * np.sum(law.logpdf(data.y) - np.log(law.cdf(lower) + law.sf(upper)))

    full, null = (optimize.minimize(deviance, np.zeros(size)) for size in (3, 2))
    test = fitted(data, "eps-lm").tests.iloc[0]
    assert test["estimate"] == pytest.approx(full.x[2], abs=1e-4)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(null.fun - full.fun, 1), rel=1e-3)


def test_reference_under_its_conventions():
    folder = outside("HETQTL_REFERENCE", "eps-lasso")
    x, y, expected = (
        pd.read_csv(folder / f"{name}.csv", index_col=0)
        for name in ("predictors", "trait", "epslasso")
    )
    rows = np.ascontiguousarray(((x - x.mean()) / x.std()).to_numpy().T)
    centre = y["y"].mean()
    trait = Trait(y["y"].to_numpy() - centre, -1.091374 - centre, 1.131753 - centre)
    beta, p = np.zeros(len(rows)), len(rows)
    end, converged = solve_penalised(
        trait, rows, np.full(p, 33.3058 * 1.0477**2), beta, 0.0, np.zeros(p, dtype=bool)
    )
    assert converged
    assert end.sigma == pytest.approx(1.0477, abs=2e-3)
    np.testing.assert_allclose(beta, expected["beta_penalized"], atol=5e-3)  # theirs is rough

    support = np.flatnonzero(expected["beta_refit"])
    best = maximise(trait, rows[support][None], np.zeros(len(support) + 1))
    assert np.exp(best.log_sigma[0]) == pytest.approx(0.8973, abs=1e-3)
    np.testing.assert_allclose(
        best.coefficients[0], expected["beta_refit"].iloc[support], atol=2e-3
    )

    # The authors' program does not decorrelate, so each direction is the predictor itself.
    refit = expected["beta_refit"].to_numpy()
    full = trait.at(refit @ rows, np.log(0.8973))
    p_values = 2 * stats.norm.sf(np.abs(score_test(trait, full, rows, refit)))
    np.testing.assert_allclose(
        np.log(p_values), np.log(expected["p_score_w0"]), rtol=5e-3, atol=5e-3
    )


@pytest.mark.verify
@pytest.mark.parametrize("lower_share", [0.5, 0.25])
def test_neighbours_of_causal_predictors_stay_null(lower_share):
    null, beside, single, causal = [], [], [], []
    for seed in range(25):
        data = extreme_sampling(
            np.random.default_rng(seed), p=100, rho=0.4, lower_share=lower_share
        )
        tests, near = fitted(data).tests, np.convolve(data.mean, [1, 0, 1], "same") > 0
        null += list(tests["p_value"][data.mean == 0])
        beside += list(tests["p_value"][near])
        causal += list(tests["estimate"][data.mean > 0])
        single += list(fitted(data, "eps-lm").tests["p_value"][near])
    assert 0.035 < np.mean(np.array(null) < 0.05) < 0.065
    assert np.mean(np.array(beside) < 0.05) < 0.08 < 0.25 < np.mean(np.array(single) < 0.05)
    assert np.mean(causal) == pytest.approx(0.3, abs=0.03)


def test_cross_validated_directions_agree_with_the_default():
    data = extreme_sampling(np.random.default_rng(2), p=18, rho=0.4)
    default, crossed = (fitted(data, decorrelate=how).tests for how in ("plug-in", "cv"))
    assert np.corrcoef(default["estimate"], crossed["estimate"])[0, 1] > 0.97


def test_thresholds_are_inferred_or_checked():
    data = extreme_sampling(np.random.default_rng(3), p=12)
    inferred = fit_gene(data.y, data.x, Options(method="eps-lasso"))
    pd.testing.assert_frame_equal(inferred.tests, fitted(data).tests)
    assert np.isnan(inferred.p_variance)
    with pytest.raises(InputError, match="between the thresholds"):
        fit_gene(data.y, data.x, Options(method="eps-lm", eps_lower=-5, eps_upper=5))
    with pytest.raises(InputError, match="swap them"):
        Options(method="eps-lm", eps_lower=1, eps_upper=-1)
    with pytest.raises(InputError, match="no clear gap"):
        fit_gene(data.x[:, 1], data.x, Options(method="eps-lm"))


def extremes(seed, effect):
    """Six blocks of twenty markers in close linkage, of which the first has the effect."""
    random, n = np.random.default_rng(seed), 400
    haplotypes = random.binomial(2, 0.4, (n, 6))
    x = haplotypes.repeat(20, axis=1)
    x = 1.0 * np.where(random.uniform(size=x.shape) < 0.08, np.roll(x, 20, axis=1), x)
    y = effect * x[:, 5] + random.standard_normal(n)
    kept = np.abs(stats.rankdata(y) - n / 2) > n / 4
    return y[kept], x[kept]


def test_a_locus_in_dense_linkage_is_significant_with_its_tags():
    tests = fit_gene(*extremes(0, 0.6), Options(method="eps-lasso")).tests
    passing = tests[tests["q_value"] < 0.05]
    assert tests["q_value"][5] < 1e-6
    assert tests["estimate"][5] == pytest.approx(0.6, abs=2.5 * tests["se"][5])
    assert passing["term"].tolist()[:20] == [*map(str, range(20))]
    assert passing["leader"][:20].nunique() == 1
    assert passing["leader"].nunique() <= 2


def test_a_group_counts_as_one_discovery():
    p, leaders = np.array([1e-4, 2e-4, 3e-4, 0.03, 0.9]), list("aaabc")
    found = completed([{"p_value": p, "leader": leaders}], None)["q_value"]
    np.testing.assert_allclose(found, [5e-4, 1e-3, 1.5e-3, 0.075, 1])


def test_other_methods_warn_of_a_trait_without_its_middle():
    y, x = extremes(1, 0.6)
    mixture = 12 * x[:, 5] + np.random.default_rng(0).standard_normal(len(y))
    run = Cohort(np.array([y, mixture, np.round(3 * np.exp(mixture / 12))]), x).run()
    assert run.genes["message"].fillna("").str.contains("middle").tolist() == [True, False, False]
    (warning,) = [each for each in run.info["warnings"] if "middle" in each]
    assert all(part in warning for part in ("g0", "--method eps-lasso"))
    assert not Cohort(y[None], x).run({"method": "eps-lm"}).info["warnings"]
