"""Figures 2 to 4 and Table 1 of Xu et al. (2018), with its comparators."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from hetqtl import Options, fit_gene
from hetqtl.arrays import Flags, Floats
from hetqtl.simulation import designs
from studies.simulations.eps_tables import QQ_LEVELS, tabulate
from studies.workspace import Row, grid, replicated

__all__ = ["simulate", "tabulate"]

REPLICATES = 500
SETTINGS = [
    *grid(
        p=[100, 200, 400, 800],
        rho=[0.0, 0.2, 0.4],
        effect=[0.0, 0.1, 0.15, 0.2, 0.25, 0.3],
        lower_share=[0.5],
    ),
    *grid(p=[400], rho=[0.4], effect=[0.0, 0.3], lower_share=[0.25, 0.0]),
]
# Cross-validating every direction is a hundred times slower, so it gets one setting.
WITH_CV = {"p": 100, "rho": 0.4, "effect": 0.3}


def logistic_tests(x: Floats, upper: Flags) -> Floats:
    """Wald p-values of each predictor alone, for being in the upper tail."""
    rows = np.stack([np.ones_like(x.T), x.T], axis=1)
    beta = np.zeros((x.shape[1], 2, 1))
    for _ in range(8):
        chance = special.expit(beta.swapaxes(1, 2) @ rows)
        covariance = np.linalg.inv(rows * chance * (1 - chance) @ rows.swapaxes(1, 2))
        beta += covariance @ rows @ (upper - chance).swapaxes(1, 2)
    return np.asarray(2 * special.ndtr(-np.abs(beta[:, 1, 0]) / np.sqrt(covariance[:, 1, 1])))


def error_rates(p: Floats, causal: Flags) -> Row:
    strict, null = p < 0.05 / len(p), p[~causal]
    row = {"type_1": np.mean(null < 0.05), "false": strict[~causal].sum(), "found": strict.sum()}
    if not causal.any():
        return row | {f"under_{level:g}": np.mean(null < level) for level in QQ_LEVELS}
    beside = np.convolve(causal, [1, 0, 1], "same") > 0
    return row | {"neighbours": np.mean(p[beside] < 0.05), "power": strict[causal].mean()}


def trial(random: Generator, p: int, rho: float, effect: float, lower_share: float) -> list[Row]:
    data = designs.extreme_sampling(random, p=p, rho=rho, effect=effect, lower_share=lower_share)
    assert data.thresholds is not None
    lower, upper = data.thresholds
    contenders = {
        "eps-lasso": Options(method="eps-lasso", eps_lower=lower, eps_upper=upper),
        "eps-lm": Options(method="eps-lm", eps_lower=lower, eps_upper=upper),
        # Equal thresholds leave no gap, so this is the same test blind to the sampling.
        "lasso test": Options(method="eps-lasso", eps_lower=0, eps_upper=0),
        "linear": Options(method="marginal"),
    }
    if {"p": p, "rho": rho, "effect": effect} == WITH_CV:
        contenders["eps-lasso, cv"] = Options(
            method="eps-lasso", eps_lower=lower, eps_upper=upper, decorrelate="cv"
        )
    rows = []
    for name, options in contenders.items():
        fit = fit_gene(data.y, data.x, replace(options, permutations=250))  # p_mean is not used
        row = {"method": name, "converged": fit.converged, "sigma": fit.summary["sigma"]}
        if name == "linear":
            row["sigma"] = np.std(data.y - fit.predict_mean(data.x), ddof=1)
        rows.append(row | error_rates(fit.tests["p_value"].to_numpy(), data.mean != 0))
    if lower_share:
        p_values = logistic_tests(data.x, data.y >= upper)
        rows.append({"method": "logistic"} | error_rates(p_values, data.mean != 0))
    return rows


def simulate(replicates: int) -> pd.DataFrame:
    return replicated(trial, SETTINGS, replicates)
