"""The error and the power of p_gxe, beside least squares with sandwich errors (HC3)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from hetqtl.arrays import Floats
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import designs
from studies.cohorts.cohort import Cohort, standard
from studies.workspace import Row, Workspace, replicated

GENES, COHORTS, SAMPLES, MARKERS = 2000, 4, 300, 200
# Per standard deviation of the marker, and for the interaction of the environment too.
MAIN_EFFECT, VARIANCE_EFFECT, INTERACTION = 0.6, 0.6, 0.25


@dataclass(frozen=True)
class Case:
    """Every gene has a mean locus, and the environment shifts its mean."""

    shares: tuple[float, ...] = (0.5, 0.5)  # of the samples in each level; none for a measurement
    noisier: float = 1.0  # the last level's standard deviation, or that for two units more
    paired: bool = False
    beside: str = ""


CASES = {
    "A main effect alone": Case(),
    "Twice the noise when treated": Case(noisier=2),
    "A fifth treated, twice the noise": Case((0.8, 0.2), 2),
    "A fifth treated, half the noise": Case((0.8, 0.2), 0.5),
    "Three unequal levels": Case((0.6, 0.25, 0.15), 2),
    "A measurement that changes the noise": Case((), 2),
    "Donors in both": Case(noisier=2, paired=True),
    "Heavy tails": Case((0.8, 0.2), 2, beside="tails"),
    "A variance locus": Case((0.8, 0.2), beside="variance"),
    "Ancestry by treatment": Case(beside="ancestry"),
    "Sibships": Case(noisier=2, beside="relatives"),
    "Expressed in one sex only": Case(beside="sex"),
    "Counts with many zeros": Case((0.7, 0.3), beside="counts"),
}


def _genotypes(random: Generator, case: Case, genes: int) -> Cohort:
    """With noise for expression."""
    if case.beside == "relatives":
        return designs.sibships(random, genes)
    if case.paired:
        return designs.two_samples(random, genes, SAMPLES // 2)
    x = designs.ancestries(random, 1).genotypes[:, :MARKERS]
    if case.beside != "ancestry":
        x = linked_genotypes(random, SAMPLES, random.uniform(0.05, 0.5, MARKERS))
    if case.beside == "tails":
        return Cohort(random.standard_t(3, (genes, SAMPLES)) / 3**0.5, x)
    return Cohort(random.normal(size=(genes, SAMPLES)), x)


def simulated(random: Generator, case: Case, genes: int, interaction: float) -> Cohort:
    base = _genotypes(random, case, genes)
    n, known = base.expression.shape[1], pd.DataFrame(index=range(base.expression.shape[1]))
    if case.shares:
        levels = random.permutation(np.cumsum(case.shares).searchsorted((np.arange(n) + 0.5) / n))
        if case.paired:
            levels = random.permuted(np.tile([0, 1], (n // 2, 1)), axis=1).ravel()
        known["exposure"], dose = [f"level{k}" for k in levels], 1.0 * (levels == levels.max())
    else:
        known["exposure"] = dose = random.normal(0, 0.5, n)
    x = base.genotypes[slice(None) if base.donors is None else base.donors]
    places = random.integers(MARKERS, size=genes) if base.homes is None else base.homes
    causal, noise = standard(x[:, places]).T, base.expression * case.noisier**dose
    if case.beside == "variance":
        noise *= np.exp(VARIANCE_EFFECT * causal / 2)
    if case.beside == "ancestry":
        known["ancestry"] = ancestry = 1.0 * (np.arange(n) >= designs.ANCESTRIES[0])
        noise += random.normal(size=(genes, 1)) * ancestry * dose
    crossed = interaction * noise.std() * causal * standard(dose)
    y = MAIN_EFFECT * causal + dose + crossed + noise
    if case.beside == "sex":
        known["male"] = male = 1.0 * (np.arange(n) % 2)
        y = np.where(male, y + crossed / 2, 0.1 * noise)
    if case.beside == "counts":  # a marker's effect on a count would grow with the dose's
        y = 1.0 * random.poisson(np.exp((y - MAIN_EFFECT * causal) / 2 - 1))
    return Cohort(**vars(base) | {"expression": y, "covariates": known})


def least_squares(cohort: Cohort) -> Floats:
    """Each gene's least p-value of a level's interaction, with Bonferroni's correction."""
    assert cohort.covariates is not None
    known = pd.get_dummies(cohort.covariates, drop_first=True, dtype=float)
    basis, exposures = orthonormal_rows(known.to_numpy().T)[0], known.filter(like="exposure")
    x = cohort.genotypes[slice(None) if cohort.donors is None else cohort.donors]
    y, best, tests = cohort.expression, np.zeros(len(cohort.expression)), 0
    for marker in x.T[: designs.MARKERS]:
        products = marker * exposures.to_numpy().T
        for place, product in enumerate(products):
            others = orthonormal_rows(np.vstack([marker, np.delete(products, place, 0)]), basis)[0]
            whole, added = orthonormal_rows(product[None], others)
            if added[0]:
                free = np.maximum(1 - np.sum(whole**2, axis=0), 1e-6)
                variances = (residuals(y, whole) / free) ** 2 @ whole[-1] ** 2
                best, tests = np.maximum(best, (y @ whole[-1]) ** 2 / variances), tests + 1
    return np.asarray(tests * stats.f.sf(best, 1, len(x) - len(basis) - 2))


def trial(random: Generator, name: str, effect: float, genes: int) -> list[Row]:
    cohort = simulated(random, CASES[name], genes, effect)
    ours = cohort.run({"interaction": "exposure", "method": "lasso"}).genes["p_gxe"]
    return [{"ours": p, "usual": q} for p, q in zip(ours, least_squares(cohort), strict=True)]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    cohorts = min(COHORTS, genes or GENES)
    each = -(-(genes or GENES) // cohorts)
    settings = [
        {"name": name, "effect": effect, "genes": -(-each // (4 if effect else 1))}
        for name in CASES
        for effect in (0.0, INTERACTION)
    ]
    rows = []
    for name, own in replicated(trial, settings, cohorts).groupby("name", sort=False):
        null, real = own[own["effect"] == 0], own[own["effect"] > 0]
        # The least-squares test is given the level at which it truly errs 5% of the time.
        fair = (real["usual"] < null["usual"].quantile(0.05)).mean()
        rows.append(
            {
                "Cohort": name,
                "Error: `p_gxe`": ", ".join(
                    f"{(null['ours'] < p).mean():.1%}" for p in (0.05, 0.005)
                ),
                "Error: least squares": f"{(null['usual'] < 0.05).mean():.1%}",
                "Power: `p_gxe`": f"{(real['ours'] < 0.05).mean():.0%}",
                "Power: least squares": f"{(real['usual'] < 0.05).mean():.0%}",
                "The same at 5% error": f"{fair:.0%}",
            }
        )
    note = f"{each * COHORTS:,} null genes a row, and a quarter as many with an interaction."
    workspace.table("cohort-gxe", rows, note)
