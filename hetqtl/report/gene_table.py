"""The report's genes, loci and credible sets, as data for its script."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetqtl.errors import counted
from hetqtl.report.loci import effect_remarks
from hetqtl.report.marker_links import linked_markers, marker_links
from hetqtl.report.packing import columns_of, packed
from hetqtl.report.placed import PlacedRun

GENE_COLUMNS = ["gene", "q_mean", "q_variance", "p_mean", "p_variance"]
# In the order of the export, where a new one goes last.
LOCUS_COLUMNS = [
    "gene", "component", "term", "chrom", "pos", "effect_allele", "estimate", "se", "p_adjusted",
    "reach", "set_size", "variance_class", "environment", "q_gene", "q_locus", "other_allele",
    "af", "variance_explained", "variance_ratio", "interval_start", "interval_end", "hotspot",
]  # fmt: skip
TABLE_BYTES = 7_500_000  # leaves room for the charts and some plots in a page of 10 MB
# With more than these, however well they compress, a search would lag behind the keys.
MOST_TERMS, MOST_LINKS = 120_000, 2_000_000
# Each is tried in turn: the most markers of a locus that passes the FDR, and of any other.
MARKERS_A_LOCUS = (
    (np.inf, np.inf), (np.inf, 100), (np.inf, 10), (300, 10), (100, 10), (30, 3), (10, 1), (1, 1),
)  # fmt: skip
# Only rules that select dozens of terms a gene need these.
TERMS_A_GENE = (np.inf, 16, 8, 4, 2, 1)


@dataclass(frozen=True)
class GeneTable:
    """The packed data, and what the page says of them."""

    columns: list[str]  # of the table of genes
    genes: str
    markers: str
    omitted: str  # in words, what did not fit; empty if everything did


def gene_table(run: PlacedRun, loci: pd.DataFrame) -> GeneTable:
    """As much as fits in TABLE_BYTES. `loci` are `described_loci`, with their `hotspot`."""
    others = [test for test in ("gxe", "dependence") if run.genes[f"p_{test}"].count()]
    columns = [*GENE_COLUMNS, *(f"{kind}_{test}" for test in others for kind in "qp")]
    totals = run.genes["gene"].map(loci["gene"].value_counts()).fillna(0)
    genes = columns_of(run.genes[[*columns, "message", "chrom", "start_site"]].assign(total=totals))
    ranked = loci.sort_values(["passes", "neg_log10_p"], ascending=False, kind="stable")
    ranks = ranked.groupby("gene").cumcount()
    for most in TERMS_A_GENE:
        # A hotspot keeps all of its loci, or its count would not be that of its genes.
        kept = ranked[(ranks < most) | ranked["hotspot"].notna()]
        if len(kept) > MOST_TERMS and most != TERMS_A_GENE[-1]:
            continue
        text = packed({"genes": genes, "loci": columns_of(_shown(kept))})
        markers, omitted = _markers(run, kept, TABLE_BYTES - len(text))
        if len(text) + len(markers) <= TABLE_BYTES:
            break
    if len(kept) < len(loci):
        omitted.insert(0, f"each gene's {counted(int(most), 'strongest term')}")
    sentence = (
        "To stay under 10 MB, this page lists, searches and exports only "
        f"{'; and '.join(omitted)}. The run's tables have them all."
    )
    return GeneTable(columns, text, markers, sentence * bool(omitted))


def _shown(loci: pd.DataFrame) -> pd.DataFrame:
    remarked = loci.dropna(subset=["dominance", "modifier"], how="all")
    remarks = {row.Index: ", ".join(effect_remarks(row)) for row in remarked.itertuples()}
    return loci[LOCUS_COLUMNS].assign(remarks=pd.Series(remarks, loci.index, dtype=object))


def _markers(run: PlacedRun, loci: pd.DataFrame, room: int) -> tuple[str, list[str]]:
    """The loci's markers in `room` bytes if that can be, and words for those that it keeps."""
    links, most = marker_links(loci, run.sets), MOST_LINKS
    passes = loci["passes"].to_numpy(bool)[links["locus"].to_numpy(int)]
    for limits in MARKERS_A_LOCUS:
        kept = links[links["rank"] < np.where(passes, *limits)]
        if len(kept) > most and limits != MARKERS_A_LOCUS[-1]:
            continue
        text, most = packed(linked_markers(kept, len(loci), run.unit)), len(kept) - 1
        if len(text) <= room:
            break
    kinds = ("passes the 5% FDR", passes), ("does not pass the 5% FDR", ~passes)
    return text, [
        f"the lead{f' and the {limit - 1:g} likeliest other markers' * (limit > 1)} "
        f"of a locus that {words}"
        for (words, own), limit in zip(kinds, limits, strict=True)
        if (links["rank"][own] >= limit).any()
    ]
