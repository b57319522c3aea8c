"""Are the tests of `replicate` honest, do intervals cover, and how often are loci seen again?"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import hetqtl
from hetqtl import Options, Run, map_genes
from hetqtl.arrays import Floats
from hetqtl.downstream.replication.tables import summary_rows
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import designs, mixups, real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.real import data_file
from studies.workspace import Row, Workspace, replicated

GENES, MARKERS = 1000, 40
# A run only has to find the loci here, for which few permutations do.
BRIEF: dict[str, Any] = {"permutations": 250}
# Each real study is halved so many times, and each half is tested in the other.
HALVINGS = {"Yeast": 3, "GEUVADIS": 6}
NOISES: dict[str, Callable[[Generator, tuple[int, int]], Floats]] = {
    "Normal": lambda random, shape: random.standard_normal(shape),
    "t, 3 df": lambda random, shape: random.standard_t(3, shape) / 3**0.5,
    "Chi-squared, 4 df": lambda random, shape: (random.chisquare(4, shape) - 4) / 8**0.5,
    "Log-normal": lambda random, shape: (random.lognormal(0, 1, shape) - np.exp(0.5)) / 2.16,
}


def plain(random: Generator, genes: int, noise: str, n: int = 200, least: float = 0.1) -> Cohort:
    x = linked_genotypes(random, n, random.uniform(least, 5 * least, MARKERS))
    return Cohort(NOISES[noise](random, (genes, n)), x)


NULLS: dict[str, Callable[[Generator, int], Cohort]] = {
    **{name: partial(plain, noise=name) for name in NOISES},
    "60 samples": partial(plain, noise="Normal", n=60),
    "Rare alleles, skewed noise": partial(plain, noise="Chi-squared, 4 df", least=0.02),
    **{
        name: designs.NULLS[name]
        for name in ("Twelve batches", "Sibships", "Two samples a donor", "An intercross")
    },
    "Sparse counts": designs.sparse_counts,
}


def pairs_of(markers: Any, *components: str) -> pd.DataFrame:
    """A list with one marker for each gene."""
    rows = [(f"g{gene}", f"m{j}", c) for c in components for gene, j in enumerate(markers)]
    return pd.DataFrame(rows, columns=["gene", "marker", "component"])


def null_p_values(random: Generator, name: str, genes: int, effect: float) -> pd.DataFrame:
    """A column for each component. With an `effect` on the mean, the mean's are not null."""
    cohort = NULLS[name](random, genes)
    x = cohort.genotypes if cohort.donors is None else cohort.genotypes[cohort.donors]
    markers = random.integers(MARKERS, size=genes)
    known = pd.DataFrame({"dose": random.standard_normal(len(x))})
    cohort = replace(
        cohort,
        expression=cohort.expression + effect * standard(x)[:, markers].T,
        genotypes=cohort.genotypes if cohort.kinship else cohort.genotypes[:, :MARKERS],
        covariates=known if cohort.covariates is None else known.join(cohort.covariates),
    )
    run = cohort.run({"interaction": "dose"} | BRIEF)
    found = cohort.follow(hetqtl.replicate, run, pairs_of(markers, "mean", "variance", "gxe"))
    return found.pivot(index="gene", columns="component", values="p_value")


def null_trial(random: Generator, name: str, genes: int) -> list[Row]:
    def shares(p: pd.Series) -> str:
        return f"{(p.dropna() < 0.05).mean():.1%}, {(p.dropna() < 0.5).mean():.0%}"

    none = null_p_values(random, name, genes, 0.0)
    row = {"Mean": none["mean"], "Variance": none["variance"], "Interaction": none["gxe"]}
    if name != "Sparse counts":  # to which no effect can be added
        strong = null_p_values(random, name, genes, 1.0)
        row["Variance, beside a mean effect"] = strong["variance"]
        row["Interaction, likewise"] = strong["gxe"]
    return [{column: shares(p) for column, p in row.items()}]


def ratio_cover(random: Generator, noise: str, genes: int, effect: float) -> dict[str, float]:
    """The shares of 95% intervals that hold the truth, for a run's one marker and for a listed one.

    The run is made to select its only marker whatever the evidence, so nothing is chosen.
    """
    cohort = plain(random, genes, noise)
    x = cohort.genotypes[:, :1]
    cohort = replace(cohort, expression=cohort.expression * np.exp(effect * x.T / 2), genotypes=x)
    rows = cohort.run({"alpha": 0.5} | BRIEF).coefficients.query("component == 'variance'")
    inside = (rows["variance_ratio_low"] < np.exp(effect)) & (
        np.exp(effect) < rows["variance_ratio_high"]
    )
    blind = cohort.run({"alpha": 1e-12, "method": "lasso"} | BRIEF)
    listed = cohort.follow(hetqtl.replicate, blind, pairs_of([0] * genes, "variance"))
    is_near = (listed["estimate"] - effect).abs() < 1.96 * listed["se"]
    return {"selected": len(rows) / genes, "fit": inside.mean(), "replicate": is_near.mean()}


