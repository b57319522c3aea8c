"""The `hetqtl` command. Nothing numerical is imported until a command runs."""

import atexit
import contextlib
import gc
import io
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from hetqtl.cli import following, mapping, studying, viewing
from hetqtl.cli.help import GroupedCommand
from hetqtl.cli.messages import open_messages, say
from hetqtl.errors import InputError, RunError
from hetqtl.grants import MB, address_space, is_lack_of_memory
from hetqtl.version import VERSION

RESUME = " Finished genes are kept; the same command resumes."
RESUMABLE = {"fit", "evaluate", "coloc", "weights", "export", "replicate", "combine"}
FILES = "--genes expression.tsv --markers genotypes.tsv"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=f"Example: hetqtl fit {FILES}",
)
for command, example in (
    (mapping.fit, f"{FILES} --covariates covariates.tsv --out results"),
    (mapping.check, FILES),
    (mapping.merge, "results"),
    (viewing.report, "results --shuffled results-shuffled"),
    (viewing.plot, "results --gene YNL145W --format pdf"),
    (following.coloc, "results --gwas height.fastGWA.gz"),
    (following.weights, "results"),
    (following.export, "results --out catalogue"),
    (following.replicate, "second-cohort --loci first-cohort"),
    (following.combine, "liver=results-liver blood=results-blood --out both"),
    (studying.evaluate, f"{FILES} --compare hhr:bic --compare lasso:cv"),
    (studying.simulate, "eqtl --set genes=100 --out simulated"),
    (mapping.methods, ""),
):
    epilog = f"Example: hetqtl {command.__name__} {example}"
    app.command(command.__name__, cls=GroupedCommand, epilog=epilog)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hetqtl {VERSION}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version"),
    ] = False,
) -> None:
    """Map the markers that affect the mean (eQTLs) and the variance (vQTLs) of expression."""


class _Stopped(BaseException):
    """Not an Exception, which a worker would record as the failure of a gene."""


def _stop(number: int, _: FrameType | None) -> None:
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_IGN)  # the clean-up is brief, and must not be cut short
    raise _Stopped(signal.Signals(number).name)


def _leave_at_once(succeeded: list[bool]) -> None:
    """Skip taking the interpreter and its libraries apart, which is a fair part of a short run."""
    if any(succeeded):
        with contextlib.suppress(OSError, AttributeError):  # Python deals with a lost output
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(0)


def main() -> None:
    """Run the command line, and turn each expected error into a message and an exit status."""
    open_messages()
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ[variable] = "1"
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ID that the locale cannot spell
    gc.set_threshold(10_000)  # or Python searches the libraries' objects for cycles many times
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or Typer looks through every package
    succeeded: list[bool] = []
    atexit.register(_leave_at_once, succeeded)  # first, so that it runs after the other clean-ups
    resume = RESUME * (not RESUMABLE.isdisjoint(sys.argv[1:2]))
    named = [each for each in app.registered_commands if [each.name] == sys.argv[1:2]]
    app.registered_commands = named or app.registered_commands  # Typer would build them all
    try:
        app(prog_name="hetqtl")
    except Exception as error:
        if is_lack_of_memory(error):
            limit = address_space()
            within = f", of which ulimit -v allows {limit / MB:,.0f} MB" if limit else ""
            error = RunError(f"ran out of memory{within}. Ask for more, or use fewer --jobs")
        if isinstance(error, OSError):
            place = f"{error.filename}: " if error.filename else ""
            error = RunError(f"{place}{error.strerror or error}")
        if not isinstance(error, InputError | RunError):
            raise
        say(f"Error: {error}" + f".{resume}" * isinstance(error, RunError))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as end:
        succeeded.append(not end.code)
        raise
    except _Stopped as stop:
        say(f"Stopped by {stop}.{resume}")
        sys.exit(1)
    finally:
        gc.freeze()  # else Python spends a third of a second collecting the compiler's objects
