"""The gene plots that a report carries, packed for its script to draw."""

import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.results.schema import GENE_TESTS, REPORTED_FDR
from hetqtl.report.gene_plot import GenePlots
from hetqtl.report.packing import packed
from hetqtl.report.panels import Axis, Marks, Panel, Plot
from hetqtl.report.placed import PlacedRun
from hetqtl.run.replay import replay

# Unless a number of plots is asked for. With the rest, a report then takes under a minute.
DRAWING_SECONDS = 30.0
# The quickest genes take this long to fit again and draw, so no more than that allows are loaded.
FEWEST_SECONDS_A_GENE = 0.015
# Coordinates are rounded to about a screen's pixel, and points that then coincide are kept once.
STEPS_AN_INCH = 80


@dataclass
class Gallery:
    """The packed plots by gene, and why there are no more of them."""

    plots: dict[str, str] = field(default_factory=dict)
    limit: str = ""  # "size", "time" or "number", if that stopped them
    trouble: str = ""  # or what went wrong


def gallery(run: PlacedRun, room: int, most: int | None, inputs: Path | None) -> Gallery:
    """Plot the top genes, until there are `most` or they take `room` bytes.

    Without `most`, drawing stops after DRAWING_SECONDS. `inputs` is where the run's files have
    moved to. If they cannot be read, the report does without plots.
    """
    ranked, result = top_genes(run.genes), Gallery()
    each = FEWEST_SECONDS_A_GENE + run.info.timings["gene_seconds"] / len(run.genes)
    count = max(int(DRAWING_SECONDS / each), 1) if most is None else most
    if count < len(ranked):
        result.limit = "time" if most is None else "number"
    plots, deadline = GenePlots(run), np.inf
    try:
        for view in replay(run.info, ranked[:count], inputs) if ranked[:count] else ():
            text = packed(_outline(plots.of(view)))
            room -= len(text) + len(json.dumps(view.name)) * 2
            if room < 0 or time.monotonic() > deadline:
                result.limit = "size" if room < 0 else "time"
                break
            result.plots[view.name] = text
            if most is None:  # from the first plot on, which may have waited for the compiler
                deadline = min(deadline, time.monotonic() + DRAWING_SECONDS)
    except (InputError, OSError) as error:
        result.trouble = str(error)
    except Exception as error:  # the rest of the report is still worth having
        result.trouble = f"Drawing failed with {type(error).__name__}: {error}"
    return result


def top_genes(genes: pd.DataFrame) -> list[str]:
    """The fitted genes, best first. Among those that pass the FDR, the tests take turns."""
    genes = genes[genes["status"] == "ok"]
    p = genes[[f"p_{name}" for name in GENE_TESTS]]
    passes = genes[[f"q_{name}" for name in GENE_TESTS]].to_numpy() < REPORTED_FDR
    turn = p.rank(method="first").where(passes).min(axis=1)
    order = genes.assign(turn=turn, p=p.min(axis=1)).sort_values(["turn", "p"], kind="stable")
    return list(order["gene"])


def _outline(plot: Plot) -> dict[str, Any]:
    """The plot as plots.js reads it."""
    rows = [
        {
            "heading": row.heading,
            "height": row.height,
            "panels": [
                _panel(panel, width, row.height)
                for panel, width in zip(row.panels, row.widths, strict=True)
            ],
        }
        for row in plot.rows
    ]
    return {"title": plot.title, "notes": plot.notes, "rows": rows}


def _panel(panel: Panel, width: float, height: float) -> dict[str, Any]:
    # Titles and labels take about an inch of the height.
    steps = round(STEPS_AN_INCH * width), round(STEPS_AN_INCH * max(height - 0.8, 0.5))
    return {
        "title": panel.title,
        "width": width,
        "x": _axis(panel.x, steps[0]),
        "y": _axis(panel.y, steps[1]),
        "marks": [_marks(marks, panel, steps) for marks in panel.marks],
    }


def _on_grid(values: Floats, axis: Axis, steps: int) -> Floats:
    low, high = axis.limits
    return (values - low) / (high - low) * steps


def _axis(axis: Axis, steps: int) -> dict[str, Any]:
    at = _on_grid(np.array(list(axis.ticks)), axis, steps).round().astype(int).tolist()
    ticks = list(zip(at, axis.ticks.values(), strict=True))
    return {"label": axis.label, "steps": steps, "ticks": ticks}


def _marks(marks: Marks, panel: Panel, steps: tuple[int, int]) -> list[Any]:
    """Kind, colour, size, label, each x less the one before it, and each y or null."""
    x, y = _on_grid(marks.x, panel.x, steps[0]), _on_grid(marks.y, panel.y, steps[1])
    heights: list[float | None] = []
    if marks.kind in ("dots", "rings", "diamonds"):
        points = np.unique((x + 1j * y)[np.isfinite(x + y)].round())
        x, heights = points.real, points.imag.astype(int).tolist()
    elif marks.kind != "bands":  # whole steps would put kinks in a line
        heights = [value if value == value else None for value in y.round(1).tolist()]
    gaps = np.diff(x.round(), prepend=0).astype(int).tolist()
    return [marks.kind, marks.colour, round(marks.size, 1), marks.label, gaps, heights]
