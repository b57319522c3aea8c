"""Draw a gene plot with matplotlib."""

from collections.abc import Callable, Sequence
from typing import Any

from hetqtl.report.panels import PAGE_WIDTH, Axis, Marks, Panel, Plot
from hetqtl.report.style import INK, figure

# In inches: room for the title, for each note under it, and for a row of diagnostics.
TITLE_HEIGHT, NOTE_HEIGHT, EXTRA_HEIGHT = 0.3, 0.16, 2.9
# Over this many points, a vector file holds them as an image, or it would be slow to open.
MOST_VECTOR_POINTS = 2000


def draw(plot: Plot, extras: Sequence[Callable[[Any], None]] = ()) -> Any:
    """The figure. Each of `extras` draws on its own axes, in a last row."""
    heights = [TITLE_HEIGHT + NOTE_HEIGHT * len(plot.notes), *(row.height for row in plot.rows)]
    heights += [EXTRA_HEIGHT] * bool(extras)
    drawing = figure(PAGE_WIDTH, sum(heights))
    top, *parts = drawing.subfigures(len(heights), 1, height_ratios=heights)
    top.text(0.005, 0.9, plot.title, va="top", fontsize=12, fontweight="bold")
    top.text(0.005, 0, "\n".join(plot.notes), va="bottom", color=INK)
    for part, row in zip(parts, plot.rows, strict=False):
        if row.heading:
            part.suptitle(row.heading, x=0.005, ha="left", fontsize=10, fontweight="bold")
        every = part.subplots(1, len(row.panels), width_ratios=row.widths, squeeze=False)[0]
        for axes, panel in zip(every, row.panels, strict=True):
            _panel(axes, panel)
    for axes, extra in zip(
        parts[-1].subplots(1, len(extras)) if extras else (), extras, strict=True
    ):
        extra(axes)
    return drawing


def set_axis(axes: Any, along: str, axis: Axis) -> None:
    """Give matplotlib's "x" or "y" axis this label, these ticks and these limits."""
    getattr(axes, f"set_{along}ticks")(list(axis.ticks), list(axis.ticks.values()))
    axes.set(**{f"{along}label": axis.label, f"{along}lim": axis.limits})


def _panel(axes: Any, panel: Panel) -> None:
    for order, marks in enumerate(panel.marks):
        _marks(axes, marks, order / len(panel.marks))
    set_axis(axes, "x", panel.x)
    # Padded with spaces as wide as a digit, so that the rows' axes line up.
    padded = {at: text.rjust(3, "\u2007") for at, text in panel.y.ticks.items()}
    set_axis(axes, "y", panel.y._replace(ticks=padded))
    axes.set_title(panel.title, loc="left", color=INK)
    if labelled := sum(bool(marks.label) for marks in panel.marks):
        spacing = {"handletextpad": 0.2, "columnspacing": 0.8, "handlelength": 1.4, "borderpad": 0}
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.5}
        axes.legend(ncols=labelled, fontsize=8, **place, **spacing).set_in_layout(False)


def _marks(axes: Any, marks: Marks, order: float) -> None:
    look: dict[str, Any] = {"label": marks.label, "zorder": order, "color": marks.colour}
    if marks.kind == "bands":
        for start, stop in marks.x.reshape(-1, 2):
            axes.axvspan(start, stop, linewidth=marks.size, **look)
            look["label"] = ""
    elif marks.kind in ("line", "dashes"):
        style = "-" if marks.kind == "line" else "--"
        axes.plot(marks.x, marks.y, style, linewidth=marks.size, **look)
    else:
        look |= {
            "dots": {"marker": "o", "mew": 0},
            "rings": {"marker": "o", "mew": 0.7, "mfc": "none"},
            "diamonds": {"marker": "D", "mew": 0.7, "mec": INK},
        }[marks.kind]
        is_dense = len(marks.x) > MOST_VECTOR_POINTS
        axes.plot(marks.x, marks.y, ls="", ms=marks.size, rasterized=is_dense, **look)
