"""Genotyping only the extremes misleads a permutation test, unless a covariate names them."""

import numpy as np
import pandas as pd
import pytest
from helpers import study_of

from hetqtl import Options, fit_gene
from hetqtl.prepare.load.checks import cautions


def null_cross(seed, selective=True):
    """Three quarters of the markers are called in half of the samples."""
    random = np.random.default_rng(seed)
    calls, trait = 1.0 * random.binomial(2, 0.5, (250, 60)), random.normal(size=250)
    extremity = np.abs(trait if selective else random.normal(size=250))
    typed = extremity > np.median(extremity)
    calls[~typed, 15:] = np.nan
    return trait, calls, 1.0 * typed[:, None]


def is_warned(trait, calls, typed=None, **options):
    ids = pd.Index([f"s{number}" for number in range(250)], name="sample")
    frames = (pd.DataFrame(values, ids).add_prefix("x") for values in (trait, calls))
    covariates = None if typed is None else pd.DataFrame(typed, ids, ["typed"])
    study = study_of(*frames, covariates=covariates, **options)
    return any("selective genotyping" in caution for caution in cautions(study))


@pytest.mark.parametrize("seed", range(3))
def test_it_is_warned_of_until_the_noise_model_knows(seed):
    trait, calls, typed = null_cross(seed)
    assert is_warned(trait, calls)
    assert is_warned(trait, calls, typed, variance_covariates=False)
    assert not is_warned(trait, calls, typed)
    assert not is_warned(*null_cross(seed, selective=False)[:2])


def test_the_covariate_restores_the_error_rate():
    passed = np.zeros(2)
    for trait, calls, typed in map(null_cross, range(100)):
        fits = (
            fit_gene(trait, calls, Options(permutations=250), covariates=c) for c in (None, typed)
        )
        passed += [fit.p_mean < 0.05 for fit in fits]
    assert passed[0] > 40
    assert passed[1] <= 11  # which a true rate of 5% exceeds once in 200 times