def cover_trial(random: Generator, noise: str, genes: int) -> list[Row]:
    found = {ratio: ratio_cover(random, noise, genes, np.log(ratio)) for ratio in (2, 4)}
    return [
        {
            f"`{by}`, ratio {r}": f"{each[by]:.1%}"
            for by in ("fit", "replicate")
            for r, each in found.items()
        }
    ]


def both_ways(runs: list[Run], follow: Callable[[Run, Run], Any]) -> pd.DataFrame:
    found = []
    for run, source in (runs, runs[::-1]):
        if (source.coefficients["q_locus"] < 0.05).any():
            found.append(follow(run, source))
    return pd.concat(found) if found else pd.DataFrame()


def simulated_twice(random: Generator, genes: int, x: Floats) -> pd.DataFrame:
    """Two halves of a panel. A third of the genes have a mean locus, and a third a variance one."""
    n, kinds = len(x), np.arange(genes)[:, None] % 3
    signal = standard(x)[:, random.integers(x.shape[1], size=genes)].T
    signal *= random.standard_t(4, (genes, 1)).clip(-3, 3) * 3 / n**0.5
    y = signal * (kinds == 0) + np.exp(0.75 * signal * (kinds == 1)) * random.standard_normal(
        (genes, n)
    )
    halves = [Cohort(y[:, side::2], x[side::2]) for side in (0, 1)]
    runs = [cohort.run({"permutations": 2000}) for cohort in halves]
    return both_ways(
        runs, lambda run, source: halves[run is runs[1]].follow(hetqtl.replicate, run, source)
    )


def _halves(random: Generator, name: str, data: Path, folder: Path, genes: int | None) -> list[Run]:
    given: dict[str, Any]
    if name == "Yeast":
        files = ("expression.parquet", "genotypes.parquet", "genes.tsv", "markers.tsv")
        roles = ("genes", "markers", "gene_positions", "marker_positions")
        given = {role: data_file(data, f"yeast/{f}") for role, f in zip(roles, files, strict=True)}
        table = pd.read_parquet(given["genes"]).set_index("sample").T
    else:
        files = ("phenotypes.bed.gz", "genotypes.vcf.gz", "covariates.txt.gz", "")
        roles = ("genes", "markers", "covariates", "")
        given = {
            r: data_file(data, f"geuvadis/{f}") for r, f in zip(roles, files, strict=True) if f
        }
        table = pd.read_csv(given["genes"], sep="\t", index_col=3).iloc[:, 3:]
        given["options"] = Options(cis_window=real.WINDOW, maf=0.05)
    runs, samples = [], random.permutation(table.columns)
    for side in (0, 1):
        (file := folder / f"half-{side}.txt").write_text("\n".join(samples[side::2]))
        given |= {"samples": file, "gene": [*table.index[:genes]], "out": folder / f"half-{side}"}
        runs.append(map_genes(**given, jobs=1, overwrite=True))
    return runs


def real_trial(random: Generator, name: str, workspace: Workspace, genes: int | None) -> list[Row]:
    folder = workspace.path(
        "cohorts", "replication", f"{name}-{random.integers(10**9)}", "_"
    ).parent
    if name == "Simulated":
        x = real.linkage_panels(workspace.data)["GEUVADIS, from 30 Mb"].x[:, ::8]
        x = x[:, np.abs(x.mean(axis=0) - 1) < 0.8]
        found = simulated_twice(random, 3 * (genes or GENES), x)
    else:
        is_halved = name in HALVINGS
        runs = (
            _halves(random, name, workspace.data, folder, genes)
            if is_halved
            else mixups.mended(workspace.data, folder, genes)
        )
        found = both_ways(runs, partial(hetqtl.replicate, jobs=1, overwrite=True))
    return found.to_dict("records")


def seen_again(trials: pd.DataFrame) -> list[Row]:
    rows = []
    for name, own in trials.groupby("name", sort=False):
        for row in summary_rows(dict(own)):
            if row["locus_class"] != "all":
                kind = f"{row['component']}, `{row['locus_class']}`"
                shares = {c: f"{row[c]:.0%}" for c in ("replicated", "expected", "same_sign")}
                named = {c.replace("_", " ").capitalize(): share for c, share in shares.items()}
                rows.append({"Study": name, "Kind": kind, "Loci": row["n_tested"]} | named)
    return rows


def tabulate(workspace: Workspace, genes: int | None) -> None:
    count = genes or GENES
    for table, trial, key, names in (
        ("nulls", null_trial, "name", NULLS),
        ("ratios", cover_trial, "noise", NOISES),
    ):
        rows = replicated(trial, [{key: name, "genes": count} for name in names], 1)
        rows = rows.drop(columns=["genes", "replicate"]).rename(columns={key: "Study"})
        workspace.table(f"cohort-replication-{table}", rows, f"{count:,} genes a cell.")
    times = HALVINGS | {"Two tissues": 1, "Simulated": 1}
    settings = [
        {"name": name, "workspace": workspace, "genes": genes}
        for name, most in times.items()
        for _ in range(1 if genes else most)
    ]
    trials = replicated(real_trial, settings, 1)
    workspace.save("cohorts/replication/loci", trials.drop(columns=["workspace", "genes"]))
    workspace.table("cohort-replication", seen_again(trials))
