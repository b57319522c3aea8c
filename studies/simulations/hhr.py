"""Tables 1 to 3 of Daye et al. (2012)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, fit_gene
from hetqtl.arrays import Flags
from hetqtl.simulation import designs
from studies.workspace import Row, Workspace, median_cell, replicate_note, replicated

REPLICATES = 100
# As the paper lists them; it has no calibrated rule.
METHODS = (
    "ridge:gcv",
    *(f"{method}:{rule}" for method in ("lasso", "lad-lasso", "hhr") for rule in ("aic", "bic")),
    "hhr:calibrated",
)
DESIGNS: dict[int, tuple[str, Callable[..., designs.Simulated]]] = {
    1: ("n", designs.hhr_predictors),
    2: ("tau", designs.hhr_outliers),
    3: ("df", designs.hhr_tails),
}
# Our own addition: genes without outliers. A share needs more of them than a median does.
CLEAN, CLEAN_PER_REPLICATE = 0, 10
PUBLISHED = {  # median model errors, by table and setting
    (1, 100): (82.167, 85.807, 60.699, 42.554, 45.588, 11.065, 34.683),
    (1, 200): (72.024, 111.277, 34.555, 26.122, 19.912, 3.667, 5.013),
    (1, 400): (59.694, 209.264, 24.875, 6.506, 8.699, 1.627, 2.419),
    (2, 1): (63.551, 13.461, 13.514, 10.603, 24.233, 8.491, 11.109),
    (2, 3): (71.544, 34.396, 30.037, 21.198, 34.996, 10.747, 28.142),
    (2, 5): (80.111, 70.466, 53.384, 40.352, 45.314, 7.215, 17.832),
    (3, 3): (66.040, 18.884, 18.755, 10.192, 22.503, 5.284, 8.486),
    (3, 5): (69.142, 27.834, 23.708, 15.788, 26.699, 7.036, 13.436),
    (3, np.inf): (68.312, 24.088, 21.324, 14.564, 28.557, 6.456, 15.608),
}
# For the methods after ridge: the mean's g-measure, sensitivity and specificity, then the
# variance's. Our copy of the paper is illegible in the last row of Table 2.
# fmt: off
PUBLISHED_SELECTION = {
    (1, 100): (
        "0.76, 0.67, 0.87", "0.58, 0.33, 1.00", "0.78, 0.67, 0.95", "0.58, 0.33, 1.00",
        "0.95, 1.00, 0.93; 0.57, 0.33, 0.97", "0.85, 0.72, 1.00; 0.33, 0.11, 0.99",
    ),
    (1, 200): (
        "0.77, 0.78, 0.75", "0.74, 0.56, 1.00", "0.82, 0.78, 0.88", "0.74, 0.56, 0.99",
        "0.98, 1.00, 0.96; 0.72, 0.56, 0.91", "0.99, 1.00, 0.99; 0.61, 0.39, 0.99",
    ),
    (1, 400): (
        "0.68, 0.89, 0.52", "0.88, 0.78, 1.00", "0.85, 1.00, 0.79", "0.88, 0.78, 0.99",
        "0.97, 1.00, 0.94; 0.75, 0.67, 0.99", "1.00, 1.00, 1.00; 0.74, 0.56, 1.00",
    ),
    (2, 1): (
        "0.94, 1.00, 0.89", "0.94, 1.00, 0.99", "0.93, 0.89, 0.98", "0.74, 0.56, 1.00",
        "0.96, 1.00, 0.94; 0.32, 0.10, 1.00", "0.98, 1.00, 0.99; 0.00, 0.00, 1.00",
    ),
    (2, 3): (
        "0.88, 0.89, 0.88", "0.87, 0.78, 0.99", "0.86, 0.78, 0.97", "0.67, 0.44, 1.00",
        "0.96, 1.00, 0.93; 0.94, 1.00, 0.97", "0.84, 0.72, 1.00; 0.00, 0.00, 1.00",
    ),
    (2, 5): (
        "0.82, 0.78, 0.87", "0.67, 0.44, 1.00", "0.73, 0.56, 0.96", "0.58, 0.33, 1.00",
        "0.97, 1.00, 0.94; 0.97, 1.00, 0.94", "",
    ),
    (3, 3): (
        "0.94, 1.00, 0.89", "0.94, 0.89, 0.99", "0.93, 0.89, 0.97", "0.74, 0.56, 1.00",
        "0.97, 1.00, 0.94; 0.62, 0.40, 0.97", "0.98, 1.00, 0.99; 0.32, 0.10, 1.00",
    ),
    (3, 5): (
        "0.89, 0.89, 0.88", "0.88, 0.78, 0.99", "0.87, 0.78, 0.97", "0.74, 0.56, 1.00",
        "0.97, 1.00, 0.94; 0.73, 0.60, 0.97", "0.94, 0.89, 0.99; 0.45, 0.20, 1.00",
    ),
    (3, np.inf): (
        "0.89, 0.89, 0.88", "0.89, 0.89, 0.99", "0.87, 0.78, 0.97", "0.74, 0.56, 1.00",
        "0.97, 1.00, 0.94; 0.75, 0.60, 0.98", "0.94, 0.89, 0.99; 0.32, 0.10, 1.00",
    ),
}
# fmt: on


def selection(component: str, chosen: Flags, true: Flags) -> Row:
    sensitivity, specificity = chosen[true].mean(), 1 - chosen[~true].mean()
    return {
        f"{component}_sensitivity": sensitivity,
        f"{component}_specificity": specificity,
        f"{component}_g": np.sqrt(sensitivity * specificity),
    }


def trial(random: Generator, table: int, setting: float) -> list[Row]:
    if table == CLEAN:
        data = designs.hhr_clean(random)
        fit = fit_gene(data.y, data.x, Options(variance="outliers"))
        return [{"converged": fit.converged, "flagged": fit.summary["n_outliers"] > 0}]
    name, design = DESIGNS[table]
    data = design(random, **{name: setting})
    rows = []
    for entry in METHODS:
        method, rule = entry.split(":")
        by_sample = method == "hhr" and table > 1
        options = Options(method=method, tune=rule, variance="outliers" if by_sample else "markers")
        fit = fit_gene(data.y, data.x, options)
        row = {"method": entry, "converged": fit.converged}
        row["error"] = designs.model_error(fit.mean_effects, data.mean)
        row |= selection("mean", fit.mean_effects != 0, data.mean != 0)
        if by_sample:
            flagged = fit.coefficients.query("component == 'outlier'")["term"].astype(int)
            samples = np.arange(len(data.y))
            row |= selection("variance", np.isin(samples, flagged), np.isin(samples, data.outliers))
        elif method == "hhr":
            row |= selection("variance", fit.variance_effects != 0, data.variance != 0)
        rows.append(row)
    return rows


def simulate(replicates: int) -> pd.DataFrame:
    settings = [*PUBLISHED, *((CLEAN, copy) for copy in range(CLEAN_PER_REPLICATE))]
    return replicated(trial, [{"table": t, "setting": s} for t, s in settings], replicates)


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    for table, (name, _) in DESIGNS.items():
        own = trials[trials["table"] == table]
        rows = []
        for (setting, method), group in own.groupby(["setting", "method"], sort=False):
            medians = group.median(numeric_only=True)
            row: Row = {name: f"{setting:g}", "Method": f"`{method}`"}
            row["Published"] = (*PUBLISHED[table, setting], np.nan)[METHODS.index(method)]
            row["Ours"] = median_cell(group["error"])
            for component in ("mean", "variance"):
                values = medians[[f"{component}_{m}" for m in ("g", "sensitivity", "specificity")]]
                shown = values.notna().all() and method != "ridge:gcv"
                row[component.capitalize()] = ", ".join(f"{v:.2f}" for v in values) * bool(shown)
            printed = ("", *PUBLISHED_SELECTION[table, setting], "")[METHODS.index(method)]
            row["Published mean; variance"] = printed
            rows.append(row)
        workspace.table(f"hhr-table-{table}", rows, replicate_note(own))
    flagged = trials.loc[trials["table"] == CLEAN, "flagged"].astype(bool)
    share = {"Genes without outliers": len(flagged), "Given one": f"{flagged.mean():.1%}"}
    workspace.table("hhr-clean", [share])
