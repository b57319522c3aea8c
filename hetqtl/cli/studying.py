"""The commands that study the methods themselves: evaluate and simulate."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from hetqtl.cli.messages import ConsoleReporter, print_medians, say
from hetqtl.cli.parameters import among, given_values, specs_of, with_options
from hetqtl.cli.repeats import warn_of_overridden
from hetqtl.errors import InputError
from hetqtl.options import Options, flag
from hetqtl.settings import Evaluation, Execution, Inputs

EVALUATE_OPTIONS = specs_of(
    Inputs,
    Evaluation,
    Options,
    Execution,
    leave_out=("method", "tune", "format", "interaction", "groups", "pairs", "max_p"),
)
DESIGNS = (
    "eqtl (the default), hhr, hhr-outliers, hhr-tails, hippo, composite, mgap or eps; "
    "a wrong --set lists a design's settings"
)


@with_options(EVALUATE_OPTIONS)
def evaluate(**given: Any) -> None:
    """Compare methods on your genes, by their error on held-out samples."""
    values = {"out": "hetqtl-evaluation"} | given_values(given, EVALUATE_OPTIONS)
    plan, execution = Evaluation(**among(Evaluation, values)), Execution(**among(Execution, values))
    contenders = _contenders(plan, among(Options, values))
    inputs = Inputs(**among(Inputs, values))
    from hetqtl.run.evaluation import evaluate as run

    if info := run(inputs, contenders, plan, execution, ConsoleReporter()):
        print_medians(info, Path(execution.out))
        raise Exit(1 if info.summary["failed"] else 0)


def _contenders(plan: Evaluation, values: dict[str, Any]) -> dict[str, Options]:
    """Each takes those of the options that it uses. One that none of them uses is an error."""
    contenders, used = {}, set[str]()
    for entry in plan.compare:
        method, _, rule = entry.partition(":")
        needed = Options(method=method).entry.penalties * (rule == "fixed")
        penalties = {name: value for name, value in values.items() if name in needed}
        bare = Options(method=method, tune=rule or None, **penalties)
        own = {name: value for name, value in values.items() if not bare.unused_because(name)}
        contenders[f"{method}:{bare.rule}"] = Options(method=method, tune=rule or None, **own)
        used |= own.keys()
    if unused := sorted(values.keys() - used):
        raise InputError(f"No method in --compare uses {flag(unused[0])}; leave it out.")
    return contenders


def simulate(
    design: Annotated[str, Argument(metavar="DESIGN", help=DESIGNS, show_default=False)] = "eqtl",
    out: Annotated[Path, Option(metavar="DIR", help="Folder for the files")] = Path("simulated"),
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A setting of the design; repeatable"),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seed of the simulation")] = 1,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist")] = False,
) -> None:
    """Write a simulated data set as ordinary inputs, with the truth beside it."""
    from hetqtl.simulation.writing import write_simulation

    pairs = [setting.partition("=") for setting in settings or []]
    for name in dict.fromkeys(name for name, _, _ in pairs):
        warn_of_overridden(f"--set {name}", [v for key, _, v in pairs if key == name])
    files = write_simulation(design, settings or [], seed, out, overwrite)
    say(f"Wrote {', '.join(files)} in {out}.")
