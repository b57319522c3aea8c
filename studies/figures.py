"""The manual's pictures of one simulated gene."""

from hetqtl import load_run
from hetqtl.report.drawing import draw
from hetqtl.report.gene_plot import GenePlots
from hetqtl.report.panels import Plot, Row
from hetqtl.report.placed import placed_run
from hetqtl.run.replay import replay
from studies.workspace import Workspace

GENE = "gene03"  # of the first run, with one eQTL and one vQTL
TITLES = ("An eQTL moves the mean", "A vQTL changes the spread")


def draw_example(workspace: Workspace) -> None:
    run = placed_run(load_run(workspace.results / "demo"))
    (view,) = replay(run.info, [GENE], None)
    plot = GenePlots(run).of(view)
    workspace.figure("gene-plot", draw(plot))
    # The README's first screen has room only for the expression by genotype.
    panels = [
        panel._replace(title=title, x=panel.x._replace(label="Copies of the allele"))
        for panel, title in zip((row.panels[-1] for row in plot.rows[-2:]), TITLES, strict=True)
    ]
    workspace.figure("two-loci", draw(Plot("", [], [Row(panels, [1, 1], 2.2)])))
