"""Power, error and estimates where the noise is skewed or has heavy tails."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from hetqtl import Options, fit_gene
from hetqtl.arrays import Floats
from hetqtl.prepare.ranks import normal_scores
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

GENES, LEVEL, NULL_DRAWS = 2000, 0.05, 20_000
Draw = Callable[[Generator, tuple[int, ...]], Floats]
LAWS: dict[str, Draw] = {
    "Normal": lambda random, shape: random.standard_normal(shape),
    "t, 2 df": lambda random, shape: random.standard_t(2, shape),
    "t, 3 df": lambda random, shape: random.standard_t(3, shape),
    "Cauchy": lambda random, shape: random.standard_cauchy(shape),
    "Log-normal": lambda random, shape: random.lognormal(size=shape) - np.exp(0.5),
    "Gamma, shape 2": lambda random, shape: random.gamma(2, size=shape) - 2,
}
# Of an allele in the yeast cross, and of one standard deviation of a human marker on the log
# variance. They give the usual tests a power of a third to a half.
MEAN_EFFECTS = {
    "Normal": 0.75, "t, 2 df": 1.0, "Cauchy": 1.65, "Log-normal": 0.5, "Gamma, shape 2": 0.83
}  # fmt: skip
VARIANCE_EFFECTS = {"Normal": 0.28, "t, 3 df": 0.38, "Gamma, shape 2": 0.37, "Log-normal": 0.54}
# So large that the one marker is always selected, and selection cannot bias its estimate.
CLEAR_EFFECT = 5.0


def mean_trial(random: Generator, law: str, x: Floats, genes: int) -> list[Row]:
    distinct = standard(np.unique(x, axis=1))  # as hetqtl counts identical markers once

    def averages(y: Floats) -> Floats:
        r2 = (standard(normal_scores(y).T).T @ distinct / len(x)) ** 2
        return np.logaddexp.reduce(0.45 * (len(x) - 1) * r2 / np.sqrt(1 - r2), axis=1)

    causal = x[:, random.integers(x.shape[1], size=genes)].T
    y = MEAN_EFFECTS[law] * causal + LAWS[law](random, causal.shape)
    null = [averages(each) for each in random.standard_normal((10, NULL_DRAWS // 10, len(x)))]
    threshold = np.quantile(null, 1 - LEVEL)
    p = Cohort(np.vstack([y, LAWS[law](random, y.shape)]), x).run().genes["p_mean"] < LEVEL
    plain = float(np.mean(averages(y) > threshold))
    return [{"null": p[genes:].mean(), "normal scores": plain, "power": p[:genes].mean()}]


def estimate_trial(random: Generator, law: str, x: Floats, genes: int) -> list[Row]:
    errors, covered = [], []
    for marker in x[:, random.choice(common_markers(x), genes)].T:
        y = CLEAR_EFFECT * marker + LAWS[law](random, marker.shape)
        ours, wcqr = (
            fit_gene(y, marker[:, None], Options(method=method, permutations=250)).coefficients
            for method in ("hhr", "wcqr")
        )
        found = np.array([np.polyfit(marker, y, 1)[0], wcqr["estimate"][0], ours["estimate"][0]])
        errors.append(np.abs(found - CLEAR_EFFECT))
        covered.append(errors[-1][2] < 1.96 * ours["se"][0])
    names = ("least squares", "wcqr", "default")
    return [dict(zip(names, np.median(errors, axis=0), strict=True)) | {"cover": np.mean(covered)}]


def usual_variance_tests(y: Floats, x: Floats) -> Floats:
    """(3, genes): the best marker's R-squared by Brown and Forsythe's test, DRM and SVLM."""
    best = np.zeros((3, len(y)))
    for calls, unit in zip(x.T, standard(x).T / len(x) ** 0.5, strict=True):
        classes, apart = [calls == call for call in np.unique(calls)], np.empty(y.shape)
        for own in classes:
            apart[:, own] = np.abs(y[:, own] - np.median(y[:, own], axis=1, keepdims=True))
        squares = (y - y.mean(axis=1, keepdims=True) - np.outer(y @ unit, unit)) ** 2
        apart, squares = (standard(each.T).T / len(x) ** 0.5 for each in (apart, squares))
        between = sum(apart[:, own].sum(axis=1) ** 2 / own.sum() for own in classes)
        best = np.maximum(best, [between, (apart @ unit) ** 2, (squares @ unit) ** 2])
    return best


def variance_trial(random: Generator, law: str, x: Floats, genes: int) -> list[Row]:
    """The usual tests get exact thresholds, from null genes of the same law."""
    causal = standard(x)[:, random.integers(x.shape[1], size=genes)].T
    noise, null = LAWS[law](random, (2, *causal.shape))
    y = np.exp(VARIANCE_EFFECTS[law] * causal / 2) * noise
    shifted = null + random.uniform(0, 0.5, (genes, 1)) * causal
    p = Cohort(np.vstack([y, shifted]), x).run().genes["p_variance"] < LEVEL
    nulls = np.hstack([usual_variance_tests(LAWS[law](random, y.shape), x) for _ in range(4)])
    thresholds = np.quantile(nulls, 1 - LEVEL, axis=1, keepdims=True)
    usual = (usual_variance_tests(y, x) > thresholds).mean(axis=1)
    row = dict(zip(("Brown-Forsythe", "DRM", "SVLM"), usual, strict=True))
    return [row | {"hetqtl": p[:genes].mean(), "null": p[genes:].mean()}]


def variance_markers(workspace: Workspace) -> Floats:
    """Every fourth marker of a human region that has all three genotypes in ten people or more."""
    (panel,) = real.geuvadis_regions(workspace.data, [37], real.REGION_BP).values()
    x = panel.x.round()
    return x[:, np.min([np.sum(x == call, axis=0) for call in range(3)], axis=0) >= 10][:, ::4]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    genes, x = genes or GENES, real.genotypes(workspace.data, "yeast").to_numpy(float) - 1
    settings = [{"law": law, "x": x, "genes": genes} for law in MEAN_EFFECTS]
    tests, estimates = (replicated(trial, settings, 1) for trial in (mean_trial, estimate_trial))
    rows = [
        {
            "Noise": test["law"],
            "Null genes": f"{test['null']:.1%}",
            "Power: normal scores, hetqtl": f"{test['normal scores']:.0%}, {test['power']:.0%}",
            "Error: least squares, `wcqr`, default": ", ".join(
                f"{each[name]:.3f}" for name in ("least squares", "wcqr", "default")
            ),
            "Cover": f"{each['cover']:.1%}",
        }
        for test, each in zip(*(t.to_dict("records") for t in (tests, estimates)), strict=True)
    ]
    workspace.table("cohort-laws", rows, f"{genes:,} genes a cell.")
    x = variance_markers(workspace)
    settings = [{"law": law, "x": x, "genes": genes} for law in VARIANCE_EFFECTS]
    rows = [
        {"Noise": each["law"], "Null genes": f"{each['null']:.1%}"}
        | {name: f"{each[name]:.0%}" for name in ("Brown-Forsythe", "DRM", "SVLM", "hetqtl")}
        for each in replicated(variance_trial, settings, 1).to_dict("records")
    ]
    note = f"{genes:,} genes a cell, and {x.shape[1]} markers."
    workspace.table("cohort-variance-laws", rows, note)
