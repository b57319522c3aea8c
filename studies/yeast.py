"""The yeast analyses of Daye et al. (2012) and Sun and Li (2012), and our calibrated map."""

from itertools import pairwise

import numpy as np
import pandas as pd

from hetqtl import Options, Run, load_run, map_genes
from hetqtl.report import charts, diagnostics
from hetqtl.report.loci import described_loci, passing_loci
from hetqtl.report.placed import placed_run
from hetqtl.report.style import COLOURS, GREY, figure
from hetqtl.run.info import RunInfo
from hetqtl.run.replay import replay
from studies import yeast_comparisons
from studies.simulations.calibration import uniformity
from studies.workspace import Row, Workspace, with_error

TABLE_5_METHODS = (
    "ridge:gcv",
    *(f"{method}:{rule}" for method in ("lasso", "lad-lasso", "hhr") for rule in ("aic", "bic")),
)
PUBLISHED_TEST_ERRORS = {
    "YAR050W": (0.387, 0.944, 0.368, 0.524, 0.388, 0.164, 0.269),
    "YER187W": (0.796, 0.838, 0.817, 0.824, 0.735, 0.393, 0.480),
    "YNL145W": (0.665, 0.267, 0.225, 0.293, 0.262, 0.224, 0.224),
    "YNL335W": (0.423, 0.725, 0.435, 0.526, 0.473, 0.305, 0.321),
    "YIL120W": (0.551, 0.788, 0.549, 0.680, 0.582, 0.454, 0.443),
    "YMR312W": (0.872, 1.603, 0.778, 1.614, 0.867, 0.792, 0.812),
}
PUBLISHED_BREUSCH_PAGAN = {1e-32: 239, 1e-16: 537, 1e-10: 626, 1e-6: 842}  # of 5,428, by upper end
PUBLISHED_COUNTS = {"mgap": (7594, 0.510), "ial": (5262, 0.524)}
PUBLISHED_CROSS_TABLE = (
    (2345, 224, 104, 228),
    (398, 1142, 185, 209),
    (152, 235, 225, 159),
    (95, 147, 88, 164),
)


def prepare(workspace: Workspace, limit: int | None) -> None:
    genes = pd.read_csv(workspace.data / "yeast" / "genes.tsv", sep="\t")["gene"]
    chosen = genes if limit is None else genes.sample(min(limit, len(genes)), random_state=1)
    workspace.path("yeast", "genes.txt").write_text("".join(f"{gene}\n" for gene in chosen))


def tabulate(workspace: Workspace) -> None:
    def pair(name: str) -> dict[str, Run]:
        folder = workspace.results / "yeast"
        return {"Ours": load_run(folder / name), "Shuffled": load_run(folder / f"{name}-shuffled")}

    _calibrated_map(workspace, pair("calibrated"))
    yeast_comparisons.beside_lasso(workspace)
    _marker_blocks(workspace)
    _breusch_pagan(workspace, pair("hhr"))
    _test_errors(workspace)
    _residual_plots(workspace)
    _associations(workspace, pair("mgap"), pair("ial"))
    _loci_compared(workspace, pair("mgap"), pair("ial"))
    yeast_comparisons.mgap_readings(workspace)


def _calibrated_map(workspace: Workspace, runs: dict[str, Run]) -> None:
    columns = {}
    for label, run in runs.items():
        column: Row = {}
        for name in charts.COMPONENTS:
            p, q, terms = (run.genes[f"{measure}_{name}"] for measure in "pqn")
            column |= {
                f"Genes at `q_{name}` < 0.05": (q < 0.05).sum(),
                f"{name.capitalize()} loci": terms.sum(),
                f"Genes with a {name} locus": f"{(terms > 0).mean():.1%}",
                f"`p_{name}`: under 0.05, under 0.01, distance from uniform": uniformity(p),
            }
        columns[label] = column
    workspace.table("yeast-map", pd.DataFrame(columns).reset_index(names=""))
    placed = placed_run(runs["Ours"])
    workspace.figure("yeast-map", charts.eqtl_map(placed, passing_loci(described_loci(placed))))


def _marker_blocks(workspace: Workspace) -> None:
    folder = workspace.data / "yeast"
    rows = [{"Genotypes": "Published", "Markers": 2957, "Distinct": 1027, "Blocks": 585}]
    for suffix in ("", "_missing"):
        if (file := folder / f"genotypes{suffix}.parquet").exists():
            distinct, blocks = (
                map_genes(
                    folder / "expression.parquet",
                    file,
                    Options(impute="knn", merge_adjacent=most),
                    marker_positions=folder / f"markers{suffix}.tsv",
                    gene=["YAR050W"],
                )
                for most in (None, 1)
            )
            counts = {
                "Distinct": distinct.genes["n_markers"][0],
                "Blocks": blocks.genes["n_markers"][0],
            }
            rows.append(
                {"Genotypes": f"`{file.name}`", "Markers": blocks.info["n_markers"]} | counts
            )
    workspace.table("yeast-blocks", rows)


