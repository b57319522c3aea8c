"""Scores and estimates that suit skewed and heavy-tailed noise."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    NULL_GENES,
    assert_error_rate,
    assert_null_p_values,
    assert_null_tail,
    assert_within,
    gene,
    outside,
)
from scipy import optimize, stats

from hetqtl import Options, fit_gene
from hetqtl.inference.association import mean_variance
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import HEAVY, LAWS, laws_of
from hetqtl.inference.model.rank_fit import rank_fit, rank_scale
from hetqtl.inference.model.regression import robust_regression
from hetqtl.prepare import study
from hetqtl.prepare.markers.predictors import residuals, spanning
from hetqtl.prepare.ranks import normal_scores
from studies.cohorts import laws, real
from studies.cohorts.cohort import Cohort
from studies.workspace import Workspace


def quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("n", [100, 5000])
@pytest.mark.parametrize(
    ("law", "place"),
    [
        (stats.norm, 0),
        (stats.logistic, 1),
        (stats.t(3), 2),
        (stats.cauchy, 3),
        (stats.gamma(2), 4),
        (stats.lognorm(1.2), 5),
    ],
)
def test_each_law_is_known_by_its_quantiles_on_any_scale(law, place, n):
    values = quantiles(law, n)
    found = laws_of(np.array([values, 1e-6 * values + 3, -values[::-1]]))
    assert found == [LAWS[place], LAWS[place], LAWS[place + 2 * (place > 3)]]


def test_symmetric_noise_is_seldom_taken_for_skewed():
    random = np.random.default_rng(0)
    values = random.standard_normal((2000, 100)) * np.tile([1, 3], 50)
    assert np.mean([law.is_skewed for law in laws_of(np.sort(values))]) < 0.01


@pytest.mark.parametrize("law", LAWS[2:6])
def test_a_fit_by_ranks_minimises_jaeckel_s_dispersion(law):
    random, n = np.random.default_rng(0), 200
    basis = spanning(np.vstack([np.ones(n), random.standard_normal((2, n))]))
    start, ascending = residuals(random.lognormal(size=n), basis), law.scores(n)
    left = rank_fit(start, ascending, basis, Noise.plain(n), settled=0.01).left
    best = optimize.minimize(
        lambda b: np.sort(start - b @ basis[1:]) @ ascending, np.zeros(2), method="Nelder-Mead"
    )
    # Twice the excess over the scale is a chi-squared statistic.
    assert (
        0 <= 2 * (np.sort(left) @ ascending - best.fun + 1e-3) / rank_scale(left, ascending) < 0.2
    )


def test_the_scale_of_normal_scores_is_the_standard_deviation():
    values = quantiles(stats.norm(scale=3), 2000)
    assert rank_scale(values, normal_scores(values)) == pytest.approx(3, rel=0.02)


def test_that_of_clipped_scores_is_huber_s():
    values, knee = quantiles(stats.norm, 2000), stats.norm.ppf(HEAVY.flat_beyond[1])
    expected = values.clip(-knee, knee).std() / (2 * stats.norm.cdf(knee) - 1)
    assert rank_scale(values, HEAVY.scores(2000)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("law", laws.LAWS)
def test_intervals_cover_and_estimates_beat_least_squares(law):
    random, n, found = np.random.default_rng(0), 120, []
    for _ in range(600):
        x, y = random.binomial(2, 0.3, (1, n)) * 1.0, laws.LAWS[law](random, (n,))
        fit = robust_regression(x, np.ones((1, n)), y, Noise.plain(n)).estimates
        found.append([fit.values[0], np.polyfit(x[0], y, 1)[0], fit.errors[0]])
    ours, plain, errors = np.abs(found).T
    assert 0.92 < np.mean(ours < 1.96 * errors) < 0.99
    assert np.median(ours) < (1.05 if law == "Normal" else 0.85) * np.median(plain)


def test_an_effect_that_is_no_shift_is_given_as_the_effect_on_the_mean():
    """A third of the carriers respond, so the bulk of them do not move."""
    random, n = np.random.default_rng(0), 2000
    x = 1.0 * (np.arange(n) % 2)
    y = 6 * x * (random.uniform(size=n) < 1 / 3) + random.standard_t(4, n)
    found = robust_regression(x[None], np.ones((1, n)), y, Noise.plain(n)).estimates
    assert found.values[0] == pytest.approx(2, abs=0.3)


def test_estimates_agree_with_the_tests_under_log_normal_noise():
    random, x = np.random.default_rng(0), gene(0)[1]
    run = Cohort(0.5 * x[:, 5] + random.lognormal(size=(60, len(x))), x).run()
    loci = run.coefficients.query("component == 'mean' and term == 'm5'")
    assert len(loci) > 40
    assert (loci["estimate"] > 2 * loci["se"]).all()
    assert np.median(np.abs(loci["estimate"] - 0.5)) < 0.07
    np.testing.assert_allclose(loci["coefficient"], loci["estimate"], rtol=1e-3)


def test_the_single_marker_table_stays_least_squares():
    random, x = np.random.default_rng(0), gene(0)[1]
    y = 0.5 * x[:, 5] + random.lognormal(size=len(x))
    tests = fit_gene(y, x, Options(method="marginal")).tests
    np.testing.assert_allclose(tests["estimate"], [np.polyfit(each, y, 1)[0] for each in x.T])


@pytest.mark.parametrize("law", ["t, 2 df", "Log-normal"])
def test_a_variance_effect_is_estimated_under_heavy_tails(law):
    random, x = np.random.default_rng(0), gene(0, n=400)[1][:, [15]]
    run = Cohort(np.exp(0.75 * x.T) * laws.LAWS[law](random, (120, 400)), x).run()
    loci = run.coefficients.query("component == 'variance'")
    errors = np.abs(loci["estimate"] - 1.5)
    assert np.mean(errors < 1.96 * loci["se"]) > 0.88
    assert errors.median() < 0.7 * np.median(np.abs(loci["coefficient"] - 1.5))


def test_a_clear_change_of_spread_does_not_pass_for_a_shift_of_skewed_noise():
    random, x = np.random.default_rng(0), gene(0, n=400)[1]
    y = np.exp(0.35 * x[:, 15]) * (random.chisquare(4, (100, 400)) - 4)
    genes = Cohort(y, x).run({"method": "lasso"}).genes
    assert (genes["p_mean"] < 1e-3).mean() < 0.1 < 0.6 < (genes["p_variance"] < 1e-3).mean()


def test_streamed_markers_are_scanned_again_as_held_ones_are(monkeypatch):
    random, x = np.random.default_rng(1), gene(0, n=400)[1]
    y = 2 * x[:, 30] + np.exp(0.35 * x[:, 15]) * (random.chisquare(4, (8, 400)) - 4)
    options, judged, judge = {"permutations": 250}, [], mean_variance._mimics_shift
    held = Cohort(y, x).run(options)
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    monkeypatch.setattr(
        mean_variance, "_mimics_shift", lambda *a: judged.append(judge(*a)) or judged[-1]
    )
    streamed = Cohort(y, x).run(options)
    assert any(judged)
    assert streamed.coefficients["term"].tolist() == held.coefficients["term"].tolist()
    np.testing.assert_allclose(*(np.log(r.genes["p_mean"]) for r in (streamed, held)), rtol=0.1)


def test_the_second_of_two_loci_is_found_and_located_under_cauchy_noise():
    random, x = np.random.default_rng(0), gene(0, n=200)[1]
    run = Cohort(x[:, [5, 25]] @ [6, 1.5] + random.standard_cauchy((60, 200)), x).run()
    sets = run.credible_sets.query("component == 'mean'")
    assert sets.query("term == 'm25'")["gene"].nunique() >= 54
    assert sets.groupby(["gene", "locus"]).size().median() <= 2


def null_genes(case, law):
    random, n = np.random.default_rng(0), 240
    y, x = laws.LAWS[law](random, (NULL_GENES, n)), gene(0, n=n, p=100)[1]
    cohort = {
        "rare alleles": Cohort(y, 1.0 * random.binomial(2, 0.015, x.shape)),
        "covariates": Cohort(y, x, pd.DataFrame(random.normal(size=(n, 20))).add_prefix("c")),
        "donors": Cohort(
            y + random.normal(size=(NULL_GENES, n // 3)).repeat(3, 1),
            x[: n // 3],
            donors=np.arange(n) // 3,
        ),
    }[case]
    return cohort.run({"method": "lasso"}).genes


CAUTIOUS = pytest.mark.xfail(reason="a known limit: p_mean is about twice too large", strict=True)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("case", "law"),
    [
        pytest.param(case, law, marks=[CAUTIOUS] * ((case, law) == ("rare alleles", "Cauchy")))
        for case in ("rare alleles", "covariates", "donors")
        for law in ("Cauchy", "Log-normal")
    ],
)
def test_p_values_hold_their_level(case, law):
    genes = null_genes(case, law)
    assert_null_p_values(genes["p_mean"])
    assert_error_rate(genes["p_variance"] < 0.05)


@pytest.mark.verify
def test_rare_alleles_under_cauchy_noise_err_only_towards_caution():
    """A few carriers cannot make flattened scores significant, so half of the prior is idle."""
    genes = null_genes("rare alleles", "Cauchy")
    assert_within("p_mean under 0.05", np.mean(genes["p_mean"] < 0.05), high=0.05)
    assert_null_tail(genes["p_mean"])
    assert_error_rate(genes["p_variance"] < 0.05)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("law", "least"), [*zip(laws.MEAN_EFFECTS, (0.51, 0.44, 0.67, 0.66, 0.54), strict=True)]
)
def test_the_power_of_the_mean_test(law, least):
    x = real.genotypes(outside("HETQTL_DATA"), "yeast").to_numpy(float) - 1
    (found,) = laws.mean_trial(np.random.default_rng(0), law, x, 2000)
    assert_within("Power", found["power"], least)
    assert_within("Null genes under 0.05", found["null"], high=0.065)


@pytest.mark.verify
@pytest.mark.parametrize(("law", "gain"), [("t, 3 df", 0.05), ("Gamma, shape 2", 0.1)])
def test_the_variance_test_beats_the_usual_ones(law, gain, tmp_path):
    x = laws.variance_markers(Workspace(tmp_path, outside("HETQTL_DATA")))
    (found,) = laws.variance_trial(np.random.default_rng(0), law, x, 1000)
    best = max(found[name] for name in ("Brown-Forsythe", "DRM", "SVLM"))
    assert_within("Power beyond the best usual test", found["hetqtl"] - best, gain)
