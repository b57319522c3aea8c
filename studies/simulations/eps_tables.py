"""The tables and figures of the EPS-LASSO simulations."""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.report.style import GREY, PALETTE, figure
from studies.workspace import Row, Workspace, replicate_note

METHODS = ("eps-lasso", "eps-lm", "linear", "logistic", "lasso test")
QQ_LEVELS = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
PUBLISHED_POWER = {200: 0.869, 800: 0.765}  # at effect 0.3 and rho 0
# By effect and rho: for p = 100, 200, 400 and 800, then the means over p of eps-lm and linear.
PUBLISHED_SIGMA_ERROR = {
    (0.1, 0.0): (0.051, 0.053, 0.051, 0.052, 0.051, 0.544),
    (0.1, 0.2): (0.050, 0.052, 0.051, 0.048, 0.050, 0.544),
    (0.1, 0.4): (0.050, 0.052, 0.053, 0.051, 0.051, 0.544),
    (0.15, 0.0): (0.060, 0.070, 0.051, 0.073, 0.100, 0.629),
    (0.15, 0.2): (0.061, 0.068, 0.071, 0.076, 0.100, 0.628),
    (0.15, 0.4): (0.062, 0.072, 0.074, 0.077, 0.100, 0.627),
    (0.2, 0.0): (0.056, 0.062, 0.064, 0.075, 0.174, 0.740),
    (0.2, 0.2): (0.058, 0.063, 0.071, 0.076, 0.174, 0.739),
    (0.2, 0.4): (0.059, 0.065, 0.069, 0.080, 0.174, 0.738),
    (0.25, 0.0): (0.067, 0.068, 0.071, 0.075, 0.265, 0.873),
    (0.25, 0.2): (0.067, 0.069, 0.073, 0.074, 0.265, 0.872),
    (0.25, 0.4): (0.067, 0.071, 0.073, 0.074, 0.265, 0.871),
    (0.3, 0.0): (0.078, 0.075, 0.080, 0.085, 0.369, 1.026),
    (0.3, 0.2): (0.077, 0.079, 0.080, 0.084, 0.368, 1.024),
    (0.3, 0.4): (0.077, 0.081, 0.080, 0.085, 0.369, 1.024),
}


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    trials = trials.assign(sigma_error=(trials["sigma"] - 1).abs(), any_false=trials["false"] > 0)
    even, note = trials.query("lower_share == 0.5"), replicate_note(trials)
    cases = {
        "No causal predictor": ("type_1", "effect == 0 and lower_share == 0.5"),
        "Ten causal predictors": ("type_1", "effect > 0 and lower_share == 0.5"),
        "Their neighbours, rho 0.4": (
            "neighbours",
            "rho == 0.4 and effect > 0 and lower_share == 0.5",
        ),
        "Their neighbours, rho 0.4, effect 0.3": (
            "neighbours",
            "rho == 0.4 and effect == 0.3 and lower_share == 0.5",
        ),
        "Tails of 50 and 150": ("type_1", "lower_share == 0.25"),
        "Upper tail only": ("type_1", "lower_share == 0"),
        "Any false find at Bonferroni's level": ("any_false", "lower_share == 0.5"),
    }
    rows = [
        {"Case": case} | _spans(trials.query(where), measure)
        for case, (measure, where) in cases.items()
    ]
    workspace.table("eps-type-1", rows, "Mean over settings (least to most). " + note)

    strong = even.query("effect == 0.3 and rho == 0")
    power = strong.pivot_table("power", "p", "method")[list(METHODS)]
    power.insert(0, "Published", pd.Series(PUBLISHED_POWER))
    workspace.table("eps-power", power.round(2).reset_index())

    errors = even.pivot_table("sigma_error", ["effect", "rho"], ["method", "p"])
    rows = []
    for (effect, rho), printed in PUBLISHED_SIGMA_ERROR.items():
        own = errors.loc[effect, rho]
        ours = {f"p = {p}": error for p, error in own["eps-lasso"].items()}
        ours |= {method: own[method].mean() for method in ("eps-lm", "linear")}
        cells = {n: f"{ours[n]:.3f} ({value:.3f})" for n, value in zip(ours, printed, strict=True)}
        rows.append({"Effect": effect, "rho": rho} | cells)
    workspace.table("eps-table-1", rows)

    setting = trials[trials["method"] == "eps-lasso, cv"].iloc[0]
    same = even[(even[["p", "rho", "effect"]] == setting[["p", "rho", "effect"]]).all(axis=1)]
    rates = same.groupby("method")[["type_1", "neighbours", "power"]].mean()
    rates = rates.loc[["eps-lasso", "eps-lasso, cv"]].set_axis(["plug-in", "cv"])
    rates.columns = ["Type I error", "Among neighbours", "Power"]
    workspace.table("eps-decorrelation", rates.rename_axis("`--decorrelate`").reset_index())
    _figures(even, workspace)


