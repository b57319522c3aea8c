"""The report's small tables. `loci` is always those that pass the FDR."""

from typing import Any

import pandas as pd

from hetqtl.io.results.schema import VARIANCE_CLASSES
from hetqtl.io.units import spelt_place
from hetqtl.report.loci import FIELD_NAMES, KEY
from hetqtl.report.placed import PlacedRun

TOP_ROWS = 12  # about half of a laptop's screen; the result tables hold the rest
REACHES = ("local", "distant", "")


def locus_counts(loci: pd.DataFrame, components: list[str]) -> list[dict[str, Any]]:
    """For each component, and each class of variance locus, how many are cis and trans."""

    def row(title: str, own: pd.DataFrame, is_class: bool = False) -> dict[str, Any]:
        counts = {kind or "unknown": int((own["reach"] == kind).sum()) for kind in REACHES}
        return {"title": title, "is_class": is_class, "total": len(own)} | counts

    rows = []
    for component in components:
        own = loci[loci["component"] == component]
        rows.append(row(FIELD_NAMES[component], own))
        if own["variance_class"].notna().any():
            rows += [row(c, own[own["variance_class"] == c], True) for c in VARIANCE_CLASSES]
    return rows


def commonest(rows: pd.DataFrame) -> list[tuple[str, int]]:
    """The terms that most genes have, each with its count of genes."""
    counts = rows["term"].value_counts().head(TOP_ROWS)
    return [(term, count) for term, count in counts.items() if count > 1]


def set_summary(run: PlacedRun, loci: pd.DataFrame) -> dict[str, Any]:
    """The sizes of the credible sets, and the sets with the likeliest markers."""
    sizes = loci[[*KEY, "set_size"]].dropna().rename(columns={"term": "locus"})
    if sizes.empty:
        return {}
    best = run.sets.merge(sizes).sort_values("probability", ascending=False, kind="stable")
    best = best.drop_duplicates(["gene", "component", "locus"]).head(TOP_ROWS)
    return {
        "count": len(sizes),
        "median": f"{sizes['set_size'].median():g}",
        "single": int((sizes["set_size"] == 1).sum()),
        "best": [
            (row, spelt_place(row.chrom, row.pos, run.unit) if row.chrom else "")
            for row in best.itertuples()
        ],
    }


def best_groups(groups: pd.DataFrame) -> list[Any]:
    """The rows with the smallest p-values."""
    smallest = groups[["p_mean", "p_variance"]].min(axis=1).sort_values(kind="stable")
    return list(groups.loc[smallest.index[:TOP_ROWS]].itertuples())


def problems(genes: pd.DataFrame) -> list[tuple[tuple[str, str], int]]:
    """The commonest messages, each with its status and its count of genes."""
    return list(genes.groupby(["status", "message"]).size().nlargest(TOP_ROWS).items())
