"""Progress and summaries, on standard error."""

import contextlib
import io
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetqtl.errors import InputError, counted, import_extra
from hetqtl.io.limits import SECONDS_BETWEEN_REPORTS
from hetqtl.run.reporter import Reporter

if TYPE_CHECKING:
    from hetqtl.run.info import RunInfo
    from hetqtl.settings import File

LOCUS_NAMES = {"mean": ("eQTL",), "variance": ("vQTL",)}  # by the gene test
GENES_NAMED = 10  # of those that colocalise, to keep the summary on one screen


class _Expendable(io.FileIO):
    def write(self, content: Any) -> int:
        with contextlib.suppress(OSError):
            return super().write(content) or len(content)
        return len(content)


def open_messages() -> None:
    """Send the package's log to standard error, and drop whatever cannot be written there.

    A run must outlive a terminal that has gone, or a log on a full disk.
    """
    # A closed stream's number would go to the next file opened, and with it the libraries' output.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    if sys.stderr is sys.__stderr__:
        stream = io.BufferedWriter(_Expendable(2, "w", closefd=False))
        encoding = getattr(sys.stderr, "encoding", None)
        sys.stderr = io.TextIOWrapper(stream, encoding, "backslashreplace", line_buffering=True)
    log = logging.getLogger("hetqtl")
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO)


