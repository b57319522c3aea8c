"""How often colocalisation finds a shared causal marker, and how often it invents one."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

import hetqtl
from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.coloc import CONVINCING, hypotheses
from hetqtl.downstream.matching import MEASURED_PRIOR
from studies.cohorts import real, sets
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

GENES, TRAITS, PEOPLE = 150, 6, 200_000
TRAIT_Z = (6, 12)  # at a trait's causal marker
# Of a gene's variance, that a first and a second signal explain; and an effect on its log variance.
FIRST, SECOND, SPREAD = (0.05, 0.3), (0.04, 0.1), (0.4, 0.8)
# The range of r-squared of each of a gene's causal markers with the trait's; one if the same.
CASES = {
    "The gene's only signal": [(1.0, 1.0)],
    "Its second signal": [(0.0, 0.2), (1.0, 1.0)],
    "Its variance locus": [(1.0, 1.0)],
    "None; r-squared under 0.5": [(0.0, 0.5)],
    "None; r-squared from 0.3 to 0.5": [(0.3, 0.5)],
    "None; two signals, each under 0.5": [(0.0, 0.5), (0.1, 0.5)],
}


def summary_statistics(random: Generator, x: Floats, causal: int, z: float) -> pd.DataFrame:
    """A GWAS of a standardised trait, in people with the linkage of `x` (samples, markers)."""
    units = standard(x) / len(x) ** 0.5
    scores = (z * units[:, causal] + random.normal(size=len(x))) @ units
    frequency = np.clip(x.mean(axis=0) / 2, 0.001, 0.999)
    se = (2 * PEOPLE * frequency * (1 - frequency)) ** -0.5
    names = [f"m{j}" for j in range(x.shape[1])]
    return pd.DataFrame(
        {"SNP": names, "N": PEOPLE, "AF1": frequency, "BETA": scores * se, "SE": se}
    )


def single_signal(y: Floats, x: Floats, gwas: pd.DataFrame) -> float:
    """The pp_h4 of coloc.abf, which takes each marker's own regression."""
    r = standard(y) @ standard(x) / len(y)
    errors = np.sqrt((1 - r**2) / (len(y) - 2))

    def log_bfs(z: Floats, se: Floats) -> Floats:
        shrinkage = MEASURED_PRIOR**2 / (MEASURED_PRIOR**2 + se**2)
        return np.asarray(np.log1p(-shrinkage) + shrinkage * z**2) / 2

    theirs = log_bfs((gwas["BETA"] / gwas["SE"]).to_numpy(), gwas["SE"].to_numpy())
    return float(hypotheses(log_bfs(r / errors, errors / x.std(axis=0)), theirs)[4])


def simulated(
    random: Generator, panel: real.Panel, case: str, genes: int
) -> tuple[Cohort, list[pd.DataFrame]]:
    """Gene g goes with trait g % TRAITS, and lies near that trait's causal marker."""
    z, common, traits = (
        standard(panel.x),
        common_markers(panel.x),
        list[tuple[int, list[Indices]]](),
    )
    while len(traits) < TRAITS:
        (home,) = sets.starts(random, panel, 1)
        causal = random.choice(common, p=sets.nearness(panel, home, common))
        r2 = (z[:, causal] @ z[:, common] / len(z)) ** 2
        choices = [
            np.array([causal]) if low == 1 else common[(r2 >= low) & (r2 < high)]
            for low, high in CASES[case]
        ]
        if all(map(len, choices)):
            traits.append((home, [np.array([causal]), *choices]))
    y = random.normal(size=(genes, len(z)))
    for gene in range(genes):
        home, (_, *choices) = traits[gene % TRAITS]
        own = [random.choice(each, p=sets.nearness(panel, home, each)) for each in choices]
        shares = np.array([random.uniform(*each) for each in (FIRST, SECOND)][: len(own)])
        if len(own) == 2:
            shares[0] = max(shares[0], 2 * shares[1])
        signs = random.choice([-1, 1], len(own))
        if "variance" in case:
            y[gene] *= np.exp(z[:, own] @ signs * random.uniform(*SPREAD) / 2)
        else:
            y[gene] = y[gene] * (1 - shares.sum()) ** 0.5 + z[:, own] @ (signs * shares**0.5)
    studies = [
        summary_statistics(random, panel.x, causal[0], random.uniform(*TRAIT_Z))
        for _, (causal, *_) in traits
    ]
    return panel.cohort(y, np.resize([home for home, _ in traits], genes)), studies


def trial(random: Generator, panel: real.Panel, case: str, genes: int) -> list[Row]:
    cohort, studies = simulated(random, panel, case, genes)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(number)) for number in range(TRAITS)]
        for study, file in zip(studies, files, strict=True):
            study.to_csv(file, sep="\t", index=False)
        best = (
            cohort.follow(hetqtl.coloc, cohort.run(), files)
            .groupby(["gene", "gwas"])["pp_h4"]
            .max()
        )
    return [
        {
            "ours": best.get((f"g{gene}", str(gene % TRAITS)), 0) > CONVINCING,
            "single": single_signal(y, panel.x, studies[gene % TRAITS]) > CONVINCING,
        }
        for gene, y in enumerate(cohort.expression)
    ]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    panels, genes = sets.windows(workspace.data).values(), genes or GENES
    settings = [{"case": case, "panel": p, "genes": genes} for case in CASES for p in panels]
    rows = [
        {"What the trait shares": case}
        | {"hetqtl": f"{own['ours'].mean():.1%}", "`coloc.abf`": f"{own['single'].mean():.1%}"}
        for case, own in replicated(trial, settings, 1).groupby("case", sort=False)
    ]
    workspace.table("cohort-coloc", rows, f"{genes * len(panels):,} genes a row.")
