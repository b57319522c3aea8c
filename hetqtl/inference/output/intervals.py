"""Support intervals: where else on its chromosome a locus might lie."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.conditional import Projection
from hetqtl.inference.model.score_model import NOTHING_LEFT, ScoreModel
from hetqtl.inference.model.statistic import orthonormalised
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import cached_slices, residuals
from hetqtl.solvers.int16 import LARGEST_SHORT
from hetqtl.solvers.markers import ROUNDED_LENGTH

# The most by which rounding moves a product with a marker, for each sample. The errors of a
# genotype class are all alike, so they cannot be trusted to cancel.
ROUNDING = 0.5 / ROUNDED_LENGTH + 0.5 / LARGEST_SHORT


def profiles(model: ScoreModel, projection: Projection, terms: slice, depth: float) -> Floats:
    """Return the LOD of each marker in the range `terms`, in the place of each of a model's terms.

    The result is (model's terms, markers). LOD = -(n / 2) log10(1 - r^2), where r^2 is the share
    that the marker explains of what the other terms of `projection` leave. A LOD that is more than
    `depth` under that of the model's own term may be given as minus infinity.
    """
    unit = orthonormalised(projection.without_each(model.whitened))
    (count, h, n), noise = unit.shape, model.marker_noise
    vectors = np.concatenate([projection.basis[-count:], projection.own, unit.reshape(-1, n)])

    def parts(products: Floats, total: Floats) -> tuple[Floats, Floats]:
        """Return each marker's squared product with the response, and its squared length left."""
        squares = products**2
        left = total - squares[:count].sum(axis=0) + squares[count : 2 * count]
        return squares[2 * count :].reshape(count, h, -1).sum(axis=1), left

    def lods(products: Floats, total: Floats) -> Floats:
        along, left = parts(products, total)
        explained = along / np.where(left > NOTHING_LEFT * total, left, np.inf)
        return -n / 2 * np.log10(np.maximum(1 - explained, 1e-15))

    if noise.heritability:  # whitening the nearest markers would cost more than it saves
        return lods(model.products(vectors, terms).T, model.lengths(terms, keep=False) ** 2)
    total = model.rough_lengths(terms) ** 2
    along, left = parts(model.predictors.rounded_products(noise.back(vectors), terms), total)
    error = ROUNDING * n * noise.inverse_deviations.max()
    own = np.sum(np.vecdot(unit, projection.own[:, None]) ** 2, axis=1, keepdims=True)
    least = 1 - np.maximum(1 - own, 1e-15) * 10 ** (2 * depth / n)
    # Only the markers that could come within `depth`, despite rounding, are computed exactly.
    reaches = (np.sqrt(along) + error) ** 2 >= least * (left - 4 * error * np.sqrt(total))
    near, found = np.flatnonzero(reaches.any(axis=0)), np.full(along.shape, -np.inf)
    for span in cached_slices(len(near), n):
        rows = residuals(model.rows(terms.start + near[span]), model.basis)
        found[:, near[span]] = lods(vectors @ rows.T, np.vecdot(rows, rows))
    return found


# The conventional drop for a support interval in QTL mapping.
LOD_DROP = 1.5


def support_intervals(design: Design, model: ScoreModel, projection: Projection) -> Floats:
    """Return the (2, terms) first and last positions of each term's support interval.

    An interval spans the markers on the term's chromosome that could take its place in the model of
    `projection` and lose at most LOD_DROP. It is NaN where the chromosome is unknown.
    """
    markers, sites, terms = design.markers, design.markers.sites, projection.terms
    own = markers.site[design.columns[terms]]
    bounds = np.full((2, len(terms)), np.nan)
    for chrom in set(sites.chrom[own]) - {""}:
        columns = np.flatnonzero((sites.chrom == chrom)[markers.site] & (design.term >= 0))
        there = design.term[columns]
        found = profiles(model, projection, slice(there.min(), there.max() + 1), LOD_DROP)
        for place in np.flatnonzero(sites.chrom[own] == chrom):
            lods = found[place, there - there.min()]
            close = lods >= found[place, terms[place] - there.min()] - LOD_DROP
            near = markers.site[columns[close]].tolist()
            near += [other for site in near for other in markers.merged.get(site, [])]
            bounds[:, place] = sites.pos[near].min(), sites.pos[near].max()
    return bounds
