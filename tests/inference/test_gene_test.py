"""The average gene test, its weights, and the loci that follow from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import gene
from numba import njit

from hetqtl import Options, fit_gene
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.tables.positions import Span
from hetqtl.prepare.markers.distance_prior import site_weights
from hetqtl.prepare.ranks import normal_scores
from hetqtl.run import worker
from hetqtl.simulation.eqtl import linked_genotypes
from hetqtl.solvers.permutation import MOST_LOG_BF, _exp
from hetqtl.solvers.simd import load, store
from studies.cohorts.cohort import Cohort, standard

N, P, SPACING, HOME = 200, 1001, 2000, 500


@pytest.fixture(scope="module")
def markers():
    random = np.random.default_rng(0)
    return linked_genotypes(random, N, random.uniform(0.2, 0.5, P))


def cohort(markers, y, window=10**6):
    positions = pd.DataFrame({"chrom": 1, "pos": 1 + SPACING * np.arange(P)})
    return Cohort(y, markers, None, positions, np.full(len(y), HOME), window)


def expression(markers, seed, genes, effect, causal=HOME):
    noise = np.random.default_rng(seed).standard_normal((genes, N))
    return effect * standard(markers)[:, causal] + noise


def manuals_weights(even):
    kb = np.abs(np.arange(P) - HOME) * SPACING / 1000
    near = np.zeros(P)
    for low, high in ((100, 300), (30, 100), (10, 30), (0, 10)):
        near[kb <= high] = (high / (high + 29) - low / (low + 29)) / (high - low)
    return even / P + (1 - even) * near / near.sum()


@pytest.mark.parametrize(("window", "even"), [(10**6, 0.2), (None, 0.8)])
def test_p_mean_agrees_with_plain_permutations_of_the_manuals_statistic(markers, window, even):
    y, z, random = expression(markers, 1, 12, 0.15), standard(markers), np.random.default_rng(2)

    def statistic(scores):
        r2 = (standard(scores.T).T @ z / N) ** 2
        return (1 - r2) ** (-0.45 * (N - 1)) @ manuals_weights(even)

    null = statistic(random.permuted(np.tile(normal_scores(y[0]), (10_000, 1)), axis=1))
    plain = np.mean(null >= statistic(normal_scores(y))[:, None], axis=1)
    ours = cohort(markers, y, window).run().genes["p_mean"]
    np.testing.assert_allclose(ours, plain, rtol=0.35, atol=0.002)


@pytest.mark.parametrize(("window", "even"), [(10**6, 0.2), (None, 0.8)])
def test_each_marker_has_the_manuals_weight(markers, monkeypatch, window, even):
    """A p-value hardly shows a weight that is on the next marker, so the test's own are read."""
    seen, analyse = [], worker.analyse
    monkeypatch.setattr(worker, "analyse", lambda tests: seen.append(tests) or analyse(tests))
    cohort(markers, expression(markers, 1, 1, 0.0), window).run()
    weights = manuals_weights(even)
    for result in (seen[0].mean, seen[0].variance):
        np.testing.assert_allclose(result.null.scans.weighting.masses, weights)
        np.testing.assert_allclose(np.exp(-result.neg_log_weights), weights / weights.max())


@pytest.mark.parametrize("window", [10**6, None])
@pytest.mark.parametrize("method", ["hhr", "marginal", "mgap"])
def test_a_gene_has_a_locus_if_and_only_if_it_passes(markers, window, method):
    y = expression(markers, 3, 40, 0.16 if window else 0.2)
    run = cohort(markers, y, window).run({"method": method})
    genes, loci = run.genes, run.coefficients
    passes = genes["p_mean"] <= 0.05
    assert 5 < passes.sum() < 38
    assert (genes["n_mean"] > 0).tolist() == (passes | (genes["p_dependence"] <= 0.05)).tolist()
    if method != "mgap":
        assert (genes["n_variance"] > 0).tolist() == (genes["p_variance"] <= 0.05).tolist()
    assert (loci["p_adjusted"] <= 0.05).all()


def test_a_gene_that_passes_keeps_a_locus_among_the_screened_markers(markers):
    run = cohort(markers, expression(markers, 3, 30, 0.16)).run({"screen": 2})
    assert (run.genes["n_mean"] > 0).tolist() == (run.genes["p_mean"] <= 0.05).tolist()
    assert (run.coefficients["p_adjusted"] <= 0.05).all()


