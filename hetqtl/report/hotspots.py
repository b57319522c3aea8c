"""Places where more genes have a distant locus than chance would put there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from hetqtl.report.loci import marker_spacing
from hetqtl.report.placed import PlacedRun

# About a bin for every three pixels of the chart; in yeast and in mice, about 10 cM and 5 cM.
BINS = 300
# Loci lie on markers, so narrower bins than this many markers' gaps would be crowded or empty.
FEWEST_GAPS = 3
HOTSPOT_LEVEL = 0.05  # the usual chance of any false hotspot in a genome


@dataclass(frozen=True)
class Hotspots:
    """The genome in bins, for one component's loci."""

    bins: pd.DataFrame  # chrom, start, stop, the count of genes, and their commonest marker
    width: float
    threshold: int  # a bin with at least this many genes is a hotspot

    @property
    def found(self) -> pd.DataFrame:
        """The bins that reach the threshold, the fullest first."""
        full = self.bins[self.bins["genes"] >= self.threshold]
        return full.sort_values("genes", ascending=False, kind="stable")


def hotspots(run: PlacedRun, loci: pd.DataFrame) -> Hotspots:
    """Count the genes with one of these loci in each bin. Local loci are left out."""
    loci = loci[(loci["reach"] != "local") & loci["chrom"].isin(list(run.ends))]
    width = max(sum(run.ends.values()) / BINS, FEWEST_GAPS * marker_spacing(run))
    width = float(f"{width:.2g}") or 1.0
    lasts = {chrom: max(int(np.ceil(end / width)) - 1, 0) for chrom, end in run.ends.items()}
    every = [(chrom, k) for chrom, last in lasts.items() for k in range(last + 1)]
    bins = pd.DataFrame(every, columns=["chrom", "bin"])
    numbers = np.clip(loci["pos"] // width, 0, loci["chrom"].map(lasts).astype(float))
    once = loci.assign(bin=numbers.astype(int)).drop_duplicates(["gene", "chrom", "bin"])
    counts = once.groupby(["chrom", "bin"])["term"].agg(
        genes="size", marker=lambda terms: terms.mode().iloc[0]
    )
    bins = bins.join(counts, on=["chrom", "bin"]).fillna({"genes": 0}).astype({"genes": int})
    bins["start"] = bins["bin"] * width
    bins["stop"] = np.minimum(bins["start"] + width, bins["chrom"].map(run.ends))
    share = min(width / max(sum(run.ends.values()), width), 1.0)
    return Hotspots(bins, width, hotspot_threshold(len(once), share, len(bins)))


def hotspot_threshold(loci: int, share: float, bins: int) -> int:
    """The least count that any of `bins` bins reaches with a chance of at most HOTSPOT_LEVEL.

    Each of the `loci` is taken to fall in a given bin with probability `share`, independently of
    the others. One gene is never a hotspot.
    """
    exceeds = special.bdtrc(np.arange(loci + 1), loci, share)
    return max(int(np.argmax(exceeds * bins <= HOTSPOT_LEVEL)) + 1, 2)
