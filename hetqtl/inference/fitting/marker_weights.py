"""Weights that predict a gene's expression from its markers: their effects' posterior means."""

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.marker_prior import Prior
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.posterior import UnknownLoci
from hetqtl.inference.model.rank_model import RankScoreModel
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.prepare.relatedness import Spectrum

# The largest weights are kept until they make up this share of the sum, or reach MOST_TERMS. A
# model's table of covariances grows with the square of its terms.
KEPT_SHARE, MOST_TERMS = 0.95, 100
# An effect that rests so much on one sample, as with under five carriers, may be an outlier's.
MOST_LEVERAGE = 0.2


def marker_weights(gene: Gene, options: Options, polygenic: bool) -> tuple[Indices, Floats]:
    """Return some terms, ascending, and the change in expression for one unit of each.

    The samples count equally, so an effect that differs between them is averaged. If `polygenic`,
    every marker also has a small normal effect, whose best linear prediction (BLUP) is added.
    """
    prior = Prior.of(gene.design, gene.site_weights if options.averages else None)
    spectra = (_of_markers(gene),) if polygenic else gene.segments[0].for_mean
    model, response = _beside(gene, spectra, indices())
    found = UnknownLoci(model, response, prior)
    if spectra or not np.array_equal(response, model.whitened[0]):
        # A strong locus would pass for heritability, or its rarer genotypes for outliers.
        rows = gene.mean.of_terms(found.leads)
        leads = found.leads[np.max(rows**2, axis=1) < MOST_LEVERAGE * gene.n]
        leads = leads[orthonormal_rows(gene.mean.of_terms(leads))[1]]
        found = UnknownLoci(*(fitted := _beside(gene, spectra, leads)), prior)
        model, response = fitted
    terms, effects = _trimmed(gene, *found.mean_effects(options.seed))
    if polygenic and (share := model.noise.heritability):
        left = residuals(response - effects @ model.rows(terms), model.basis)
        every = model.products(left[None], slice(0, gene.mean.p))[:, 0] * share / gene.mean.p
        every[terms] += effects
        terms, effects = np.arange(gene.mean.p), every
    return terms, effects * gene.scale / gene.mean.scale[terms]


def _beside(
    gene: Gene, spectra: tuple[Spectrum, ...], leads: Indices
) -> tuple[RankScoreModel, Floats]:
    """Return a model and its response, with outliers and heritability judged beside `leads`."""
    model = RankScoreModel(gene.mean, gene.y[None], Noise.plain(gene.n))
    response = model.tamed(model.projection(leads))
    if spectra:
        noise = model.noise.with_heritability(spectra, response[0], gene.mean.take(leads).rows)
        model = RankScoreModel(gene.mean, response, noise)
        response = model.whitened
    return model, response[0]


def _trimmed(gene: Gene, terms: Indices, effects: Floats) -> tuple[Indices, Floats]:
    """Keep the largest effects, and scale them to stand in for the linked ones that go."""
    order = np.argsort(-np.abs(effects).round(14), kind="stable")
    sums = np.abs(effects[order]).cumsum()
    kept = np.sort(order[: min(int(sums.searchsorted(KEPT_SHARE * sums[-1])) + 1, MOST_TERMS)])
    rows = gene.mean.of_terms(terms)
    whole, part = effects @ rows, effects[kept] @ rows[kept]
    return terms[kept], effects[kept] * (whole @ part) / (part @ part + 1e-300)


def _of_markers(gene: Gene) -> Spectrum:
    """Return the spectrum of the markers' kinship, which without a window are one block."""
    block, name = gene.mean.pieces[0].adjusted, ("all the markers",)
    if name not in block.memo:
        block.memo[name] = Spectrum.of(name, block.predictors.markers.T @ block.predictors.markers)
    spectrum: Spectrum = block.memo[name]
    return spectrum.among(gene.mean.observed) if gene.mean.observed else spectrum
