"""For each locus, the markers that together hold its causal one with 95% probability."""

import functools

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import orthonormalised
from hetqtl.io.results.schema import CredibleSetRows
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.solvers.causal import causal_probabilities

# The convention in fine-mapping, which makes the sets comparable with those of other programs.
COVERAGE = 0.95
# A rival has at least this share of its locus's z, as one with r-squared 0.25 does on average.
# Their number is capped because the sampler needs the correlation of every pair.
LEAST_SHARE, MOST_RIVALS = 0.5, 384
# A causal marker that selection missed is sought among the rivals, and among the MOST_HIDDEN
# strongest markers with at least this z beside all the loci. Higher prior odds that there is one
# would allow more for missed loci, at the price of less certain sets.
LEAST_HIDDEN_Z, MOST_HIDDEN, ODDS_OF_HIDDEN = 2.0, 64, 0.3
# The variance of an effect's prior, in squared standard errors. A locus that is stronger still
# widens it, or else two linked markers would gain by splitting that effect between them.
LEAST_SPREAD = 100.0
# The sampler's steps trade time against Monte Carlo error. A gene with very many loci gets more, so
# that there are FEWEST_SWEEPS steps for each causal marker.
STEPS, FEWEST_SWEEPS = 300, 4


def credible_sets(
    component: str, design: Design, model: ScoreModel, projection: Projection, seed: int
) -> CredibleSetRows:
    """Return the rows of credible_sets.tsv for the loci in `projection`.

    A Gibbs sampler, seeded by `seed`, gives each marker's probability of being the causal one
    behind each locus. A set takes the likeliest markers until their sum reaches COVERAGE, with any
    that tie and the locus itself. `component` is "mean" or "variance", and `model` is that
    component's.
    """
    response = model.for_fine_mapping(projection)
    pool = _pool(design, model, projection, response)
    members, owners = _members(design, pool)
    copies, loci = np.bincount(owners), pool.searchsorted(projection.terms)
    found = _probabilities(design, model, projection, response, pool, copies, seed) / copies
    chosen = []
    for locus, each in zip(loci.tolist(), found, strict=True):
        order = np.argsort(-each, kind="stable")
        last = order[np.cumsum((each * copies)[order]).searchsorted(COVERAGE)]
        inside = np.flatnonzero((each[owners] >= each[last] * (1 - 1e-9)) | (owners == locus))
        chosen.append(inside[np.argsort(-each[owners[inside]].round(12), kind="stable")])
    which, rows = np.repeat(np.arange(len(loci)), [*map(len, chosen)]), np.concatenate(chosen)
    markers, names = design.markers, design.names(projection.terms)
    site, level = members[:, rows]
    return CredibleSetRows(
        component=[component] * len(rows),
        locus=[names[k] for k in which.tolist()],
        term=markers.names_at(site, level),
        chrom=markers.sites.chrom[site].tolist(),
        pos=markers.sites.pos[site],
        probability=found[which, owners[rows]],
    )


def _pool(design: Design, model: ScoreModel, projection: Projection, response: Floats) -> Indices:
    """Return the terms that could be causal, in ascending order."""
    left, predictors = residuals(response, projection.basis), model.predictors
    vectors = np.concatenate([left + (projection.own @ response)[:, None] * projection.own, [left]])
    units = model.marker_noise.back(orthonormalised(vectors[:, None])[:, 0])
    sizes = np.abs(predictors.rounded_products(units, slice(0, predictors.p)))
    homes, parts = design.homes[projection.terms], [projection.terms]
    for size, term, home in zip(sizes, projection.terms.tolist(), homes, strict=False):
        rivals = ((size >= LEAST_SHARE * size[term]) & (design.homes == home)).nonzero()[0]
        parts.append(_largest(rivals, size, 1 + 2 * MOST_RIVALS // (1 + len(homes))))
    hidden = np.flatnonzero(sizes[-1] >= LEAST_HIDDEN_Z)
    is_near = (design.homes[hidden, None] == homes).any(axis=1)
    return np.unique(np.concatenate([*parts, _largest(hidden[is_near], sizes[-1], MOST_HIDDEN)]))


def _largest(terms: Indices, sizes: Floats, most: int) -> Indices:
    return terms if len(terms) <= most else terms[sizes[terms].argpartition(-most)[-most:]]


def _members(design: Design, pool: Indices) -> tuple[Indices, Indices]:
    """Return the (2, markers) site and level of each marker that the `pool`'s terms stand for.

    The second result is the place in the pool of each marker's term.
    """
    places, markers = np.full(design.mean.p + 1, -1), design.markers
    places[pool] = np.arange(len(pool))
    columns = np.flatnonzero(places[design.term] >= 0)
    found = np.array([markers.site[columns], markers.level[columns], places[design.term[columns]]])
    if markers.merged:
        near = [(j, *rest) for site, *rest in found.T for j in markers.merged.get(site, [])]
        found = np.hstack([found, np.array(near, np.intp).reshape(-1, 3).T])
    return found[:2], found[2]


def _probabilities(
    design: Design,
    model: ScoreModel,
    projection: Projection,
    response: Floats,
    pool: Indices,
    copies: Indices,
    seed: int,
) -> Floats:
    """Return the (loci, pool) probability that each term is the causal one behind each locus.

    Every marker is equally likely beforehand, so a term counts once for each of its `copies`.
    """
    rows = np.concatenate([model.rows(pool), [response]])
    rows = rows if model.noise.is_plain else residuals(rows, model.basis)
    gram = rows @ rows.T
    inverse_lengths = 1 / np.sqrt(gram.diagonal() + 1e-300)
    gram *= inverse_lengths
    gram *= inverse_lengths[:, None]
    loci, chrom = pool.searchsorted(projection.terms), design.homes[pool]
    priors = np.zeros((len(loci) + 1, len(pool) + 1))
    priors[:-1, :-1] = (chrom[loci, None] == chrom) * copies
    priors[-1, :-1], priors[-1, -1] = copies, copies.sum() / ODDS_OF_HIDDEN
    left = residuals(response, projection.basis)
    squared_z = (projection.own @ response) ** 2 * projection.df / max(float(left @ left), 1e-12)
    # The cap keeps the prior's variance moderate where a locus leaves almost no residual.
    spread = min(max(float(squared_z.max()), LEAST_SPREAD), 1e8)
    uniforms = _uniforms(seed, max(STEPS, FEWEST_SWEEPS * (len(loci) + 1)))
    return causal_probabilities(gram, loci, priors, spread, model.predictors.df, uniforms)


@functools.lru_cache(maxsize=4)
def _uniforms(seed: int, count: int) -> Floats:
    return np.random.default_rng(seed).uniform(size=count)
