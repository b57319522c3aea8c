"""The commands that show a finished run: report and plot."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hetqtl.cli.mapping import RunDir
from hetqtl.cli.messages import say
from hetqtl.errors import InputError, import_extra
from hetqtl.version import VERSION

PLOT_FORMATS = ("png", "svg", "pdf")


def report(
    run_dir: RunDir,
    shuffled: Annotated[
        Path | None, Option(metavar="DIR", help="A --shuffle or --decoy run, to show beside it")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a report.html that hetqtl did not write")
    ] = False,
) -> None:
    """Write report.html in a run's folder: one page that works offline."""
    for module in ("matplotlib", "jinja2"):
        import_extra(module, "report", "hetqtl report")
    from hetqtl.api.runs import load_run
    from hetqtl.report.page import write_report

    run, control = load_run(run_dir), load_run(shuffled) if shuffled else None
    say(f"Wrote {write_report(run, control, overwrite)}.")


def plot(
    run_dir: RunDir,
    gene: Annotated[list[str], Option(metavar="ID", help="The gene to draw; repeatable")],
    format: Annotated[
        str | None, Option(metavar="NAME", help="png (default), svg or pdf", show_default=False)
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A folder (default RUN_DIR/plots), or one gene's file"),
    ] = None,
    inputs: Annotated[
        Path | None, Option(metavar="DIR", help="Where the run's input files are, if they moved")
    ] = None,
) -> None:
    """Draw a gene: expression by genotype, its scans, and its residuals."""
    suffix = out.suffix[1:].lower() if out else ""
    is_file = suffix in PLOT_FORMATS
    format = format or (suffix if is_file else "png")
    if format not in PLOT_FORMATS:
        raise InputError(f"--format is {format!r}; choose from {', '.join(PLOT_FORMATS)}.")
    if is_file and (len(gene) > 1 or suffix != format):
        raise InputError(f"--out {out} holds one gene as {suffix}; give a folder instead.")
    import_extra("matplotlib", "report", "hetqtl plot")
    from hetqtl.api.runs import load_run
    from hetqtl.report.gene_figure import file_stem, gene_figure
    from hetqtl.report.style import save
    from hetqtl.run.replay import replay

    info = load_run(run_dir).info
    if (version := info["program_version"]) != VERSION:
        say(f"Note: hetqtl {version} made this run. A plot fits again, so its loci may differ.")
    for view in replay(info, gene, inputs):
        named = (out or run_dir / "plots") / f"{file_stem(view.name)}.{format}"
        path = out if out and is_file else named
        save(gene_figure(view), path)
        say(f"Wrote {path}.")
