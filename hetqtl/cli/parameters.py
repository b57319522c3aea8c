"""Command-line options built from the settings' declarations, and read back into them."""

import difflib
import inspect
import os
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, Optional, TypeVar

import typer

from hetqtl.errors import InputError
from hetqtl.grants import refuse_small_address_space
from hetqtl.options import READING, flag
from hetqtl.settings import INPUT

Command = TypeVar("Command", bound=Callable[..., Any])
Specs = dict[str, Field[Any]]
_METAVARS = {
    Path: "FILE",
    list[Path]: "FILE",
    int: "N",
    float: "X",
    list[str]: "ID",
    list[float]: "LIST",
}


def specs_of(*kinds: Any, leave_out: Iterable[str] = ()) -> Specs:
    """The fields of these settings classes, by name."""
    return {s.name: s for kind in kinds for s in fields(kind) if s.name not in leave_out}


def with_options(specs: Specs, config: bool = True) -> Callable[[Command], Command]:
    """Give a command that takes `**given` these options. One that is not given arrives as None."""

    def decorate(command: Command) -> Command:
        file = typer.Option(
            None,
            help="TOML file of options; the command line wins",
            metavar="FILE",
            rich_help_panel=INPUT,
        )
        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(_parameter, specs.values())]
        parameters += [_keyword("config", file, Path)] * config
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def _keyword(name: str, option: Any, kind: Any) -> inspect.Parameter:
    optional = Optional[kind]  # noqa: UP045
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=optional
    )


def _parameter(spec: Field[Any]) -> inspect.Parameter:
    meta, kind = spec.metadata, spec.metadata["kind"]
    text = meta["help"] + (f": {', '.join(kind)}" if isinstance(kind, tuple) else "")
    if isinstance(spec.default, str | int | float) and kind is not bool:
        text += f" (default {spec.default})"
    flags = [flag(name) for name in (spec.name, meta.get("alias")) if name]
    if meta.get("negatable"):
        flags[0] += "/" + flag(f"no_{spec.name}")
    option = typer.Option(
        None,
        *flags,
        help=text,
        metavar=meta.get("metavar") or _METAVARS.get(kind, "" if kind is bool else "NAME"),
        rich_help_panel=meta["group"],
        show_default=False,
    )
    return _keyword(
        spec.name,
        option,
        str if isinstance(kind, tuple) or kind in (list[float], int | str) else kind,
    )


def given_values(given: dict[str, Any], specs: Specs) -> dict[str, Any]:
    """What was set, in --config or on the command line."""
    refuse_small_address_space()  # while there is still room to say so
    typed = {name: value for name, value in given.items() if value not in (None, [])}
    config = typed.pop("config", None)
    return (_read_config(config, specs) if config else {}) | typed


def among(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Those of the values that the settings class `kind` has a field for."""
    return {spec.name: values[spec.name] for spec in fields(kind) if spec.name in values}


def _read_config(path: Path, specs: Specs) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML in UTF-8 ({error}).") from None
    aliases = {s.metadata["alias"]: name for name, s in specs.items() if "alias" in s.metadata}
    values = {}
    for key, value in content.items():
        name = aliases.get(key, key.replace("-", "_"))
        positive = specs.get(name.removeprefix("no_"))
        if name not in specs and positive and positive.metadata.get("negatable"):
            name, value = positive.name, not value if isinstance(value, bool) else value
        if name not in specs:
            raise InputError(f"{path}: {key!r} is not an option.{_suggestion(name, specs)}")
        if name in values:
            raise InputError(f"{path}: sets {flag(name)} twice, the second time as {key!r}.")
        kind = specs[name].metadata["kind"]
        takes_lists = kind in (list[str], list[Path]) or name == "genotype_codes"
        items = value if takes_lists and isinstance(value, list) else [value]
        allowed = (str, int, float) if specs[name].metadata["group"] == READING else str
        is_text = kind in (Path, str, list[str], list[Path])
        if is_text and not all(isinstance(item, allowed) for item in items):
            raise InputError(f"{path}: {key} is {value!r}; it must be text, in quotes.")
        if kind in (Path, list[Path]):
            files = [os.path.expanduser(os.path.expandvars(item)) for item in items]
            value = files[0] if kind is Path else files
        values[name] = value
    return values


def _suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), 1)
    return f" Did you mean {close[0].replace('_', '-')!r}?" if close else ""
