"""A gene with missing values, on shared markers, against the same gene in its own samples alone."""

import numpy as np
import pytest

from hetqtl import Options
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import Form, ScoreModel
from hetqtl.io.genotypes.sites import Sites
from hetqtl.prepare.kinship import normalised
from hetqtl.prepare.markers.coding import prepare_markers
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.relatedness import Spectrum
from hetqtl.simulation.eqtl import linked_genotypes
from hetqtl.solvers.observed import observed_markers

N, P = 90, 200
SIBSHIPS = np.kron(np.eye(N // 6), np.full((6, 6), 0.5)) + 0.5 * np.eye(N)
DONORS = np.r_[0, 0, 1, 1, 1, 2 : N - 3]
COVARIANCES = {"sibships": SIBSHIPS, "two donors": 1.0 * (DONORS[:, None] == DONORS)}


def designs(seed, missing, in_variance=True):
    """Rare markers become constant or identical, and a covariate is lost with the first sample."""
    random = np.random.default_rng(seed)
    x = linked_genotypes(random, N, random.uniform(0.005, 0.3, P))
    kept = np.sort(random.choice(np.arange(1, N), N - missing, replace=False))
    x[:, 7], x[:, 9] = np.arange(N) == 0, 2 - x[:, 150]
    x[0, 9] = 1 + (x[0, 9] == 1)
    known = np.vstack([random.standard_normal((2, N)), np.isin(np.arange(N), [0]) * (seed % 2)])
    markers = prepare_markers(x.T.copy(), Sites.named([*map(str, range(P))]), 2, Options())
    complete, alone = (Design.alone(markers, s, known, in_variance) for s in (np.arange(N), kept))
    return observed_design(complete, kept), alone, random


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("missing", [1, 8, 60])
def test_the_view_has_the_terms_that_the_genes_own_samples_give(seed, missing):
    view, alone, random = designs(seed, missing, in_variance=seed < 2)
    assert view.mean.p < view.complete.mean.p
    np.testing.assert_array_equal(view.term, alone.term)
    ratios = [each.spread / each.spread[each.columns[each.term]] for each in (view, alone)]
    np.testing.assert_allclose(*ratios)
    every, terms = np.arange(view.mean.p), slice(0, view.mean.p)
    vectors, weights = random.standard_normal((3, N - missing)), random.gamma(2, size=N - missing)
    for ours, theirs in ((view.mean, alone.mean), (view.variance, alone.variance)):
        rows = theirs.of_terms(every)
        np.testing.assert_allclose(ours.of_terms(every), rows, atol=1e-9)
        np.testing.assert_allclose(ours.scale, theirs.scale)
        np.testing.assert_allclose(ours.products(vectors, terms), rows @ vectors.T, atol=1e-8)
        np.testing.assert_allclose(
            ours.rounded_products(vectors, terms), vectors @ rows.T, atol=0.1
        )
        np.testing.assert_allclose(ours.squares(weights, terms), rows**2 @ weights)
        np.testing.assert_allclose(ours.rounded_squares(weights, terms), rows**2 @ weights, 0.01)
        assert np.corrcoef(ours.skewness, theirs.skewness)[0, 1] > 0.95


@pytest.mark.parametrize("missing", [1, 8, 60])
def test_stored_markers_get_their_lengths_in_the_genes_samples(missing):
    view, alone, _ = designs(0, missing)
    block, observed = view.complete.mean.pieces[0].adjusted, view.mean.observed
    described = np.array([1 / block.rounded_lengths, block.skewness], np.float32)
    through = np.ascontiguousarray(observed.through, np.float32)
    given = np.array([0, 0, missing]), observed.missing, through, 1e-3
    stretches, skews = observed_markers(block.rounded.T.copy(), described, *given)
    terms = alone.term[view.complete.columns]
    expected = view.complete.mean.scale / alone.mean.scale[terms] * (N / (N - missing)) ** 0.5
    np.testing.assert_array_equal([stretches[0], skews[0]], [np.ones(len(terms)), described[1]])
    np.testing.assert_allclose(stretches[1], expected * (terms >= 0), rtol=0.01)
    held = view.mean.pieces[0].adjusted.skewness
    np.testing.assert_allclose(skews[1][terms >= 0], held[terms >= 0], rtol=0.02, atol=0.02)


@pytest.mark.parametrize("relatives", COVARIANCES)
@pytest.mark.parametrize("missing", [0, 8, 40])
@pytest.mark.parametrize("spread", [0, 1])
def test_the_studys_spectrum_whitens_the_samples_that_a_gene_has(relatives, missing, spread):
    view, alone, random = designs(0, missing or 1)
    whole = normalised(COVARIANCES[relatives])
    spectrum = Spectrum.of(("k",), whole).shortened()
    assert (spectrum.rest is None) == (len(spectrum.values) == N)
    if missing:
        spectrum = spectrum.among(view.mean.observed)
    else:
        view = alone = view.complete
    n, kinship = view.mean.n, whole[np.ix_(view.samples, view.samples)]
    kinship = kinship if spectrum.is_shared else normalised(kinship)
    logs = spread * random.standard_normal(n)
    noise, dense = (Noise(logs, each, 0.7) for each in (spectrum, own_spectrum(kinship)))
    root = noise.whiten(np.eye(n))
    deviations = 1 / noise.inverse_deviations
    covariance = deviations[:, None] * (0.7 * kinship + 0.3 * np.eye(n)) * deviations
    np.testing.assert_allclose(root.T @ covariance @ root, np.eye(n), atol=1e-4)
    np.testing.assert_allclose(noise.back(np.eye(n)), root.T, atol=1e-5)
    np.testing.assert_allclose(noise.correlate(noise.decorrelate(np.eye(n))), np.eye(n), atol=1e-4)
    y, terms = np.linalg.cholesky(covariance) @ random.standard_normal(n), slice(0, view.mean.p)
    fitted = [e.with_heritability((e.spectrum,), y, alone.mean.fixed) for e in (noise, dense)]
    assert fitted[0].heritability == pytest.approx(fitted[1].heritability, abs=0.006)
    for form in (Form(), Form(power=1)):
        models = [
            ScoreModel(d.mean, y[None], e, form=form) for d, e in ((view, noise), (alone, dense))
        ]
        np.testing.assert_allclose(*(each.lengths(terms) for each in models), rtol=0.003)
    likeness = [e.correlation.likeness(e.whiten(y[None])) for e in (noise, dense)]
    np.testing.assert_allclose(*likeness, rtol=1e-4)


def own_spectrum(kinship):
    values, vectors = np.linalg.eigh(kinship)
    return Spectrum(("dense",), values, vectors.T.astype(np.float32))
