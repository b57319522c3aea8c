"""Options that take one value and were given several, of which the parser keeps the last."""

from collections.abc import Iterator, Sequence
from typing import Any

from hetqtl.cli.messages import say
from hetqtl.errors import InputError, examples


def check_repeats(parameters: Sequence[Any], words: Sequence[str]) -> None:
    """Refuse a second input or environment, and warn of any other value that is overridden.

    Scripts rely on the last setting winning, to override defaults of their own.
    """
    given: dict[Any, list[str]] = {}
    for parameter, value in _values(parameters, words):
        given.setdefault(parameter, []).append(value)
    for parameter, values in given.items():
        if parameter.multiple or len(distinct := dict.fromkeys(values)) < 2:
            continue
        name, metavar = parameter.opts[0], parameter.metavar or ""
        if metavar.startswith(("FILE", "DIR")) and name != "--out":
            raise InputError(f"{name} takes one file, but was given {examples(distinct)}.")
        if name == "--interaction":
            raise InputError(
                f"{name} takes one covariate, but was given {examples(distinct)}. "
                "Make a run for each."
            )
        warn_of_overridden(name, values)


def warn_of_overridden(name: str, values: Sequence[str]) -> None:
    """Say that only the last of an option's `values` counts, if they differ."""
    if dropped := dict.fromkeys(value for value in values if value != values[-1]):
        say(
            f"Warning: {name} was given more than once; {values[-1]!r} is used, "
            f"and not {examples(dropped, len(dropped))}."
        )


def _values(parameters: Sequence[Any], words: Sequence[str]) -> Iterator[tuple[Any, str]]:
    """Each option on the command line, with its value. That of a switch is its own spelling."""
    options = (each for each in parameters if each.param_type_name == "option")
    by_flag = {flag: each for each in options for flag in (*each.opts, *each.secondary_opts)}
    remaining = iter(words)
    for word in remaining:
        flag, joined, value = word.partition("=")
        if word == "--":
            return
        if (option := by_flag.get(flag)) and option.is_flag:
            yield option, flag
        elif option:
            yield option, value if joined else next(remaining, "")
