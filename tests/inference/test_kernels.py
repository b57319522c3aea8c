"""The compiled loops of selection, and the working set, against plain NumPy and SciPy."""

from functools import partial

import numpy as np
import pytest
from helpers import gene
from scipy import stats

from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import neg_log_p_of
from hetqtl.inference.output.intervals import profiles
from hetqtl.inference.permutation.null import Draws
from hetqtl.inference.selection.problems import MethodProblem, lasso_path
from hetqtl.methods.baselines.least_squares import plain_loss
from hetqtl.methods.common import paths, working_set
from hetqtl.methods.common.losses import VarianceLoss
from hetqtl.prepare.gene import gene_of
from hetqtl.prepare.markers.block import rounded
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.prepare.ranks import scores_by_rank
from hetqtl.solvers.linear import SPARE, cholesky, cholesky_solve
from hetqtl.solvers.scores import reweight

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
@pytest.mark.parametrize("h", [1, 3])
def test_a_terms_log_bf_is_its_partial_correlation(seed, h):
    random, n = np.random.default_rng(seed), 40
    fixed = orthonormal_rows(random.standard_normal((2, n)))[0]
    rows = random.standard_normal((5, n)) + 30 * random.standard_normal(n)
    scores = random.standard_normal((h, n))
    found = Projection.of(fixed, np.arange(5), rows).log_bfs(np.tile(scores, (5, 1, 1)), 0.0)
    for term in range(5):
        others, both = (
            np.vstack([fixed, np.delete(rows, term, 0)]).T,
            np.vstack([rows[term], scores]).T,
        )
        left = both - others @ np.linalg.lstsq(others, both)[0]
        r2 = 1 - np.linalg.lstsq(left[:, 1:], left[:, 0])[1][0] / (left[:, 0] @ left[:, 0])
        assert found[term] == pytest.approx(0.45 * (n - 7) * r2 / np.sqrt(1 - r2), rel=1e-8)


def test_a_cholesky_factor_solves_systems_of_every_size():
    random = np.random.default_rng(0)
    for size in range(2 * SPARE + 3):
        rows, wanted = random.standard_normal((size, 50)), random.standard_normal(size)
        upper = np.pad(gram := rows @ rows.T, (0, SPARE), constant_values=np.nan)
        cholesky(upper, size)
        for target in (wanted, wanted * (np.arange(size) == size - 1)):
            cholesky_solve(upper, size, found := target.copy())
            np.testing.assert_allclose(gram @ found, target, atol=1e-10)


@SEEDS
def test_tied_values_share_their_mean_rank(seed):
    values = np.random.default_rng(seed).integers(12, size=(2, 3, 30)) / 7
    np.testing.assert_allclose(
        scores_by_rank(values, np.arange(1.0, 31)), stats.rankdata(values, axis=-1)
    )


@SEEDS
@pytest.mark.parametrize(("knee", "steep"), [(2.0, 1.0), (1.0, 2.0)])
def test_reweighting_solves_the_t_regression(seed, knee, steep):
    random = np.random.default_rng(seed)
    basis, y = orthonormal_rows(random.standard_normal((5, 90)))[0], random.standard_t(2, 90)
    reweight(basis, left := y.copy(), knee, 500, steep)
    sides = np.where(left < 0, steep, 1)
    pulls = sides**2 * left / (1 + (sides * left / np.abs(sides * left).mean()) ** 2 / knee)
    np.testing.assert_allclose(basis @ pulls, 0, atol=1e-9)
    np.testing.assert_allclose((y - left) @ basis.T @ basis, y - left, atol=1e-9)


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.01, 0.009, 1e-5])
def test_the_passing_log_bf_is_where_the_p_value_reaches_alpha(alpha):
    draws = Draws(1, 100, np.random.default_rng(0).gumbel(4, size=1000))
    log_bfs = draws.passing_log_bf(alpha, 96) * np.array([1 - 1e-7, 1 + 1e-7])
    below, above = draws.p_values(neg_log_p_of(log_bfs, 1, 96))
    assert below > alpha >= above


def test_a_panel_is_rounded_as_the_scores_are():
    adjusted = gene_of(*gene(0), ploidy=2).mean.pieces[0].adjusted
    whole, lengths = rounded(adjusted.predictors.markers)
    np.testing.assert_array_equal(adjusted.rounded, whole)
    np.testing.assert_allclose(adjusted.rounded_lengths, lengths)
    np.testing.assert_allclose(
        adjusted.skewness, stats.skew(adjusted.predictors.markers, axis=1), 0, 1e-9
    )


@SEEDS
def test_a_working_set_walks_the_whole_problems_path(seed, monkeypatch):
    monkeypatch.setattr(working_set, "FEWEST_GENOTYPES", 0)
    monkeypatch.setattr(working_set, "MOST_FETCHED", 5)
    posed = gene_of(*gene(seed, p=600, variance=1.0), ploidy=2)
    terms = np.arange(0, posed.mean.p, 1 + seed % 2)
    noise = Noise(np.linspace(0, seed, posed.n))
    squares = ScoreModel(posed.mean, posed.y[None], noise).whitened[0] ** 2
    variance = partial(VarianceLoss.without_outliers, squares=squares)
    for found, loss in (
        (
            lasso_path(posed, noise, terms),
            plain_loss(MethodProblem.whitened(posed, noise, terms).problem),
        ),
        (working_set.lasso_proposals(posed.mean, variance), variance(posed.mean.whole())),
    ):
        points = list(zip(found, paths.proposals(loss), strict=True))
        assert len(points) > 2
        for ours, whole in points:
            np.testing.assert_array_equal(ours.effects.terms, whole.effects.terms)
            np.testing.assert_allclose(ours.effects.values, whole.effects.values, atol=1e-6)


@pytest.mark.parametrize("n", [60, 5000])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_profile_is_exact_wherever_it_is_near_its_peak(n, weighted):
    random = np.random.default_rng(n)
    x = np.repeat(random.binomial(2, 0.3, (n, 2)), 40, axis=1).astype(float)
    redrawn = random.random(x.shape) < np.tile(np.geomspace(2 / n, 0.9, 40), 2)
    x[redrawn] = random.binomial(2, 0.3, redrawn.sum())
    posed = gene_of(10 / n**0.5 * (x[:, 0] + x[:, 40]) + random.standard_normal(n), x, ploidy=2)
    model = ScoreModel(posed.mean, posed.y[None], Noise(weighted * x[:, 0]))
    terms, rows = posed.design.term[[0, 40]], model.rows(np.arange(posed.mean.p))
    found = profiles(model, model.projection(terms), slice(0, posed.mean.p), 1.5)

    def misfit(*markers):
        design, y = np.vstack([model.basis, rows[list(markers)]]).T, model.whitened[0]
        return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)

    for own, other, lods in zip(terms, terms[::-1], found, strict=True):
        exact = n / 2 * np.log10([misfit(other) / misfit(other, j) for j in range(len(rows))])
        wanted = np.isfinite(lods) | (exact >= exact[own] - 1.5)
        assert 1 < wanted.sum() < len(rows)
        np.testing.assert_allclose(lods[wanted], exact[wanted], atol=1e-6)
