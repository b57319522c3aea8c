"""Help in groups, as plain text: drawing panels would double the time that `--help` takes."""

from itertools import pairwise
from typing import Any

from typer.core import TyperCommand

from hetqtl.errors import InputError, examples
from hetqtl.options import CIS, MARKERS, MODEL, PENALTY, READING, SPECIFIC, TUNING
from hetqtl.settings import COMPARISON, EXECUTION, INPUT, OUTPUT, SUBSETS

FIRST_RUN = "For a first run"
FIRST_OPTIONS = (
    "genes", "markers", "covariates", "gene_positions", "marker_positions", "cis_window",
    "transform", "kinship", "out",
)  # fmt: skip
ORDER = (
    "Arguments",
    FIRST_RUN,
    INPUT,
    COMPARISON,
    MODEL,
    CIS,
    OUTPUT,
    TUNING,
    MARKERS,
    READING,
    SUBSETS,
    EXECUTION,
    SPECIFIC,
    PENALTY,
)


class GroupedCommand(TyperCommand):
    """A command whose help is in groups, and which refuses two files for one option."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for parameter in self.params:
            reads = (parameter.metavar or "").startswith(
                ("FILE", "DIR")
            ) and parameter.name != "out"
            if reads and not parameter.multiple:
                _refuse_repeats(parameter.opts, args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {group: [] for group in ORDER}
        parameters = {parameter.name: parameter for parameter in self.get_params(ctx)}
        for name in FIRST_OPTIONS if "genes" in parameters else ():
            groups[FIRST_RUN] += filter(None, [parameters.pop(name).get_help_record(ctx)])
        for parameter in parameters.values():
            if record := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
                group = getattr(parameter, "rich_help_panel", None) or plain
                groups.setdefault(group, []).append(record)
        for group, records in groups.items():
            if records:
                with formatter.section(group):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.epilog}\n")  # on one line, to be copied


def _refuse_repeats(flags: list[str], args: list[str]) -> None:
    """The parser would keep the last file, and drop the others without a word."""
    words = [part for arg in args for part in (arg.split("=", 1) if arg[:2] == "--" else [arg])]
    files = list(dict.fromkeys(value for flag, value in pairwise(words) if flag in flags))
    if len(files) > 1:
        raise InputError(f"{flags[0]} takes one file, but was given {examples(files)}.")
