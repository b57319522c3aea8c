"""Mix-ups planted in real and simulated studies, and those of a published intercross."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, Run, map_genes
from hetqtl.arrays import Floats, Indices
from hetqtl.io.results.proposals import KEPT, MAP
from hetqtl.run.sample_checks import FLAGGED
from studies.cohorts import designs
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.real import WINDOW, data_file, genotypes
from studies.workspace import Row, Workspace, replicated

GENES, REPLICATES = 150, 10
# For every so many samples, one swap and one ring of three are planted.
SAMPLES_PER_PLANTING = 60
# A simulated locus has between these shares of the variance of the rest of its gene.
WEAKEST, STRONGEST = 0.05, 1.0
TISSUES = ("islet", "muscle")


def planted(random: Generator, n: int) -> Indices:
    """Return for each label the sample whose expression it now has."""
    source, chosen = np.arange(n), random.permutation(n)
    for five in chosen[: 5 * -(-n // SAMPLES_PER_PLANTING)].reshape(-1, 5):
        source[five] = five[[1, 0, 3, 4, 2]]
    return source


def with_loci(random: Generator, cohort: Cohort) -> Cohort:
    """Give each gene a locus at its own place, anywhere among the markers."""
    y, x = cohort.expression, cohort.genotypes
    homes = random.integers(x.shape[1], size=len(y))
    shares = np.exp(random.uniform(np.log(WEAKEST), np.log(STRONGEST), (len(y), 1)))
    effects = np.sqrt(shares) * standard(x[:, homes]).T * y.std(axis=1, keepdims=True)
    effects = effects if cohort.donors is None else effects[:, cohort.donors]
    return replace(cohort, expression=y + effects, homes=homes)


def _copied(random: Generator, genes: int, copies: int, inbred: bool = False) -> Cohort:
    """Each genome is that of `copies` individuals, who have IDs of their own."""
    cohort = designs.sibships(random, genes)
    x = cohort.genotypes[np.arange(len(cohort.genotypes)) // copies * copies]
    x = 2.0 * (x > 0) if inbred else x
    y = designs.polygenic(random, genes, x) + random.standard_normal((genes, len(x)))
    return replace(cohort, expression=y, genotypes=x)


def _spoilt(random: Generator, y: Floats) -> Floats:
    """A twentieth of the samples are three times as noisy, and 1% of the values are far out."""
    noisy = random.uniform(size=y.shape[1]) < 0.05
    y = y + noisy * 3 * y.std(axis=1, keepdims=True) * random.standard_normal(y.shape)
    return y + 30 * (random.uniform(size=y.shape) < 0.01)


def simulated(random: Generator, genes: int, kind: str) -> Cohort:
    copies = {"Identical twins": (2, False), "Inbred lines, three of each": (3, True)}.get(kind)
    cohort = _copied(random, genes, *copies) if copies else designs.sibships(random, genes)
    cohort = with_loci(random, cohort)
    y, x = cohort.expression, cohort.genotypes.copy()
    if kind == "Siblings, with noisy samples and outliers":
        y = _spoilt(random, y)
    if kind == "Siblings, with 5% of the calls missing and 1% wrong":
        wrong = random.uniform(size=x.shape) < 0.01
        x[wrong] = random.integers(3, size=wrong.sum())
        x[random.uniform(size=x.shape) < 0.05] = np.nan
    return replace(cohort, expression=y, genotypes=x, kinship=None)


SIMULATED = (
    "Siblings",
    "Siblings, with noisy samples and outliers",
    "Siblings, with 5% of the calls missing and 1% wrong",
    "Identical twins",
    "Inbred lines, three of each",
)


def _real(data: Path, name: str, genes: int | None) -> tuple[pd.DataFrame, Callable[..., Run]]:
    """The (genes, samples) expression, and what runs it."""
    if name == "Yeast":
        table = pd.read_parquet(data_file(data, "yeast/expression.parquet")).set_index("sample").T
        return table[:genes], partial(map_genes, markers=genotypes(data, "yeast"), jobs=1)
    bed = pd.read_csv(data_file(data, "geuvadis/phenotypes.bed.gz"), sep="\t", index_col=3)[:genes]
    given: dict[str, Any] = {
        "markers": data_file(data, "geuvadis/genotypes.vcf.gz"),
        "covariates": data_file(data, "geuvadis/covariates.txt.gz"),
        "gene_positions": bed.iloc[:, [0, 2]].set_axis(["chrom", "start"], axis=1),
    }
    return bed.iloc[:, 3:], partial(map_genes, options=Options(cis_window=WINDOW), jobs=1, **given)


def scored(run: Run, labels: list[str], source: Indices, genomes: Indices) -> Row:
    """Count the verdicts. Individuals with the same `genomes` entry cannot be told apart."""
    checks = run.sample_checks.set_index("sample").loc[labels]
    is_flagged, is_mixed = checks["status"].isin(FLAGGED).to_numpy(), genomes[source] != genomes
    named = checks["best_match"].map(dict(zip(labels, genomes, strict=True))).to_numpy(float)
    return {
        "mixed": is_mixed.sum(),
        "found": np.sum(is_flagged & is_mixed),
        "named": np.sum(~np.isnan(named)),
        "right": np.sum(named == genomes[source]),
        "others": np.sum(~is_mixed),
        "accused": np.sum(is_flagged & ~is_mixed),
        "untested": np.sum(checks["status"] == "untested"),
    }


def trial(
    random: Generator, study: str, plant: bool, data: Path | None = None, genes: int | None = None
) -> list[Row]:
    if data is None or study in SIMULATED:
        cohort = simulated(random, genes or GENES, study)
        n = len(cohort.genotypes)
        source = planted(random, n) if plant else np.arange(n)
        run = replace(cohort, expression=cohort.expression[:, source]).run()
        genomes = np.unique(np.nan_to_num(cohort.genotypes), return_inverse=True, axis=0)[1]
        return [scored(run, run.sample_checks["sample"].tolist(), source, genomes)]
    table, fit = _real(data, study, genes)
    n, labels = table.shape[1], table.columns.tolist()
    source = planted(random, n) if plant else np.arange(n)
    return [
        scored(fit(table.iloc[:, source].set_axis(labels, axis=1)), labels, source, np.arange(n))
    ]


def _tissue(data: Path, folder: Path, genes: int | None, tissue: str, **given: Any) -> Run:
    files = {name: data_file(data, f"two_tissues/{name}.csv.gz") for name in ("geno", "pmap")}
    known = pd.read_csv(data_file(data, "two_tissues/covar.csv.gz"), comment="#", index_col=0)
    table = data_file(data, f"two_tissues/{tissue}.tsv.gz")
    folder.mkdir(parents=True, exist_ok=True)
    known[["Sex"]].to_csv(sex := folder / "sex.csv")
    given |= {"covariates": sex, "marker_positions": files["pmap"]}
    probes = pd.read_csv(table, sep="\t", index_col=0, nrows=1).columns[:genes]
    return map_genes(table, files["geno"], gene=[*probes], jobs=1, **given)


def mended(data: Path, folder: Path, genes: int | None = None, **given: Any) -> list[Run]:
    """Each tissue, with the map that its own first run proposes."""
    fit, runs = partial(_tissue, data, folder, genes, overwrite=True), []
    for tissue in TISSUES:
        proposed = fit(tissue, out=folder / tissue).path / MAP
        given["sample_map"] = proposed if proposed.exists() else None
        runs.append(fit(tissue, out=folder / f"{tissue}-mended", **given))
    return runs


def intercross(data: Path, folder: Path, genes: int | None = None) -> dict[str, Run]:
    """Each tissue as it is labelled, then the islets with each of the proposals."""
    fit = partial(_tissue, data, folder, genes)
    runs = {tissue: fit(tissue, out=folder / tissue, overwrite=True) for tissue in TISSUES}
    if (proposed := folder / TISSUES[0] / MAP).exists():
        runs["islet, with the proposed map"] = fit(TISSUES[0], sample_map=proposed)
        runs["islet, the proposed samples"] = fit(TISSUES[0], samples=proposed.with_name(KEPT))
    return runs


def agreement(runs: dict[str, Run]) -> tuple[int, int]:
    """Of the mice for which both tissues name a match: those where it is the same, and all."""
    both = pd.concat(
        [runs[t].sample_checks.set_index("sample")["best_match"] for t in TISSUES], axis=1
    )
    return int(np.sum(both.dropna().nunique(axis=1) == 1)), len(both.dropna())


def loci_row(run: Run) -> Row:
    loci = run.coefficients
    doubtful = loci[(loci["component"] == "variance") & (loci["variance_class"] != "scale")]
    return {
        "Samples": len(run.sample_checks),
        "Flagged": run.sample_checks["status"].isin(FLAGGED).sum(),
        "Mean loci at 5% FDR": len(loci.query("component == 'mean' and q_locus < 0.05")),
        "Variance loci selected on chromosome 14, not `scale`": np.sum(doubtful["chrom"] == "14"),
    }


def tabulate(workspace: Workspace, genes: int | None) -> None:
    real, repeats = ("Yeast", "GEUVADIS"), 1 if genes else REPLICATES
    given = {"data": workspace.data, "genes": genes}

    def totals(studies: tuple[str, ...], plant: bool, count: int) -> pd.DataFrame:
        trials = replicated(trial, [{"study": s, "plant": plant} | given for s in studies], count)
        return trials.drop(columns=[*given]).groupby("study", sort=False).sum()

    mixed = totals(real + SIMULATED, True, repeats)
    clean = pd.concat([totals(real, False, 1), totals(SIMULATED, False, repeats)])
    rows = [
        {
            "Study": study,
            "Planted and found": f"{row['found']:,} of {row['mixed']:,}",
            "Matches named rightly": f"{row['right']:,} of {row['named']:,}",
            "Others flagged": f"{row['accused']:,} of {row['others']:,}",
            "Flagged with none planted": "{accused:,} of {others:,}".format(**clean.loc[study]),
        }
        for study, row in mixed.iterrows()
    ]
    workspace.table("cohort-mixups", rows, f"{repeats} plantings a row.")
    runs = intercross(workspace.data, workspace.path("mixups"), genes)
    note = "The tissues name the same match for {} of the {} mice for which both name one."
    rows = [{"Run": name.capitalize()} | loci_row(run) for name, run in runs.items()]
    workspace.table("cohort-intercross", rows, note.format(*agreement(runs)))
