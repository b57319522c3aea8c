"""Places where more genes have a trans locus than chance would put there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hetqtl.arrays import Indices
from hetqtl.report.loci import marker_spacing
from hetqtl.report.placed import PlacedRun

# About a bin for every three pixels of the chart; in yeast and in mice, about 10 cM and 5 cM.
BINS = 300
# Loci lie on markers, so narrower bins than this many markers' gaps would be crowded or empty.
FEWEST_GAPS = 3
HOTSPOT_LEVEL = 0.05  # the usual chance of any false hotspot in a genome
# Two peaks are two hotspots if a bin between them has under this share of the lower one's genes.
VALLEY = 0.5
COMMONEST = 12  # markers that stand in for hotspots where no threshold can choose them
_OF_LEAD = ["component", "term", "chrom", "pos", "start", "stop"]


@dataclass(frozen=True)
class Hotspots:
    """The genome in bins, for one component's loci."""

    bins: pd.DataFrame  # chrom, start, stop, the count of genes, and the peak that each is part of
    width: float
    threshold: int  # a bin with at least this many genes is part of a hotspot
    members: pd.DataFrame  # the loci in hotspots, each with its `peak` and that one's extent


def hotspots(run: PlacedRun, loci: pd.DataFrame) -> Hotspots:
    """Count the genes with one of these loci in each bin. Cis loci are left out."""
    loci = loci[(loci["reach"] != "local") & loci["chrom"].isin(list(run.ends))]
    width = max(sum(run.ends.values()) / BINS, FEWEST_GAPS * marker_spacing(run))
    width = float(f"{width:.2g}") or 1.0
    lasts = {chrom: max(int(np.ceil(end / width)) - 1, 0) for chrom, end in run.ends.items()}
    every = [(chrom, k) for chrom, last in lasts.items() for k in range(last + 1)]
    bins = pd.DataFrame(every, columns=["chrom", "bin"])
    numbers = np.clip(loci["pos"] // width, 0, loci["chrom"].map(lasts).astype(float))
    loci = loci.assign(bin=numbers.astype(int))
    once = loci.drop_duplicates(["gene", "chrom", "bin"])
    counts = once.groupby(["chrom", "bin"]).size().rename("genes")
    bins = bins.join(counts, on=["chrom", "bin"]).fillna({"genes": 0}).astype({"genes": int})
    bins["start"] = bins["bin"] * width
    bins["stop"] = np.minimum(bins["start"] + width, bins["chrom"].map(run.ends))
    share = min(width / max(sum(run.ends.values()), width), 1.0)
    threshold = hotspot_threshold(len(once), share, len(bins))
    bins["peak"] = peaks(bins["genes"].to_numpy(), bins["chrom"].tolist(), threshold)
    full = bins[bins["peak"] >= 0].set_index(["chrom", "bin"])
    ends = full.groupby("peak").agg({"start": "min", "stop": "max"})
    members = loci.join(full[["peak"]].join(ends, on="peak"), on=["chrom", "bin"], how="inner")
    return Hotspots(bins, width, threshold, members)


def peaks(counts: Indices, chrom: list[str], threshold: int) -> Indices:
    """(bins,): the fullest bin of the hotspot that each is part of, or -1.

    From the fullest down, each bin joins its neighbour's hotspot. One between two hotspots
    unites them, unless it is a valley, which goes to its fuller neighbour.
    """
    found = np.full(len(counts), -1)
    for here in np.argsort(-counts, kind="stable")[: np.sum(counts >= threshold)]:
        sides = [k for k in (here - 1, here + 1) if 0 <= k < len(counts) and found[k] >= 0]
        sides = sorted((k for k in sides if chrom[k] == chrom[here]), key=lambda k: -counts[k])
        found[here] = found[sides[0]] if sides else here
        if len(sides) == 2:
            lower, higher = sorted(found[sides], key=lambda k: counts[k])
            if counts[here] >= VALLEY * counts[lower]:
                found[found == lower] = higher
    return found


def shared_leads(loci: pd.DataFrame) -> pd.DataFrame:
    """Like `Hotspots.members` for a run without positions: the loci of the commonest markers."""
    counts = loci["term"].value_counts().head(COMMONEST)
    members = loci[loci["term"].isin(counts.index[counts > 1])]
    return members.assign(peak=members["term"], start=np.nan, stop=np.nan)


def numbered(members: list[pd.DataFrame]) -> tuple[pd.DataFrame, pd.Series]:
    """The hotspots of each component's `members`, the fullest first, and each locus's number."""
    rows: list[tuple[object, ...]] = []
    numbers: dict[int, int] = {}
    for each in members:
        groups = [own for _, own in each.groupby("peak")]
        for own in sorted(groups, key=lambda own: -own["gene"].nunique()):
            lead = own[own["term"] == own["term"].mode().iloc[0]].iloc[0]
            rows.append((len(rows) + 1, *lead[_OF_LEAD], own["gene"].nunique()))
            numbers |= dict.fromkeys(own.index, len(rows))
    return pd.DataFrame(rows, columns=["hotspot", *_OF_LEAD, "n_genes"]), pd.Series(numbers)


def hotspot_threshold(loci: int, share: float, bins: int) -> int:
    """The least count that any of `bins` bins reaches with a chance of at most HOTSPOT_LEVEL.

    Each of the `loci` is taken to fall in a given bin with probability `share`, independently of
    the others. One gene is never a hotspot.
    """
    exceeds = special.bdtrc(np.arange(loci + 1), loci, share)
    return max(int(np.argmax(exceeds * bins <= HOTSPOT_LEVEL)) + 1, 2)
