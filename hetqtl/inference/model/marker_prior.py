"""Each marker's prior chance of being causal, which follows its weight in the gene test."""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.prepare.markers.design import Design


class Prior(NamedTuple):
    """The markers that a design's terms stand for, and their prior weights, as (markers,).

    A term's own marker has the largest weight of those that are identical to it.
    """

    site: Indices
    level: Indices
    term: Indices
    sign: Floats  # -1 if it counts the other allele than its term; 0 for a merged neighbour
    weight: Floats
    masses: Floats  # (terms,): the sums of the weights
    shares: Floats  # (terms,): the part of each that the term's own marker has
    homes: Indices  # (terms,): as in `Design`

    @classmethod
    def of(cls, design: Design, site_weights: Floats | None) -> "Prior":
        """Take the (sites,) `site_weights`, or equal ones."""
        markers, columns = design.markers, np.flatnonzero(design.term >= 0)
        site, term = markers.site[columns], design.term[columns]
        sign = np.sign(design.spread[columns] * design.spread[design.columns[term]])
        if markers.merged:
            near = [(k, j) for k, own in enumerate(site) for j in markers.merged.get(own, [])]
            places, others = indices(near).reshape(-1, 2).T
            columns, term = np.append(columns, columns[places]), np.append(term, term[places])
            site, sign = np.append(site, others), np.append(sign, 0 * others)
        by_site = np.ones(len(markers.sites)) if site_weights is None else site_weights
        own = by_site[markers.site[design.columns]]
        weight = np.minimum(by_site[site], own[term])
        masses = np.bincount(term, weight).astype(float)
        level = markers.level[columns]
        return cls(site, level, term, sign, weight, masses, own / masses, design.homes)