def _spans(trials: pd.DataFrame, measure: str) -> Row:
    means = trials.groupby(["method", "p", "rho", "effect"])[measure].mean()
    present = {method: means[method] for method in METHODS if method in means}
    return {m: f"{v.mean():.3f} ({v.min():.3f} to {v.max():.3f})" for m, v in present.items()}


def _lines(axes: Any, means: pd.DataFrame, title: str) -> None:
    for method, colour in zip(METHODS, PALETTE, strict=False):
        axes.plot(means[method], color=colour, marker="o", markersize=3, label=method)
    axes.set_title(title)


def _figures(trials: pd.DataFrame, workspace: Workspace) -> None:
    drawing, expected = figure(9, 5.5), -np.log10(QQ_LEVELS)
    panels = drawing.subplots(2, 3, sharex=True, sharey=True).ravel()
    nulls = trials.query("effect == 0 and p > 100 and rho != 0.2").groupby(["rho", "p"])
    for axes, ((rho, p), group) in zip(panels, nulls, strict=True):
        shares = group.groupby("method")[[f"under_{level:g}" for level in QQ_LEVELS]].mean().T
        axes.axline((1, 1), slope=1, color=GREY)
        _lines(axes, -np.log10(shares[shares > 0]).set_axis(expected), f"p = {p}, rho = {rho}")
    panels[0].legend()
    drawing.supxlabel("-log10 of the level")
    drawing.supylabel("-log10 of the share of null p-values under it")
    workspace.figure("eps-figure-2", drawing)

    drawing = figure(9, 5.5)
    panels = drawing.subplots(2, 3, sharex=True, sharey="row")
    for column, (rho, group) in zip(panels.T, trials.query("p == 400").groupby("rho"), strict=True):
        for axes, measure in zip(column, ("type_1", "any_false"), strict=True):
            axes.axhline(0.05, color=GREY)
            _lines(axes, group.pivot_table(measure, "effect", "method"), f"rho = {rho}")
    panels[0, 0].set_ylabel("Type I error at 0.05")
    panels[1, 0].set_ylabel("Any false find, Bonferroni")
    panels[1, 0].legend()
    drawing.supxlabel("Effect of the ten causal predictors, among 400")
    workspace.figure("eps-figure-3", drawing)

    drawing = figure(10, 7)
    panels = drawing.subplots(3, 4, sharex=True, sharey=True).ravel()
    for axes, ((rho, p), group) in zip(
        panels, trials.query("effect > 0").groupby(["rho", "p"]), strict=True
    ):
        _lines(axes, group.pivot_table("power", "effect", "method"), f"p = {p}, rho = {rho}")
        sums = group.groupby(["method", "effect"])[["false", "found"]].sum()
        for method, colour in zip(METHODS, PALETTE, strict=False):
            axes.plot((sums["false"] / sums["found"])[method], color=colour, linestyle=":")
    panels[0].legend()
    drawing.supxlabel("Effect")
    drawing.supylabel("Power (solid) and false discovery rate (dotted), Bonferroni")
    workspace.figure("eps-figure-4", drawing)
