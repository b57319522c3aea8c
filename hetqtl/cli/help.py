"""Help in groups, as plain text: drawing panels would double the time that `--help` takes."""

from typing import Any

from typer.core import TyperCommand

from hetqtl.cli.repeats import check_repeats
from hetqtl.options import CIS, MARKERS, MODEL, PENALTY, READING, SPECIFIC, TUNING
from hetqtl.settings import COMPARISON, EXECUTION, INPUT, OUTPUT, SUBSETS

FIRST_RUN = "What most studies need"
FIRST_OPTIONS = (
    "genes", "markers", "covariates", "gene_positions", "marker_positions", "cis_window",
    "transform", "hidden_factors", "kinship", "maf", "config", "out",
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
    """A command whose help is in groups, and which drops no value without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        check_repeats(self.params, args)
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
