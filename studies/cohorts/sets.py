"""How often a credible set holds a causal marker, beyond normal noise and effects on the mean."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Run
from hetqtl.arrays import Floats, Indices
from hetqtl.io.results.schema import REPORTED_FDR
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, grid, replicated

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

# A window of real genotypes, in which genes start within MIDDLE_BP of the centre.
WINDOW_BP, MIDDLE_BP, RAREST = 1_200_000, 300_000, 0.01
# Half of the causal markers lie this near the start site, which is not quite what the prior says.
MEDIAN_DISTANCE = 35_000
# Of the variance. Weak: what each causal marker explains, as most of GEUVADIS's loci do. Strong:
# what they explain together (Wang et al. 2020).
WEAK, STRONG = (0.02, 0.08), (0.05, 0.1, 0.2, 0.4)
PLACED = grid(distances=("Realistic", "Even"), effects=("Weak", "Strong"))

Sets = list[tuple[int, set[int]]]  # each with its gene


def sets_of(run: Run, component: str, by: str = "q_gene") -> Sets:
    """Of the genes, or the loci, that pass the FDR. Genes and markers go by their numbers."""
    loci = run.coefficients.rename(columns={"term": "locus"})
    loci = loci[(loci["component"] == component) & (loci[by] < REPORTED_FDR)]
    rows = run.credible_sets.merge(loci[["gene", "component", "locus"]])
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


def windows(data: Path) -> dict[str, real.Panel]:
    found = {}
    for name, (x, places, window) in real.geuvadis_regions(
        data, real.GEUVADIS_STARTS_MB, WINDOW_BP
    ).items():
        kept = x.var(axis=0) >= 2 * RAREST * (1 - RAREST)
        found[name] = real.Panel(x[:, kept], places[kept], window)
    return found


def starts(random: Generator, panel: real.Panel, genes: int) -> Indices:
    pos = panel.positions["pos"].to_numpy()
    return random.choice(np.flatnonzero(np.abs(pos - pos.mean()) < MIDDLE_BP), genes)


def nearness(panel: real.Panel, home: int, markers: Indices) -> Floats:
    """The chance of each of these markers being causal for a gene that starts at `home`."""
    pos = panel.positions["pos"].to_numpy()
    weights = (np.abs(pos[markers] - pos[home]) + MEDIAN_DISTANCE) ** -2.0
    return np.asarray(weights / weights.sum())


def placed(
    random: Generator, panel: real.Panel, distances: str, effects: str, genes: int
) -> tuple[Cohort, list[Indices]]:
    """Genes with positions, and one to three causal markers for the mean."""
    z, common, homes = standard(panel.x), common_markers(panel.x), starts(random, panel, genes)
    causal, y = [], random.normal(size=(genes, len(z)))
    for gene, home in enumerate(homes):
        chances = nearness(panel, home, common) if distances == "Realistic" else None
        causal.append(own := random.choice(common, 1 + gene % 3, replace=False, p=chances))
        if effects == "Weak":
            sizes = random.uniform(*WEAK, len(own)) ** 0.5 * random.choice([-1, 1], len(own))
            signal, share = z[:, own] @ sizes, sizes @ sizes
        else:
            share = STRONG[gene % len(STRONG)]
            signal = standard(z[:, own] @ random.normal(size=len(own))) * share**0.5
        y[gene] = signal + y[gene] * (1 - share) ** 0.5
    return panel.cohort(y, homes), causal


def placed_trial(
    random: Generator, panel: real.Panel, distances: str, effects: str, genes: int
) -> list[Row]:
    cohort, causal = placed(random, panel, distances, effects, genes)
    run = cohort.run()
    passing = {(gene, *sorted(markers)) for gene, markers in sets_of(run, "mean", "q_locus")}
    return [
        {"holds": coverage([(gene, markers)], causal), "size": len(markers)}
        | {"passes": (gene, *sorted(markers)) in passing}
        for gene, markers in sets_of(run, "mean")
    ]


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
    each = windows(workspace.data).values()
    settings = [case | {"panel": panel, "genes": genes} for case in PLACED for panel in each]
    rows = [
        {"Distances": distances, "Effects": effects, "Sets": f"{len(own):,}"}
        | {"In genes that pass": _cell(own), "Of loci that pass": _cell(own[own["passes"]])}
        for (distances, effects), own in replicated(placed_trial, settings, 1).groupby(
            ["distances", "effects"], sort=False
        )
    ]
    workspace.table("cohort-sets-placed", rows, f"{genes * len(each):,} genes a row.")
