"""How often a credible set holds a causal marker, beyond normal noise and effects on the mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Run
from hetqtl.arrays import Floats, Indices
from hetqtl.io.results.schema import REPORTED_FDR
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

GENES = 500
# Per standard deviation of a marker, on the mean and on the log variance.
EFFECTS = {"mean": (0.2, 0.6), "variance": (0.3, 0.8)}
# The component, the most causal markers, and what else is true.
CASES = {
    "Variance, one marker": ("variance", 1, ""),
    "Variance, one to three": ("variance", 3, ""),
    "Variance, beside a mean locus": ("variance", 1, "locus"),
    "Variance, heavy tails": ("variance", 1, "tails"),
    "Mean, heavy tails": ("mean", 3, "tails"),
    "Mean, beside a variance locus": ("mean", 3, "locus"),
    "Mean, two samples a donor": ("mean", 3, "donors"),
}

Sets = list[tuple[int, set[int]]]  # each with its gene


def sets_of(run: Run, component: str) -> Sets:
    """Of the genes that pass the FDR. Genes and markers are named by their numbers."""
    rows, genes = run.credible_sets, run.genes["gene"][run.genes[f"q_{component}"] < REPORTED_FDR]
    rows = rows[(rows["component"] == component) & rows["gene"].isin(genes)]
    return [
        (int(own["gene"].iloc[0][1:]), {int(term[1:]) for term in own["term"]})
        for _, own in rows.groupby(["gene", "locus"])
    ]


def coverage(sets: Sets, causal: Sequence[Indices]) -> float:
    return sum(not markers.isdisjoint(causal[gene]) for gene, markers in sets) / max(len(sets), 1)


def described(sets: Sets, causal: Sequence[Indices]) -> dict[str, str]:
    found = {(gene, j) for gene, markers in sets for j in markers.intersection(causal[gene])}
    return {
        "Sets": f"{len(sets):,}",
        "Holding a causal marker": f"{coverage(sets, causal):.1%}",
        "Causal markers captured": f"{len(found):,}",
        "Median size": f"{np.median([len(markers) for _, markers in sets] or [0]):g}",
    }


def simulated(random: Generator, x: Floats, case: str, genes: int) -> tuple[Cohort, list[Indices]]:
    (component, most, beside), z, common = CASES[case], standard(x), common_markers(x)

    def planted(name: str, most: int) -> tuple[Floats, list[Indices]]:
        causal = [random.choice(common, 1 + gene % most, replace=False) for gene in range(genes)]
        sizes = random.uniform(*EFFECTS[name], (genes, most)) * random.choice(
            [-1, 1], (genes, most)
        )
        return np.array([z[:, j] @ b[: len(j)] for j, b in zip(causal, sizes, strict=True)]), causal

    signal, causal = planted(component, most)
    other = planted("mean" if component == "variance" else "variance", 1)[0] * (beside == "locus")
    mean, log_variance = (signal, other) if component == "mean" else (other, signal)
    noise = (
        random.standard_t(3, mean.shape) if beside == "tails" else random.normal(size=mean.shape)
    )
    cohort = Cohort(mean + np.exp(log_variance / 2) * noise, x)
    if beside == "donors":
        donors = np.arange(len(x)).repeat(2)
        y = cohort.expression[:, donors] + random.normal(0, 0.7, (genes, len(donors)))
        cohort = replace(cohort, expression=y, donors=donors)
    return cohort, causal


def trial(random: Generator, case: str, name: str, x: Floats, genes: int) -> list[Row]:
    cohort, causal = simulated(random, x, case, genes)
    sets = sets_of(cohort.run(), CASES[case][0])
    return [{"holds": coverage([each], causal), "size": len(each[1])} for each in sets]


def _cell(sets: pd.DataFrame) -> str:
    return f"{sets['holds'].mean():.1%}, {sets['size'].median():g}"


def tabulate(workspace: Workspace, genes: int | None) -> None:
    panels, genes = real.linkage_panels(workspace.data), genes or GENES
    settings = [
        {"case": case, "name": name, "x": panel.x, "genes": genes}
        for case in CASES
        for name, panel in panels.items()
    ]
    rows = [
        {"Effect on": case, "Sets": f"{len(own):,}", "All": _cell(own)}
        | {str(name): _cell(each) for name, each in own.groupby("name", sort=False)}
        for case, own in replicated(trial, settings, 1).groupby("case", sort=False)
    ]
    workspace.table("cohort-sets", rows, f"{genes:,} genes a cell.")
