"""Effects that differ between samples: that they are found, placed, described and not invented."""

import numpy as np
import pandas as pd
import pytest
from helpers import NULL_GENES, assert_error_rate, assert_within, gene

from hetqtl import Options, fit_gene
from hetqtl.prepare import study
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import forms, gxe
from studies.cohorts.cohort import Cohort, standard
from studies.simulations import calibration


def rows_of(fit, component):
    rows = fit.coefficients
    return rows[rows["component"] == component].set_index("term")


def by_sex(seed, genes, effect, n=300):
    """Females have a twentieth of the males' noise, and no effect."""
    random, male = np.random.default_rng(seed), np.arange(n) % 2
    x, causal = gene(seed, n=n, p=60)[1], random.integers(60, size=genes)
    noise = random.standard_normal((genes, n))
    y = np.where(male, 4 + effect * x[:, causal].T + noise, noise / 20)
    return Cohort(y, x, pd.DataFrame({"sex": np.where(male, "M", "F")})), causal


@pytest.mark.parametrize("method", ["hhr", "lasso", "marginal"])
def test_an_effect_in_males_is_found_placed_and_shown_to_be_theirs(method):
    cohort, causal = by_sex(0, 30, 0.9)
    run = cohort.run({"method": method})
    loci = run.coefficients.query("component == 'mean' and q_locus < 0.05")
    first = loci.sort_values("p_adjusted").groupby("gene").head(1)
    assert len(first) == 30
    assert len(loci) <= 31
    assert (first["modifier"] == "sex=M").all()
    assert first["estimate_below"].abs().max() < 0.03
    assert first["estimate_above"].mean() == pytest.approx(0.9, abs=0.08)
    for name in ("estimate", "coefficient"):
        np.testing.assert_allclose(first[name], first["estimate_above"] / 2, atol=0.07)
    sets = run.credible_sets.merge(first[["gene", "term"]].rename(columns={"term": "locus"}))
    held = sets["term"].str[1:].astype(int) == causal[sets["gene"].str[1:].astype(int)]
    assert held.sum() >= 27
    assert len(sets) < 3 * 30


@pytest.mark.verify
@pytest.mark.parametrize("effect", [1.0, 20.0])
def test_an_effect_in_one_group_does_not_become_several_loci_or_a_variance_locus(effect):
    genes = by_sex(1, NULL_GENES, effect)[0].run().genes
    assert_within("Genes with a locus", np.mean(genes["n_mean"] > 0), 0.99)
    assert_within("Genes with a second", np.mean(genes["n_mean"] > 1), high=0.07)
    assert_error_rate(genes["p_variance"] < 0.05, "p_variance under 0.05")


def test_an_effect_that_is_the_same_everywhere_has_no_modifier():
    (y, x), batch = gene(1, n=400), np.arange(400) % 2
    y += 3 * batch * np.random.default_rng(0).standard_normal(400)
    loci = rows_of(fit_gene(y, x, covariates=batch), "mean")
    assert loci.index.tolist() == ["5", "25"]
    assert loci["modifier"].isna().all()
    assert (loci["se"] < 0.12).all()  # unweighted, they would be 0.17


def test_loci_that_act_only_beside_another_are_found_and_paired_with_it():
    random = np.random.default_rng(0)
    x = 1.0 * (random.random((700, 50)) < 0.5)
    y = x[:, 0] * (4 + 0.7 * (x[:, 10::10] - 0.5).sum(axis=1))
    y += np.where(x[:, 0], 1, 0.1) * random.standard_normal(700)
    fit = fit_gene(y, x)
    loci = rows_of(fit, "mean")
    assert loci.index.tolist() == ["0", "10", "20", "30", "40"]
    assert (loci["modifier"][1:] == "0").all()
    np.testing.assert_allclose(loci["estimate_above"][1:], 0.7, atol=0.3)
    np.testing.assert_allclose(loci["estimate"][1:], 0.35, atol=0.15)
    assert rows_of(fit, "variance")["variance_class"].to_dict() == {"0": "scale"}


@pytest.mark.parametrize("partner", ["treated", "30"])
def test_a_variance_locus_that_is_a_crossing_mean_effect_says_so(partner):
    random, x = np.random.default_rng(2), gene(2, n=400)[1]
    x[:, 12] = random.random(400) < 0.15
    known = pd.DataFrame({"treated": np.arange(400) % 2})
    side = standard(known["treated"].to_numpy(float) if partner == "treated" else x[:, 30])
    y = 2.5 * x[:, 12] * side + 2 * side + random.standard_normal(400)
    row = fit_gene(y, x, covariates=known).coefficients.query("term == '12'").iloc[-1]
    assert row["modifier"] == partner
    # Where the two sides do not cancel, it is a mean locus and leaves the variance alone.
    assert row["variance_class"] == "interaction" or (partner, row["component"]) == ("30", "mean")
    assert row["estimate_below"] < -1 < 1 < row["estimate_above"]


@pytest.mark.parametrize("size", [2, 6, 20])
@pytest.mark.parametrize("untreated", [0, -1])
def test_a_large_interaction_is_found_and_is_no_independent_variance_locus(size, untreated):
    random = np.random.default_rng(size)
    x, causal, group, known = forms.two_groups(random, 8, (0.08, 0.4))
    y = size * causal * np.where(group, 1, untreated) + random.standard_normal(causal.shape)
    run = Cohort(y, x, known).run({"interaction": "group", "permutations": 500})
    assert (run.genes["p_gxe"] < 1e-3).all()
    assert untreated or (run.genes["p_mean"] < 1e-3).all()
    passing = run.coefficients.query("component == 'variance' and q_locus < 0.05")
    assert set(passing["variance_class"]) <= {"interaction"}


