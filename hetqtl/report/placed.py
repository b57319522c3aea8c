"""A finished run's tables, with its own positions or with some that were given afterwards."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hetqtl.api.runs import Run
from hetqtl.arrays import Floats
from hetqtl.errors import InputError, examples
from hetqtl.io.inputs.position_tables import read_positions
from hetqtl.io.rules import Rules
from hetqtl.io.tables.positions import Span
from hetqtl.io.units import BASE_PAIRS, STEPS, are_comparable
from hetqtl.prepare.load.chromosomes import spellings
from hetqtl.run.info import RunInfo


@dataclass(frozen=True)
class PlacedRun:
    """The tables that a report or a plot shows. Their positions are in `unit`."""

    info: RunInfo
    genes: pd.DataFrame
    terms: pd.DataFrame  # the coefficients; none for a method that keeps every marker
    sets: pd.DataFrame  # the credible sets
    unit: str
    ends: dict[str, float]  # the last marker's position on each chromosome
    given_markers: pd.DataFrame | None = None  # chrom and pos by marker, in place of the run's
    given_genes: dict[str, Span] = field(default_factory=dict)

    @property
    def is_cis(self) -> bool:
        """Whether each gene met only the markers around it."""
        return self.info.options.cis_window is not None and self.info.options.decoy is None


def placed_run(
    run: Run, gene_positions: Path | None = None, marker_positions: Path | None = None
) -> PlacedRun:
    """Read a run's tables. A file of positions replaces all of the run's own of that kind."""
    info = RunInfo.of(run.info)
    terms = run.coefficients if info.options.entry.selects else run.coefficients[:0]
    unit, ends = info.position_unit, info.chromosome_ends
    genes, terms, sets = (_known(each, unit) for each in (run.genes, terms, run.credible_sets))
    placed = PlacedRun(info, genes, terms, sets, unit, ends)
    if marker_positions is not None:
        placed = _with_markers(placed, marker_positions)
    if gene_positions is not None:
        placed = _with_genes(placed, gene_positions)
    elif placed.unit != unit and placed.genes["start_site"].notna().any():
        _refuse_other_unit("This run", unit, placed.unit)
        sites = placed.genes["start_site"] * STEPS[unit] / STEPS[placed.unit]
        placed = replace(placed, genes=placed.genes.assign(start_site=sites))
    return _spelt_alike(placed) if gene_positions or marker_positions else placed


def known_positions(positions: Floats, unit: str) -> Floats:
    """With NaN for a negative base pair, by which some maps say that a position is unknown."""
    return np.where((positions < 0) & (unit == BASE_PAIRS), np.nan, positions)


def _known(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """With NaN for an unknown position, and with no chromosome beside it."""
    places = table.columns.intersection(["pos", "start_site", "interval_start", "interval_end"])
    table = table.assign(**{c: known_positions(table[c].astype(float), unit) for c in places})
    own = table["pos" if "pos" in table else "start_site"]
    return table.assign(chrom=table["chrom"].where(own.notna()).fillna(""))


def _with_markers(run: PlacedRun, file: Path) -> PlacedRun:
    loci = run.terms["component"] != "outlier"
    known = _sites(run, run.terms["term"][loci]).unique()
    spans, account = read_positions(file, Rules().of("marker-positions", known))
    if len(known) and spans.keys().isdisjoint(known):
        raise InputError(
            f"--marker-positions lists {examples(spans)}, but the run's loci are "
            f"{examples(known)}. Use the same marker IDs in both."
        )
    unit = account.unit or BASE_PAIRS
    rows = [(span.chrom, span.start / STEPS[unit]) for span in spans.values()]
    markers = _known(pd.DataFrame(rows, list(spans), ["chrom", "pos"]), unit).dropna()
    names = spellings(markers["chrom"].unique(), [], run.info.options.autosomes)[0]
    markers["chrom"] = markers["chrom"].map(names)

    def moved(table: pd.DataFrame, sites: pd.Series) -> pd.DataFrame:
        found = markers.reindex(sites).set_axis(table.index)
        return table.assign(chrom=found["chrom"].fillna(""), pos=found["pos"])

    terms = moved(run.terms, _sites(run, run.terms["term"]).where(loci))
    return replace(
        run,
        terms=terms.assign(interval_start=np.nan, interval_end=np.nan),
        sets=moved(run.sets, _sites(run, run.sets["term"])),
        unit=unit,
        ends=markers.groupby("chrom")["pos"].max().to_dict(),
        given_markers=markers,
    )


def _sites(run: PlacedRun, terms: pd.Series) -> pd.Series:
    """The markers behind these terms, which genotypic coding names with a suffix."""
    if run.info.options.coding == "genotypic":
        return terms.str.replace(":(het|hom)$", "", regex=True)
    return terms


def _with_genes(run: PlacedRun, file: Path) -> PlacedRun:
    names = run.genes["gene"].tolist()
    rules = Rules().of("gene-positions", names, run.unit if run.ends else None)
    spans, account = read_positions(file, rules)
    if spans.keys().isdisjoint(names):
        raise InputError(
            f"--gene-positions lists {examples(spans)}, but the run has {examples(names)}. "
            "Use the same gene IDs in both."
        )
    if run.ends:
        _refuse_other_unit(str(file), account.unit or BASE_PAIRS, run.unit)
    unit, found = run.unit if run.ends else account.unit or BASE_PAIRS, [*map(spans.get, names)]
    genes = run.genes.assign(
        chrom=[span.chrom if span else "" for span in found],
        start_site=[span.start_site / STEPS[unit] if span else np.nan for span in found],
    )
    return replace(run, genes=genes, unit=unit, given_genes=spans)


def _refuse_other_unit(source: str, of_genes: str, of_markers: str) -> None:
    if not are_comparable(of_genes, of_markers):
        raise InputError(
            f"{source} has the genes in {of_genes}, but the markers are in {of_markers}. "
            "Give --gene-positions and --marker-positions in one unit."
        )


def _spelt_alike(run: PlacedRun) -> PlacedRun:
    """With the genes' chromosomes named as the markers' are."""
    own = run.genes["chrom"].unique()
    names = spellings(run.ends, own, run.info.options.autosomes)[1]
    if run.ends and names and run.ends.keys().isdisjoint(names.values()):
        raise InputError(
            f"Genes and markers share no chromosome: the genes are on {examples(sorted(names), 8)} "
            f"and the markers on {examples(sorted(run.ends), 8)}. Name them alike."
        )
    return replace(run, genes=run.genes.assign(chrom=run.genes["chrom"].map(names).fillna("")))
