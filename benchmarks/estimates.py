"""The time that `hetqtl check` expects over the time that `hetqtl fit` takes.

Name entries as METHOD:RULE to measure only those.
"""

import re
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import HETQTL, WORKSPACE, YEAST_FILES, fit, measure, scratch
from hetqtl.catalog import CATALOG

MARKER_STEP, GAPS, MIDDLE = 4, 0.02, 0.05
# A study is sized for a run of about this long, so that the pilot fits only a part of it.
SECONDS, FEWEST_GENES = 12, 40


def expected_seconds(*options: object) -> float:
    found = re.search(r"\((\S+) core-hours", measure(*HETQTL, "check", *options).output)
    assert found is not None
    return 3600 * float(found[1])


def write_genes(count: int, gaps: bool, extremes: bool) -> Path:
    """So many of the yeast genes, from all over the file. `extremes` pushes the values apart."""
    genes = pd.read_parquet(YEAST_FILES[0]).set_index("sample")
    genes = genes.iloc[:, np.unique(np.linspace(0, genes.shape[1] - 1, count).astype(int))]
    genes = genes + np.copysign(2 * MIDDLE, genes) * extremes
    missing = np.random.default_rng(1).random(genes.shape) < GAPS * gaps
    genes.mask(missing).to_parquet(scratch("estimates-genes.parquet"))
    return scratch("estimates-genes.parquet")


def ratio(method: str, rule: str, kinship: bool, gaps: bool) -> float:
    options = ["--markers", scratch("estimates-markers.parquet"), "--jobs", 1, "--method", method]
    options += ["--tune", rule, *["--kinship", "auto"] * kinship]
    extremes = CATALOG[method].samples_extremes
    options += ["--eps-lower", -MIDDLE, "--eps-upper", MIDDLE] * extremes
    # The first run compiles, and the second tells roughly what a gene costs.
    few = ["--genes", write_genes(FEWEST_GENES // 4, gaps, extremes), *options]
    each = [fit("estimates", *few)[0].info["timings"]["gene_seconds"] for _ in range(2)][1]
    count = max(FEWEST_GENES, round(SECONDS * (FEWEST_GENES // 4) / each))
    options += ["--genes", write_genes(count, gaps, extremes)]
    return expected_seconds(*options) / fit("estimates", *options)[1].cpu_seconds


def main() -> None:
    markers = pd.read_parquet(YEAST_FILES[1]).set_index("sample")
    markers.iloc[:, ::MARKER_STEP].to_parquet(scratch("estimates-markers.parquet"))
    every = [f"{method}:{rule}" for method, entry in CATALOG.items() for rule in entry.rules]
    rows = []
    for name in sys.argv[1:] or every:
        method, rule = name.split(":")
        row: dict[str, object] = {"Method": f"`{method}`", "Rule": f"`{rule}`"}
        for kinship, gaps in product((False, True)[: 1 + CATALOG[method].least_squares], (0, 1)):
            heading = ("Plain", "Gaps", "Kinship", "Both")[2 * kinship + gaps]
            row[heading] = round(ratio(method, rule, kinship, bool(gaps)), 2)
        print(row, file=sys.stderr)
        rows.append(row)
    WORKSPACE.table("estimates", rows)


if __name__ == "__main__":
    main()
