"""The error and the power of a group's test, beside Bonferroni's correction."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import designs
from studies.cohorts.cohort import Cohort, standard
from studies.workspace import Row, Workspace, replicated

GROUPS, COHORTS, SAMPLES, MARKERS = 2000, 8, 200, 100
EFFECT = 0.25  # per standard deviation of the marker, on one member


@dataclass(frozen=True)
class Case:
    size: int
    correlation: float
    gaps: float = 0.0  # the share of each member's values that is missing
    design: str = ""  # among the null cohorts
    thinning: int = 1  # a slow case has this many times fewer groups


CASES = {
    "1": Case(1, 0),
    "2, correlated 0.9": Case(2, 0.9),
    "5, independent": Case(5, 0),
    "5, correlated 0.9": Case(5, 0.9),
    "20, correlated 0.5": Case(20, 0.5, thinning=2),
    "20, correlated 0.9": Case(20, 0.9, thinning=2),
    "3, correlated 0.9, 5% missing": Case(3, 0.9, 0.05, thinning=2),
    "3, correlated 0.9, in batches": Case(3, 0.9, design="Twelve batches", thinning=2),
    "3, correlated 0.9, in sibships": Case(3, 0.9, design="Sibships", thinning=2),
    "3, correlated 0.9, two samples a donor": Case(3, 0.9, 0, "Two samples a donor", 2),
}


def simulated(random: Generator, case: Case, effect: float, groups: int) -> Cohort:
    if case.design:
        base = designs.NULLS[case.design](random, groups * (case.size + 1))
    else:
        x = linked_genotypes(random, SAMPLES, random.uniform(0.1, 0.5, MARKERS))
        base = Cohort(random.normal(size=(groups * (case.size + 1), SAMPLES)), x)
    parts = base.expression.reshape(groups, case.size + 1, -1)
    y = case.correlation**0.5 * parts[:, :1] + (1 - case.correlation) ** 0.5 * parts[:, 1:]
    places = random.integers(MARKERS, size=groups) if base.homes is None else base.homes[:groups]
    x = base.genotypes[slice(None) if base.donors is None else base.donors]
    y[:, 0] += effect * y.std() * standard(x[:, places]).T
    y[random.uniform(size=y.shape) < case.gaps] = np.nan
    homes = None if base.homes is None else places.repeat(case.size)
    return replace(base, expression=y.reshape(groups * case.size, -1), homes=homes)


def trial(random: Generator, name: str, effect: float, groups: int) -> list[Row]:
    size = CASES[name].size
    members = pd.DataFrame(
        [(f"g{gene}", f"group{gene // size}") for gene in range(groups * size)],
        columns=["gene", "group"],
    )
    run = simulated(random, CASES[name], effect, groups).run({"method": "lasso"}, groups=members)
    bonferroni = size * run.genes["p_mean"].to_numpy().reshape(groups, size).min(axis=1)
    found = run.groups[["p_mean", "p_variance"]].assign(bonferroni=bonferroni)
    return [row._asdict() for row in found.itertuples(index=False)]


def tabulate(workspace: Workspace, groups: int | None) -> None:
    cohorts = min(COHORTS, groups or GROUPS)
    each = (groups or GROUPS) / cohorts
    settings = [
        {"name": name, "effect": effect, "groups": int(np.ceil(each / case.thinning / fewer))}
        for name, case in CASES.items()
        for effect, fewer in ((0.0, 1), (EFFECT, 3))
    ]
    rows = []
    for name, own in replicated(trial, settings, cohorts).groupby("name", sort=False):
        null, real = own[own["effect"] == 0], own[own["effect"] > 0]
        shares = {
            f"`{column}`": ", ".join(f"{(null[column] < p).mean():.1%}" for p in (0.5, 0.05, 0.005))
            for column in ("p_mean", "p_variance")
        }
        rows.append(
            {"Members": name, "Null groups": f"{len(null):,}", **shares}
            | {"Bonferroni under 0.05": f"{(null['bonferroni'] < 0.05).mean():.1%}"}
            | {"Power": f"{(real['p_mean'] < 0.05).mean():.0%}"}
            | {"Bonferroni's power": f"{(real['bonferroni'] < 0.05).mean():.0%}"}
        )
    workspace.table("cohort-groups", rows, "Power is from a third as many groups.")
