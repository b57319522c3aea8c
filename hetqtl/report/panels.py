"""What a gene plot shows, apart from how it is drawn: by matplotlib, or by the report's script."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from matplotlib.ticker import MaxNLocator

from hetqtl.arrays import Floats

Kind = Literal["dots", "rings", "diamonds", "line", "dashes", "bands"]


class Marks(NamedTuple):
    """Points of one look.

    A line is broken at each NaN. Bands span the panel's height, between each pair of x.
    """

    kind: Kind
    x: Floats
    y: Floats
    colour: str
    size: float  # in points: a dot's diameter, or a line's width
    label: str = ""  # in the legend


class Axis(NamedTuple):
    """An axis's label, its limits, and the text at each tick."""

    label: str
    limits: tuple[float, float]
    ticks: dict[float, str]

    @classmethod
    def between(cls, label: str, low: float, high: float, most_ticks: int = 5) -> "Axis":
        """With ticks at round numbers."""
        low, high = (low, high) if high > low else (low - 0.5, low + 0.5)
        found = MaxNLocator(most_ticks, steps=[1, 2, 5, 10]).tick_values(low, high)
        ticks = {float(t): f"{t + 0.0:.9g}" for t in found if low <= t <= high}
        return cls(label, (float(low), float(high)), ticks)


class Panel(NamedTuple):
    """One pair of axes. Its marks are drawn in order."""

    title: str
    x: Axis
    y: Axis
    marks: list[Marks]


class Row(NamedTuple):
    """Panels side by side. Sizes are in inches, on a page PAGE_WIDTH wide."""

    panels: list[Panel]
    widths: list[float]
    height: float
    heading: str = ""


@dataclass
class Plot:
    """A gene's page."""

    title: str
    notes: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


PAGE_WIDTH = 10.0  # inches, so that the text is legible at a laptop's width
