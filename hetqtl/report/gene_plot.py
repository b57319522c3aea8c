"""One gene's page: its two scans, then a row for each locus.

The loci, their effects and their credible sets are those of the run's tables. The scans and the
genotypes, which no table keeps, come from fitting the gene again.
"""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.api.gene import frame_of
from hetqtl.arrays import indices
from hetqtl.errors import counted
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.tables import gene_row, term_tables
from hetqtl.io.results.schema import GENE_TESTS, REPORTED_FDR, TESTED_COMPONENTS
from hetqtl.io.units import spelt_place
from hetqtl.report import genotype_panels, scan_panels
from hetqtl.report.loci import FIELD_NAMES, effect_remarks
from hetqtl.report.marker_map import MarkerMap
from hetqtl.report.panels import PAGE_WIDTH, Panel, Plot, Row
from hetqtl.report.placed import PlacedRun
from hetqtl.run.replay import GeneView

MOST_LOCI = 6  # more rows would not be read, and AIC selects fifty terms a gene
# In inches: the two scans and the first locus fit on a laptop's screen.
SCAN_HEIGHT, LOCUS_HEIGHT, REGION_WIDTH = 1.55, 2.65, 6.7
LINE_HEIGHT = 0.17  # in inches, of each line of a heading after its first
LONGEST_NAME = 40  # characters of an ID in a heading, which an indel's alleles could overrun

_Tables = tuple[pd.Series, pd.DataFrame, pd.DataFrame]  # a gene's row, its terms and its sets


class GenePlots:
    """Makes the plots of a run's genes."""

    def __init__(self, run: PlacedRun) -> None:
        self.run, self.genes = run, run.genes[run.genes["status"] == "ok"].set_index("gene")
        self.term_rows, self.set_rows = (t.groupby("gene").indices for t in (run.terms, run.sets))

    def of(self, view: GeneView) -> Plot:
        """The plot of a gene that has been fitted again."""
        run = self.run
        row, terms, sets = (self._stored if view.name in self.genes.index else _fresh)(view)
        markers = MarkerMap.of(view, run, row["chrom"])
        loci = [each for each in terms.itertuples() if each.component != "outlier"]
        page = _Page(view, markers, loci, sets, _unnamed_allele(run))
        ends = run.ends if view.analysis.options.cis_window is None and len(run.ends) > 1 else {}
        rows = [*page.overviews(ends), *(page.locus_rows() or [page.best_marker()])]
        return Plot(view.name, [_tests_in_words(view, row), *page.notes()], rows)

    def _stored(self, view: GeneView) -> _Tables:
        terms, sets = (rows.get(view.name, []) for rows in (self.term_rows, self.set_rows))
        return self.genes.loc[view.name], self.run.terms.iloc[terms], self.run.sets.iloc[sets]


def _fresh(view: GeneView) -> _Tables:
    """For a gene of the inputs that the run did not fit. It has no q-values."""
    labels = RowLabels(view.samples, view.span, view.covariates)
    parts = [gene_row(view.analysis), *term_tables(view.analysis, labels)]

    genes, terms, sets = (frame_of(parts, t) for t in ("genes", "coefficients", "credible_sets"))
    row = genes.assign(chrom=view.span.chrom if view.span else "").iloc[0]
    return row, terms if view.analysis.options.entry.selects else terms[:0], sets


def _tests_in_words(view: GeneView, row: pd.Series) -> str:
    tests = [
        f"{FIELD_NAMES[name]} test: "
        + ", ".join(f"{k} = {row[f'{k}_{name}']:.2g}" for k in "pq" if pd.notna(row[f"{k}_{name}"]))
        + "."
        for name in GENE_TESTS
        if not pd.isna(row[f"p_{name}"])
    ]
    samples, options = counted(view.analysis.gene.n, "sample"), view.analysis.options
    return " ".join([*tests, f"{samples}, {options.method} with --tune {options.rule}."])


def _unnamed_allele(run: PlacedRun) -> str:
    """Which allele an effect counts, in words that need no name for it."""
    if run.info.options.coding == "genotypic":
        return "the minor one"
    codings = [each["coding"] or "" for each in run.info.reading if each["option"] == "--markers"]
    if codings and "/" in codings[0]:
        return f"the one coded {codings[0].rpartition('/')[2]}"
    return "the one that the genotypes count"


