"""Are the p-values uniform where they should be? Our own study, of the hard cases."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from hetqtl import fit_gene
from hetqtl.arrays import Floats
from hetqtl.simulation.eqtl import linked_genotypes
from studies.workspace import Row, Workspace, grid, replicate_note, replicated

REPLICATES = 2000
SAMPLES, MARKERS, EFFECT = 200, 100, 1.5
ALLELES = {"common": (0.1, 0.5), "rare": (0.01, 0.05)}
# The expression, from the mean that the markers give it. Each noise has a variance near one.
NOISES: dict[str, Callable[[Generator, Floats], Floats]] = {
    "normal": lambda random, mean: mean + random.standard_normal(len(mean)),
    "skewed": lambda random, mean: mean + random.gamma(2, 0.5**0.5, len(mean)),
    "heavy-tailed": lambda random, mean: mean + random.standard_t(3, len(mean)) / 3**0.5,
    "tied": lambda random, mean: mean + np.round(random.standard_normal(len(mean))),
    "zero-laden": lambda random, mean: (
        mean + random.gamma(2, 0.7, len(mean)) * (random.uniform(size=len(mean)) < 0.5)
    ),
}
SETTINGS = [
    *grid(alleles=["common"], noise=list(NOISES), effect=["none", "additive", "dominant"]),
    *grid(alleles=["rare"], noise=["heavy-tailed", "skewed"], effect=["none", "additive"]),
    *grid(alleles=["common"], noise=["heavy-tailed"], effect=["none"], covariates=[4, 50]),
]


def expression(random: Generator, locus: Floats, known: Floats, noise: str, effect: str) -> Floats:
    mean = EFFECT * {"none": 0 * locus, "additive": locus, "dominant": 1.0 * (locus > 0)}[effect]
    return NOISES[noise](random, mean + known @ random.standard_normal(known.shape[1]))


def trial(
    random: Generator, alleles: str, noise: str, effect: str, covariates: int = 0
) -> list[Row]:
    x = linked_genotypes(random, SAMPLES, random.uniform(*ALLELES[alleles], MARKERS))
    known = random.standard_normal((SAMPLES, covariates))
    fit = fit_gene(
        expression(random, x[:, MARKERS // 2], known, noise, effect), x, covariates=known
    )
    return [{"p_mean": fit.p_mean, "p_variance": fit.p_variance, "converged": fit.converged}]


def simulate(replicates: int) -> pd.DataFrame:
    return replicated(trial, [{"covariates": 0} | setting for setting in SETTINGS], replicates)


def uniformity(p: pd.Series, small: float = 0.01) -> str:
    """The shares under 0.05 and `small`, and Kolmogorov's distance from the uniform."""
    p = p.dropna()
    distance = stats.kstest(p, "uniform").statistic
    digits = round(-np.log10(small)) - 1
    return f"{(p < 0.05).mean():.1%}, {(p < small).mean():.{digits}%}, {distance:.3f}"


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    keys = ["alleles", "noise", "effect", "covariates"]
    rows = [
        dict(zip(["Alleles", "Noise", "Mean effect", "Covariates"], key, strict=True))
        | {
            "`p_mean`": uniformity(group["p_mean"], 0.001) if key[2] == "none" else "",
            "`p_variance`": uniformity(group["p_variance"], 0.001),
        }
        for key, group in trials.groupby(keys, sort=False)
    ]
    workspace.table("calibration", rows, replicate_note(trials))
