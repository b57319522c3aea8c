"""The scans of a gene plot: of all its markers, and of the region around one locus."""

from itertools import pairwise

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.io.units import STEPS
from hetqtl.report import scans
from hetqtl.report.genome import Genome, position_axis
from hetqtl.report.loci import FIELD_NAMES
from hetqtl.report.marker_map import MarkerMap
from hetqtl.report.panels import Axis, Marks, Panel
from hetqtl.report.style import BAND, COLOURS, GREY, INK
from hetqtl.run.replay import GeneView

# A region reaches 250 kb each way, which holds most human linkage, or 40 markers on a sparser map.
# It is widened to show a gene within a megabase.
FLANK_STEPS, FLANK_MARKERS, GENE_STEPS = 250_000, 40, 1_000_000
# LocusZoom's classes of r-squared, in colours that readers with colour blindness can tell apart.
LINKAGE_EDGES = (0, 0.2, 0.4, 0.6, 0.8, 1)
LINKAGE_COLOURS = ("#b4bac3", "#56B4E9", "#0072B2", "#E69F00", "#D55E00")
LEAD_COLOUR, GENE_COLOUR = "#9b4dca", "#a5dcc9"
BY_ORDER = "Marker, in the file's order"


def overview(
    view: GeneView, markers: MarkerMap, component: str, leads: Indices, ends: dict[str, float]
) -> Panel:
    """Every marker by itself, with the `leads` columns ringed. `ends` widens the genome."""
    result, design = getattr(view.analysis.tests, component), view.analysis.gene.design
    shown, x, marks = markers.tested & (markers.chrom != ""), markers.pos, []
    if shown.any():
        gene = [markers.gene_chrom] * 2, markers.gene_span
        points = np.append(markers.chrom[shown], gene[0]), np.append(x[shown], gene[1])
        genome = Genome(*points, ends, markers.unit)
        x, axis = genome.place(markers.chrom, x), genome.axis("Marker")
        marks.append(Marks("bands", genome.bands, genome.bands, BAND, 0))
        marks += _gene_band(genome.place(*gene)) if markers.gene_chrom else []
    else:
        shown, axis = markers.tested, Axis.between(BY_ORDER, 0, x.max() + 1, 10)
    heights, needed = scans.marginal_scan(result)[design.term], scans.thresholds(view, result)
    marks.append(_threshold(view, x[shown], needed[shown]))
    marks.append(Marks("dots", x[shown], heights[shown], COLOURS[component], 2.4))
    if len(leads := leads[shown[leads]]):
        marks.append(Marks("rings", x[leads], heights[leads], INK, 7.5, "locus"))
    title = f"{FIELD_NAMES[component]} scan: each marker by itself"
    return Panel(title, axis, _height_axis(heights[shown], needed[shown]), marks)


def region(
    view: GeneView,
    markers: MarkerMap,
    result: PermutationResult,
    lead: int,
    earlier: Indices,
    members: list[str],
) -> Panel:
    """The markers around the `lead` column, given the `earlier` columns.

    `members` names the markers of its credible set.
    """
    design, chrom = view.analysis.gene.design, markers.chrom[lead]
    columns = markers.along(chrom)
    credible = set(members)
    in_set = np.array([name in credible for name in markers.names[columns]])
    low, high = _extent(markers, lead, columns, columns[in_set])
    inside = (markers.pos[columns] >= low) & (markers.pos[columns] <= high)
    columns, in_set = columns[inside], in_set[inside]
    terms, places = np.unique(design.term[columns], return_inverse=True)
    heights = scans.conditional_scan(result.model, design.term[earlier], terms)[places]
    needed, pad = scans.thresholds(view, result)[columns], 0.015 * (high - low)
    x, axis = markers.pos[columns], Axis.between(BY_ORDER, low - pad, high + pad)
    marks = []
    if chrom:
        axis = position_axis("Position", chrom, low - pad, high + pad, markers.unit)
        start, end = markers.gene_span
        if markers.gene_chrom == chrom and start <= high and end >= low:
            marks += _gene_band(np.clip(markers.gene_span, low, high))
    marks.append(_threshold(view, x, needed)._replace(label=""))
    marks += linkage_dots(x, heights, scans.linkage(design, lead, columns))
    if members:
        marks.append(Marks("rings", x[in_set], heights[in_set], INK, 5.5, "credible set"))
    own = columns == lead
    marks.append(Marks("diamonds", x[own], heights[own], LEAD_COLOUR, 6.5, "lead"))
    return Panel(" ", axis, _height_axis(heights, needed), marks)


def linkage_dots(x: Floats, heights: Floats, r2: Floats) -> list[Marks]:
    """Markers in the colours of their `r2` with one of them."""
    classes, marks = np.digitize(r2, LINKAGE_EDGES[1:-1]), []
    for number, (least, most) in enumerate(pairwise(LINKAGE_EDGES)):
        own, label = classes == number, f"{least}+" if least else f"LD r² under {most}"
        marks.append(Marks("dots", x[own], heights[own], LINKAGE_COLOURS[number], 4, label))
    return marks


def _extent(
    markers: MarkerMap, lead: int, columns: Indices, members: Indices
) -> tuple[float, float]:
    """The ends of a locus's region. `columns` are those of its chromosome, by position."""
    pos, place = markers.pos[columns], int(np.flatnonzero(columns == lead)[0])
    steps = STEPS[markers.unit] if markers.chrom[lead] else np.inf
    core = markers.pos[np.append(members, lead)]
    flank = max(FLANK_STEPS / steps, np.ptp(core) / 4)
    low = min(max(core.min() - flank, pos[0]), pos[max(place - FLANK_MARKERS, 0)])
    high = max(min(core.max() + flank, pos[-1]), pos[min(place + FLANK_MARKERS, len(pos) - 1)])
    start, end = markers.gene_span
    is_near = start <= high + GENE_STEPS / steps and end >= low - GENE_STEPS / steps
    if markers.chrom[lead] == markers.gene_chrom and is_near:
        low, high = min(low, end), max(high, start)
    return float(low), float(high)


def _gene_band(ends: Floats) -> list[Marks]:
    return [Marks("bands", ends, ends, GENE_COLOUR, 1.5, "gene")]


def _threshold(view: GeneView, x: Floats, needed: Floats) -> Marks:
    """A line through the points at which the threshold changes."""
    order = np.argsort(x, kind="stable")
    changes = np.diff(needed[order]) != 0
    kept = order[np.append(True, changes) | np.append(changes, True)]
    label = f"{100 * view.analysis.options.alpha:g}% threshold for one marker"
    return Marks("dashes", x[kept], needed[kept], GREY, 0.9, label)


def _height_axis(heights: Floats, needed: Floats) -> Axis:
    return Axis.between("-log10 p", 0, 1.1 * max(heights.max(), needed.max(), 1.0), 4)
