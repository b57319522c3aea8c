"""The kinds of trouble that are reported as a message rather than a traceback."""

import importlib
from collections.abc import Iterable
from itertools import islice
from types import ModuleType


class InputError(ValueError):
    """Bad options or input. The message names the file, the place and the fix."""


class RunError(RuntimeError):
    """A run stopped for a reason other than its input. Finished genes are kept."""


class WorkerLost(RunError):
    """A worker process died. The work that it had not handed back can be done again."""


class SkipGene(Exception):
    """One gene cannot be analysed, for the reason given."""


def examples(values: Iterable[object], limit: int = 4) -> str:
    """Quote the first `limit` values for a message, and add "..." if there are more."""
    # Each is cut short, since a misread file can give a whole line as one value.
    shown = [repr(str(value)[:60]) for value in islice(values, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def counted(number: int, one: str, several: str | None = None) -> str:
    """Return a number with the words that agree with it, as in "1 locus" and "1,200 loci".

    `one` is the singular, and `several` is the plural if adding an "s" does not make it.
    """
    return f"{number:,} {one if number == 1 else several or one + 's'}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional `module`, or raise an `InputError` that says how to install it.

    The message names the package's `extra` that provides the module, and the `purpose` it serves.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f"From hetqtl's source folder, run: pip install '.[{extra}]'"
        ) from None
