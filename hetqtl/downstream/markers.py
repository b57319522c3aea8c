"""Match the markers of one study to another's, by ID or position, and by their alleles."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pyarrow as pa

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.downstream.alleles import DIFFERENT, UNKNOWN, Alleles
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.units import BASE_PAIRS
from hetqtl.prepare.load.chromosomes import spellings
from hetqtl.prepare.study import Study


def sites_of(study: Study, in_any_unit: bool = False) -> Sites:
    """A study's sites in genome order. By default, only positions in base pairs are kept."""
    sites = study.genotypes.sites.take(study.reader.order)
    pos = (
        sites.pos
        if in_any_unit or study.genotypes.unit == BASE_PAIRS
        else np.full(len(sites), np.nan)
    )
    return Sites(sites.name, sites.chrom, pos, sites.effect_allele, sites.other_allele)


def matched_markers(
    theirs: Sites, ours: Sites, autosomes: int | None
) -> tuple[Indices, Floats, list[str]]:
    """Return the number of each of their markers or -1, its sign, and what is to be said of it.

    The sign is NaN where the alleles can only be assumed to be the same.
    """
    numbers = indices(pd.Index(ours.name).get_indexer(theirs.name))
    offsets = (theirs.pos - ours.pos[numbers])[numbers >= 0]
    rows = np.flatnonzero(numbers >= 0)
    pairs = np.array([rows, numbers[rows]])
    # Shared IDs at other positions show that the genome builds differ.
    if np.sum(np.abs(offsets) > 0) <= np.sum(offsets == 0):
        pairs = np.hstack([pairs, _by_position(theirs, ours, autosomes)])
    sides = zip((theirs, ours), pairs, strict=True)
    texts = [
        a[places] for sites, places in sides for a in (sites.effect_allele, sites.other_allele)
    ]
    alleles = Alleles(*(pa.array(each, pa.string()) for each in texts))
    is_named = np.arange(pairs.shape[1]) < len(rows)
    fits = pd.DataFrame(
        {"row": pairs[0], "number": pairs[1], "rank": 2 * alleles.agreement + is_named}
    )
    fits = (
        fits[alleles.agreement > DIFFERENT]
        .sort_values("rank")
        .drop_duplicates(["row", "number"], keep="last")
    )
    fits = fits[fits["rank"] == fits.groupby("row")["rank"].transform("max")]
    best = fits.drop_duplicates("row", keep=False).index.to_numpy()
    found, signs = np.full(len(theirs), -1), np.zeros(len(theirs))
    messages = np.full(len(theirs), "the run has no such marker", object)
    messages[pairs[0]] = "the run's marker has other alleles"
    messages[fits["row"]] = "several of the run's markers fit it"
    own, sure = pairs[0, best], alleles.sure_signs(best)
    is_assumed = (alleles.agreement[best] == UNKNOWN) & (texts[0][best] == "")
    found[own], signs[own] = pairs[1, best], np.where(is_assumed, np.nan, sure)
    kinds = [is_assumed, sure == 0, sure < 0]
    said = ["", "which allele is counted cannot be told", "the run counts the other allele"]
    messages[own] = np.select(kinds, said, "")
    return found, signs, messages.tolist()


def _by_position(theirs: Sites, ours: Sites, autosomes: int | None) -> Indices:
    own, other = spellings(ours.chrom.tolist(), theirs.chrom.tolist(), autosomes)
    markers = defaultdict(list)
    for j in np.flatnonzero(np.isin(ours.pos, theirs.pos)).tolist():
        markers[own.get(ours.chrom[j]), ours.pos[j]].append(j)
    rows = np.flatnonzero(np.isin(theirs.pos, ours.pos) & (theirs.chrom != "")).tolist()
    pairs = [(i, j) for i in rows for j in markers.get((other[theirs.chrom[i]], theirs.pos[i]), [])]
    return indices(pairs).reshape(-1, 2).T
