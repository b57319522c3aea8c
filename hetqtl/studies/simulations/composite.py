"""Tables 3 and 4 of Bradic et al. (2011), with the coverage of our intervals."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from hetqtl import Options, fit_gene
from hetqtl.studies import designs
from hetqtl.studies.simulations import efficiency
from hetqtl.studies.workspace import Row, Workspace, grid, replicate_note, replicated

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


def trial(random: Generator, table: int, law: str) -> list[Row]:
    p = PREDICTORS[table]
    data = designs.composite(random, p=p, law=law)
    true, rows = np.flatnonzero(data.mean), []
    for estimator in PUBLISHED[table]:
        method, _, one_step = estimator.partition(" ")
        fit = fit_gene(data.y, data.x, Options(method=method, tune="cv", one_step=bool(one_step)))
        oracle = fit_gene(data.y, data.x[:, true], Options(method=method, one_step=bool(one_step)))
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
                "95% coverage": f"{group['coverage'].mean():.0%}",
            }
            for (law, estimator), group in own.groupby(["law", "estimator"], sort=False)
        ]
        workspace.table(f"composite-table-{table}", rows, replicate_note(own))
