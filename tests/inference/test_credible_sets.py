from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within, gene, outside, table
from scipy.linalg import null_space

from hetqtl import Options, fit_gene
from hetqtl.inference.model import posterior
from hetqtl.inference.model.marker_prior import Prior
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.prepare.gene import gene_of
from hetqtl.simulation.eqtl import linked_genotypes
from hetqtl.solvers.causal import sample_causal
from studies.cohorts import sets
from studies.cohorts.cohort import Cohort


def likelihood(x, y, model, spreads):
    """From the n by n covariance that the normal effects imply; and the effects' posterior mean."""
    n, rows = len(y), x[:, list(model)]
    covariance = np.eye(n) + rows * spreads @ rows.T
    solved = np.linalg.solve(covariance, y)
    return np.linalg.det(covariance) ** -0.5 * (y @ solved) ** (-n / 2), spreads * (solved @ rows)


def two_clusters(count):
    random, n, p = np.random.default_rng(count), 40, 8
    x = random.normal(size=(n, 2)).repeat(p // 2, axis=1) + random.normal(0, 0.15, (n, p))
    y = x[:, [1, 6][:count]].sum(axis=1) + random.normal(0, 1.2, n)
    x, y = x / np.linalg.norm(x, axis=0), y / np.linalg.norm(y)
    both = np.column_stack([x, y])
    return x, y, both.T @ both, random.dirichlet(np.full(p, 3)), random.random(90_000)


@pytest.mark.parametrize(("count", "odds"), [(1, 1e-12), (2, 1e-12), (1, 0.3), (2, 0.3)])
def test_the_sampler_matches_an_enumeration_of_the_models(count, odds):
    (x, y, gram, prior, uniforms), spread = two_clusters(count), 30.0
    priors, loci = np.tile(np.append(prior, 0), (count + 1, 1)), [1, 6][:count]
    priors[-1, -1] = 1 / odds
    given = np.array([*loci, -1]), count, priors, np.array([spread]), 40, uniforms
    found, exact, likeness = sample_causal(gram, *given), np.zeros((count, 8)), gram[loci] ** 2
    for size, chance in ((count, 1.0), (count + 1, odds)):
        for model in permutations(range(8), size):
            best = max(
                permutations(model, count), key=lambda own: likeness[range(count), own].sum()
            )
            weight = chance * prior[[*model]].prod() * likelihood(x, y, model, spread)[0]
            exact[range(count), best] += weight
    exact /= exact.sum(axis=1, keepdims=True)
    assert exact.max() < 0.95
    np.testing.assert_allclose(found[:count], exact, atol=0.01)


def test_its_mean_effects_match_an_enumeration_too():
    (x, y, gram, prior, uniforms), spreads, odds = two_clusters(2), np.array([3.0, 30.0]), (1, 0.3)
    priors = np.array([np.append(prior, 1 / each) for each in odds])
    (found,) = sample_causal(gram, np.array([1, -1]), 0, priors, spreads, 40, uniforms)
    exact, total = np.zeros(8), 0.0
    for size, chance in enumerate([1, sum(odds), odds[0] * odds[1]]):
        for model, sizes in product(permutations(range(8), size), product(spreads, repeat=size)):
            weight, effects = likelihood(x, y, model, np.array(sizes))
            weight *= chance * prior[[*model]].prod() / len(spreads) ** size
            exact[[*model]] += weight * effects
            total += weight
    np.testing.assert_allclose(found, exact / total, atol=0.003)
    assert np.abs(found).max() > 0.1


@pytest.mark.parametrize("loci", [[5], [5, 20]])
def test_markers_outside_the_pool_have_their_bayes_factors_beside_the_other_loci(loci, monkeypatch):
    monkeypatch.setattr(posterior, "MOST_RIVALS", 0)
    monkeypatch.setattr(posterior, "MOST_HIDDEN", 1)
    random = np.random.default_rng(0)
    x = linked_genotypes(random, 80, random.uniform(0.2, 0.5, 30))
    own = gene_of(x[:, loci].sum(axis=1) * 0.6 + random.normal(size=80), x, 2)
    weights, model = random.uniform(0.2, 1, 30), ScoreModel(own.mean, own.y[None], Noise.plain(80))
    found = posterior.posteriors(model, own.y, np.array(loci), Prior.of(own.design, weights), 1)[0]
    contrasts = null_space(np.ones((1, 80))).T  # which remove the intercept
    units, y = contrasts @ own.mean.whole().markers.T / 80**0.5, contrasts @ own.y
    each = [likelihood(units, y, [*loci[1:], j], posterior.LEAST_SPREAD)[0] for j in range(30)]
    log_bfs = np.log(each / likelihood(units, y, loci[1:], posterior.LEAST_SPREAD)[0])
    errors = np.abs(found.log_bfs() - log_bfs - np.log(weights / weights.mean()))
    assert np.sum(errors > 0.01) <= 2 * len(loci) + 1  # those of the pool
    assert np.exp(found.log_probabilities).sum() == pytest.approx(1)


def twins(random, differing, mirrored=False):
    """A causal marker at the gene's start, and a copy of it that comes first and lies far away."""
    x = linked_genotypes(random, 300, random.uniform(0.2, 0.5, 60))
    x[:, 3] = 2 - x[:, 50] if mirrored else x[:, 50]
    x[:differing, 3] = 1
    positions = pd.DataFrame({"chrom": 1, "pos": 1 + 9000 * np.arange(60)})
    y = 0.7 * x[:, 50] + random.normal(size=(12, 300))
    return Cohort(y, x, None, positions, np.full(12, 50), 10**6)


@pytest.mark.parametrize("differing", [0, 2])
def test_the_nearer_of_two_like_markers_is_likelier_and_names_the_locus(differing):
    cohort = twins(np.random.default_rng(0), differing)
    run = cohort.run()
    assert (run.coefficients["term"] == "m50").sum() == 12
    rows = run.credible_sets.query("locus == 'm50'")
    assert rows.query("term == 'm50'")["probability"].median() > 0.9
    even = cohort.run({"gene_test": "max"}).credible_sets.query("term in ['m3', 'm50']")
    assert even.groupby("term")["probability"].median().between(0.2, 0.8).tolist() == [True, True]


def test_a_copy_that_counts_the_other_allele_keeps_the_effects_sign():
    run = twins(np.random.default_rng(0), 0, mirrored=True).run()
    rows = run.coefficients.query("term in ['m3', 'm50']")
    assert len(rows) == 12
    assert ((rows["estimate"] > 0) == (rows["term"] == "m50")).all()
    assert (run.credible_sets["term"] == "m50").sum() == 12


@pytest.mark.parametrize("method", ["hhr", "marginal", "wcqr"])
def test_a_locus_moves_to_its_likeliest_marker_and_keeps_its_p_value(method, monkeypatch):
    random = np.random.default_rng(1)
    x = linked_genotypes(random, 200, random.uniform(0.2, 0.5, 6)).repeat(10, axis=1)
    x = np.where(random.random(x.shape) < 0.02, random.permuted(x, axis=0), x)
    y = x[:, [4, 35]] @ [0.7, 0.6] + np.exp(0.4 * x[:, 52]) * random.standard_t(6, (30, 200))
    cohort = Cohort(y, x).placed(random)
    run = cohort.run({"method": method})
    firsts = run.credible_sets.drop_duplicates(["gene", "component", "locus"])
    assert firsts["term"].tolist() == run.coefficients["term"].tolist()
    monkeypatch.setattr("hetqtl.inference.fitting.loci.MOST_MOVES", 0)
    selected = cohort.run({"method": method}).coefficients
    assert (selected["term"] != run.coefficients["term"]).any()
    np.testing.assert_allclose(*(sorted(t["p_adjusted"]) for t in (selected, run.coefficients)))


@pytest.mark.parametrize("method", ["hhr", "marginal", "mgap"])
def test_identical_markers_share_their_probability(method):
    y, x = gene(3, n=300, mean=(1.5, 0), variance=1.5)
    found = fit_gene(y, np.column_stack([x, x[:, 5], 2 - x[:, 5]]), Options(method=method))
    means = found.credible_sets.query("component == 'mean' and locus == '5'")
    assert len(means) == 3
    np.testing.assert_allclose(means["probability"], 1 / 3, atol=0.01)
    assert means["probability"].nunique() == 1


def test_every_locus_has_a_set_that_holds_it(baseline):
    keys, rows = ["gene", "component", "locus"], baseline.credible_sets
    loci = baseline.coefficients[["gene", "component", "term"]].to_numpy().tolist()
    assert rows.query("term == locus")[keys].to_numpy().tolist() == loci
    assert rows.groupby(keys)["probability"].sum().between(0.95, 1 + 1e-6).all()
    placed = table("markers").loc[rows["term"]].reset_index(drop=True)
    pd.testing.assert_series_equal(rows["pos"], placed["pos"], check_dtype=False)


@pytest.mark.verify
@pytest.mark.parametrize("case", ["Mean, beside a variance locus", "Variance, beside a mean locus"])
def test_sets_hold_a_causal_marker_under_dense_linkage(case):
    random = np.random.default_rng(0)
    x = linked_genotypes(random, 400, random.uniform(0.2, 0.5, 15)).repeat(8, axis=1)
    x = np.where(random.random(x.shape) < 0.03, random.permuted(x, axis=0), x)
    cohort, causal = sets.simulated(random, x, case, 200)
    found = sets.sets_of(cohort.run(), sets.CASES[case][0])
    assert len(found) > 150
    assert_within("Coverage", sets.coverage(found, causal), 0.9)
    # A weak locus may lie anywhere, so its set fills the window and would dominate a mean.
    assert_within("Median size", np.median([len(markers) for _, markers in found]), 1, 6.5)


@pytest.mark.verify
@pytest.mark.parametrize(("distances", "least"), [("Realistic", 0.93), ("Even", 0.9)])
def test_sets_hold_a_causal_marker_on_real_genotypes(distances, least):
    panels, random = (
        sets.windows(outside("HETQTL_DATA", "geuvadis").parent),
        np.random.default_rng(0),
    )
    found = pd.DataFrame(
        row
        for panel, effects in product(panels.values(), ("Weak", "Strong"))
        for row in sets.placed_trial(random, panel, distances, effects, 200)
    )
    assert_within("Coverage", found.query("passes")["holds"].mean(), least)
