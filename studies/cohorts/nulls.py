"""How often null genes get small p-values, with the corrections and without them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, map_genes
from studies.cohorts import real
from studies.cohorts.cohort import THOROUGH, Cohort
from studies.cohorts.designs import NULLS
from studies.workspace import Row, Workspace, replicated

GENES, COHORTS, FEWEST_A_COHORT = 3000, 6, 100
# The uncorrected run is only for contrast, so it gets a share of the genes.
UNCORRECTED_SHARE = 0.2
PROBES = 400
# Twice as many as are planted, so that half of them are noise.
FITTED_FACTORS = 10


def uncorrected(cohort: Cohort) -> pd.DataFrame:
    """With the samples taken as independent and equally noisy."""
    few = slice(max(1, int(UNCORRECTED_SHARE * len(cohort.expression))))
    plain = replace(
        cohort,
        expression=cohort.expression[few],
        genotypes=cohort.genotypes[slice(None) if cohort.donors is None else cohort.donors],
        homes=None if cohort.homes is None else cohort.homes[few],
        donors=None,
        kinship=None,
    )
    return plain.run(THOROUGH | {"variance_covariates": False}).genes


def trial(
    random: Generator,
    design: Callable[[Generator, int], Cohort],
    genes: int,
    placed: bool,
    **_: str,
) -> list[Row]:
    cohort = design(random, genes)
    cohort = cohort.placed(random) if placed else cohort
    runs = {
        "default": cohort.run(THOROUGH).genes,
        "factors": cohort.with_factors(random, FITTED_FACTORS, others=0).run(THOROUGH).genes,
        "uncorrected": uncorrected(cohort),
    }
    kept = pd.concat(runs, names=["run"]).reset_index()[["run", "status", "p_mean", "p_variance"]]
    return [row._asdict() for row in kept.itertuples(index=False)]


def shares(p: pd.Series) -> str:
    p = p.dropna()
    return f"{(p < 0.05).mean():.1%}, {(p < 0.001).mean():.2%}"


def tabulate(workspace: Workspace, genes: int | None) -> None:
    designs = NULLS | {"500 mice, polygenic": partial(real.mice, workspace.data)}
    cohorts = min(COHORTS, -(-(genes or GENES) // FEWEST_A_COHORT))
    placings = (True, False)[:cohorts]
    cohorts -= cohorts % len(placings)
    each = -(-(genes or GENES) // cohorts)
    settings = [
        {"case": name, "design": design, "genes": each, "placed": placed}
        for name, design in designs.items()
        for placed in placings
    ]
    trials = replicated(trial, settings, cohorts // len(placings))
    rows = []
    for case, group in trials.groupby("case", sort=False):
        ours, adjusted, plain = (group[group["run"] == run] for run in group["run"].unique())
        rows.append(
            {
                "Cohort": case,
                "`p_mean`": shares(ours["p_mean"]),
                "`p_variance`": shares(ours["p_variance"]),
                "With factors: `p_mean`": shares(adjusted["p_mean"]),
                "With factors: `p_variance`": shares(adjusted["p_variance"]),
                "Variances tested": ours["p_variance"].count(),
                "Uncorrected: mean, variance": ", ".join(
                    f"{(plain[name].dropna() < 0.05).mean():.0%}"
                    for name in ("p_mean", "p_variance")
                ),
            }
        )
    failed = (trials["status"] == "failed").sum()
    note = f"{each * cohorts:,} genes a row, from {cohorts} cohorts; {failed} fits failed."
    workspace.table("cohort-nulls", rows, note)
    workspace.table("cohort-hapmap", _pooled_hapmap(workspace, min(genes or PROBES, PROBES)))


def _pooled_hapmap(workspace: Workspace, count: int) -> list[Row]:
    """Real expression against the markers near one gene, which next to none of it depends on."""
    expression, markers, samples = (
        real.data_file(workspace.data, f"hapmap/{name}")
        for name in ("expression.parquet", "genotypes_cct8.parquet", "samples.tsv")
    )
    population = pd.read_csv(samples, sep="\t", index_col="sample")[["population"]]
    probes = pd.read_parquet(expression).columns[1:]
    chosen = probes[np.arange(count) * len(probes) // count].tolist()
    rows = []
    for name, options in (
        ("The default", Options()),
        ("`--hidden-factors auto`", Options(hidden_factors="auto")),
        ("`--no-variance-covariates`", Options(variance_covariates=False)),
    ):
        genes = map_genes(expression, markers, options, covariates=population, gene=chosen).genes
        rows.append(
            {
                "Options": name,
                "Probes": len(genes),
                "`p_mean`": shares(genes["p_mean"]),
                "`p_variance`": shares(genes["p_variance"]),
                "Variance genes at 5% FDR": (genes["q_variance"] < 0.05).sum(),
            }
        )
    return rows
