"""Next year's GDP growth from this year's indicators: Section 5 of Kolar and Sharpnack (2012)."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats

from hetqtl import Options, fit_gene
from hetqtl.report.style import figure
from studies.workspace import Workspace

GDP_PER_HEAD, LAST_YEAR = "NGDPPC", 2011  # the last that the paper can have had
# An indicator known for fewer of the country-years would cost too many complete rows.
LEAST_COVERAGE = 0.55
PUBLISHED = {"hippo:bic": (0.0089, 0.4953, 5.4, 8.2), "hhr:bic": (0.0091, 0.6783, 8.9, 5.1)}
COUNTRIES = {"Canada": "CAN", "Finland": "FIN", "Greece": "GRC", "Italy": "ITA"}
BREAKS = (0.04, 0.06, 0.08, 0.1)  # of the fitted values, in Figure 2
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
    _unequal_variances(workspace)


def f_test(first: pd.Series, second: pd.Series) -> float:
    """Two-sided, of equal variances."""
    below = stats.f.cdf(first.var() / second.var(), len(first) - 1, len(second) - 1)
    above = stats.f.sf(first.var() / second.var(), len(first) - 1, len(second) - 1)
    return float(2 * min(below, above))


def _unequal_variances(workspace: Workspace) -> None:
    """Figures 1 and 2, and their F tests."""
    panel = pd.read_parquet(workspace.data / "weo" / "panel.parquet").sort_values("year")
    panel = panel[panel["year"] <= LAST_YEAR]
    by_country = {
        name: np.log(panel.loc[panel["country"] == code, GDP_PER_HEAD]).diff().dropna()
        for name, code in COUNTRIES.items()
    }
    x = workspace.load("weo/predictors").set_index("sample")
    y = workspace.load("weo/growth")["growth"]
    fitted = fit_gene(y, x, Options(method="lasso", tune="bic")).predict_mean(x)
    studentised = (y - fitted) / (y - fitted).std()
    bins = {f"{a} to {b}": studentised[(fitted > a) & (fitted <= b)] for a, b in pairwise(BREAKS)}
    drawing = figure(9, 3.2)
    left, right = drawing.subplots(1, 2)
    for axes, groups in ((left, by_country), (right, bins)):
        axes.boxplot(list(groups.values()))
        axes.set_xticks(range(1, len(groups) + 1), list(groups))
    left.set_ylabel("Log return of GDP per head")
    right.set(xlabel="The lasso's fitted value", ylabel="Standardised residual")
    workspace.figure("weo-variances", drawing)
    tests = {
        "Second and third bins": (4e-6, *list(bins.values())[1:]),
        "Canada and Greece": (0.008, by_country["Canada"], by_country["Greece"]),
    }
    rows = [
        {"Variances of": name, "Published p": f"{printed:g}", "Our p": f"{f_test(*groups):.2g}"}
        for name, (printed, *groups) in tests.items()
    ]
    workspace.table("weo-f-tests", rows)
