"""Each locus's Bayes factors at the sites of its region, as coloc and the Catalogue take them."""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.stored import REACH
from hetqtl.inference.fitting.loci import COMPONENTS, Located
from hetqtl.inference.model.posterior import Posterior
from hetqtl.io.genotypes.sites import Sites
from hetqtl.prepare.markers.streamed_genome import joined_ranges


class Signal(NamedTuple):
    """One locus. The arrays follow its `sites`."""

    component: str
    posterior: Posterior
    sites: Indices  # of the design, ascending
    log_bfs: Floats  # as `Posterior.log_bfs` gives them
    probabilities: Floats
    signs: Floats  # of the effect of the allele that the file counts; zero if that is unknown


def signals_of(located: Located) -> list[Signal]:
    """Return a gene's loci, by component, and within that the strongest first.

    A region is the gene's window. Without one, it reaches REACH beyond the locus's credible set,
    and regions that overlap are joined.
    """
    loci = [
        (component, each)
        for component in COMPONENTS
        for each in sorted(located.posteriors(component), key=lambda p: -round(p.log_evidence, 6))
    ]
    markers = located.gene.design.markers
    spans = [_span(each, markers.sites, located) for _, each in loci]
    regions, found = joined_ranges(spans), []
    for (component, each), (start, _) in zip(loci, spans, strict=True):
        first, last = next(region for region in regions if region[0] <= start <= region[1])
        site = each.prior.site[each.markers]
        among = (site >= first) & (site <= last)
        # A site has two columns under genotypic coding. The likelier gives its sign.
        order = np.lexsort((-(log_bfs := each.log_bfs(among)), site[among]))
        sites, starts = np.unique(site[among][order], return_index=True)
        merged = np.logaddexp.reduceat(log_bfs[order], starts) + np.log(len(sites) / len(order))
        chances = np.add.reduceat(np.exp(each.log_probabilities[among][order]), starts)
        signs = each.signs[among][order[starts]] * np.where(markers.flipped[sites], -1, 1)
        found.append(Signal(component, each, sites, merged, chances, signs))
    return found


def _span(posterior: Posterior, sites: Sites, located: Located) -> tuple[int, int]:
    """Return the first and the last site of a locus's region."""
    own = posterior.prior.site[posterior.markers]
    core = sites.pos[own[posterior.credible_set()]]
    if located.options.cis_window is None and not np.isnan(core).any():
        own = own[(sites.pos[own] >= core.min() - REACH) & (sites.pos[own] <= core.max() + REACH)]
    return int(own.min()), int(own.max())
