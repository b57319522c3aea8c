"""The one way from scores to Bayes factors, for an effect of one form and of several."""

import numpy as np
import plain_procedure as plain
import pytest
from helpers import gene
from scipy import optimize

from hetqtl import Options
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.rank_model import RankScoreModel
from hetqtl.inference.model.robust import FURTHEST, robust_residuals, unmixed_residuals, wild_part
from hetqtl.io.genotypes.sites import Sites
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.coding import prepare_markers
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import residuals, spanning
from hetqtl.prepare.relatedness import Spectrum

N, P = 120, 40


def models(noisy, dominance):
    """The engine's model and the plain one, of a skewed gene with a locus in half the samples."""
    x, sd = gene(0, n=N)[1], np.exp(noisy * np.linspace(0, 2, N))
    y = 3 * x[:, 5] * (np.arange(N) >= N / 2) + sd * np.random.default_rng(0).gamma(2, size=N)
    markers = prepare_markers(x.T.copy(), Sites.named([*map(str, range(P))]), 2, Options())
    design = Design.alone(markers, np.arange(N), np.empty((0, N)), dominance=dominance)
    posed = Gene.of(y, design, True)
    ours = RankScoreModel(posed.mean, posed.y[None], Noise(2 * np.log(sd)))
    return ours, plain.MeanTest.of(y, x, np.ones((N, 1)), sd, np.ones(P), dominance)


@pytest.mark.parametrize("given", [[], [3], [5, 20]])
@pytest.mark.parametrize("noisy", [0, 1])
@pytest.mark.parametrize("dominance", [False, True])
def test_a_marker_has_its_plain_log_bf_however_it_is_asked_for(given, noisy, dominance):
    model, expected = models(noisy, dominance)
    assert len(model.alternatives) == 1 + 2 * noisy + 3 * dominance
    assert model.priors.sum() == pytest.approx(1)
    found = model.log_bf(np.arange(P), model.projection(np.array(given)) if given else None)
    others = np.delete(np.arange(P), given)
    np.testing.assert_allclose(found[others], expected.log_bf(others, given), 2e-3, 2e-3)
    for term in others[::7]:
        loci = [*given, term]
        ours = model.log_bf_given_others(model.projection(np.array(loci)))
        np.testing.assert_allclose(ours, expected.log_bfs_given_others(loci), 2e-3, 2e-3)
    if not given:  # a scan takes a marker's skewness from before it was weighted
        np.testing.assert_allclose(
            model.scan(slice(0, P)), found, 0.03 * noisy, 0.02 * noisy + 1e-9
        )


def wild_regression(seed, size):
    random = np.random.default_rng(seed)
    basis = spanning(np.vstack([np.ones(N), random.standard_normal((6, N))]))
    y = random.standard_t(3, N) + size * (np.arange(N) < 2)
    return basis, y


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("size", [0, 30, 1e4])
def test_robust_residuals_minimise_huber_s_loss(seed, size):
    basis, y = wild_regression(seed, size)
    left = robust_residuals(residuals(y, basis), basis)
    limit = optimize.brentq(lambda c: FURTHEST * np.minimum(np.abs(left), c).mean() - c, 0.1, 1e6)
    np.testing.assert_allclose(residuals(y - left, basis), 0, atol=1e-8)
    assert np.linalg.norm(basis @ left.clip(-limit, limit)) < 0.05 * limit / FURTHEST


def test_a_direction_that_is_left_out_gives_the_smaller_model_s_residuals():
    basis, y = wild_regression(0, 300)
    left = residuals(y, basis[:-1])
    found = robust_residuals(left[None], basis, basis[-1:].copy())
    np.testing.assert_allclose(found[0], robust_residuals(left, basis[:-1]), atol=1e-8)


@pytest.mark.parametrize("heritability", [0.0, 0.6])
def test_the_other_residuals_do_not_depend_on_how_wild_a_value_is(heritability):
    values, vectors = np.linalg.eigh(np.kron(np.eye(N // 4), np.full((4, 4), 0.5)) + np.eye(N) / 2)
    noise, found = Noise(np.zeros(N), Spectrum("k", values, vectors.T), heritability), []
    for size in (100, 3000):
        basis, y = wild_regression(1, size)
        basis = spanning(noise.whiten(basis))
        left = residuals(noise.whiten(y), basis)
        found.append(unmixed_residuals(left, basis, noise))
        assert wild_part(left, basis, noise)[:2] == pytest.approx(size, abs=20)
    np.testing.assert_allclose(found[0][2:], found[1][2:], atol=0.02)
