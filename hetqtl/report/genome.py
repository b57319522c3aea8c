"""Chromosomes laid end to end along one axis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.io.patterns import natural_key
from hetqtl.io.units import BASE_PAIRS, MEGABASES, STEPS
from hetqtl.report.style import BAND

# A chromosome shorter than this share of the genome has no room for its name.
NARROWEST_LABELLED = 0.012


class Genome:
    def __init__(
        self, chrom: Iterable[str], pos: Iterable[float], ends: Mapping[str, float], unit: str
    ) -> None:
        """Wide enough for these points and for `ends`. A lone chromosome is cropped to them."""
        self.unit = unit
        points = [(c, p) for c, p in zip(chrom, pos, strict=True) if c and p == p]
        lengths: dict[str, float] = {}
        for name, position in [*ends.items(), *points]:
            lengths[name] = max(lengths.get(name, 1), position)
        self.names = sorted(lengths, key=natural_key)
        self.edges = np.cumsum([0, *(lengths[name] for name in self.names)])
        self.offsets = dict(zip(self.names, self.edges.tolist(), strict=False))
        first = min((p for _, p in points), default=0) if len(self.names) == 1 else 0
        margin = 0.01 * max(self.edges[-1] - first, 100 / STEPS[unit]) * (len(self.names) == 1)
        self.limits = float(first - margin), float(self.edges[-1] + margin)

    def place(self, chrom: Iterable[str], pos: Iterable[float]) -> Floats:
        """NaN where the position is unknown."""
        return np.array([self.offsets.get(c, np.nan) + p for c, p in zip(chrom, pos, strict=True)])

    def decorate(self, axes: Any, what: str, along: str = "x") -> None:
        axis = getattr(axes, f"{along}axis")
        axes.set(**{f"{along}lim": self.limits})
        unit, size = (MEGABASES, 1e6) if self.unit == BASE_PAIRS else (self.unit, 1)
        if len(self.names) == 1:
            axis.set_major_formatter(lambda value, _: f"{value / size:g}")
            axis.set_label_text(f"{what}, {unit} on chromosome {self.names[0]}")
            return
        wide = np.diff(self.edges) > NARROWEST_LABELLED * self.edges[-1]
        labels = [name.removeprefix("chr") for name in np.array(self.names)[wide]]
        axis.set_ticks(((self.edges[1:] + self.edges[:-1]) / 2)[wide], labels)
        axis.set_tick_params(length=0, labelsize=7.5)
        axis.set_label_text(f"{what}, by chromosome" + f" ({unit})" * (self.unit != BASE_PAIRS))
        for start, stop in zip(self.edges[1::2], self.edges[2::2], strict=False):
            if along == "x":
                axes.axvspan(start, stop, color=BAND, zorder=0, linewidth=0)
        for edge in self.edges[1:-1] if along == "y" else ():
            axes.axhline(edge, color="#dfe1e5", zorder=0.5, linewidth=0.5)
