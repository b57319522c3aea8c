"""A run's loci, each marked as passing the FDR or not, and as local or distant."""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.io.results.schema import REPORTED_FDR
from hetqtl.io.units import BASE_PAIRS, STEPS
from hetqtl.report.placed import PlacedRun

# Human studies call a megabase local. In yeast that is a whole chromosome, so the reach is also
# held to a share of the longest one, which leaves the human megabase as it is.
LOCAL_STEPS, LOCAL_SHARE = 1_000_000, 0.02
KEY = ["gene", "component", "term"]
# The field's words for the tables' components, tests and reaches.
FIELD_NAMES = {
    "mean": "eQTL", "variance": "vQTL", "gxe": "GxE", "dependence": "any effect",
    "outlier": "outlier", "local": "cis", "distant": "trans",
}  # fmt: skip


def marker_spacing(run: PlacedRun) -> float:
    """The mean distance between markers."""
    count = run.info.n_markers if run.given_markers is None else len(run.given_markers)
    return sum(run.ends.values()) / max(int(count), 1)


def local_reach(run: PlacedRun) -> float:
    """How near to its gene's start site a local locus comes; never less than a marker's gap."""
    reach = min(LOCAL_STEPS / STEPS[run.unit], LOCAL_SHARE * max(run.ends.values(), default=0))
    return float(f"{max(reach, marker_spacing(run)):.1g}")


def spelt_length(length: float, unit: str) -> str:
    """A distance in words, as in "30 kb"."""
    if unit != BASE_PAIRS:
        return f"{length:.3g} {unit}"
    size, name = (1e6, "Mb") if length >= 1e6 else (1e3, "kb") if length >= 1e3 else (1, "bp")
    return f"{length / size:.3g} {name}"


def described_loci(run: PlacedRun) -> pd.DataFrame:
    """The run's terms with further columns.

    They are `passes`, the gene's `gene_chrom` and `start_site`, `set_size`, and `reach`, which is
    "local", "distant", or empty where a position is unknown.
    """
    genes = run.genes[["gene", "chrom", "start_site"]].rename(columns={"chrom": "gene_chrom"})
    loci = run.terms.merge(genes, how="left").merge(_set_extents(run), how="left", on=KEY)
    # A support interval says best where a locus may lie; positions given afterwards have none.
    low = loci["interval_start"].fillna(loci["set_start"]).fillna(loci["pos"])
    high = loci["interval_end"].fillna(loci["set_end"]).fillna(loci["pos"])
    gap = np.maximum(low - loci["start_site"], loci["start_site"] - high)
    is_local = (loci["chrom"] == loci["gene_chrom"]) & (gap <= local_reach(run))
    reach = np.where(is_local.to_numpy(bool) | run.is_cis, "local", "distant")
    return loci.assign(
        passes=loci["q_locus"] < REPORTED_FDR,
        reach=np.where(loci["pos"].notna() & loci["start_site"].notna(), reach, ""),
    )


def _set_extents(run: PlacedRun) -> pd.DataFrame:
    """For each locus, the size of its credible set and the set's span on its own chromosome."""
    sets = run.sets.drop(columns="term").rename(columns={"locus": "term"})
    homes = run.terms[[*KEY, "chrom"]].drop_duplicates(KEY).rename(columns={"chrom": "home"})
    sets = sets.merge(homes)
    sets["pos"] = sets["pos"].where(sets["chrom"] == sets["home"])
    extents = sets.groupby(KEY)["pos"].agg(set_size="size", set_start="min", set_end="max")
    return extents.reset_index()


def passing_loci(loci: pd.DataFrame) -> pd.DataFrame:
    """Of `described_loci`, one row for each locus that passes the FDR."""
    return loci[loci["passes"]].drop_duplicates(KEY)


def effect_remarks(locus: Any) -> list[str]:
    """In words, how the effect in a row of the coefficients departs from one additive slope."""
    remarks = []
    if pd.notna(locus.dominance):
        error = f" ± {locus.dominance_se:.2g}" * pd.notna(locus.dominance_se)
        remarks.append(f"dominance {locus.dominance:+.3g}{error}")
    if pd.notna(name := locus.modifier) and name:
        below, above = (
            "NA" if pd.isna(effect) else f"{effect:+.3g}"
            for effect in (locus.estimate_below, locus.estimate_above)
        )
        remarks.append(
            f"effect on the mean {above} with {name} and {below} in the others"
            if "=" in name
            else f"effect on the mean {below} where {name} is below average and {above} above"
        )
    return remarks
