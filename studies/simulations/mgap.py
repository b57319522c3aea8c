"""Figures 1 to 3 of Sun and Li (2012), and the two models that it leaves to an appendix."""

import functools

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, fit_gene
from hetqtl.report.style import PALETTE, figure
from hetqtl.simulation.cross import MODELS, Cross
from studies.workspace import Row, Workspace, grid, replicate_note, replicated

REPLICATES = 100
METHODS = ("mgap", "ial", "enet", "mal", "garrote")
EFFECTIVE_TESTS = 320
LONGEST = 20  # of the curves, in markers


@functools.cache
def cross() -> Cross:
    """As in the paper, one set of mice serves every replicate."""
    return Cross.drawn(np.random.default_rng(0))


def trial(random: Generator, model: str, case: int) -> list[Row]:
    mice = cross()
    y, loci, effects = mice.trait(random, model, case)
    rows = []
    for method in METHODS:
        options = Options(method=method, tune="bic", effective_tests=EFFECTIVE_TESTS)
        fit = fit_gene(y, mice.genotypes[:, mice.observed], options)
        terms = fit.coefficients.sort_values("coefficient", key=abs, ascending=False)["term"]
        counts = mice.discoveries(mice.observed[terms.to_numpy(int)], loci[effects != 0])
        row: Row = {"method": method, "converged": fit.converged}
        for name, curve in zip(("true", "false"), (np.append(0, c) for c in counts), strict=True):
            row[name] = curve[-1]
            row |= {f"{name}_{k}": curve[min(k, len(terms))] for k in range(LONGEST)}
        rows.append(row)
    return rows


def simulate(replicates: int) -> pd.DataFrame:
    return replicated(trial, grid(model=MODELS, case=range(1, 7)), replicates)


def _models_figure(workspace: Workspace) -> None:
    """Figure 2: one trait of each nonlinear model, against the sum of its loci's effects."""
    mice, drawing = cross(), figure(9, 3.2)
    for axes, model in zip(drawing.subplots(1, 3), MODELS[1:], strict=True):
        y, loci, effects = mice.trait(np.random.default_rng(0), model, 4)
        parts = mice.genotypes[:, loci] * effects
        linear, is_first = parts[:, :9].sum(axis=1), mice.genotypes[:, loci[9]] >= 1
        if model == "piecewise":
            is_first = linear <= np.median(linear)
        elif model == "subgroups":
            is_first, second = np.arange(len(y)) < len(y) // 2, parts[:, 2:6].sum(axis=1)
            linear = np.where(is_first, parts.sum(axis=1) - second, second)
        for group, colour in zip((is_first, ~is_first), PALETTE, strict=False):
            axes.scatter(linear[group], y[group], s=8, color=colour)
        axes.set_title(model)
    drawing.supxlabel("The sum of the loci's effects")
    drawing.supylabel("Trait")
    workspace.figure("mgap-figure-2", drawing)


def tabulate(trials: pd.DataFrame, workspace: Workspace) -> None:
    means = trials.groupby(["model", "case", "method"], sort=False).mean(numeric_only=True)
    cells = means["true"].map("{:.1f}".format) + " / " + means["false"].map("{:.1f}".format)
    table = cells.unstack(sort=False).reset_index()
    table.columns = ["Model", "Case", *(f"`{method}`" for method in METHODS)]
    workspace.table("mgap-simulations", table, replicate_note(trials))
    _models_figure(workspace)
    for number, model in ((1, "linear"), (3, "epistatic")):
        drawing = figure(9, 5.5)
        panels = drawing.subplots(2, 3, sharex=True, sharey=True).ravel()
        for case, axes in enumerate(panels, 1):
            for method, colour in zip(METHODS, PALETTE, strict=False):
                row = means.loc[model, case, method]
                false, true = (
                    row[[*(f"{name}_{k}" for k in range(LONGEST)), name]]
                    for name in ("false", "true")
                )
                axes.plot(false, true, color=colour, label=method, marker="o", markevery=[-1])
            axes.set_title(f"Case {case}")
        panels[0].legend()
        drawing.supxlabel("False discoveries, as markers enter from the largest coefficient down")
        drawing.supylabel(f"True discoveries, {model} model")
        workspace.figure(f"mgap-figure-{number}", drawing)