@pytest.mark.parametrize("held", [10**9, 0])
def test_rounding_does_not_lose_a_marker_that_varies_in_a_noisy_batch_alone(monkeypatch, held):
    """The batch's scale changes nothing that can be known of that marker."""
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", held)
    random, n = np.random.default_rng(0), 12_000
    x, batch = linked_genotypes(random, n, np.full(12, 0.3)), np.arange(n) % 2
    x[:, 6] *= batch
    y = np.array([[3], [300]]) ** batch * (0.16 * x[:, 6] + random.standard_normal(n))
    known = pd.DataFrame({"batch": batch, "age": random.standard_normal(n)})
    p = Cohort(y, x, known).run({"permutations": 250}).genes["p_mean"]
    assert p[0] < 1e-6
    assert np.log(p[1]) == pytest.approx(np.log(p[0]), abs=0.1)


def test_a_move_may_leave_one_locus_in_place_of_two():
    """In this gene the joint start proposes two markers that share a rare causal one's signal."""
    random = np.random.default_rng((16, 853))
    (row,) = calibration.trial(random, "rare", "heavy-tailed", "additive")
    assert row["p_mean"] < 0.05
    assert row["converged"]


def test_a_wild_value_on_a_singleton_is_no_locus_beside_covariates():
    random, n = np.random.default_rng(0), 200
    x = np.hstack([linked_genotypes(random, n, np.full(20, 0.3)), np.eye(n)[:, :60]])
    y = random.standard_normal((60, n)) + 1e4 * np.eye(n)[:60]
    y[30:] += 1.5 * x[:, 4]
    genes = Cohort(y, x, pd.DataFrame(random.standard_normal((n, 5))).add_prefix("c")).run().genes
    assert genes["p_mean"][:30].min() > 1e-3
    assert (genes["p_mean"][30:] < 1e-6).all()
    assert genes["n_mean"].sum() <= 30 + 8


@pytest.mark.verify
@pytest.mark.parametrize("truth", [*forms.TRUTHS][:-1])
def test_power_is_near_that_of_the_best_single_form(truth):
    (row,) = forms.truth_trial(np.random.default_rng(0), truth, 600)
    ours, most = row.pop("hetqtl"), 0.07 if truth.startswith("One effect") else 0.15
    assert_within("The power lost", max(row.values()) - ours, high=most)


@pytest.mark.verify
@pytest.mark.parametrize("effect", forms.GROWTHS)
def test_power_does_not_fall_as_an_effect_grows(effect):
    power = [*forms.growth_trial(np.random.default_rng(0), effect, "Common", 40)[0].values()]
    assert power == sorted(power)
    assert power[2:] == [1, 1, 1]


@pytest.mark.verify
@pytest.mark.parametrize(
    "name", ["A main effect alone", "Expressed in one sex only", "A variance locus"]
)
def test_the_interaction_test_has_the_power_of_least_squares(name):
    cohorts = (gxe.trial(np.random.default_rng(s), name, gxe.INTERACTION, 200) for s in range(5))
    found = pd.concat(map(pd.DataFrame, cohorts)) < 0.05
    assert_within("The power lost", found["usual"].mean() - found["ours"].mean(), high=0.05)


@pytest.mark.verify
def test_selecting_with_and_without_weights_does_not_add_up_their_false_loci():
    random, z = np.random.default_rng(0), standard(x := gene(0, n=400, p=200)[1])
    mean, variance = (z[:, random.integers(200, size=NULL_GENES)].T for _ in range(2))
    y = 0.4 * mean + np.exp(0.35 * variance) * random.standard_normal(mean.shape)
    assert_within("Genes with a second", np.mean(Cohort(y, x).run().genes["n_mean"] > 1), high=0.07)


@pytest.mark.verify
@pytest.mark.parametrize("cause", ["covariates", "a locus"])
def test_fitted_weights_do_not_flatter_standard_errors(cause):
    random, x = np.random.default_rng(0), gene(0, n=100)[1]
    known = pd.DataFrame(random.standard_normal((100, 10))).add_prefix("c")
    log_sd = 0.4 * known.iloc[:, :3].sum(axis=1).to_numpy()
    log_sd = log_sd if cause == "covariates" else 0.8 * standard(x)[:, 30]
    y = 2 * x[:, 5] + np.exp(log_sd) * random.standard_normal((NULL_GENES + 100, 100))
    loci = Cohort(y, x, known).run().coefficients.query("component == 'mean' and term == 'm5'")
    assert_error_rate((loci["estimate"] - 2).abs() > 1.99 * loci["se"], "Intervals that miss")


def test_without_variance_covariates_a_modifier_is_still_named():
    cohort, _ = by_sex(3, 1, 2.0)
    known = pd.DataFrame({"male": np.arange(300) % 2})
    options = Options(variance_covariates=False)
    fit = fit_gene(cohort.expression[0], cohort.genotypes, options, covariates=known)
    assert rows_of(fit, "mean")["modifier"].iloc[0] == "male"
