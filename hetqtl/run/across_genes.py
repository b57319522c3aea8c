"""What can be said only once every gene is done: FDRs, thresholds, groups and the summary."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.association.groups import Ranks, group_p_value
from hetqtl.inference.model.tails import NULL_ABOVE, false_discovery_rates, null_share
from hetqtl.io.results.schema import (
    GENE_TESTS,
    REPORTED_FDR,
    TABLES,
    TESTED_COMPONENTS,
    VARIANCE_CLASSES,
    Columns,
)
from hetqtl.prepare.groups import Groups
from hetqtl.run.locus_fdr import Loci
from hetqtl.run.records import Record


@dataclass(frozen=True, slots=True)
class GeneOutline:
    """As much of a gene's records as is held for all genes at once."""

    row: dict[str, Any]
    counts: Counter[str]  # of its loci by class, and of its `gxe` loci
    loci: tuple[Loci, ...]  # for each tested component that has any
    threshold_power: float
    signal: float  # of its profile for the check of the samples, or zero without one
    tables: tuple[str, ...]  # the others in which it has rows

    @classmethod
    def of(cls, name: str, records: Sequence[Record]) -> "GeneOutline":
        """Outline a gene from the records of its parts. A part that is not ok gives the status."""
        tables = [table for record in records for table in record.tables]
        rows = [{n: v[0] for n, v in rows.items()} for table, rows in tables if table == "genes"]
        row = {"gene": name} | next((row for row in rows if row["status"] != "ok"), rows[0])
        counts, is_ok = Counter[str](), row["status"] == "ok"
        terms = [rows for table, rows in tables if table == "coefficients" and is_ok]
        for each in terms:
            counts.update(each.get("variance_class", []))
            counts["gxe"] += len(set(each["term"])) if "environment" in each else 0
        loci = tuple(Loci.of(each) for each in terms if each["component"][0] in TESTED_COMPONENTS)
        power, signal = (
            records[0].nulls.get("threshold_power", np.nan),
            records[0].nulls.get("signal", 0.0),
        )
        return cls(
            row,
            counts,
            loci,
            power,
            signal * is_ok,
            (*{name for name, _ in tables if is_ok} - {"genes"},),
        )


@dataclass(frozen=True)
class FdrRule:
    """Makes q-values as `--fdr` says, and keeps each `pi0` that it estimates, by the test."""

    name: str
    pi0: dict[str, float | None] = field(default_factory=dict)

    def q_values(self, test: str, p: Floats) -> Floats:
        if self.name == "storey" and not np.isnan(p).all():
            self.pi0[test] = null_share(p)
        return false_discovery_rates(p, self.pi0.get(test))


def gene_columns(genes: Sequence[GeneOutline], rule: FdrRule) -> Columns:
    """The columns of the table of genes, with the q-values and thresholds that need them all."""
    columns: Columns = {c.name: [gene.row.get(c.name) for gene in genes] for c in TABLES["genes"]}
    for test in GENE_TESTS:
        columns[f"q_{test}"] = rule.q_values(test, np.array(columns[f"p_{test}"], dtype=float))
    # A gene passes the FDR at this share of its level, and so must its best marker.
    q = columns["q_mean"]
    share = max(np.sum(q < REPORTED_FDR), 1) / max(np.sum(~np.isnan(q)), 1)
    share = min(share / (rule.pi0.get("mean") or 1), NULL_ABOVE / REPORTED_FDR)
    powers = np.array([gene.threshold_power for gene in genes])
    return columns | {"p_threshold": np.array(columns["p_threshold"], float) * share**powers}


def group_columns(
    groups: Groups, genes: Columns, nulls_of: Callable[[int], dict[str, Ranks]], rule: FdrRule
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
        columns |= {f"p_{name}": each, f"q_{name}": rule.q_values(f"{name}_groups", each)}
    return columns


def summary_of(
    genes: Sequence[GeneOutline],
    columns: Columns,
    groups: Columns,
    q_loci: dict[tuple[int, str], Floats],
) -> dict[str, int]:
    """The counts of genes, loci, groups and outliers in run.json's summary.

    `columns` are those of `gene_columns`, `groups` those of `group_columns`, and `q_loci` is from
    `locus_q_values`.
    """
    summary = {status: columns["status"].count(status) for status in ("ok", "skipped", "failed")}
    summary["not_converged"] = columns["converged"].count(False)
    for name in TESTED_COMPONENTS:
        summary[f"{name}_genes"] = int(np.sum(columns[f"q_{name}"] < REPORTED_FDR))
    if not np.isnan(columns["q_dependence"]).all():
        summary["dependence_genes"] = int(np.sum(columns["q_dependence"] < REPORTED_FDR))
    passing = Counter[str]()
    for number, gene in enumerate(genes):
        for loci in gene.loci:
            for rank in np.flatnonzero(q_loci[number, loci.component] < REPORTED_FDR):
                passing.update([loci.component, loci.classes[rank]])
    for name in (*TESTED_COMPONENTS, *VARIANCE_CLASSES):
        summary[f"{name}_terms"] = sum(g.row.get(f"n_{name}") or g.counts[name] for g in genes)
        summary[f"{name}_terms_passing"] = passing[name]
    if groups["group"]:
        summary["groups"] = len(groups["group"])
        for name in ("mean", "variance"):
            summary[f"{name}_groups"] = int(np.sum(groups[f"q_{name}"] < REPORTED_FDR))
    return summary | {"outliers": sum(filter(None, columns["n_outliers"]))}
