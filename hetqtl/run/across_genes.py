"""What can be said only once every gene is done: FDRs, thresholds, groups and the summary."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetqtl.inference.association.groups import Ranks, group_p_value
from hetqtl.inference.model.tails import false_discovery_rates
from hetqtl.io.results.schema import (
    REPORTED_FDR,
    TABLES,
    TESTED_COMPONENTS,
    VARIANCE_CLASSES,
    Columns,
)
from hetqtl.prepare.groups import Groups
from hetqtl.run.records import Record


@dataclass(frozen=True, slots=True)
class GeneOutline:
    """As much of a gene's records as is held for all genes at once."""

    row: dict[str, Any]
    counts: Counter[str]  # of its loci by class, and of its `gxe` loci
    threshold_power: float
    tables: tuple[str, ...]  # the others in which it has rows

    @classmethod
    def of(cls, name: str, records: Sequence[Record]) -> "GeneOutline":
        """Outline a gene from the records of its parts. A part that is not ok gives the status."""
        tables = [table for record in records for table in record.tables]
        rows = [{n: v[0] for n, v in rows.items()} for table, rows in tables if table == "genes"]
        row = {"gene": name} | next((row for row in rows if row["status"] != "ok"), rows[0])
        counts, is_ok = Counter[str](), row["status"] == "ok"
        for loci in (rows for table, rows in tables if table == "coefficients" and is_ok):
            counts.update(loci.get("variance_class", []))
            counts["gxe"] += len(set(loci["term"])) if "environment" in loci else 0
        power = records[0].nulls.get("threshold_power", np.nan)
        return cls(row, counts, power, (*{name for name, _ in tables if is_ok} - {"genes"},))


def gene_columns(genes: Sequence[GeneOutline]) -> Columns:
    """The columns of the table of genes, with the q-values and thresholds that need them all."""
    columns: Columns = {c.name: [gene.row.get(c.name) for gene in genes] for c in TABLES["genes"]}
    for component in TESTED_COMPONENTS:
        p = np.array(columns[f"p_{component}"], dtype=float)
        columns[f"q_{component}"] = false_discovery_rates(p)
    # A gene passes the FDR at this share of its level, and so must its best marker.
    q = columns["q_mean"]
    share = max(np.sum(q < REPORTED_FDR), 1) / max(np.sum(~np.isnan(q)), 1)
    powers = np.array([gene.threshold_power for gene in genes])
    return columns | {"p_threshold": np.array(columns["p_threshold"], float) * share**powers}


def group_columns(
    groups: Groups, genes: Columns, nulls_of: Callable[[int], dict[str, Ranks]]
) -> Columns:
    """The columns of the table of groups, from the `genes` columns of `gene_columns`.

    `nulls_of` gives a gene's ranks under permutation, by component. Each group is shown with its
    member that has the smallest p-value for the mean.
    """
    p = {name: np.array(genes[f"p_{name}"], dtype=float) for name in ("mean", "variance")}
    columns: Columns = {"group": list(groups), "gene": [], "n_genes": []}
    found = {name: np.full(len(groups), np.nan) for name in p}
    for place, members in enumerate(groups.values()):
        fitted = [gene for gene in members if genes["status"][gene] == "ok"]
        columns["gene"].append(genes["gene"][min(fitted or members, key=p["mean"].__getitem__)])
        columns["n_genes"].append(len(fitted))
        nulls = {gene: nulls_of(gene) for gene in fitted if fitted[1:]}
        for name, each in p.items():
            if tested := [gene for gene in fitted if not np.isnan(each[gene])]:
                ranks = [nulls[gene][name] for gene in tested if nulls]
                found[name][place] = group_p_value(float(each[tested].min()), ranks)
    for name, each in found.items():
        columns |= {f"p_{name}": each, f"q_{name}": false_discovery_rates(each)}
    return columns


def summary_of(genes: Sequence[GeneOutline], columns: Columns, groups: Columns) -> dict[str, int]:
    """The counts of genes, loci, groups and outliers in run.json's summary.

    `columns` are those of `gene_columns`, and `groups` those of `group_columns`.
    """
    summary = {status: columns["status"].count(status) for status in ("ok", "skipped", "failed")}
    summary["not_converged"] = columns["converged"].count(False)
    passes = {name: columns[f"q_{name}"] < REPORTED_FDR for name in TESTED_COMPONENTS}
    summary |= {f"{name}_genes": int(passes[name].sum()) for name in passes}
    for name in (*TESTED_COMPONENTS, *VARIANCE_CLASSES):
        loci = np.array([gene.row.get(f"n_{name}") or gene.counts[name] for gene in genes])
        summary[f"{name}_terms"] = int(loci.sum())
        summary[f"{name}_terms_passing"] = int(loci[passes.get(name, passes["variance"])].sum())
    if groups["group"]:
        summary["groups"] = len(groups["group"])
        for name in ("mean", "variance"):
            summary[f"{name}_groups"] = int(np.sum(groups[f"q_{name}"] < REPORTED_FDR))
    return summary | {"outliers": sum(filter(None, columns["n_outliers"]))}
