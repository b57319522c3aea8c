"""For each locus, the markers that together hold its causal one with 95% probability."""

import numpy as np

from hetqtl.inference.model.posterior import Posterior
from hetqtl.io.results.schema import CredibleSetRows
from hetqtl.prepare.markers.design import Design


def credible_sets(component: str, design: Design, posteriors: list[Posterior]) -> CredibleSetRows:
    """Return the rows of credible_sets.tsv for a gene's loci of "mean" or "variance"."""
    markers, prior = design.markers, posteriors[0].prior
    sets = [each.credible_set() for each in posteriors]
    pairs = list(zip(posteriors, sets, strict=True))
    rows = np.concatenate([each.markers[inside] for each, inside in pairs])
    loci, site = np.repeat([each.locus for each in posteriors], [*map(len, sets)]), prior.site[rows]
    return CredibleSetRows(
        component=[component] * len(rows),
        locus=design.names(loci),
        term=markers.names_at(site, prior.level[rows]),
        chrom=markers.sites.chrom[site].tolist(),
        pos=markers.sites.pos[site],
        probability=np.exp(np.concatenate([each.log_probabilities[j] for each, j in pairs])),
    )
