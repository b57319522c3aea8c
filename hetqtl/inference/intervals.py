"""Support intervals: where else on its chromosome a locus might lie."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.conditional import Projection
from hetqtl.inference.evidence import Evidence
from hetqtl.inference.profiles import profiles
from hetqtl.prepare.design import Design

# The conventional drop for a support interval in QTL mapping.
LOD_DROP = 1.5


def support_intervals(design: Design, evidence: Evidence, projection: Projection) -> Floats:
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
        found = profiles(evidence, projection, slice(there.min(), there.max() + 1), LOD_DROP)
        for place in np.flatnonzero(sites.chrom[own] == chrom):
            lods = found[place, there - there.min()]
            close = lods >= found[place, terms[place] - there.min()] - LOD_DROP
            near = markers.site[columns[close]].tolist()
            near += [other for site in near for other in markers.merged.get(site, [])]
            bounds[:, place] = sites.pos[near].min(), sites.pos[near].max()
    return bounds
