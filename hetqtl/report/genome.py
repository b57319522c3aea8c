"""Chromosomes laid end to end along one axis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats
from hetqtl.io.patterns import natural_key
from hetqtl.io.units import BASE_PAIRS, MEGABASES, STEPS
from hetqtl.report.drawing import set_axis
from hetqtl.report.panels import Axis
from hetqtl.report.style import BAND

# A chromosome shorter than this share of the genome has no room for its name.
NARROWEST_LABELLED = 0.012


def position_axis(what: str, chrom: str, low: float, high: float, unit: str) -> Axis:
    """Part of one chromosome. Base pairs are labelled in megabases."""
    shown, size = (MEGABASES, STEPS[MEGABASES]) if unit == BASE_PAIRS else (unit, 1)
    axis = Axis.between(f"{what}, {shown} on chromosome {chrom}", low / size, high / size, 8)
    ticks = {at * size: text for at, text in axis.ticks.items()}
    return Axis(axis.label, (axis.limits[0] * size, axis.limits[1] * size), ticks)


class Genome:
    """Turns a chromosome and a position into one coordinate."""

    def __init__(
        self, chrom: Iterable[str], pos: Iterable[float], ends: Mapping[str, float], unit: str
    ) -> None:
        """Wide enough for these points and for `ends`. A lone chromosome is cropped to them."""
        self.unit = unit
        (codes, names), places = pd.factorize(np.asarray(chrom, object)), np.asarray(pos, float)
        known = ~np.isnan(places) & (names != "")[codes]
        lengths = dict(ends)
        for code in np.unique(codes[known]):
            furthest = places[known & (codes == code)].max()
            lengths[names[code]] = max(lengths.get(names[code], 0), furthest)
        lengths = {name: max(length, 1 / STEPS[unit]) for name, length in lengths.items()}
        self.names = sorted(lengths, key=natural_key)
        self.edges = np.cumsum([0, *(lengths[name] for name in self.names)])
        self.offsets = dict(zip(self.names, self.edges.tolist(), strict=False))
        first = places[known].min() if len(self.names) == 1 and known.any() else 0
        margin = 0.01 * max(self.edges[-1] - first, 100 / STEPS[unit]) * (len(self.names) == 1)
        self.limits = float(first - margin), float(self.edges[-1] + margin)

    def place(self, chrom: Iterable[str], pos: Iterable[float]) -> Floats:
        """The coordinate of each point; NaN where its position is unknown."""
        codes, names = pd.factorize(np.asarray(chrom, dtype=object))
        offsets = np.array([self.offsets.get(name, np.nan) for name in names])
        return offsets[codes] + np.asarray(pos, dtype=float)

    @property
    def bands(self) -> Floats:
        """The start and the end of every second chromosome, which is shaded."""
        return self.edges[1 : 1 + len(self.names) // 2 * 2].astype(float)

    def axis(self, what: str) -> Axis:
        """With the chromosomes' names for ticks, or with positions if there is only one."""
        if len(self.names) == 1:
            return position_axis(what, self.names[0], *self.limits, self.unit)
        wide = np.diff(self.edges) > NARROWEST_LABELLED * self.edges[-1]
        middles = ((self.edges[1:] + self.edges[:-1]) / 2)[wide].tolist()
        labels = [name.removeprefix("chr") for name in np.array(self.names)[wide]]
        label = f"{what}, by chromosome" + f" ({self.unit})" * (self.unit != BASE_PAIRS)
        return Axis(label, self.limits, dict(zip(middles, labels, strict=True)))

    def decorate(self, axes: Any, what: str, along: str = "x") -> None:
        """Make this genome the "x" or the "y" axis of matplotlib's `axes`."""
        set_axis(axes, along, self.axis(what))
        if len(self.names) > 1:
            axes.tick_params(along, length=0, labelsize=7.5)
        for start, stop in self.bands.reshape(-1, 2) if along == "x" else ():
            axes.axvspan(start, stop, color=BAND, zorder=0, linewidth=0)
        for edge in self.edges[1:-1] if along == "y" else ():
            axes.axhline(edge, color="#dfe1e5", zorder=0.5, linewidth=0.5)