class _Page:
    def __init__(
        self, view: GeneView, markers: MarkerMap, loci: list[Any], sets: pd.DataFrame, unnamed: str
    ) -> None:
        self.view, self.gene, self.markers, self.sets = view, view.analysis.gene, markers, sets
        self.unnamed = unnamed
        self.count = len({(locus.component, locus.term) for locus in loci})
        self.columns = {locus.term: markers.column_of(locus.term) for locus in loci}
        refitted = (locus for locus in loci if not np.isnan(locus.estimate))
        found = [locus for locus in refitted if self.columns[locus.term] is not None]
        self.loci = sorted(found, key=lambda locus: (_fails(locus), -locus.neg_log10_p))
        self.shown = _first_of_each(self.loci)

    def _columns(self, loci: list[Any], component: str) -> np.ndarray:
        return np.array([self.columns[x.term] for x in loci if x.component == component], np.intp)

    def notes(self) -> list[str]:
        notes = []
        if count := self.gene.streamed_terms:
            notes.append(f"The scans show only the best regions of {count:,} markers.")
        unplaced = self.markers.chrom[self.markers.tested] == ""
        if unplaced.any() and not unplaced.all():
            notes.append(f"The scans omit {counted(unplaced.sum(), 'marker')} without a position.")
        analysis = self.view.analysis
        weighs = analysis.options.entry.models_variance and len(analysis.fit.variance_terms)
        if weighs and len(self._columns(self.shown, "mean")):
            notes.append("The regions of eQTLs weight each sample by its fitted variance.")
        if len(self.shown) < self.count:
            notes.append(f"Loci shown: {len(self.shown)} of the {self.count:,} in the tables.")
        return notes

    def overviews(self, ends: dict[str, float]) -> list[Row]:
        panels = [
            scan_panels.overview(
                self.view, self.markers, name, self._columns(self.loci, name), ends
            )
            for name in ("mean", "variance")
            if getattr(self.view.analysis.tests, name)
        ]
        return [Row([panel], [PAGE_WIDTH], SCAN_HEIGHT) for panel in panels]

    def _expression(self, column: int) -> np.ndarray:
        terms = self.gene.design.term[self._columns(self.loci, "mean")]
        estimates = np.array([locus.estimate for locus in self.loci if locus.component == "mean"])
        return genotype_panels.adjusted_expression(self.gene, terms, estimates, column)

    def _named(self, column: int) -> str:
        markers = self.markers
        name, chrom = markers.names[column][:LONGEST_NAME], markers.chrom[column]
        return name + f" at {spelt_place(chrom, markers.pos[column], markers.unit)}" * bool(chrom)

    def _alleles(self, column: int) -> str:
        if not self.gene.are_genotypes:
            return ""
        effect, other = genotype_panels.alleles(self.gene, column)
        if not effect:
            return f"Effect allele not named in the inputs: {self.unnamed}"
        return f"Effect allele {effect}" + f", other allele {other}" * bool(other)

    def locus_rows(self) -> list[Row]:
        return [self._locus_row(x, self.shown[:place]) for place, x in enumerate(self.shown)]

    def _locus_row(self, locus: Any, before: list[Any]) -> Row:
        column, component = self.columns[locus.term], locus.component
        assert column is not None
        y, earlier = self._expression(column), self._columns(before, component)
        kind, credible = FIELD_NAMES[component], ""
        heading = f"{kind} {len(earlier) + 1}: {self._named(column)}"
        if component == "gxe":
            panels = [genotype_panels.by_genotype_and_environment(self.gene, column, y)]
            heading += f", {locus.estimate:+.3g} ± {locus.se:.2g} (SE) with {locus.environment}"
        else:
            panels = [genotype_panels.by_genotype(self.gene, column, y, locus)]
        if not pd.isna(locus.variance_class):
            heading += f", of class {locus.variance_class}"
        if component != "gxe" and (result := getattr(self.view.analysis.tested_fit, component)):
            own = (self.sets["component"] == component) & (self.sets["locus"] == locus.term)
            members = self.sets["term"][own].tolist()
            panels.insert(
                0, scan_panels.region(self.view, self.markers, result, column, earlier, members)
            )
            given = {1: " 1", 2: "s 1 and 2"}.get(len(earlier), f"s 1 to {len(earlier)}")
            heading += f", given {kind}{given}" * bool(len(earlier))
            if members:
                top = self.sets["probability"][own].max()
                credible = f"Credible set of {counted(len(members), 'marker')}, top PIP {top:.2g}"
        heading += ". Does not pass the 5% FDR" * _fails(locus)
        remarks = "; ".join(effect_remarks(locus))
        facts = ". ".join(filter(None, [self._alleles(column), credible]))
        return _headed(panels, heading, facts, remarks[:1].upper() + remarks[1:])

    def best_marker(self) -> Row:
        result = self.view.analysis.tests.mean
        column = int(self.gene.design.columns[result.lead])
        panels = [
            scan_panels.region(self.view, self.markers, result, column, indices(), []),
            genotype_panels.by_genotype(self.gene, column, self._expression(column), None),
        ]
        heading = f"Best marker for the mean: {self._named(column)}"
        heading += ". No locus was selected" * (not self.count)
        return _headed(panels, heading, self._alleles(column))


def _headed(panels: list[Panel], *lines: str) -> Row:
    """A locus's row, under those of the `lines` that are not empty."""
    heading = "\n".join(filter(None, lines))
    widths = [REGION_WIDTH, PAGE_WIDTH - REGION_WIDTH] if panels[1:] else [PAGE_WIDTH]
    return Row(panels, widths, LOCUS_HEIGHT + LINE_HEIGHT * heading.count("\n"), heading)


def _fails(locus: Any) -> bool:
    """False in a gene that has no q-values, such as one that the run left out."""
    return bool(pd.notna(locus.q_gene) and not locus.q_locus < REPORTED_FDR)


def _first_of_each(loci: list[Any]) -> list[Any]:
    """The first MOST_LOCI, taken from the components in turn so that none is crowded out."""
    seen: dict[str, list[str]] = {}
    turns = []
    for place, locus in enumerate(loci):
        if locus.term not in (own := seen.setdefault(locus.component, [])):
            turns.append((_fails(locus), len(own), place))
            own.append(locus.term)
    kept = [loci[place] for place in sorted(turn[2] for turn in sorted(turns)[:MOST_LOCI])]
    return sorted(kept, key=lambda x: (_fails(x), TESTED_COMPONENTS.index(x.component)))
