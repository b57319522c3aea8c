"""Which markers belong to which locus: its lead, its proxies and its credible set."""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.io.units import STEPS
from hetqtl.report.loci import KEY
from hetqtl.report.packing import columns_of

MEMBER, PROXY, LEAD = 0, 1, 2  # a link's role, as markers.js names them
# Stands in an ID for the marker's position, which many IDs repeat and which compresses badly.
OWN_POSITION = "\0"


def marker_links(loci: pd.DataFrame, sets: pd.DataFrame) -> pd.DataFrame:
    """A row for each marker of each locus.

    `locus` is a row's number in `loci`. `rank` counts from 0 within it: the lead, then by PIP.
    """
    loci = loci.assign(locus=np.arange(len(loci)))[(loci["component"] != "outlier").to_numpy()]
    keys = loci[[*KEY, "locus"]].rename(columns={"term": "lead"})
    members = sets.rename(columns={"locus": "lead"}).merge(keys)
    proxies = loci[["locus"]].assign(term=loci["proxies"].astype(object).str.split(";"))
    proxies = proxies.explode("term").dropna().query("term != ''")
    parts = [
        members[["locus", "term", "chrom", "pos", "probability"]].assign(role=MEMBER),
        proxies.assign(role=PROXY),
        loci[["locus", "term", "chrom", "pos"]].assign(role=LEAD),
    ]
    every = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    every = every.reindex(columns=parts[0].columns).astype({"pos": float, "probability": float})
    every["marker"] = pd.factorize(every["term"])[0]
    every["role"] = every.groupby(["locus", "marker"])["role"].transform("max")
    # The tables give a proxy no position, but another locus's set may.
    every[["chrom", "pos"]] = every.groupby("marker")[["chrom", "pos"]].transform("first")
    links = every.drop_duplicates(["locus", "marker"])
    worth = links["probability"].fillna(0).where(links["role"] != LEAD, np.inf)
    return links.assign(rank=worth.groupby(links["locus"]).rank("first", False) - 1)


def linked_markers(links: pd.DataFrame, count: int, unit: str) -> dict[str, Any]:
    """Some of `marker_links` for `count` loci, as markers.js reads them.

    The markers are in the genome's order, so that positions and numbers have small gaps.
    """
    markers = links.drop_duplicates("marker")
    steps = (markers["pos"] * STEPS[unit]).round().fillna(0).astype(np.int64)
    chrom = markers["chrom"].astype(object).where(markers["pos"].notna(), "")
    markers = markers.assign(chrom=chrom, pos=steps).sort_values(["chrom", "pos"], kind="stable")
    links = links.assign(marker=pd.Index(markers["marker"]).get_indexer(links["marker"]))
    links = links.sort_values(["locus", "marker"])
    pairs = zip(markers["term"].tolist(), markers["pos"].tolist(), strict=True)
    return {
        "unit": unit,
        "steps": STEPS[unit],
        "names": [name.replace(str(at), OWN_POSITION, 1) if at else name for name, at in pairs],
        "chromosomes": [*markers.groupby("chrom", sort=False).size().to_dict().items()],
        "positionGaps": np.diff(markers["pos"], prepend=0).tolist(),
        "linkCounts": np.bincount(links["locus"].to_numpy(int), minlength=count).tolist(),
        "markerGaps": np.diff(links["marker"], prepend=0).tolist(),
        **columns_of(links[["role", "probability"]]),
    }
