"""The report's table of genes and loci, as data for its script."""

import json
from typing import Any

import pandas as pd

from hetqtl.report.loci import effect_remarks
from hetqtl.report.placed import PlacedRun

FDR_LEVELS = (0.01, 0.05, 0.1, 0.2)  # the usual ones, among which a reader chooses
GENE_COLUMNS = ["gene", "q_mean", "q_variance", "p_mean", "p_variance"]
LOCUS_COLUMNS = [
    "component", "term", "chrom", "pos", "effect_allele", "estimate", "se", "p_adjusted",
    "reach", "set_size", "variance_class", "environment", "q_locus", "remarks", "q_gene",
]  # fmt: skip
# Leaves room for plots in a page of 10 MB. Only rules that select dozens of terms a gene exceed
# it, and then each gene keeps its strongest.
TABLE_BYTES, TERMS_A_GENE = 6_000_000, (None, 16, 8, 4, 2, 1)
MOST_TERMS = TABLE_BYTES // 50  # no term takes fewer bytes, so more are not worth spelling out


def gene_table(run: PlacedRun, loci: pd.DataFrame) -> dict[str, Any]:
    """The columns' names, and for each gene its cells, its count of terms and its terms' cells."""
    others = [test for test in ("gxe", "dependence") if run.genes[f"p_{test}"].count()]
    columns = [*GENE_COLUMNS, *(f"{kind}_{test}" for test in others for kind in "qp"), "message"]
    ranked = loci.sort_values(["passes", "neg_log10_p"], ascending=False, kind="stable")
    totals = loci["gene"].value_counts().to_dict()
    if len(ranked) > MOST_TERMS:
        ranked = ranked.groupby("gene").head(TERMS_A_GENE[1])
    remarked = ranked.dropna(subset=["dominance", "modifier"], how="all")
    remarks = {row.Index: ", ".join(effect_remarks(row)) for row in remarked.itertuples()}
    ranked = ranked.assign(remarks=pd.Series(remarks, dtype=object))
    terms: dict[str, list[list[Any]]] = {}
    for gene, *cells in _cells(ranked[["gene", *LOCUS_COLUMNS]]):
        terms.setdefault(gene, []).append(cells)
    genes = _cells(run.genes[columns])
    for most in TERMS_A_GENE:
        rows = [[*row, totals.get(row[0], 0), terms.get(row[0], [])[:most]] for row in genes]
        if len(json.dumps(rows, separators=(",", ":"))) <= TABLE_BYTES:
            break
    return {
        "geneColumns": columns,
        "locusColumns": LOCUS_COLUMNS,
        "genes": rows,
        "unit": run.unit,
        "is_whole": all(row[-2] == len(row[-1]) for row in rows),
    }


def _cells(table: pd.DataFrame) -> list[tuple[Any, ...]]:
    columns = [
        [None if pd.isna(value) else value for value in table[name].tolist()] for name in table
    ]
    for name, column in zip(table, columns, strict=True):
        if table[name].dtype.kind == "f":
            column[:] = [value and _short(value, name == "pos") for value in column]
    return list(zip(*columns, strict=True))


def _short(value: float, is_exact: bool) -> float | None:
    """To four digits, unless that would move a q-value onto a level of the FDR."""
    if abs(value) == float("inf"):
        return None
    if value.is_integer():
        return int(value)
    return value if is_exact or (short := float(f"{value:.4g}")) in FDR_LEVELS else short
