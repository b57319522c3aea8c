"""The cis-eQTLs of CCT8 by population: Tables 5 to 7 and Figure 2 of Bradic et al. (2011)."""

import numpy as np
import pandas as pd

from hetqtl import Run, load_run
from hetqtl.report.style import COLOURS, GREY, figure
from studies.conversion import CCT8_END, CCT8_START
from studies.workspace import Workspace, with_error

PROBE = "GI_6005726-S"
POPULATIONS = {"CEU": ["CEU"], "YRI": ["YRI"], "ASN": ["CHB", "JPT"]}
ESTIMATORS = ("scad", "l1l2", "l1l2-one-step", "l1", "ecqr", "wcqr", "wcqr-one-step")
CALIBRATED = {"calibrated": "1 Mb", "nearby": "50 kb"}  # and their windows
PUBLISHED_SNPS = {"CEU": 1978, "YRI": 2146, "ASN": 1955}
PUBLISHED_SIZES = {
    "CEU": (7, 7, 7, 7, 9, 7, 7),
    "YRI": (27, 27, 27, 38, 44, 27, 27),
    "ASN": (7, 7, 7, 4, 9, 5, 5),
}
PUBLISHED_CEU = {  # by WCQR
    "rs2831459:het": 0.18,
    "rs7277536:het": 0.23,
    "rs7278456:hom": 0.35,
    "rs2248610:het": 0.06,
    "rs965951:het": 0.12,
    "rs3787662:het": 0.12,
    "rs13046799:het": -0.16,
}


def prepare(workspace: Workspace, _: int | None) -> None:
    samples = pd.read_csv(workspace.data / "hapmap" / "samples.tsv", sep="\t")
    for name, members in POPULATIONS.items():
        chosen = samples["sample"][samples["population"].isin(members)]
        workspace.path("hapmap", f"{name}.txt").write_text("".join(f"{s}\n" for s in chosen))
    position = {"gene": PROBE, "chrom": 21, "start": CCT8_START, "end": CCT8_END, "strand": "-"}
    workspace.save("hapmap/cct8", pd.DataFrame([position]))


def tabulate(workspace: Workspace) -> None:
    folder = workspace.results / "hapmap"
    present = [name for name in POPULATIONS if (folder / f"{name}-calibrated").exists()]
    if "ASN" not in present:
        print("Table 5 is left out: the public files have no CHB or JPT genotypes. Set ASIAN=FILE.")
    drawing, sizes, calibrated = figure(9, 0.6 + 1.7 * len(present)), [], []
    panels = drawing.subplots(len(present), 1, sharex=True, squeeze=False).ravel()
    for population, axes in zip(present, panels, strict=True):
        runs, controls = (
            {
                name: load_run(folder / f"{population}-{name}{end}")
                for name in (*ESTIMATORS, *CALIBRATED)
            }
            for end in ("", "-shuffled")
        )
        snps = f"{PUBLISHED_SNPS[population]:,} / {_snps(runs['wcqr']):,}"
        sizes.append(
            {"Population": population, "SNPs": snps}
            | {
                name: f"{published} / {_size(runs[name])} / {_size(controls[name])}"
                for name, published in zip(ESTIMATORS, PUBLISHED_SIZES[population], strict=True)
            }
        )
        calibrated += [
            {"Population": population, "Window": window} | _tests(runs[name], controls[name])
            for name, window in CALIBRATED.items()
        ]
        workspace.table(f"hapmap-{population}", _coefficients(runs, population))
        axes.axvspan(0, (CCT8_END - CCT8_START) / 1000, color=GREY, alpha=0.4)
        for height, (name, each) in enumerate(runs.items()):
            x = _kilobases(each.coefficients)
            colour = COLOURS["variance" if name in CALIBRATED else "mean"]
            axes.scatter(x, np.full(len(x), height), 14, colour)
        axes.set_yticks(range(len(runs)), list(runs), fontsize=7)
        axes.set(title=population, ylim=(-0.7, len(runs) - 0.3), xlim=(-1020, 1040))
    panels[-1].set_xlabel("kb downstream of the start site of CCT8 (grey)")
    workspace.figure("hapmap-loci", drawing)
    workspace.table("hapmap-sizes", sizes, "Terms selected: published / ours / shuffled.")
    workspace.table("hapmap-calibrated", calibrated)


def _tests(run: Run, control: Run) -> dict[str, object]:
    loci = (f"{row.term} ({row.component})" for row in run.coefficients.itertuples())
    return {
        "`p_mean`": run.genes["p_mean"][0],
        "Shuffled": control.genes["p_mean"][0],
        "`p_variance`": run.genes["p_variance"][0],
        "Loci": ", ".join(loci) or "none",
    }


def _size(run: Run) -> int:
    return len(run.coefficients)


def _snps(run: Run) -> int:
    """Those in the window that pass the paper's filters."""
    dropped = run.info["dropped"]["markers"]
    filters = ("all missing", "over --max-missing", "constant", "under --maf")
    return int(run.info["n_markers"] - sum(dropped.get(reason, 0) for reason in filters))


def _kilobases(coefficients: pd.DataFrame) -> pd.Series:
    return (CCT8_END - coefficients["pos"].astype(float)) / 1000


def _coefficients(runs: dict[str, Run], population: str) -> pd.DataFrame:
    """A term goes by the paper's name for it, if that is among its proxies."""
    published = PUBLISHED_CEU if population == "CEU" else {}
    rows: dict[str, dict[str, object]] = {term: {"Published": v} for term, v in published.items()}
    for name in ESTIMATORS:
        terms = runs[name].coefficients.fillna({"proxies": ""})
        for row, kilobases in zip(terms.itertuples(), _kilobases(terms), strict=True):
            aliases = [f"{proxy}:{row.term[-3:]}" for proxy in row.proxies.split(";")]
            term = next((alias for alias in aliases if alias in published), row.term)
            cells = {
                "kb": round(kilobases),
                name: with_error(round(row.coefficient, 2) + 0.0, row.se),
            }
            rows.setdefault(term, {}).update(cells)
    columns = ["kb", *["Published"] * bool(published), *ESTIMATORS]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns)
    return table.sort_values("kb").reset_index(names="Term")
