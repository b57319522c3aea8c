"""Where a gene and the markers that it met lie, for its plot."""

from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Texts
from hetqtl.io.units import STEPS
from hetqtl.report.placed import PlacedRun, known_positions
from hetqtl.run.replay import GeneView


@dataclass(frozen=True)
class MarkerMap:
    """One entry for each column of the gene's design. Positions are in `unit`."""

    names: Texts
    chrom: Texts  # empty for a marker without a position
    pos: Floats  # for such a marker, its number in the file's order
    tested: Flags
    unit: str
    gene_chrom: str  # empty if the gene has no position
    gene_span: tuple[float, float]

    @classmethod
    def of(cls, view: GeneView, run: PlacedRun, gene_chrom: str) -> "MarkerMap":
        """From the inputs that the gene was fitted on again, unless the run was given others."""
        design, steps = view.analysis.gene.design, STEPS[run.unit]
        markers, columns = design.markers, np.arange(len(design.term))
        pos = known_positions(markers.sites.pos[markers.site] / steps, run.unit)
        chrom = np.where(np.isnan(pos), "", markers.sites.chrom[markers.site])
        if run.given_markers is not None:
            found = run.given_markers.reindex(markers.sites.name[markers.site])
            chrom, pos = found["chrom"].fillna("").to_numpy(object), found["pos"].to_numpy(float)
        span = run.given_genes.get(view.name) if run.given_genes else view.span
        return cls(
            np.array(markers.names(columns), dtype=object),
            chrom,
            np.where(chrom == "", markers.site + 1.0, pos),
            design.term >= 0,
            run.unit,
            gene_chrom if span else "",
            (span.start / steps, span.end / steps) if span else (np.nan, np.nan),
        )

    def column_of(self, name: str) -> int | None:
        """None if the gene did not test that term."""
        found = np.flatnonzero((self.names == name) & self.tested)
        return int(found[0]) if len(found) else None

    def along(self, chrom: str) -> Indices:
        """The tested columns on a chromosome, by position."""
        columns = np.flatnonzero((self.chrom == chrom) & self.tested)
        return columns[np.argsort(self.pos[columns], kind="stable")]
