"""Genes with gaps, ties or relatives on a shared null, against their own permutations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import NULL_GENES, assert_null_tail, assert_within

from hetqtl.inference.permutation.calibration import Calibration
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.prepare import study
from hetqtl.prepare.markers import streamed_genome
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.designs import NULLS

N, MARKERS, POWER_GENES = 240, 1000, 1000
TESTS = ("p_mean", "p_variance")


def gaps(share):
    def change(random, cohort):
        y = cohort.expression
        return replace(cohort, expression=np.where(random.random(y.shape) < share, np.nan, y))

    return change


def ties(share):
    def change(_, cohort):
        floors = np.quantile(cohort.expression, share, axis=1, keepdims=True)
        return replace(cohort, expression=np.maximum(cohort.expression, floors))

    return change


def counts(random, cohort):
    depth = cohort.covariates["depth"].to_numpy()
    return replace(cohort, expression=1.0 * random.poisson(np.exp(cohort.expression / 2 + depth)))


def repeated(donors):
    def change(random, cohort):
        own, y = np.r_[:N, :donors], cohort.expression
        again = y[:, :donors] + random.normal(0, 0.7, (len(y), donors))
        known = cohort.covariates.iloc[own].reset_index(drop=True)
        return replace(cohort, expression=np.c_[y, again], donors=own, covariates=known)

    return change


def kinship(random, cohort):
    family, y = np.arange(N) // 4, cohort.expression
    shared = random.normal(0, 0.7, (len(y), N // 4))[:, family]
    names = [f"s{j + 1:03}" for j in range(N)]
    matrix = pd.DataFrame((family[:, None] == family) + np.eye(N), names, names)
    return replace(cohort, expression=y + shared, kinship=matrix)


CASES = {
    "2% missing": [gaps(0.02)],
    "9% missing": [gaps(0.09)],
    "40% missing": [gaps(0.4)],
    "30% tied": [ties(0.3)],
    "80% tied": [ties(0.8)],
    "counts": [counts],
    "one donor twice": [repeated(1)],
    "every donor twice": [repeated(N)],
    "kinship and 2% missing": [kinship, gaps(0.02)],
    "kinship and ties": [kinship, ties(0.3)],
    "ties and missing": [ties(0.3), gaps(0.02)],
    "a donor twice and ties": [repeated(1), ties(0.3)],
}


def cohort_of(case, seed, genes, effect=0.0, markers=MARKERS):
    """A third of the alleles are rare. Each gene's loci are common markers near it."""
    random = np.random.default_rng(seed)
    is_rare = np.arange(markers) % 3 == 0
    x = linked_genotypes(random, N, random.uniform(0.1, 0.5, markers) / np.where(is_rare, 25, 1))
    known = pd.DataFrame({"depth": random.normal(0, 0.5, N), "sex": np.arange(N) % 2})
    cohort = Cohort(random.standard_normal((genes, N)), x, known).placed(random)
    near = standard(x)[:, np.clip(cohort.homes // 3 * 3 + [[1], [-7]], 1, markers - 2)].T
    y = effect * near[:, 0] + cohort.expression * np.exp(0.7 * effect * near[:, 1])
    cohort = replace(cohort, expression=y)
    for change in CASES[case]:
        cohort = change(random, cohort)
    return cohort


def stream(monkeypatch):
    """With an excerpt that is a small part of the genome, as in a real scan."""
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    monkeypatch.setattr(streamed_genome, "MOST_EXCERPT_BLOCKS", 1)


def assert_level(genes):
    assert not (genes["status"] == "failed").any()
    for p in (genes[name].dropna() for name in TESTS):
        assert_within(f"{p.name} under 0.05", np.mean(p < 0.05), 0.025, 0.065)
        assert_null_tail(p)


def assert_power(cohort, monkeypatch, options):
    shared = cohort.run(options).genes
    monkeypatch.setattr(NullPlan, "empty_null", NullPlan.own_null)
    own = cohort.run(options | {"permutations": 2000}).genes
    for name in TESTS:
        ours, theirs = (np.mean(each[name] < 0.05) for each in (shared, own))
        assert_within(f"{name}'s power less {theirs:.3f}", ours - theirs, -0.02, 0.02)


@pytest.mark.verify
@pytest.mark.parametrize("case", CASES)
def test_a_shared_null_holds_its_level_and_keeps_the_power(case, monkeypatch):
    assert_level(cohort_of(case, 0, NULL_GENES).run({"method": "lasso"}).genes)
    assert_power(cohort_of(case, 1, POWER_GENES, 0.22), monkeypatch, {"method": "lasso"})


@pytest.mark.verify
@pytest.mark.parametrize("case", ["2% missing", "40% missing", "counts", "one donor twice"])
def test_it_does_in_a_streamed_scan(case, monkeypatch):
    stream(monkeypatch)
    options = {"method": "lasso", "cis_window": None}
    assert_level(cohort_of(case, 2, 2 * NULL_GENES, markers=8 * MARKERS).run(options).genes)


@pytest.mark.verify
def test_it_does_where_ancestry_changes_both_the_counts_and_the_alleles(monkeypatch):
    random = np.random.default_rng(3)
    parts = [NULLS["Sparse counts, two ancestries"](random, 1) for _ in range(12)]
    cohort = NULLS["Sparse counts, two ancestries"](random, 2 * NULL_GENES)
    stream(monkeypatch)
    assert_level(replace(cohort, genotypes=np.hstack([p.genotypes for p in parts])).run().genes)


@pytest.mark.parametrize(("shift", "stretch"), [(0, 1), (0.5, 1), (-0.3, 0.8), (0.2, 1.4)])
def test_bent_draws_follow_the_genes_own_and_err_towards_a_longer_tail(shift, stretch):
    shared = np.random.default_rng(0).exponential(size=40_000)
    own = shift + stretch * np.random.default_rng(1).exponential(size=20_000)
    bent = Calibration.of(own, shared).bent(shared, 1.0)
    body, tail = [0.1, 0.5, 0.9], [0.99, 0.999]
    np.testing.assert_allclose(np.quantile(bent, body), np.quantile(own, body), atol=0.03)
    ratios = np.quantile(bent, tail) / (shift - stretch * np.log1p(-np.array(tail)))
    assert ((ratios > 0.96) & (ratios < 1.2)).all()
    assert (np.diff(bent[np.argsort(shared)]) >= 0).all()
