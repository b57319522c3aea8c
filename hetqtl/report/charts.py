"""Figures of a whole run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hetqtl.arrays import Floats
from hetqtl.report.genome import Genome
from hetqtl.report.hotspots import Hotspots
from hetqtl.report.loci import FIELD_NAMES, spelt_length
from hetqtl.report.placed import PlacedRun
from hetqtl.report.style import COLOURS, GREY, INK, figure

COMPONENTS = ("mean", "variance")
# Fitted tails reach far, and would squeeze the part of a QQ plot that shows inflation.
QQ_CEILING = 12.0
STATUS_COLOURS = {"ok": GREY, "mismatch": COLOURS["variance"], "duplicate": COLOURS["mean"]}


def _say_if_empty(axes: Any, is_empty: bool) -> None:
    if is_empty:
        axes.text(0.5, 0.5, "None at 5% FDR", transform=axes.transAxes, ha="center", color=GREY)


def eqtl_map(run: PlacedRun, loci: pd.DataFrame, components: Sequence[str] = COMPONENTS) -> Any:
    """Each gene's position against its locus's. `loci` are those that pass the FDR."""
    loci, drawing = loci[loci["reach"] != ""], figure(5 * len(components), 5)
    chrom, pos = [*loci["chrom"], *loci["gene_chrom"]], [*loci["pos"], *loci["start_site"]]
    genome = Genome(chrom, pos, run.ends, run.unit)
    panels = drawing.subplots(1, len(components), squeeze=False)[0]
    for axes, component in zip(panels, components, strict=True):
        own = loci[loci["component"] == component]
        x = genome.place(own["chrom"], own["pos"])
        y = genome.place(own["gene_chrom"], own["start_site"])
        size = float(np.clip(8000 / max(len(own), 1), 1.5, 14))  # smaller as they crowd
        axes.scatter(x, y, size, COLOURS[component], alpha=0.6, linewidths=0)
        axes.set_title(f"{FIELD_NAMES[component]}s at 5% FDR: {len(own):,}")
        genome.decorate(axes, "Locus")
        genome.decorate(axes, "Gene's TSS", "y")
        _say_if_empty(axes, own.empty)
    return drawing


def hotspot_counts(run: PlacedRun, by_component: dict[str, Hotspots]) -> Any:
    """The genes in each bin of the genome. Bins under the threshold are grey."""
    genome, drawing = Genome([], [], run.ends, run.unit), figure(10, 2.1 * len(by_component))
    panels = drawing.subplots(len(by_component), 1, squeeze=False)[:, 0]
    for axes, (name, found) in zip(panels, by_component.items(), strict=True):
        bins, counts = found.bins, found.bins["genes"]
        colours = np.where(counts >= found.threshold, COLOURS[name], GREY)
        starts, widths = genome.place(bins["chrom"], bins["start"]), bins["stop"] - bins["start"]
        axes.bar(starts, counts, widths, align="edge", color=colours)
        if counts.any():
            label = f"Threshold: {found.threshold} genes"
            axes.axhline(found.threshold, color=INK, ls="--", lw=0.8, label=label)
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95))
        axes.set(
            ylabel=f"Genes, trans-{FIELD_NAMES[name]}",
            ylim=(0, 1.08 * max(counts.max(), found.threshold)),
        )
        axes.yaxis.get_major_locator().set_params(integer=True)
        genome.decorate(axes, f"Locus, in bins of {spelt_length(found.width, run.unit)}")
        axes.label_outer()
        _say_if_empty(axes, not counts.any())
    return drawing


def sample_evidence(checks: pd.DataFrame) -> Any:
    """Each sample's evidence against its genotypes, in the order of the IDs.

    Mix-ups on a plate or in a batch then lie side by side.
    """
    drawing, places = figure(10, 2.6), np.arange(1, len(checks) + 1)
    axes = drawing.subplots()
    axes.axhline(0, color=INK, lw=0.6)
    for status, colour in STATUS_COLOURS.items():
        if (own := (checks["status"] == status).to_numpy(bool)).any():
            label = f"{status}: {own.sum():,}"
            axes.scatter(places[own], checks["evidence"][own], 12, colour, label=label, lw=0)
    axes.set(xlabel="Sample, in the order of the IDs", ylabel="Evidence of a mix-up")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=len(STATUS_COLOURS))
    return drawing


def _ranked(genes: pd.DataFrame, component: str) -> tuple[Floats, Floats]:
    p = np.sort(genes[f"p_{component}"].dropna().to_numpy(float))
    expected = np.arange(1, len(p) + 1) / (len(p) + 1)
    return -np.log10(expected), np.minimum(-np.log10(np.maximum(p, 1e-300)), QQ_CEILING)


def qq_plots(genes: pd.DataFrame, control: pd.DataFrame | None) -> Any:
    """The genes' p-values against uniform ones, beside a control run's."""
    drawing, tested = figure(10, 4.2), [*COMPONENTS, *["gxe"] * int(genes["p_gxe"].notna().any())]
    for axes, component in zip(drawing.subplots(1, len(tested)), tested, strict=True):
        expected, observed = _ranked(genes, component)
        ranks = np.arange(1, len(expected) + 1)
        band = (-np.log10(special.betaincinv(ranks, ranks[::-1], q)) for q in (0.025, 0.975))
        axes.fill_between(expected, *band, color="#dfe1e5", label="95% band for independent genes")
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        if control is not None:
            axes.scatter(*_ranked(control, component), 9, "#444a52", label="Control", lw=0)
        axes.scatter(expected, observed, 9, COLOURS[component], label="This run", lw=0)
        capped = f", shown up to {QQ_CEILING:g}" * bool((observed >= QQ_CEILING).any())
        axes.set(xlabel="Expected -log10 p", ylabel=f"Observed -log10 p{capped}")
        axes.set_title(
            f"{FIELD_NAMES[component]} (p_{component})" + ": not tested" * (not len(expected))
        )
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3 if len(tested) == 2 else 1
        )
    return drawing