@pytest.mark.long
@pytest.mark.parametrize("method", ["hhr", "mgap"])
def test_null_genes_select_with_chance_alpha(markers, method):
    few = replace(cohort(markers, expression(markers, 4, 600, 0.0)), window=100_000)
    share = np.mean(few.run({"method": method, "alpha": 0.1}).genes["n_mean"] > 0)
    assert share == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / 600))


def test_near_loci_gain_and_strong_distant_ones_are_kept(markers):
    near = cohort(markers, expression(markers, 5, 60, 0.25))
    found = {
        t: (near.run({"gene_test": t}).genes["p_mean"] < 0.01).sum() for t in ("average", "max")
    }
    assert found["average"] > 1.3 * found["max"]
    far = cohort(markers, expression(markers, 6, 20, 0.6, causal=HOME + 450)).run()
    assert (far.genes["p_mean"] < 1e-3).all()
    assert (far.coefficients["term"] == f"m{HOME + 450}").sum() >= 18


def test_the_largest_statistic_ignores_positions(markers):
    placed = cohort(markers, expression(markers, 7, 6, 0.3), None)
    runs = [each.run({"gene_test": "max"}) for each in (placed, replace(placed, homes=None))]
    pd.testing.assert_series_equal(*(run.genes["p_mean"] for run in runs))


def test_a_papers_rule_does_not_depend_on_the_gene_test(markers):
    both = cohort(markers, expression(markers, 8, 4, 0.5))
    average, largest = (
        both.run({"method": "ial", "tune": "bic", "gene_test": test}) for test in ("average", "max")
    )
    assert average.coefficients["term"].tolist() == largest.coefficients["term"].tolist()
    np.testing.assert_allclose(*(r.genes["effective_tests"] for r in (average, largest)), rtol=0.3)


def test_a_decoy_is_weighted_around_its_own_place(markers):
    positions = pd.DataFrame({"chrom": 1 + (np.arange(P) > 0), "pos": 1 + SPACING * np.arange(P)})
    y = expression(markers, 9, 10, 0.0)
    decoys = Cohort(y, markers, None, positions, np.zeros(10, dtype=int), 10**7).run({"decoy": 1})
    even = Cohort(y, markers[:, 1:]).run()
    assert np.abs(decoys.genes["p_mean"] - even.genes["p_mean"]).max() > 0.2


def test_copies_of_a_marker_count_once():
    y, x = gene(1, mean=(0.4, 0))
    copied = np.column_stack([x, x[:, [5] * 20], 2 - x[:, 7]])
    assert fit_gene(y, copied).p_mean == pytest.approx(fit_gene(y, x).p_mean)


def test_one_marker_has_the_same_p_under_both_tests():
    y, x = gene(2, mean=(0.3, 0))
    average, largest = (fit_gene(y, x[:, 5], Options(gene_test=t)) for t in ("average", "max"))
    assert average.p_mean == pytest.approx(largest.p_mean, rel=0.01)


@pytest.mark.parametrize("n", [12, 30, 3000])
def test_a_perfect_distant_marker_passes_at_any_sample_size(n):
    random = np.random.default_rng(n)
    x = random.standard_normal((n, P))
    run = cohort(x, x[None, :, 3] + 1e-3 * random.standard_normal(n)).run()
    assert run.genes["p_mean"][0] < 0.05
    assert "m3" in run.coefficients["term"].tolist()


@pytest.mark.parametrize("spacing", [200, 5000, 300_000, 10_000_000])
@pytest.mark.parametrize(("window", "least"), [(10**9, 0.2), (None, 0.8)])
def test_weights_fall_with_distance_to_a_floor_on_any_map(spacing, window, least):
    pos = 1.0 + spacing * np.arange(4000)
    sites = replace(Sites.named(["m"] * 4000), chrom=np.full(4000, "1", object), pos=pos)
    start, options = int(1.4 * spacing), Options(cis_window=window)
    weights = site_weights(sites, Span("1", start, start, False), options)
    assert weights.mean() == pytest.approx(1)
    assert weights.min() == pytest.approx(least)
    assert (np.diff(weights[1:]) <= 0).all()
    assert site_weights(sites, Span("2", start, start, False), options) is None


def test_the_kernels_exponential():
    x = np.linspace(0, MOST_LOG_BF, 200, dtype=np.float32)
    found, fill = np.empty_like(x), njit(lambda x, out, j: store(out, j, _exp(load(x, j, 8))))
    for start in range(0, len(x), 8):
        fill(x, found, start)
    np.testing.assert_allclose(found, np.exp(x.astype(float)), rtol=2e-5)