def say(message: str) -> None:
    """Write a line on standard error, which leaves standard output to results."""
    print(message, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """A time in the unit that reads best."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class ConsoleReporter(Reporter):
    """Shows a progress bar on a terminal, and plain lines in a log."""

    def say(self, message: str) -> None:
        say(message)

    @contextlib.contextmanager
    def progress(self, done: int, total: int, unit: str) -> Iterator[Callable[[], None]]:
        unit = re.sub(r"s\b", "", unit, count=1) if total == 1 else unit
        if not sys.stderr.isatty():
            yield _PlainLines(done, total, unit).advance
            return
        from rich import progress
        from rich.console import Console

        columns = (progress.BarColumn(), progress.MofNCompleteColumn(), unit)
        with progress.Progress(
            *columns, progress.TimeRemainingColumn(), "left", console=Console(stderr=True)
        ) as bar:
            task = bar.add_task(unit, total=total, completed=done)
            yield lambda: bar.advance(task)


class _PlainLines:
    def __init__(self, done: int, total: int, unit: str) -> None:
        self.first = self.done = done
        self.total, self.unit = total, unit
        self.started = self.said = time.monotonic()

    def advance(self) -> None:
        self.done += 1
        now = time.monotonic()
        # Lines thin out as a run goes on, to keep a long job's log short.
        due = now - self.said >= max(SECONDS_BETWEEN_REPORTS, (now - self.started) / 10)
        if due or self.done == self.total:
            left = (now - self.started) / (self.done - self.first) * (self.total - self.done)
            say(f"{self.done:,} of {self.total:,} {self.unit}, {duration(left)} left")
            self.said = now


def dropped_lines(dropped: dict[str, dict[str, int]]) -> list[str]:
    """A line for each kind of thing that was left out, with the counts by reason."""
    return [
        f"{kind.capitalize()} left out: "
        + "; ".join(f"{n:,} {why}" for why, n in counts.items())
        + "."
        for kind, counts in dropped.items()
        if counts
    ]


def _counts_by_locus(summary: dict[str, int]) -> bool:
    """Releases before q_locus, which also lacked this class, counted the passing genes' loci."""
    return "interaction_terms" in summary


def variance_classes(summary: dict[str, int]) -> str:
    """Empty for a run without variance loci, or from before they had classes."""
    from hetqtl.io.results.schema import VARIANCE_CLASSES  # here, so that --help does without numpy

    classes = [name for name in VARIANCE_CLASSES if f"{name}_terms" in summary]
    if not any(summary[f"{name}_terms"] for name in classes):
        return ""
    every, passing = (
        ", ".join(f"{summary[f'{name}_terms{which}']:,} {name}" for name in classes)
        for which in ("", "_passing")
    )
    where = "At" if _counts_by_locus(summary) else "In the genes at"
    return f"vQTLs by class: {every}. {where} 5% FDR: {passing}."


def _findings(title: str, test: str, summary: dict[str, int], has_loci: bool) -> str:
    genes = f"{title}: {counted(summary[f'{test}_genes'], 'gene')}"
    component = "mean" if test == "dependence" else test
    line = f"{genes} at 5% FDR"
    if not has_loci:
        return f"{line}."
    # The first releases did not count the loci that pass.
    if (passing := summary.get(f"{component}_terms_passing")) is not None:
        loci = counted(passing, *LOCUS_NAMES.get(test, ("locus", "loci")))
        by_locus = _counts_by_locus(summary)
        line = f"{genes} and {loci} at 5% FDR" if by_locus else f"{line}, with {loci}"
    return f"{line}; {counted(summary[f'{component}_terms'], 'marker')} selected in all genes."


def summarise(info: "RunInfo", folder: object) -> None:
    """Say what a finished run found and left out."""
    summary, options, entry = info.summary, info.options, info.options.entry
    for line in dropped_lines(info.dropped):
        say(line)
    say("Genes: {ok:,} fitted, {skipped:,} skipped, {failed:,} failed.".format(**summary))
    is_model_free = "dependence_genes" in summary
    say(_findings("Mean", "mean", summary, entry.selects and not is_model_free))
    if is_model_free:
        say(_findings("Any dependence", "dependence", summary, True))
    if not entry.samples_extremes:  # which leaves no honest test of the variance
        say(_findings("Variance", "variance", summary, entry.selects_variance))
    if options.interaction is not None:
        say(_findings(f"Interaction with {options.interaction}", "gxe", summary, True))
    if "groups" in summary:
        say(
            f"Groups: of {summary['groups']:,}, {counted(summary['mean_groups'], 'passes', 'pass')}"
            f" 5% FDR for the mean and {summary['variance_groups']:,} for the variance."
        )
    if classes := variance_classes(summary):
        say(classes)
    if info.samples_note:
        say(info.samples_note)
    if info.fdr_note:
        say(info.fdr_note)
    for warning in info.warnings:
        say(f"Warning: {warning}")
    if summary["outliers"]:
        given = "value was given a variance of its", "values were given a variance of their"
        say(f"Outliers: {counted(summary['outliers'], *given)} own.")
    if summary["not_converged"]:
        stalled = counted(summary["not_converged"], "fit")
        say(f"Warning: {stalled} did not converge; see 'converged'.")
    if summary["failed"]:
        say("Warning: some genes failed; see 'message'. The same command tries them again.")
    if options.rule != "calibrated" and entry.selects:
        say(f"Note: --tune {options.rule} also selects markers from noise; filter on q_locus.")
    if info.versions_note:
        say(f"Note: {info.versions_note}")
    unit = info.position_unit
    say(f"Results are in {folder}" + f", with positions in {unit}" * (unit != "bp") + ".")


def summarise_later(info: "RunInfo", folder: "File") -> None:
    """Say what a command that follows a run has found."""
    summary = info.summary
    say("Genes: {ok:,} done, {skipped:,} skipped, {failed:,} failed.".format(**summary))
    if "convincing" in summary:
        pairs = counted(summary["compared"], "pair")
        say(
            f"Compared {pairs} of a locus and a GWAS: {summary['convincing']:,} with pp_h4 over "
            f"0.8, and {summary['passing']:,} of those at a locus that passes 5% FDR."
        )
        if summary["passing"]:
            _show_colocalised(Path(folder))
    if "predicted" in summary:
        say(f"predictdb.db has the {counted(summary['predicted'], 'gene')} that can be predicted.")
    if "sets" in summary:
        say(f"Wrote {counted(summary['pairs'], 'pair')} and {counted(summary['sets'], 'set')}.")
    if "contexts" in summary:
        for title, tests in (
            ("Mean", ("mean", "differs")),
            ("Variance", ("variance", "variance_differs")),
        ):
            passing, differing = (summary[f"{test}_genes"] for test in tests)
            say(
                f"{title}: {counted(passing, 'gene')} at 5% FDR in {summary['contexts']} contexts "
                f"together. The effects differ in {differing:,}."
            )
    if "loci_proxy" in summary:
        _show_replication(summary, Path(folder))
    for warning in info.warnings:
        say(f"Warning: {warning}")
    say(f"Results are in {folder}.")


def _show_colocalised(folder: Path) -> None:
    from hetqtl.downstream.coloc import colocalised

    rows = colocalised(folder)[["gene", "component", "locus", "gwas", "pp_h4", "overlap"]]
    print(rows.head(GENES_NAMED).to_string(index=False, float_format="{:.3f}".format), flush=True)
    more = "coloc.tsv has the rest. " * (len(rows) > GENES_NAMED)
    say(f"{more}hetqtl plot with the same --gwas draws these genes.")


def _show_replication(summary: dict[str, int], folder: Path) -> None:
    from hetqtl.io.results.files import read_table

    say(
        "Loci: {loci_ok:,} tested at their own marker, {loci_proxy:,} at a proxy, {loci_absent:,} "
        "absent, {loci_skipped:,} skipped; 'message' says why.".format(**summary)
    )
    kinds = read_table(folder, "replication_summary", "tsv")
    print(kinds.to_string(index=False, float_format="{:.2f}".format, na_rep="NA"), flush=True)
    say("A locus is replicated if its p-value is under 0.05, with the source's sign.")
    try:
        import_extra("matplotlib", "report", "The figure of the effects")
    except InputError as lacking:
        return say(str(lacking))
    from hetqtl.report.replication_plot import effects_figure
    from hetqtl.report.style import save

    save(effects_figure(read_table(folder, "replication", "tsv")), folder / "replication.png")


def print_medians(info: "RunInfo", folder: Path) -> None:
    """Print each method's medians in a finished evaluation."""
    from hetqtl.run.evaluation import overall_medians, overall_sharing

    print(overall_medians(folder).to_string(index=False, float_format="{:.4g}".format))
    say(f"Medians across genes are above; each gene's are in {folder}.")
    for row in overall_sharing(folder).itertuples():
        loci = counted(row.loci, f"{row.component} locus", f"{row.component} loci")
        say(f"{row.method} selects {loci}, of which {row.other_method} shares {row.shared:,}.")
    if failures := info.summary["failed"]:
        say(f"Warning: {counted(failures, 'fit')} failed; see 'message' in splits.tsv.")
