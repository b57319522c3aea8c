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
from hetqtl.options import Options, flag
from hetqtl.settings import INPUT, Execution, Inputs

Command = TypeVar("Command", bound=Callable[..., Any])
_SPECS = {spec.name: spec for kind in (Inputs, Options, Execution) for spec in fields(kind)}
_ALIASES = {
    spec.metadata["alias"]: name for name, spec in _SPECS.items() if "alias" in spec.metadata
}
_METAVARS = {Path: "FILE", int: "N", float: "X", list[str]: "ID", list[float]: "LIST"}


def with_run_options(*leave_out: str) -> Callable[[Command], Command]:
    """Give a command that takes `**given` the options of `fit`. One not given arrives as None."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        config = typer.Option(
            None,
            help="TOML file of options; the command line wins",
            metavar="FILE",
            rich_help_panel=INPUT,
        )
        added = [_parameter(spec) for name, spec in _SPECS.items() if name not in leave_out]
        added.append(_keyword("config", config, Path))
        parameters = own + added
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
    option = typer.Option(
        None,
        *(flag(name) for name in (spec.name, meta.get("alias")) if name),
        help=text,
        metavar=meta.get("metavar") or _METAVARS.get(kind, "" if kind is bool else "NAME"),
        rich_help_panel=meta["group"],
        show_default=False,
    )
    return _keyword(
        spec.name, option, str if isinstance(kind, tuple) or kind == list[float] else kind
    )


def resolve(given: dict[str, Any]) -> tuple[Inputs, Options, Execution]:
    typed = {name: value for name, value in given.items() if value not in (None, [])}
    config = typed.pop("config", None)
    values = (_read_config(config) if config else {}) | typed

    def of(kind: Any) -> Any:
        return kind(
            **{spec.name: values[spec.name] for spec in fields(kind) if spec.name in values}
        )

    options = of(Options)
    options.refuse_unused(values)
    return of(Inputs), options, of(Execution)


def _read_config(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML in UTF-8 ({error}).") from None
    values = {}
    for key, value in content.items():
        name = _ALIASES.get(key, key.replace("-", "_"))
        if name not in _SPECS:
            raise InputError(f"{path}: {key!r} is not an option.{_suggestion(name, _SPECS)}")
        kind = _SPECS[name].metadata["kind"]
        items = value if kind == list[str] and isinstance(value, list) else [value]
        if kind in (Path, str, list[str]) and not all(isinstance(item, str) for item in items):
            raise InputError(f"{path}: {key} is {value!r}; it must be text, in quotes.")
        values[name] = os.path.expanduser(os.path.expandvars(value)) if kind is Path else value
    return values


def _suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), 1)
    return f" Did you mean {close[0].replace('_', '-')!r}?" if close else ""
