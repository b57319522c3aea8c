"""How much weight each marker gets in a gene's test, from positions alone."""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.tables.positions import Span
from hetqtl.options import InputOptions
from hetqtl.prepare.markers.windows import anchor

# Half of the primary eQTLs in human tissues lie this near the start site (GTEx Consortium 2017).
# The share within d of it is taken as d / (d + MEDIAN_DISTANCE).
MEDIAN_DISTANCE = 29_000
# Weights are equal within each band, so that a null can keep sums over chunks of markers.
BAND_EDGES = np.array([0, 10_000, 30_000, 100_000, 300_000])
# Each band's share of the eQTLs for each base pair of its width.
BAND_HEIGHTS = np.diff(BAND_EDGES / (BAND_EDGES + MEDIAN_DISTANCE)) / np.diff(BAND_EDGES)
# The share of the weight that is spread over all markers alike, which bounds what a distant
# locus can lose. Whoever scans without a window is looking for those.
EVEN_IN_A_WINDOW, EVEN_WITHOUT_ONE = 0.2, 0.8


class DistancePrior(NamedTuple):
    """The `weights` of a run of sites from number `first`, and the one weight of the `rest`."""

    first: int
    weights: Floats
    rest: float

    def of(self, sites: Indices) -> Floats:
        """The weight of each of these sites."""
        inside = (sites >= self.first) & (sites < self.first + len(self.weights))
        weights = np.full(len(sites), self.rest)
        weights[inside] = self.weights[sites[inside] - self.first]
        return weights


def distance_prior(
    pos: Floats, first: int, count: int, home: Span, options: InputOptions
) -> DistancePrior | None:
    """Weights for `count` sites, by their distance from the gene at `home`.

    The sites on the gene's chromosome start at number `first`, and lie at the ascending positions
    `pos`. The weights have a mean of one. Returns None if they are all equal.
    """
    # Whoever leaves out the nearest markers is not looking for the next nearest.
    if not len(pos) or options.exclude_cis is not None:
        return None
    low, high = anchor(home, options.cis_anchor == "body")
    # A sparse map implies long linkage, and would leave the narrow bands empty.
    edges = max(1.0, (pos[-1] - pos[0]) / len(pos) / BAND_EDGES[1]) * BAND_EDGES[1:]
    start, stop = pos.searchsorted([low - edges[-1] - 1, high + edges[-1] + 1]).tolist()
    band = edges.searchsorted(np.abs(pos[start:stop] - np.clip(pos[start:stop], low, high)))
    near = np.append(BAND_HEIGHTS, 0.0)[band]
    if not near.any() or (len(near) == count and near.min() == near.max()):
        return None
    even = EVEN_WITHOUT_ONE if options.cis_window is None else EVEN_IN_A_WINDOW
    return DistancePrior(first + start, even + (1 - even) * near * count / near.sum(), even)


def site_weights(sites: Sites, home: Span | None, options: InputOptions) -> Floats | None:
    """The `distance_prior` (sites,) of sites in genome order, or None if their weights are equal.

    `home` is where the gene lies.
    """
    if home is None:
        return None
    is_window = len(sites) and sites.chrom[0] == sites.chrom[-1] == home.chrom  # spares comparing
    own = np.arange(len(sites)) if is_window else np.flatnonzero(sites.chrom == home.chrom)
    near = distance_prior(
        sites.pos[own], int(own.min(initial=len(sites))), len(sites), home, options
    )
    return near and near.of(np.arange(len(sites)))
