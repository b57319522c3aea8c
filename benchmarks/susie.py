"""Credible sets beside susieR's, for simulated genes on real genotypes."""

import numpy as np

from benchmarks.common import PEERS, WORKSPACE, fit, measure, need, scratch
from hetqtl.arrays import Indices
from hetqtl.options import flag
from studies.cohorts import sets
from studies.cohorts.cohort import Cohort

GENES = 48  # in each window


def ours(cohort: Cohort) -> tuple[sets.Sets, float]:
    """The seconds are of the fits, which also test and select."""
    options: list[object] = ["--cis-window", cohort.window, "--jobs", 1]
    for name, table in cohort.inputs(scratch("")).items():
        table.to_csv(file := scratch(f"susie-{name}.tsv"), sep="\t")
        options += [flag(name), file]
    run = fit("susie", *options)[0]
    return sets.sets_of(run, "mean", "q_locus"), run.info["timings"]["gene_seconds"]


def theirs(cohort: Cohort) -> tuple[sets.Sets, float]:
    files = [scratch(f"susie-{name}.txt") for name in ("x", "y", "sets")]
    np.savetxt(files[0], cohort.genotypes, "%.3f")
    np.savetxt(files[1], cohort.expression.T)
    seconds = float(measure("Rscript", PEERS / "susie.R", *files).output)
    lines = ([*map(int, line.split())] for line in files[2].read_text().splitlines())
    return [(trait, set(markers)) for trait, *markers in lines], seconds


def _sizes(found: sets.Sets, causal: list[Indices]) -> dict[tuple[int, int], int]:
    return {(gene, j): len(markers) for gene, markers in found for j in markers & {*causal[gene]}}


def main() -> None:
    need("Rscript", "r-cran-susier")
    rows, panels = [], sets.windows(WORKSPACE.data).values()
    for effects in ("Weak", "Strong"):
        causal: list[Indices] = []
        found: dict[str, sets.Sets] = {"hetqtl": [], "susieR": []}
        seconds = dict.fromkeys(found, 0.0)
        for number, panel in enumerate(panels):
            random = np.random.default_rng(number)
            cohort, own = sets.placed(random, panel, "Realistic", effects, GENES)
            results = ours(cohort), theirs(cohort)
            for name, (each, took) in zip(found, results, strict=True):
                found[name] += [(len(causal) + gene, markers) for gene, markers in each]
                seconds[name] += took
            causal += own
        sizes = {name: _sizes(each, causal) for name, each in found.items()}
        common = set.intersection(*map(set, sizes.values()))
        rows += [
            {"Effects": effects, "Program": name}
            | sets.described(each, causal)
            | {
                "Median size, where both capture": np.median([sizes[name][k] for k in common]),
                "Time": seconds[name] / seconds["hetqtl"],
            }
            for name, each in found.items()
        ]
    WORKSPACE.table("susie", rows, f"{GENES * len(panels)} genes for each size of effects.")


if __name__ == "__main__":
    main()