def _breusch_pagan(workspace: Workspace, runs: dict[str, Run]) -> None:
    def shown(count: int, total: int) -> str:
        return f"{count:,} ({count / total:.1%})"

    ends, published = [-1, *PUBLISHED_BREUSCH_PAGAN], list(PUBLISHED_BREUSCH_PAGAN.values())
    table = pd.DataFrame({"p-value": [f"{max(a, 0):g} to {b:g}" for a, b in pairwise(ends)]})
    table.loc[len(table)] = "Under 1e-06 in all"
    table["Published"] = [shown(count, 5428) for count in (*published, sum(published))]
    for label, run in runs.items():
        counts = np.histogram(run.genes["p_breusch_pagan"].dropna(), ends)[0]
        table[label] = [shown(count, len(run.genes)) for count in (*counts, counts.sum())]
    sizes = (
        f"{r.genes['n_mean'].mean():.0f}, {r.genes['n_variance'].mean():.0f}" for r in runs.values()
    )
    table.loc[len(table)] = ["Mean and variance terms a gene", "", *sizes]
    stalled = " and ".join(str(run.info["summary"]["not_converged"]) for run in runs.values())
    workspace.table("yeast-breusch-pagan", table, f"{stalled} fits did not converge.")


def _test_errors(workspace: Workspace) -> None:
    ours, shuffled = (
        pd.concat(
            workspace.load(f"yeast/test-{design}{suffix}/evaluation")
            for design in ("markers", "outliers")
        ).set_index(["gene", "method"])
        for suffix in ("", "-shuffled")
    )
    # The paper standardises each gene.
    file = workspace.data / "yeast" / "expression.parquet"
    variances = pd.read_parquet(file, columns=list(PUBLISHED_TEST_ERRORS)).var()
    rows = []
    for gene, published in PUBLISHED_TEST_ERRORS.items():
        for method, row in ours.loc[gene].iterrows():
            rows.append(
                {
                    "Gene": gene,
                    "Method": f"`{method}`",
                    "Published": dict(zip(TABLE_5_METHODS, published, strict=True)).get(method),
                    "Ours": with_error(*row[["test_error", "test_error_se"]] / variances[gene]),
                    "Shuffled": shuffled.loc[(gene, method), "test_error"] / variances[gene],
                    "Mean terms": row["n_mean"],
                    "Variance terms": row["n_variance"] + row["n_outliers"],
                }
            )
    workspace.table("yeast-test-errors", rows, f"{ours['n_splits'].max()} splits.")


def _residual_plots(workspace: Workspace) -> None:
    drawing = figure(10, 11)
    panels = drawing.subplots(4, 3)
    for rows, design in ((panels[:2], "markers"), (panels[2:], "outliers")):
        run = load_run(workspace.results / "yeast" / f"figure-{design}")
        for (above, below), view in zip(
            rows.T, replay(RunInfo.of(run.info), list(run.genes["gene"]), None), strict=True
        ):
            diagnostics.cook_weisberg(above, view.analysis)
            diagnostics.residuals_against_variance(below, view.analysis)
            above.set_title(f"{view.name}, --variance {design}")
            below.set_title("")
    workspace.figure("yeast-residuals", drawing)


def _associations(workspace: Workspace, mgap: dict[str, Run], ial: dict[str, Run]) -> None:
    rows = []
    for method, runs in (("mgap", mgap), ("ial", ial)):
        counts = {"Published": PUBLISHED_COUNTS[method]} | {
            label: (run.genes["n_mean"].sum(), (run.genes["n_mean"] > 0).mean())
            for label, run in runs.items()
        }
        cells = {label: f"{n:,} in {share:.1%}" for label, (n, share) in counts.items()}
        rows.append({"Method": f"`{method}`"} | cells)
    workspace.table("yeast-associations", rows)


def _loci_compared(workspace: Workspace, mgap: dict[str, Run], ial: dict[str, Run]) -> None:
    loci = {
        label: [runs[label].genes["n_mean"].fillna(0).clip(upper=3) for runs in (ial, mgap)]
        for label in mgap
    }
    names = ["0", "1", "2", "3 or more"]
    rows = [
        {"Loci by IAL": names[i]}
        | {
            f"mGAP {names[j]}": " / ".join(
                f"{count:,}"
                for count in (published, *(((a == i) & (b == j)).sum() for a, b in loci.values()))
            )
            for j, published in enumerate(row)
        }
        for i, row in enumerate(PUBLISHED_CROSS_TABLE)
    ]
    workspace.table("yeast-cross-table", rows, "Genes: published / ours / shuffled.")

    drawing, rows = figure(9, 3.2), []
    for axes, (method, runs, counts) in zip(
        drawing.subplots(1, 2, sharey=True),
        (("ial", ial, (2, 1)), ("mgap", mgap, (1, 2))),
        strict=True,
    ):
        row = {"Two loci by": f"`{method}` alone"}
        for (label, run), colour in zip(runs.items(), (COLOURS["mean"], GREY), strict=True):
            by_ial, by_mgap = loci[label]
            genes = run.genes["gene"][(by_ial == counts[0]) & (by_mgap == counts[1])]
            p = run.interactions.loc[run.interactions["gene"].isin(genes), "p_value"].dropna()
            axes.hist(p, np.linspace(0, 1, 21), color=colour, label=label, alpha=0.8)
            row[label] = f"{(p < 0.05).sum()} of {len(p)}"
        axes.set(title=f"Two loci by {method}, one by the other", xlabel="Interaction p-value")
        axes.legend()
        rows.append(row)
    drawing.supylabel("Genes")
    workspace.table("yeast-interactions", rows, "Pairs whose interaction has p < 0.05.")
    workspace.figure("yeast-interactions", drawing)
