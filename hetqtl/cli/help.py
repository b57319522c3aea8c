"""Help in groups, as plain text: drawing panels would double the time that `--help` takes."""

from typing import Any

from typer.core import TyperCommand

from hetqtl.options import CIS, MARKERS, MODEL, SPECIFIC, TUNING
from hetqtl.settings import COMPARISON, EXECUTION, INPUT, OUTPUT, SUBSETS

ORDER = (
    "Arguments",
    INPUT,
    COMPARISON,
    MODEL,
    CIS,
    OUTPUT,
    TUNING,
    MARKERS,
    SUBSETS,
    EXECUTION,
    SPECIFIC,
)


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {group: [] for group in ORDER}
        for parameter in self.get_params(ctx):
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
