"""The effects of the loci in a replication, against those in their source."""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.downstream.replication.power import LEVEL
from hetqtl.io.results.schema import TESTED_COMPONENTS
from hetqtl.report.style import GREY, PALETTE, figure

TITLES = {
    "mean": "eQTL effects on the mean",
    "variance": "vQTL effects on the log variance",
    "gxe": "GxE effects",
}
# With more loci than this, their intervals would hide them.
MOST_INTERVALS = 100


def effects_figure(loci: pd.DataFrame) -> Any:
    """A panel for each component of the table `replication`. A filled dot has replicated."""
    loci = loci.dropna(subset="estimate")
    components = [name for name in TESTED_COMPONENTS if (loci["component"] == name).any()]
    drawing = figure(4.4 * max(len(components), 1), 4.4)
    panels = drawing.subplots(1, max(len(components), 1), squeeze=False)[0]
    for axes, component in zip(panels, components, strict=False):
        own = loci[loci["component"] == component]
        compared = own.dropna(subset="same_sign")
        if compared.empty:
            own = own.assign(source_estimate=np.arange(1, len(own) + 1), same_sign=True)
            axes.set_xlabel("Locus, as the source has no effect to compare")
        else:
            own = compared
            axes.axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
            axes.axvline(0, color=GREY, lw=0.5)
            axes.set_xlabel("In the source")
        axes.axhline(0, color=GREY, lw=0.5)
        axes.set(ylabel="In this run", title=TITLES[component])
        _loci(axes, own)
    return drawing


def _loci(axes: Any, loci: pd.DataFrame) -> None:
    size = float(np.clip(6000 / len(loci), 4, 24))  # smaller as they crowd
    for number, (name, own) in enumerate(loci.groupby(loci["locus_class"].fillna("listed"))):
        colour, x, y = PALETTE[number % len(PALETTE)], own["source_estimate"], own["estimate"]
        is_seen = ((own["p_value"] < LEVEL) & own["same_sign"]).to_numpy(bool)
        if len(loci) <= MOST_INTERVALS:
            axes.errorbar(x, y, own["se"], ls="", color=colour, alpha=0.35, lw=0.8)
        label = f"{name}: {is_seen.sum():,} of {len(own):,}"
        axes.scatter(x[~is_seen], y[~is_seen], size, "none", edgecolors=colour, linewidths=0.6)
        axes.scatter(x[is_seen], y[is_seen], size, colour, linewidths=0, label=label)
    axes.legend(title="Replicated (filled)", loc="upper left", alignment="left")
