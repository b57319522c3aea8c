"""Tables 3 and 4 of Bradic et al. (2011), with the coverage of our intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from hetqtl import Options, fit_gene
from hetqtl.arrays import Floats
from hetqtl.simulation import designs
from studies.simulations import efficiency
from studies.workspace import Row, Workspace, grid, replicate_note, replicated

REPLICATES = 100
LAWS = ("laplace", "t4", "normal", "gamma", "beta", "scale-mixture")
PREDICTORS = {3: 12, 4: 500}  # by table
PUBLISHED = {  # median model errors, by law
    3: {
        "l1": (0.035, 0.053, 0.128, 0.097, 0.0011, 0.051),
        "scad": (0.059, 0.054, 0.106, 0.100, 0.0011, 0.091),
        "l1l2": (0.037, 0.049, 0.102, 0.099, 0.00077, 0.058),
        "l1l2 one-step": (0.037, 0.049, 0.102, 0.078, 0.00063, 0.058),
        "ecqr": (0.042, 0.046, 0.107, 0.074, 0.00091, 0.040),
        "wcqr": (0.039, 0.041, 0.100, 0.054, 0.00070, 0.037),
        "wcqr one-step": (0.039, 0.041, 0.100, 0.050, 0.00062, 0.030),
    },
    4: {
        "lasso": (1.775, 1.759, 8.687, 2.662, 1.808, 6.497),
        "l1": (0.035, 0.039, 1.342, 0.131, 0.0120, 0.514),
        "scad": (0.093, 0.086, 1.187, 0.175, 0.0073, 0.764),
        "l1l2": (0.036, 0.036, 1.160, 0.097, 0.0077, 0.576),
        "l1l2 one-step": (0.036, 0.036, 1.160, 0.095, 0.0069, 0.576),
        "ecqr": (0.060, 0.070, 0.764, 0.148, 0.0118, 0.599),
        "wcqr": (0.045, 0.037, 0.595, 0.079, 0.0076, 0.368),
        "wcqr one-step": (0.045, 0.037, 0.595, 0.062, 0.0060, 0.280),
    },
}
# The digits of the paper's SD rows. Their powers of ten differ between rows with the same digits.
PUBLISHED_SD = {
    3: {
        "l1": (0.646, 0.767, 0.570, 0.950, 0.112, 0.244),
        "scad": (0.779, 0.762, 0.485, 0.869, 0.129, 0.179),
        "l1l2": (0.717, 0.702, 0.518, 0.876, 0.095, 0.169),
        "l1l2 one-step": (0.717, 0.702, 0.518, 0.846, 0.075, 0.169),
        "ecqr": (0.654, 0.562, 0.488, 0.813, 0.087, 0.177),
        "wcqr": (0.440, 0.612, 0.498, 0.715, 0.071, 0.174),
        "wcqr one-step": (0.440, 0.612, 0.498, 0.650, 0.061, 0.132),
    },
    4: {
        "lasso": (3.336, 3.257, 0.578, 3.167, 0.989, 0.539),
        "l1": (0.268, 0.274, 0.144, 0.461, 0.215, 0.101),
        "scad": (0.865, 0.828, 0.281, 0.168, 0.396, 0.238),
        "l1l2": (0.226, 0.235, 0.396, 0.144, 0.235, 0.207),
        "l1l2 one-step": (0.226, 0.235, 0.905, 0.150, 0.190, 0.207),
        "ecqr": (0.469, 0.475, 0.153, 0.716, 0.213, 0.139),
        "wcqr": (0.244, 0.266, 0.112, 0.273, 0.120, 0.084),
        "wcqr one-step": (0.224, 0.219, 0.112, 0.180, 0.110, 0.060),
    },
}


def multiplier(rows: pd.DataFrame, x: Floats) -> float:
    """Sigma_w of equation (12): what the standard errors are, apart from the design."""
    chosen = x[:, rows["term"].astype(int)]
    chosen = chosen - chosen.mean(axis=0)
    return float((rows["se"] / np.sqrt(np.diag(np.linalg.pinv(chosen.T @ chosen)))).median())


def trial(random: Generator, table: int, law: str) -> list[Row]:
    p = PREDICTORS[table]
    data = designs.composite(random, p=p, law=law)
    true, rows = np.flatnonzero(data.mean), []
    for estimator in PUBLISHED[table]:
        method, _, one_step = estimator.partition(" ")
        options = Options(method=method, one_step=bool(one_step))
        fit = fit_gene(data.y, data.x, replace(options, tune="cv", permutations=250))
        oracle = fit_gene(data.y, data.x[:, true], options)
        known = np.zeros(p)
        known[true] = oracle.mean_effects
        found = fit.coefficients.set_index("term").reindex(true.astype(str))
        margin = stats.norm.ppf(0.975) * found["se"]
        rows.append(
            {
                "estimator": estimator,
                "converged": fit.converged,
                "error": designs.model_error(fit.mean_effects, data.mean),
                "oracle": designs.model_error(known, data.mean),
                "true": np.count_nonzero(fit.mean_effects[true]),
                "false": np.count_nonzero(np.delete(fit.mean_effects, true)),
                "sd": multiplier(fit.coefficients, data.x),
                "coverage": ((found["estimate"] - data.mean[true]).abs() <= margin).mean(),
            }
        )
    return rows


def simulate(replicates: int) -> pd.DataFrame:
    return replicated(trial, grid(table=list(PUBLISHED), law=LAWS), replicates)


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    efficiency.tabulate(workspace)
    for table, own in trials.groupby("table"):
        rows = [
            {
                "Errors": law,
                "Estimator": estimator,
                "Published": PUBLISHED[table][estimator][LAWS.index(law)],
                "Ours": group["error"].median(),
                "Our oracle": group["oracle"].median(),
                "True, false terms": f"{group['true'].mean():.1f}, {group['false'].mean():.1f}",
                "Published SD": PUBLISHED_SD[table][estimator][LAWS.index(law)],
                "Our SD": group["sd"].median(),
                "95% coverage": f"{group['coverage'].mean():.0%}",
            }
            for (law, estimator), group in own.groupby(["law", "estimator"], sort=False)
        ]
        workspace.table(f"composite-table-{table}", rows, replicate_note(own))
