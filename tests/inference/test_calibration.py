"""Seeded and quick; `make simulations` goes further."""

import numpy as np
import pandas as pd
import pytest
from helpers import NULL_GENES, assert_error_rate, assert_null_p_values, assert_within, gene
from scipy import stats

from hetqtl import Options, fit_gene
from hetqtl.inference.permutation.null import Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.prepare.gene import gene_of
from hetqtl.prepare.ranks import normal_scores
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import THOROUGH, Cohort
from studies.simulations import calibration


def assert_uniform(p):
    assert_null_p_values(p)
    assert_within(f"Uniformity of {p.name}", stats.kstest(p, "uniform").pvalue, 0.001)


@pytest.mark.parametrize(
    ("alleles", "noise", "effect", "covariates"),
    [
        ("common", "skewed", "dominant", 0),
        ("common", "heavy-tailed", "additive", 0),
        ("common", "tied", "dominant", 0),
        ("common", "zero-laden", "additive", 0),
        ("rare", "heavy-tailed", "none", 0),
        ("common", "heavy-tailed", "none", 50),
    ],
)
@pytest.mark.verify
def test_p_values_are_uniform(alleles, noise, effect, covariates):
    random, n = np.random.default_rng(0), calibration.SAMPLES
    x = linked_genotypes(random, n, random.uniform(*calibration.ALLELES[alleles], 100))
    known = random.standard_normal((n, covariates))
    y = [
        calibration.expression(random, locus, known, noise, effect)
        for locus in random.choice(x.T, NULL_GENES)
    ]
    given = pd.DataFrame(known).add_prefix("c") if covariates else None
    rows = Cohort(np.array(y), x, given).run(THOROUGH).genes
    assert_uniform(rows["p_variance"])
    if effect == "none":
        assert_uniform(rows["p_mean"])


def null_cohort(n, p):
    random = np.random.default_rng(0)
    return Cohort(random.standard_normal((NULL_GENES, n)), gene(0, n=n, p=p)[1])


@pytest.mark.long
def test_screening_does_not_loosen_the_threshold():
    screened = null_cohort(60, 200).run({"screen": 3}).genes
    assert_error_rate(screened["n_mean"] > 0)
    y, x = gene(0, n=60, p=200, mean=(0, 0))
    assert fit_gene(y, x, Options(screen=3)).p_mean == fit_gene(y, x).p_mean


def test_outliers_and_loci_are_selected_from_normal_noise_at_alpha():
    genes = null_cohort(80, 40).run({"variance": "both"}).genes
    for count in ("n_mean", "n_variance", "n_outliers"):
        assert_error_rate(genes[count] > 0)


def test_a_batch_variance_is_not_blamed_on_a_marker():
    random = np.random.default_rng(0)
    _, x = gene(0, n=400)
    batch = 1.0 * (x[:, 15] + random.normal(0, 0.4, 400) > 1)
    y = random.standard_normal(400) * (1 + 2 * batch)
    blamed, spared = (
        fit_gene(y, x, Options(variance_covariates=both), covariates=batch)
        for both in (False, True)
    )
    assert blamed.p_variance < 1e-4 < 0.05 < spared.p_variance
    ratio = spared.predict_variance(x[[0, 0]], [0, 1])
    assert ratio[1] / ratio[0] == pytest.approx(9, rel=0.35)


def test_p_mean_agrees_with_plain_permutations():
    y, x = gene(4, n=60, mean=(0.45, 0))
    scores, random = normal_scores(y), np.random.default_rng(0)
    standardised = (x - x.mean(axis=0)) / x.std(axis=0)
    permuted = random.permuted(np.tile(scores, (20_000, 1)), axis=1)
    plain = np.mean(
        np.abs(permuted @ standardised).max(axis=1) >= np.abs(scores @ standardised).max()
    )
    assert fit_gene(y, x, Options(gene_test="max")).p_mean == pytest.approx(plain, rel=0.4)


def empty_null(posed, seed, averaged=True):
    weighting = Weighting.of(posed.design, averaged)
    return Null(PermutedScans(posed.mean, normal_scores(posed.y)[None], weighting, seed))


@pytest.mark.parametrize("averaged", [False, True])
def test_fitted_tail_agrees_with_many_permutations(averaged):
    posed = gene_of(*gene(5, p=100, mean=(0, 0)), ploidy=2)
    far = empty_null(posed, 1, averaged).extend(200_000).gene.threshold(2e-4)
    fitted = [empty_null(posed, s, averaged).extend(1000).gene.p_value(far) for s in range(2, 12)]
    assert 1e-4 < np.median(fitted) < 5e-4


def test_permutations_stop_early_for_a_null_gene():
    posed = gene_of(*gene(6, mean=(0, 0)), ploidy=2)
    assert len(empty_null(posed, 1).resolve(1.0, 8000).gene) == 250
