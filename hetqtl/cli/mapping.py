"""The commands that map genes: fit, check, merge and methods."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hetqtl.catalog import CATALOG
from hetqtl.cli.imports import quick_imports
from hetqtl.cli.messages import (
    ConsoleReporter,
    dropped_lines,
    duration,
    print_medians,
    summarise,
    summarise_later,
)
from hetqtl.cli.parameters import among, given_values, specs_of, with_options
from hetqtl.errors import counted
from hetqtl.grants import MB
from hetqtl.options import Options, flag
from hetqtl.settings import Execution, Inputs

if TYPE_CHECKING:
    from hetqtl.run.folder import Outputs

RunDir = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="The --out of a run")]
RUN_OPTIONS = specs_of(Inputs, Options, Execution)


def _settings(given: dict[str, Any]) -> tuple[Inputs, Options, Execution]:
    values = given_values(given, RUN_OPTIONS)
    options = Options(**among(Options, values))
    options.refuse_unused(values)
    inputs, execution = Inputs(**among(Inputs, values)), Execution(**among(Execution, values))
    from hetqtl.prepare.load.interaction_file import with_interaction_file

    return *with_interaction_file(inputs, options), execution


@with_options(RUN_OPTIONS)
def fit(**given: Any) -> None:
    """Map eQTLs and vQTLs: the markers that affect each gene's mean and variance."""
    with quick_imports():
        inputs, options, execution = _settings(given)
        from hetqtl.run.driver import run
        from hetqtl.run.fit import FitJob

    if info := run(FitJob(options), inputs, execution, ConsoleReporter()):
        summarise(info, execution.out)
        raise typer.Exit(1 if info.summary["failed"] else 0)


@with_options(RUN_OPTIONS)
def check(**given: Any) -> None:
    """Show what fit would read, match, drop and cost. It writes no results."""
    with quick_imports():
        settings = _settings(given)
        from hetqtl.run.pilot import MOST_SECONDS
        from hetqtl.run.preview import preview

    seen = preview(*settings)
    least, median, most = seen.markers_per_gene
    timing, megabytes = seen.timing, seen.needs.bytes_for(seen.jobs) / MB
    is_lower_bound = timing.was_interrupted and not timing.genes
    wait, hours = timing.once + timing.spread / seen.jobs, (timing.once + timing.spread) / 3600
    lines = [
        *seen.notes,
        f"Matched: {counted(seen.n_samples, 'sample')}, {counted(seen.n_genes, 'gene')}.",
        f"Markers a gene, before filters: {median:,}"
        + f" ({least:,} to {most:,})" * (least < most)
        + ".",
        *dropped_lines(seen.dropped),
        f"A trial was stopped after {duration(MOST_SECONDS)} with no gene finished, so the time "
        "below is only a lower bound, and the run may take far longer."
        if is_lower_bound
        else f"Timed: {counted(timing.genes, 'gene')}.",
        f"Expected, {'at least' if is_lower_bound else 'roughly'}: {duration(wait)} with --jobs "
        f"{seen.jobs} ({hours:.2g} core-hours), and {megabytes:,.0f} MB of memory in all.",
    ]
    print("\n".join(lines), flush=True)
    for warning in seen.warnings:
        ConsoleReporter().warn(warning)


def merge(
    run_dir: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="The --out of the shards, or of each")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the results (default the first)")
    ] = None,
) -> None:
    """Join the shards of any command, and compute FDR over all of a run's genes."""
    from hetqtl.run.folder import EVERY_OUTPUT, FIT, RunFolder
    from hetqtl.run.gathering import gather

    out = out or run_dir[0]
    if {*run_dir} != {out}:
        gather(run_dir, out)
    begun = [each for each in EVERY_OUTPUT if RunFolder(out, each).begun()]
    waiting = [each for each in begun if RunFolder(out, each).is_unmerged()]
    # What follows a fit often shares its folder, and must not make it write its tables again.
    chosen = waiting or ([FIT] if FIT in begun or not begun else begun)
    raise typer.Exit(1 if sum(_merged(outputs, out) for outputs in chosen) else 0)


def _merged(outputs: "Outputs", out: Path) -> int:
    """Merge one command's shards, say what it found, and return how many genes failed."""
    from hetqtl.run.folder import EVALUATION, FIT
    from hetqtl.run.merge import merge as merged

    if outputs is FIT:
        from hetqtl.run.fit import FitJob

        summarise(info := merged(FitJob, out), out)
    elif outputs is EVALUATION:
        from hetqtl.run.evaluation import EvaluationJob

        print_medians(info := merged(EvaluationJob, out), out)
    else:
        from hetqtl.api.downstream import JOBS

        summarise_later(info := merged(JOBS[outputs.info], out), out)
    return info.summary["failed"]


def methods() -> None:
    """List the methods, when to choose each, and its options."""
    wrapper = textwrap.TextWrapper(100, " " * 4, " " * 6, break_on_hyphens=False)
    for name, entry in CATALOG.items():
        options = [f"--tune {'|'.join(entry.rules)}", *map(flag, entry.penalties + entry.options)]
        options += ["--kinship"] * entry.least_squares
        lines = f"{entry.about}.", f"Choose it when: {entry.use_when}."
        print(name, *map(wrapper.fill, [*lines, f"Options: {', '.join(options)}"]), sep="\n")
