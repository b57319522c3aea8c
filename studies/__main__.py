"""The steps that the Makefile runs between hetqtl's ordinary commands."""

import argparse
import importlib
import sys
from pathlib import Path

from hetqtl.errors import InputError
from studies.workspace import Workspace

SIMULATIONS = ("hhr", "hippo", "composite", "mgap", "eps", "calibration")
ANALYSES = ("yeast", "hapmap", "weo")
COHORTS = (
    "nulls",
    "loci",
    "classes",
    "joint",
    "power",
    "forms",
    "sets",
    "coloc",
    "gxe",
    "groups",
    "laws",
    "methods",
    "mixups",
    "replication",
    "contexts",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"))
    parser.add_argument("--data", type=Path, default=Path("data"))
    steps = parser.add_subparsers(dest="step", required=True)
    data = steps.add_parser("data", help="download, verify and convert the public data")
    data.add_argument("--mirror", help="a URL that serves the original files under their names")
    simulate = steps.add_parser("simulate", help="run a simulation study")
    simulate.add_argument("study", choices=SIMULATIONS)
    simulate.add_argument("--replicates", type=int, help="by default, the paper's count")
    prepare = steps.add_parser("prepare", help="write the inputs that an analysis derives")
    prepare.add_argument("study", choices=ANALYSES)
    prepare.add_argument("--limit", type=int, help="use only this many genes, or WEO rows")
    tabulate = steps.add_parser("tabulate", help="make a study's tables and figures")
    tabulate.add_argument("study", choices=SIMULATIONS + ANALYSES)
    cohorts = steps.add_parser("cohorts", help="run a study of realistic cohorts, and tabulate it")
    cohorts.add_argument("study", choices=COHORTS)
    cohorts.add_argument("--limit", type=int, help="use this many genes a case")
    steps.add_parser("figures", help="draw the manual's example gene, from the demo's results")
    pages = steps.add_parser("pages", help="put the latest tables and figures in the manual")
    pages.add_argument("page", type=Path, nargs="+")
    try:
        _run(parser.parse_args())
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _run(given: argparse.Namespace) -> None:
    workspace = Workspace(given.results, given.data)
    name = getattr(given, "study", given.step)
    package = "simulations." * (name in SIMULATIONS) + "cohorts." * (name in COHORTS)
    module = importlib.import_module(f"studies.{package}{name}")
    if given.step == "data":
        module.provide(workspace.data, given.mirror)
    elif given.step == "figures":
        module.draw_example(workspace)
    elif given.step == "pages":
        for page in given.page:
            module.refresh(page, workspace.results)
    elif given.step == "prepare":
        module.prepare(workspace, given.limit)
    elif given.step == "cohorts":
        module.tabulate(workspace, given.limit)
    elif given.step == "simulate":
        workspace.save(
            f"simulations/{name}", module.simulate(given.replicates or module.REPLICATES)
        )
    elif name in SIMULATIONS:
        module.tabulate(workspace.load(f"simulations/{name}"), workspace)
    else:
        module.tabulate(workspace)


if __name__ == "__main__":
    main()
