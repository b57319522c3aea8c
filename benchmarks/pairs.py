"""What it costs to write every pair, to test an interaction, and to find credible sets."""

import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.awkward import options_of
from benchmarks.common import (
    HETQTL,
    ROOT,
    WORKSPACE,
    YEAST,
    alternately,
    checkout,
    measure,
    scratch,
    with_range,
)
from benchmarks.qtltools import CIS, COVARIATES, PHENOTYPES
from benchmarks.startup import EARLIER

ROUNDS, GROUP_SIZE = 3, 4
GEUVADIS = [*CIS, "--covariates", COVARIATES]
# No option turns the sets off, so their functions are replaced.
WITHOUT_SETS = """
from hetqtl.inference.fitting import loci
from hetqtl.inference.output import coefficients
from hetqtl.io.results.schema import CredibleSetRows
loci.Located.posteriors = lambda *_: []
coefficients.credible_sets = lambda *_: CredibleSetRows()
import runpy
runpy.run_module("hetqtl", run_name="__main__")
"""


def beside_release(revision: str = EARLIER) -> None:
    """GEUVADIS from a PLINK .bed, in turn with the default run of an earlier commit."""
    options, out = options_of("clean"), scratch("released")

    def seconds(package: Path, *more: str) -> float:
        shutil.rmtree(out, ignore_errors=True)
        command = [sys.executable, "-P", "-m", "hetqtl", "fit", *options, *more, "--out", out]
        return measure(*command, PYTHONPATH=str(package)).cpu_seconds

    runs = {
        revision: partial(seconds, checkout(revision)),
        "The default": partial(seconds, ROOT),
        "`--pairs`": partial(seconds, ROOT, "--pairs"),
    }
    found = {name: each[1:] for name, each in alternately(1 + ROUNDS, **runs).items()}  # compiles
    rows = [
        {
            "Run": name,
            "CPU seconds": with_range(each),
            f"Times as fast as {revision}": with_range(found[revision] / each) * (name != revision),
        }
        for name, each in found.items()
    ]
    WORKSPACE.table("released", rows, f"Medians of {ROUNDS} rounds, with their ranges.")


def main() -> None:
    genes = pd.read_csv(PHENOTYPES, sep="\t", usecols=[3])
    genes["group"] = [f"group{number // GROUP_SIZE}" for number in range(len(genes))]
    genes.to_csv(groups := scratch("pairs-groups.tsv"), sep="\t", index=False)
    usual, bare = [*HETQTL, "fit"], [sys.executable, "-c", WITHOUT_SETS, "fit"]
    every_pair = [*usual, *GEUVADIS, "--pairs"]
    commands: dict[tuple[str, str], list[object]] = {
        ("GEUVADIS", "The default"): [*usual, *GEUVADIS],
        ("GEUVADIS", "Without credible sets"): [*bare, *GEUVADIS],
        ("GEUVADIS", "`--pairs`"): every_pair,
        ("GEUVADIS", "The same, as Parquet"): [*every_pair, "--format", "parquet"],
        ("GEUVADIS", "The same, `--max-p 0.001`"): [*every_pair, "--max-p", 0.001],
        ("GEUVADIS", "`--method marginal`"): [*usual, *GEUVADIS, "--method", "marginal"],
        ("GEUVADIS", "`--interaction PC1`"): [*usual, *GEUVADIS, "--interaction", "PC1"],
        ("GEUVADIS", "The same, `--pairs`"): [*every_pair, "--interaction", "PC1"],
        ("GEUVADIS", "`--groups`"): [*usual, *GEUVADIS, "--groups", groups],
        ("Yeast", "The default"): [*usual, *YEAST],
        ("Yeast", "Without credible sets"): [*bare, *YEAST],
    }
    found: dict[tuple[str, str], list[tuple[float, float]]] = {key: [] for key in commands}
    for _ in range(ROUNDS):
        for key, command in commands.items():
            shutil.rmtree(out := scratch("pairs"), ignore_errors=True)
            measured = measure(*command, "--jobs", 1, "--out", out)
            found[key].append((measured.seconds, measured.megabytes))
            if command is every_pair:
                with (out / "tests.tsv").open("rb") as lines:
                    pairs = sum(1 for _ in lines) - 1
    rows = []
    for (data, name), each in found.items():
        seconds, megabytes = np.array(each).T
        ratios = seconds / np.array(found[data, "The default"])[:, 0]
        rows.append(
            {
                "Data": data,
                "Run": name,
                "Seconds": f"{np.median(seconds):.1f}",
                "Times the default's": with_range(ratios),
                "Peak MB": f"{megabytes.max():.0f}",
            }
        )
    note = f"One core, {ROUNDS} rounds. `--pairs` writes {pairs:,} pairs."
    WORKSPACE.table("pairs", rows, note)


if __name__ == "__main__":
    main()
    beside_release()
