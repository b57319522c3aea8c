"""What `replicate` and `combine` cost, beside the runs that they follow."""

import sys

import numpy as np
import pandas as pd

from benchmarks.common import HETQTL, WORKSPACE, YEAST, Measured, fit, measure, scratch
from benchmarks.pairs import GEUVADIS
from benchmarks.scale import WINDOW, write_study

PAIRS, CONTEXTS = 10_000, 50
# GTEx's donors, its density of markers and genes, and the sizes of its tissues.
DONORS, MARKERS, GENES, LENGTH, SIZES = 838, 13_000, 24, 4_000_000, (100, 700)


def row(task: str, ours: Measured, seconds: float) -> dict[str, object]:
    times = {"Seconds": ours.seconds, "Its runs": seconds, "Ratio": ours.seconds / seconds}
    return {"Task": task} | times | {"Peak MB": ours.megabytes}


def replicated(name: str, options: list[object]) -> dict[str, object]:
    """Half of the pairs are for the mean and half for the variance, from all the genes."""
    run, fitted = fit("replicate", *options, "--jobs", 1)
    random, sets = np.random.default_rng(0), run.credible_sets
    pairs = sets.iloc[random.choice(len(sets), PAIRS, replace=False)][["gene", "term"]]
    pairs["component"] = np.resize(["mean", "variance"], PAIRS)
    pairs.to_csv(scratch("pairs.tsv"), sep="\t", index=False)
    ours = measure(*HETQTL, "replicate", run.path, "--loci", scratch("pairs.tsv"), "--jobs", 1)
    return row(f"`replicate`, {PAIRS:,} pairs in {name}", ours, fitted.seconds)


def combined(name: str, contexts: list[list[object]]) -> dict[str, object]:
    runs = [fit(f"context-{k}", *options, "--jobs", 1) for k, options in enumerate(contexts)]
    named = (f"c{k}={run.path}" for k, (run, _) in enumerate(runs))
    ours = measure(
        *HETQTL, "combine", *named, "--out", scratch("combined"), "--overwrite", "--jobs", 1
    )
    return row(f"`combine`, {name}", ours, sum(each.seconds for _, each in runs))


def halves_of_geuvadis() -> list[list[object]]:
    samples = pd.read_csv(WORKSPACE.data / "geuvadis/phenotypes.bed.gz", sep="\t", nrows=0).columns[
        4:
    ]
    for side in (0, 1):
        scratch(f"half-{side}.txt").write_text("\n".join(samples[side::2]))
    return [[*GEUVADIS, "--samples", scratch(f"half-{side}.txt")] for side in (0, 1)]


def tissues() -> list[list[object]]:
    """Half of the genes have a locus in every tissue. Each has 30 covariates."""
    file, markers = write_study(DONORS, MARKERS, GENES, LENGTH)
    table, random, contexts = pd.read_parquet(file), np.random.default_rng(2), []
    for k in range(CONTEXTS):
        own = table[random.choice(table.columns[4:], random.integers(*SIZES), replace=False)]
        own = own + 1.5 * random.standard_normal(own.shape)
        table.iloc[:, :4].join(own).to_parquet(genes := scratch(f"tissue-{k}.parquet"))
        known = pd.DataFrame(random.standard_normal((30, own.shape[1])), columns=own.columns)
        known.rename(index="f{}".format).to_csv(covariates := scratch(f"known-{k}.tsv"), sep="\t")
        contexts.append(
            [
                "--genes",
                genes,
                "--markers",
                markers,
                "--covariates",
                covariates,
                "--cis-window",
                WINDOW,
            ]
        )
    return contexts


def main() -> None:
    tasks = {
        "yeast": lambda: replicated("yeast", [*YEAST]),
        "geuvadis": lambda: replicated("GEUVADIS", [*GEUVADIS]),
        "halves": lambda: combined("two halves of GEUVADIS", halves_of_geuvadis()),
        "tissues": lambda: combined(f"{GENES} genes in {CONTEXTS} simulated tissues", tissues()),
    }
    WORKSPACE.table(
        "following", [tasks[name]() for name in sys.argv[1:] or tasks], "With `--jobs 1`."
    )


if __name__ == "__main__":
    main()
