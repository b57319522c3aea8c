from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within, gene, table

from hetqtl import Options, fit_gene
from hetqtl.simulation.eqtl import linked_genotypes
from hetqtl.solvers.causal import causal_probabilities
from studies.cohorts import sets


def enumerated(x, y, count, spread, odds):
    """Each model's posterior, from the n by n covariance that its normal effects imply."""
    (n, p), models = x.shape, {}
    for size, prior in ((count, 1.0), (count + 1, odds / p)):
        for model in permutations(range(p), size):
            covariance = np.eye(n) + spread * x[:, model] @ x[:, model].T
            form = y @ np.linalg.solve(covariance, y)
            models[model] = prior * np.linalg.det(covariance) ** -0.5 * form ** (-n / 2)
    total = sum(models.values())
    return {model: weight / total for model, weight in models.items()}


@pytest.mark.parametrize(("count", "odds"), [(1, 1e-12), (2, 1e-12), (1, 0.3)])
def test_the_sampler_matches_an_enumeration_of_the_models(count, odds):
    random, n, p, spread = np.random.default_rng(count), 40, 8, 30.0
    x = random.normal(size=(n, 2)).repeat(p // 2, axis=1) + random.normal(0, 0.15, (n, p))
    y = x[:, [1, 6][:count]].sum(axis=1) + random.normal(0, 1.2, n)
    x, y = x / np.linalg.norm(x, axis=0), y / np.linalg.norm(y)
    priors = np.ones((count + 1, p + 1))
    priors[:-1, -1], priors[-1, -1] = 0, p / odds
    both, loci = np.column_stack([x, y]), np.array([1, 6][:count])
    found = causal_probabilities(both.T @ both, loci, priors, spread, n, random.random(60_000))
    exact, likeness = np.zeros(p), (x.T @ x[:, 1]) ** 2
    for model, weight in enumerated(x, y, count, spread, odds).items():
        exact[[*model] if count == 2 else max(model, key=likeness.__getitem__)] += weight
    assert exact.max() < 0.95
    np.testing.assert_allclose(found.sum(axis=0), exact, atol=0.01)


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
    assert_within("Mean size", np.mean([len(markers) for _, markers in found]), 1, 8)
