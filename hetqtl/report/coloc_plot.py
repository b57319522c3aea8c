"""A gene's scan above a GWAS's, for each of its loci."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr

from hetqtl.api.downstream import coloc_job, inputs_for
from hetqtl.api.runs import Run
from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.coloc import Comparison
from hetqtl.errors import InputError
from hetqtl.inference.fitting.loci import Located
from hetqtl.inference.model.tails import LOG_10
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.units import STEPS
from hetqtl.report import scans
from hetqtl.report.genome import position_axis
from hetqtl.report.loci import FIELD_NAMES
from hetqtl.report.panels import PAGE_WIDTH, Axis, Marks, Panel, Plot, Row
from hetqtl.report.scan_panels import BY_ORDER, LEAD_COLOUR, linkage_dots
from hetqtl.report.style import INK

SCAN_HEIGHT = 2.2  # inches
NOTE = "Colours show LD (r²) with the likeliest shared marker, in the run's samples."
_DIRECTIONS = {1: "the same direction", -1: "opposite directions"}  # by `direction`


def coloc_plots(
    run: Run, gwas: Sequence[Path], by_id: bool, genes: Sequence[str], moved_to: Path | None
) -> Iterator[Plot]:
    """Yield a plot for each gene, with two rows for each pair of a locus and a GWAS."""
    job, inputs = coloc_job(run, gwas, by_id), inputs_for(run, genes, moved_to)
    job.fingerprints(inputs, SharedWork())  # which refuses inputs that have changed
    job, study = job.loaded(inputs, SharedWork())
    study.stage(np.arange(len(study.genes)))
    for name in dict.fromkeys(genes):
        if name not in job.stored.loci:
            raise InputError(f"Gene {name!r} has no locus to compare with a GWAS.")
        number = study.genes.index(name)
        located, comparisons = job.comparisons(study.conditioned(number), number)
        if not (shared := [each for each in comparisons if len(each.shared)]):
            raise InputError(f"Gene {name!r} has no marker in common with the GWAS.")
        yield Plot(
            name, [NOTE], [r for c in shared for r in _rows(located, c, study.genotypes.unit)]
        )


def _rows(located: Located, comparison: Comparison, unit: str) -> list[Row]:
    (component, locus, _), signal, gwas, shared, z, found = comparison
    design, prior = located.gene.design, signal.posterior.prior
    sites, term_of = design.markers.sites, np.zeros(len(design.markers.sites), np.intp)
    term_of[prior.site] = prior.term
    terms, best = term_of[signal.sites], int(np.argmax(sites.name[signal.sites] == found["term"]))
    r2 = scans.linkage(design, design.columns[terms[best]], design.columns[terms])
    x: Floats = sites.pos[signal.sites] / STEPS[unit]
    if np.isnan(x).any():
        axis = Axis.between(BY_ORDER, 0, (x := signal.sites + 1.0).max() + 1)
    else:
        pad, chrom = 0.015 * np.ptp(x), sites.chrom[signal.sites[0]]
        axis = position_axis("Position", chrom, x.min() - pad, x.max() + pad, unit)
    inside = np.isin(
        signal.sites, prior.site[signal.posterior.markers[signal.posterior.credible_set()]]
    )

    def panel(title: str, among: Indices, heights: Floats) -> Panel:
        marks, is_best = linkage_dots(x[among], heights, r2[among]), among == best
        marks.append(
            Marks(
                "rings", x[among][inside[among]], heights[inside[among]], INK, 5.5, "credible set"
            )
        )
        marks.append(
            Marks("diamonds", x[among][is_best], heights[is_best], LEAD_COLOUR, 6.5, found["term"])
        )
        return Panel(
            title, axis, Axis.between("-log10 p", 0, 1.1 * max(heights.max(), 1), 4), marks
        )

    model, own = next(p for p in located.parts(component) if signal.posterior.locus in p[1].terms)
    heights = scans.conditional_scan(model, own.terms[own.terms != signal.posterior.locus], terms)
    heading = f"{FIELD_NAMES[component]} {locus}: PP.H4 {found['pp_h4']:.2f}"
    heading += f", in {_DIRECTIONS[found['direction']]}" if "direction" in found else ""
    upper = panel("The gene, beside its other loci", np.arange(len(x)), heights)
    lower = panel(gwas, shared, -(np.log(2) + log_ndtr(-np.abs(z))) / LOG_10)
    lower = lower._replace(marks=[marks._replace(label="") for marks in lower.marks])
    return [
        Row([upper], [PAGE_WIDTH], SCAN_HEIGHT, heading),
        Row([lower], [PAGE_WIDTH], SCAN_HEIGHT),
    ]
