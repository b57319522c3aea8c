"""The report of `hetqtl combine`: how the contexts share effects, and each gene's side by side."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.api.combining import Combination, read_combination
from hetqtl.inference.fitting.loci import COMPONENTS
from hetqtl.io.results.files import atomic_write
from hetqtl.report.loci import KEY
from hetqtl.report.marker_links import linked_markers, marker_links
from hetqtl.report.packing import packed
from hetqtl.report.page import PAGE_BYTES, embedded, report_path, template_of
from hetqtl.report.style import INK, figure

# With more contexts than this, a cell has no room for its number.
MOST_LABELLED = 12
SHARING_TITLES = {"in_both": "Sure in both, with one sign", "similar": "Within a factor of two"}


def write_combined_report(folder: Path, overwrite: bool) -> tuple[Path, int]:
    """Write report.html, and return its path and the number of genes that it had no room for."""
    path, (tables, info) = report_path(folder, overwrite), read_combination(folder)
    template, contexts = (
        template_of("combination.html"),
        [*dict.fromkeys(tables.sharing["context"])],
    )
    genes = _genes(tables)
    content = {
        "run": info,
        "markers": _leads(genes, tables.credible_sets, info.position_unit),
        "chromosomes": [*info.chromosome_ends],
        "contexts": contexts,
        "sharing": {
            name: embedded(_sharing_figure(own, contexts))
            for name in COMPONENTS
            if (own := tables.sharing[tables.sharing["component"] == name])["n_loci"].any()
        },
        "patterns": tables.patterns.pivot_table("share", "pattern", "component", sort=False),
    }
    room = PAGE_BYTES - len(template.render(content, genes=[], left_out=len(genes)).encode())
    # The template escapes a few characters, which a twentieth leaves room for.
    sizes = np.cumsum([1.05 * len(json.dumps(gene, separators=(",", ":"))) for gene in genes])
    kept = int(np.searchsorted(sizes, room))
    with atomic_write(path) as stream:
        stream.write(
            template.render(content, genes=genes[:kept], left_out=len(genes) - kept).encode()
        )
    return path, len(genes) - kept


def _short(values: Any) -> list[float | None]:
    return [float(f"{value:.3g}") if value == value else None for value in values]


def _genes(tables: Combination) -> list[list[Any]]:
    """Each tested gene's name, contexts, q-values and loci, with the surest genes first."""
    effects, count, loci = tables.effects, tables.sharing["context"].nunique(), dict[str, Any]()
    numbers = effects[["estimate", "se", "posterior_mean", "lfsr"]].to_numpy(float)
    texts = effects[["gene", "component", "term", "effect_allele"]][::count].fillna("")
    for own, (gene, *named) in zip(numbers.reshape(-1, count, 4), texts.to_numpy(), strict=True):
        loci.setdefault(gene, []).append([*named, [*map(_short, own)]])
    genes = tables.genes[tables.genes["status"] == "ok"]
    genes = genes.iloc[np.argsort(genes[["p_mean", "p_variance"]].min(axis=1), kind="stable")]
    columns = ["gene", "n_contexts", "q_mean", "q_differs", "q_variance", "q_variance_differs"]
    return [[name, int(n), *_short(q), loci[name]] for name, n, *q in genes[columns].to_numpy()]


def _leads(genes: list[list[Any]], sets: pd.DataFrame, unit: str) -> str:
    """The lead markers of the loci of `_genes`, packed. Only the sets say where they lie."""
    rows = [(gene[0], *locus[:2]) for gene in genes for locus in gene[-1]]
    places = sets.drop_duplicates("term").set_index("term")[["chrom", "pos"]]
    loci = pd.DataFrame(rows, columns=KEY).join(places, on="term").assign(proxies="")
    return packed(linked_markers(marker_links(loci, sets[:0]), len(loci), unit))


def _sharing_figure(sharing: pd.DataFrame, contexts: list[str]) -> Any:
    count, size = len(contexts), 9 if len(contexts) <= MOST_LABELLED else 5
    drawing = figure(10, min(2.5 + 0.25 * count, 5))
    for axes, (column, title) in zip(drawing.subplots(1, 2), SHARING_TITLES.items(), strict=True):
        shares = sharing[column].to_numpy(float).reshape(count, count)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        axes.set_xticks(range(count), contexts, rotation=45, ha="right", fontsize=size)
        axes.set_yticks(range(count), contexts, fontsize=size)
        axes.set_title(title)
        for (row, place), share in np.ndenumerate(shares):
            if count <= MOST_LABELLED and share == share:
                colour = "white" if share > 0.6 else INK
                axes.text(place, row, f"{share:.0%}", ha="center", va="center", color=colour)
    drawing.colorbar(image, ax=drawing.axes, label="Share of loci", shrink=0.8)
    return drawing
