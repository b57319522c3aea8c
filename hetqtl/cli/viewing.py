"""The commands that show a finished run: report and plot."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hetqtl.cli.mapping import RunDir
from hetqtl.cli.messages import say
from hetqtl.errors import InputError, counted, import_extra
from hetqtl.version import VERSION

PLOT_FORMATS = ("png", "svg", "pdf")

GenePositions = Annotated[
    Path | None, Option(metavar="FILE", help="The genes' positions, in place of the run's")
]
MarkerPositions = Annotated[
    Path | None, Option(metavar="FILE", help="The markers' positions, in place of the run's")
]
MovedInputs = Annotated[
    Path | None, Option(metavar="DIR", help="Where the run's input files are, if they moved")
]


ById = Annotated[
    bool, Option("--by-id", help="Match the GWAS's variants by ID alone, as across genome builds")
]


def report(
    run_dir: RunDir,
    shuffled: Annotated[
        Path | None, Option(metavar="DIR", help="A --shuffle or --decoy run, to show beside it")
    ] = None,
    gene_positions: GenePositions = None,
    marker_positions: MarkerPositions = None,
    plots: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="Plot up to N top genes, however long it takes; 0 keeps samples' data out",
        ),
    ] = None,
    inputs: MovedInputs = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a report.html that hetqtl did not write")
    ] = False,
) -> None:
    """Write report.html in the folder of a run or of combine: one page that works offline."""
    for module in ("matplotlib", "jinja2"):
        import_extra(module, "report", "hetqtl report")
    from hetqtl.api.runs import load_run
    from hetqtl.report.page import write_report
    from hetqtl.report.placed import placed_run
    from hetqtl.run.folder import COMBINATION, RunFolder

    if RunFolder(run_dir, COMBINATION).begun():
        from hetqtl.report.combination import write_combined_report

        if any(
            each is not None for each in (shuffled, gene_positions, marker_positions, plots, inputs)
        ):
            raise InputError(
                "Only --overwrite has an effect on the report of combine; leave out the rest."
            )
        path, left_out = write_combined_report(run_dir, overwrite)
        return say(
            f"Wrote {path}" + f", without the {left_out:,} weakest genes" * bool(left_out) + "."
        )
    run, control = load_run(run_dir), placed_run(load_run(shuffled)) if shuffled else None
    placed = placed_run(run, gene_positions, marker_positions)
    if plots != 0:
        say("Fitting the top genes again for their plots; --plots 0 leaves them out.")
    path, gallery = write_report(
        run, placed, control, overwrite=overwrite, most_plots=plots, inputs=inputs
    )
    if gallery.trouble:
        say(f"Warning: gene plots are missing. {gallery.trouble}")
    say(f"Wrote {path}, with {counted(len(gallery.plots), 'gene plot')}.")


def _colocalised_genes(run_dir: Path, gwas: list[Path]) -> list[str]:
    if not gwas:
        raise InputError("--gene is needed, unless you give --gwas.")
    from hetqtl.downstream.coloc import colocalised

    files = {path.name for path in gwas}
    rows = colocalised(run_dir).itertuples() if (run_dir / "coloc.tsv").exists() else []
    if not (genes := [row.gene for row in rows if Path(row.gwas).name in files]):
        raise InputError(
            f"{run_dir}: holds no coloc.tsv in which a gene colocalises with that GWAS. Run hetqtl "
            "coloc first, or name a gene with --gene."
        )
    return [*dict.fromkeys(genes)]


def plot(
    run_dir: RunDir,
    gene: Annotated[
        list[str] | None,
        Option(metavar="ID", help="The gene; repeatable. By default, all that colocalise"),
    ] = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="png (default), svg or pdf", show_default=False)
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A folder (default RUN_DIR/plots), or one gene's file"),
    ] = None,
    diagnostics: Annotated[
        bool, Option("--diagnostics", help="Add the residual plots of Daye et al. (2012)")
    ] = False,
    gene_positions: GenePositions = None,
    marker_positions: MarkerPositions = None,
    inputs: MovedInputs = None,
    gwas: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Draw each locus above this GWAS instead; repeatable"),
    ] = None,
    by_id: ById = False,
) -> None:
    """Draw a gene: its scans, the region of each locus, and expression by genotype."""
    gene = gene or _colocalised_genes(run_dir, gwas or [])
    suffix = out.suffix[1:].lower() if out else ""
    is_file = suffix in PLOT_FORMATS
    format = format or (suffix if is_file else "png")
    if format not in PLOT_FORMATS:
        raise InputError(f"--format is {format!r}; choose from {', '.join(PLOT_FORMATS)}.")
    if is_file and (len(gene) > 1 or suffix != format):
        raise InputError(f"--out {out} holds one gene as {suffix}; give a folder instead.")
    if by_id and not gwas:
        raise InputError("--by-id has no effect without --gwas; leave it out.")
    if gwas and (diagnostics or gene_positions or marker_positions):
        raise InputError("--diagnostics and positions have no effect with --gwas; leave them out.")
    import_extra("matplotlib", "report", "hetqtl plot")
    from hetqtl.api.runs import load_run
    from hetqtl.report.diagnostics import cook_weisberg, residuals_against_variance
    from hetqtl.report.drawing import draw
    from hetqtl.report.gene_plot import GenePlots
    from hetqtl.report.placed import placed_run
    from hetqtl.report.style import file_stem, save
    from hetqtl.run.replay import replay

    def write(drawing: Any, name: str, ending: str = "") -> None:
        named = (out or run_dir / "plots") / f"{file_stem(name)}{ending}.{format}"
        save(drawing, path := out if out and is_file else named)
        say(f"Wrote {path}.")

    if gwas:
        from hetqtl.report.coloc_plot import coloc_plots

        for each in coloc_plots(load_run(run_dir), gwas, by_id, gene, inputs):
            write(draw(each), each.title, "-coloc")
        return
    run = placed_run(load_run(run_dir), gene_positions, marker_positions)
    if (version := run.info.program_version) != VERSION:
        say(f"Note: hetqtl {version} made this run. The scans are computed again, and may differ.")
    plots, extras = GenePlots(run), (cook_weisberg, residuals_against_variance) * diagnostics
    for view in replay(run.info, gene, inputs):
        write(draw(plots.of(view), [partial(f, analysis=view.analysis) for f in extras]), view.name)
