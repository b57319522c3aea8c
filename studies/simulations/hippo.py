"""Tables 1 and 2 of Kolar and Sharpnack (2012)."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, fit_gene
from hetqtl.arrays import Floats
from hetqtl.methods.common.variance_design import VarianceDesign, information
from hetqtl.methods.fits import Effects
from hetqtl.methods.hippo.method import HUBER_STEPS, Hippo, variance_path
from hetqtl.prepare.gene import gene_of
from hetqtl.simulation import designs
from studies.workspace import Row, Workspace, grid, median_cell, replicate_note, replicated

REPLICATES = 100
RULES = ("aic", "bic")
# By setting, method, rule and rounds: error, precision and recall, of beta and then of theta.
PUBLISHED = {
    (0.0, "hhr", "aic", 2): (0.59, 0.4, 1.0),
    (0.0, "hippo", "aic", 2): (0.26, 0.6, 1.0),
    (0.0, "hhr", "bic", 2): (0.59, 0.39, 1.0),
    (0.0, "hippo", "bic", 2): (0.26, 0.59, 1.0),
    (0.5, "hhr", "aic", 2): (0.32, 0.68, 1.0),
    (0.5, "hippo", "aic", 2): (0.38, 0.69, 1.0),
    (0.5, "hhr", "bic", 2): (0.32, 0.68, 1.0),
    (0.5, "hippo", "bic", 2): (0.38, 0.69, 0.99),
    (200, "hhr", "aic", 2): (0.31, 0.88, 1.0, 1.8, 0.29, 0.71),
    (200, "hippo", "aic", 1): (0.66, 0.75, 1.0, 2.0, 0.2, 0.52),
    (200, "hippo", "aic", 2): (0.08, 0.84, 1.0, 1.5, 0.3, 0.75),
    (200, "hhr", "bic", 2): (0.31, 0.89, 1.0, 1.9, 0.38, 0.65),
    (200, "hippo", "bic", 1): (0.7, 0.8, 0.99, 2.0, 0.39, 0.5),
    (200, "hippo", "bic", 2): (0.08, 0.97, 1.0, 1.6, 0.44, 0.72),
    (400, "hhr", "aic", 2): (0.3, 0.98, 1.0, 1.7, 0.43, 0.81),
    (400, "hippo", "aic", 1): (0.44, 0.87, 1.0, 1.8, 0.28, 0.67),
    (400, "hippo", "aic", 2): (0.06, 0.97, 1.0, 1.0, 0.56, 0.93),
    (400, "hhr", "bic", 2): (0.3, 0.98, 1.0, 1.7, 0.46, 0.8),
    (400, "hippo", "bic", 1): (0.46, 0.89, 1.0, 1.8, 0.39, 0.65),
    (400, "hippo", "bic", 2): (0.06, 0.99, 1.0, 1.0, 0.63, 0.92),
}
# Designs on which the Huber stage is tried: the paper's, and two that it was not made for.
HUBER_DESIGNS: dict[str, Callable[[Generator], designs.Simulated]] = {
    "Example 2, n = 200": partial(designs.hhr_predictors, n=200),
    "The same mean, equal normal noise": partial(designs.hhr_clean, n=200),
    "Three weak loci and one variance locus": designs.few_loci,
}


def recovery(name: str, estimate: Floats, truth: Floats) -> Row:
    hits = np.count_nonzero(estimate * truth)
    return {
        f"{name} error": np.linalg.norm(estimate - truth),
        f"{name} precision": hits / max(int(np.count_nonzero(estimate)), 1),
        f"{name} recall": hits / np.count_nonzero(truth),
    }


def known_mean(random: Generator, rho: float) -> list[Row]:
    """Example 1 fits the variance alone, which no command does, so it calls the variance step."""
    data = designs.hippo_variance_only(random, rho=rho)
    problem = gene_of(data.y, data.x).problem()
    zero = Effects.of(np.array([-data.y.mean() / problem.scale]), 1)
    rows = []
    for method in ("hhr", "hippo"):
        design = VarianceDesign.of(problem, "markers")
        fits = list(variance_path(problem, design, zero, scad=method == "hippo"))
        for rule in RULES:
            fit = fits[int(np.argmin([information(problem, each, rule) for each in fits]))]
            assert fit.variance is not None
            theta = fit.variance.dense(design.predictors)[1:] / design.predictors.scale
            labels = {"method": method, "rule": rule, "rounds": 2, "converged": fit.converged}
            rows.append(labels | recovery("theta", theta, data.variance))
    return rows


def huber_stage(random: Generator, design: str) -> list[Row]:
    """No command leaves the stage out, so this calls the method."""
    data, rows = HUBER_DESIGNS[design](random), []
    gene = gene_of(data.y, data.x)
    problem, prepared = gene.problem(), gene.design
    for steps in (HUBER_STEPS, 0):
        fit = Hippo(steps).fit(problem, Options(method="hippo", tune="bic"))
        beta = np.zeros(len(data.mean))
        beta[prepared.columns] = (
            fit.mean.dense(problem.mean)[1:] * problem.scale / problem.mean.scale
        )
        rows.append(
            {"huber": steps, "converged": fit.converged} | recovery("beta", beta, data.mean)
        )
    return rows


def trial(random: Generator, example: int, setting: float) -> list[Row]:
    if example == 3:
        return huber_stage(random, list(HUBER_DESIGNS)[int(setting)])
    if example == 1:
        return known_mean(random, setting)
    data = designs.hhr_predictors(random, int(setting))
    rows = []
    for method, rounds in (("hhr", 2), ("hippo", 1), ("hippo", 2)):
        for rule in RULES:
            fit = fit_gene(data.y, data.x, Options(method=method, tune=rule, rounds=rounds))
            rows.append(
                {"method": method, "rule": rule, "rounds": rounds, "converged": fit.converged}
                | recovery("beta", fit.mean_effects, data.mean)
                | recovery("theta", fit.variance_effects, data.variance)
            )
    return rows


def simulate(replicates: int) -> pd.DataFrame:
    settings = grid(example=[1], setting=[0.0, 0.5]) + grid(example=[2], setting=[200, 400])
    settings += grid(example=[3], setting=range(len(HUBER_DESIGNS)))
    return replicated(trial, settings, replicates)


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    for example, name, parameters in ((1, "rho", ["theta"]), (2, "n", ["beta", "theta"])):
        own, rows = trials[trials["example"] == example], []
        for key, group in own.groupby(["setting", "method", "rule", "rounds"], sort=False):
            setting, method, rule, rounds = key
            row = {name: setting, "Method": f"`{method}:{rule}`" + ", one round" * (rounds == 1)}
            printed = iter(PUBLISHED[key])
            for measure in (
                f"{p} {m}" for p in parameters for m in ("error", "precision", "recall")
            ):
                row[measure] = f"{group[measure].mean():.2f} ({next(printed):.2f})"
            rows.append(row)
        workspace.table(f"hippo-table-{example}", rows, f"Ours (published). {replicate_note(own)}")
    own, rows = trials[trials["example"] == 3], []
    for setting, group in own.groupby("setting"):
        errors = group.pivot(index="replicate", columns="huber", values="beta error")
        rows.append(
            {
                "Design": list(HUBER_DESIGNS)[int(setting)],
                "With the stage": median_cell(errors[HUBER_STEPS]),
                "Without": median_cell(errors[0]),
            }
        )
    workspace.table("hippo-huber", rows, replicate_note(own))
