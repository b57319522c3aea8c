"""Next year's GDP growth from this year's indicators: Table 3 of Kolar and Sharpnack (2012)."""

import numpy as np
import pandas as pd

from hetqtl.studies.workspace import Workspace

GDP_PER_HEAD, LAST_YEAR = "NGDPPC", 2011  # the last that the paper can have had
# An indicator known for fewer of the country-years would cost too many complete rows.
LEAST_COVERAGE = 0.55
PUBLISHED = {"hippo:bic": (0.0089, 0.4953, 5.4, 8.2), "hhr:bic": (0.0091, 0.6783, 8.9, 5.1)}
MEASURES = {
    "test_error": "Squared error",
    "neg_log_likelihood": "Negative log likelihood",
    "n_mean": "Mean terms",
    "n_variance": "Variance terms",
}


def prepare(workspace: Workspace, limit: int | None) -> None:
    """Positive indicators enter as logs and log returns; the others through asinh."""
    panel = pd.read_parquet(workspace.data / "weo" / "panel.parquet").drop(columns="sample")
    panel = panel[panel["year"] <= LAST_YEAR].set_index(["country", "year"])
    panel = panel.loc[:, panel.notna().mean() >= LEAST_COVERAGE]
    panel = panel.reindex(
        pd.MultiIndex.from_product(map(sorted, panel.index.remove_unused_levels().levels))
    )
    positive = panel.columns[~(panel < 0).any()]
    logs = np.log(panel[positive].where(panel[positive] > 0))
    returns = logs.groupby(level=0).diff()
    others = np.arcsinh(panel.drop(columns=positive))
    predictors = pd.concat([logs.add_suffix("_log"), returns.add_suffix("_return"), others], axis=1)
    table = predictors.groupby(level=0).shift().assign(growth=returns[GDP_PER_HEAD]).dropna()
    table = table.sample(min(limit or len(table), len(table)), random_state=1).sort_index()
    table.index = pd.Index([f"{country}_{year}" for country, year in table.index], name="sample")
    workspace.save("weo/predictors", table.drop(columns="growth").reset_index())
    workspace.save("weo/growth", table[["growth"]].reset_index())


def tabulate(workspace: Workspace) -> None:
    folds = workspace.load("weo/evaluation/splits").groupby("method", sort=False)
    means, medians = folds[list(MEASURES)].mean(), folds[list(MEASURES)].median()
    rows = []
    for method in means.index:
        cells = [f"{means.loc[method, m]:.3g}, {medians.loc[method, m]:.3g}" for m in MEASURES]
        if method in PUBLISHED:
            cells = [f"{c} ({p})" for c, p in zip(cells, PUBLISHED[method], strict=True)]
        rows.append({"Method": f"`{method}`"} | dict(zip(MEASURES.values(), cells, strict=True)))
    n, p = workspace.load("weo/predictors").shape
    note = f"Mean, median over the folds (published). {n:,} country-years, {p - 1} predictors."
    workspace.table("weo", rows, note)
