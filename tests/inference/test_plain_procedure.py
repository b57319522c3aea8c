"""The engine against `plain_procedure`, given the same permutations."""

import functools

import numpy as np
import pandas as pd
import plain_procedure
import pytest

from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.weighting import GenomeWeighting, MarkerWeights
from hetqtl.prepare import study
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort

N, P, SPACING, HOME, PERMUTATIONS = 100, 40, 9000, 12, 250
# 16 bits move a correlation by up to 2e-4, and so a log BF by this much where z is 3.
ROUNDING = 0.9 * 3 * 2e-4 * N**0.5
# Each takes the markers, the batch and normal noise.
KINDS = {
    "nothing": lambda x, batch, e: e,
    "a weak locus": lambda x, batch, e: 0.45 * x[:, 14] + e,
    "three loci": lambda x, batch, e: x[:, [5, 11, 33]] @ [1.2, -0.9, 1.0] + e,
    "a huge locus beside another": lambda x, batch, e: 12 * x[:, 30] + x[:, 8] + e,
    "a noisy batch": lambda x, batch, e: 1.2 * x[:, 20] + batch + (1 + 2 * batch) * e,
    "a variance locus": lambda x, batch, e: np.exp(0.6 * x[:, 13]) * e,
    "both kinds": lambda x, batch, e: x[:, [3, 25]] @ [2.5, 1.3] + np.exp(0.8 * x[:, 35]) * e,
    "loci in one batch": lambda x, batch, e: batch * (x[:, [6, 28]] @ [2, 1.5]) + (0.2 + batch) * e,
    "an interaction": lambda x, batch, e: 5 * batch * x[:, 17] + x[:, 36] + e,
    "a wild value": lambda x, batch, e: x[:, 10] + e + 300 * (np.arange(N) == 7),
    "dominance": lambda x, batch, e: 3 * (x[:, 9] == 1) + 1.5 * (x[:, 31] > 0) + e,
    "skewed noise": lambda x, batch, e: x[:, 10] + np.exp(e),
    "two loci in noise skewed left": lambda x, batch, e: x[:, [4, 30]] @ [1, 0.6] - np.exp(e),
    "skewed spread": lambda x, batch, e: np.exp(0.9 * x[:, 19]) * (np.exp(e) - 2),
    "heavy tails": lambda x, batch, e: x[:, 10] + np.exp(0.7 * x[:, 22]) * np.sinh(1.3 * e),
}


@pytest.fixture(autouse=True)
def _loci_as_selected(monkeypatch):
    """The plain procedure ends with selection. `test_credible_sets.py` covers what follows."""
    monkeypatch.setattr("hetqtl.inference.fitting.loci.MOST_MOVES", 0)


@functools.cache
def cohort(seed, window):
    random = np.random.default_rng(seed)
    x, batch = linked_genotypes(random, N, random.uniform(0.2, 0.5, P)), np.arange(N) % 2
    assert np.unique(x, axis=1).shape == x.shape
    y = np.array([kind(x, batch, random.standard_normal(N)) for kind in KINDS.values()])
    known = pd.DataFrame({"batch": batch, "age": random.normal(50, 10, N)})
    positions = pd.DataFrame({"chrom": 1, "pos": 1 + SPACING * np.arange(P)})
    return Cohort(y, x, known, positions, np.full(len(y), HOME), window)


def prior_weights(window):
    kb = np.abs(np.arange(P) - HOME) * SPACING / 1000
    return plain_procedure.distance_prior(kb, even=0.2 if window else 0.8)


@functools.cache
def expected(seed, window, dominance):
    given, everyone = cohort(seed, window), np.arange(N, dtype=float)[None]
    orders = Exchange().permuted(everyone, 1, 0, PERMUTATIONS)[:, 0].astype(int)
    rest = given.genotypes, given.covariates.to_numpy(float), prior_weights(window), orders
    return [plain_procedure.fit(y, *rest, dominance) for y in given.expression]


def assert_agreement(seed, window, dominance=False):
    options = {"permutations": PERMUTATIONS, "joint_start": False, "dominance": dominance}
    run, plains = cohort(seed, window).run(options), expected(seed, window, dominance)
    for number, (kind, plain) in enumerate(zip(KINDS, plains, strict=True)):
        row, loci = run.genes.iloc[number], run.coefficients.query(f"gene == 'g{number}'")
        for component, test, terms in zip(("mean", "variance"), plain[:2], plain[2:], strict=True):
            found = row[f"p_{component}"]
            if test.p > 10 / (PERMUTATIONS + 1):  # counted, and so the same but for near ties
                least, most = (
                    plain_procedure.p_value(each, test.df(), test.averages[1:], test.df())
                    for each in test.averages[0] + np.array([ROUNDING, -ROUNDING])
                )
                assert least - 1e-7 <= found <= most + 1e-7, kind
            else:
                assert np.log(found) == pytest.approx(np.log(test.p), rel=0.005), kind
            ours = loci["term"][loci["component"] == component].tolist()
            assert ours == [f"m{j}" for j in terms], kind
    assert run.genes["n_mean"].max() > 1
    assert run.genes["n_variance"].max() > 0


@pytest.mark.parametrize(("seed", "window", "dominance"), [(0, 10**6, False), (1, None, True)])
def test_held_markers_give_the_plain_p_values_and_loci(seed, window, dominance):
    assert_agreement(seed, window, dominance)


def test_streamed_markers_do_too(monkeypatch):
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    monkeypatch.setattr(GenomeWeighting, "excerpt", MarkerWeights.excerpt)  # as if it were held
    assert_agreement(1, None, True)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(2, 12))
def test_they_agree_in_many_cohorts(seed):
    assert_agreement(seed, 10**6 if seed % 2 else None, dominance=seed % 3 == 0)
