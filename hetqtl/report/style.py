"""The look that every figure shares. Nothing here needs a display or pyplot."""

import hashlib
import re
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from hetqtl.io.results.files import atomic_write

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
COLOURS = dict(zip(("mean", "variance", "gxe", "outlier"), PALETTE, strict=False))
# For points that lie under lines, by component.
PALE = {"mean": "#7fb8d9", "variance": "#eaae7f", "": "#b4bac3"}
INK, GREY, BAND = "#1d2127", "#8a8f98", "#f1f2f4"
DOTS_PER_INCH = 130  # a page is then 1,300 pixels wide, as a laptop's screen is

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "figure.labelsize": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "text.parse_math": False,  # an ID may hold a dollar sign
        "svg.hashsalt": "hetqtl",
    }
)


def figure(width: float, height: float) -> Any:
    """An empty figure of this size in inches."""
    return Figure((width, height), DOTS_PER_INCH, layout="constrained")


def save(drawing: Figure, path: Path) -> None:
    """Write a figure in the format that the path's suffix names."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        drawing.savefig(stream, format=path.suffix[1:].lower())


def file_stem(gene: str) -> str:
    """A name that is safe on any file system. A changed one gets a digest, so that none collide."""
    safe = re.sub(r"[^A-Za-z0-9._-]|^[.-]", "_", gene)[:100]
    return safe if safe == gene else f"{safe}-{hashlib.sha256(gene.encode()).hexdigest()[:6]}"
