"""The report: one HTML file that needs nothing else."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from hetqtl.api.runs import Run
from hetqtl.errors import InputError, counted
from hetqtl.io.results.files import atomic_write
from hetqtl.io.results.ownership import is_own_report
from hetqtl.io.results.schema import VARIANCE_CLASSES
from hetqtl.io.units import spelt_place
from hetqtl.options import Options
from hetqtl.report import charts, summaries, trust
from hetqtl.report.gallery import Gallery, gallery
from hetqtl.report.gene_table import gene_table
from hetqtl.report.hotspots import hotspots, numbered, shared_leads
from hetqtl.report.loci import FIELD_NAMES, described_loci, local_reach, passing_loci, spelt_length
from hetqtl.report.packing import FDR_LEVELS, columns_of
from hetqtl.report.placed import PlacedRun
from hetqtl.run.identity import resolved, spelt_options
from hetqtl.run.info import RunInfo
from hetqtl.run.sample_checks import FLAGGED

# Under the 10 MB that mail and browsers take with ease, with room for the words about the plots.
PAGE_BYTES = 9_990_000


def write_report(
    run: Run,
    placed: PlacedRun,
    control: PlacedRun | None = None,
    *,
    overwrite: bool = False,
    most_plots: int | None = None,
    inputs: Path | None = None,
) -> tuple[Path, Gallery]:
    """Write report.html in the run's folder, and give its path and the plots that it holds.

    `placed` is the same run with the positions to show. `most_plots` and `inputs` are as in
    `gallery`.
    """
    path = report_path(run.path, overwrite)
    if control is not None and not trust.control_kind(control.info):
        raise InputError(
            "The run of --shuffled was not fitted with --shuffle or --decoy, so it is no control."
        )
    template, content = template_of("report.html"), _content(run, placed, control)
    room = PAGE_BYTES - len(template.render(content, gallery=Gallery()).encode())
    plots = gallery(placed, room, most_plots, inputs)
    with atomic_write(path) as stream:
        stream.write(template.render(content, gallery=plots).encode())
    return path, plots


def report_path(folder: Path, overwrite: bool) -> Path:
    """Where a folder's report goes. Raises if a file of the user's own is there."""
    path = folder / "report.html"
    if path.exists() and not overwrite and not is_own_report(path):
        raise InputError(f"{path}: was not written by hetqtl. Move it, or add --overwrite.")
    return path


def template_of(name: str) -> jinja2.Template:
    """One of the templates, with the filters that they use."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hetqtl.report"), autoescape=True, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["short"] = lambda value: "NA" if pd.isna(value) else f"{value:.3g}"
    environment.filters["count"] = lambda value: f"{int(value):,}"
    environment.filters["counted"] = counted
    environment.globals |= {"names": FIELD_NAMES, "spelt_place": spelt_place}
    return environment.get_template(name)


def _content(run: Run, placed: PlacedRun, control: PlacedRun | None) -> dict[str, Any]:
    every, options = described_loci(placed), placed.info.options
    loci, entry = passing_loci(every), options.entry
    components = ["mean"] * entry.selects + ["variance"] * entry.selects_variance
    has_map = entry.selects and placed.ends and placed.genes["start_site"].notna().any()
    spots, numbers = _hotspots(placed, loci, components)
    return {
        "run": placed.info,
        "n_genes": len(placed.genes),
        "unit": placed.unit,
        "chromosomes": [*placed.ends],
        "own_kind": trust.control_kind(placed.info),
        "control": control and control.info.summary,
        "control_kind": control and trust.control_kind(control.info),
        "checks": trust.checks(placed, control),
        "mixups": _mixups(run.sample_checks),
        "options": _changed_options(placed.info),
        "problems": summaries.problems(run.genes),
        "components": components,
        "counts": summaries.locus_counts(loci, components + ["gxe"] * bool(options.interaction)),
        "is_cis": placed.is_cis,
        "reach": spelt_length(local_reach(placed), placed.unit),
        "eqtl_map": has_map and embedded(charts.eqtl_map(placed, loci, components)),
        "hotspots": spots,
        "qq": embedded(charts.qq_plots(run.genes, control and control.genes)),
        "outliers": summaries.commonest(every[every["component"] == "outlier"]),
        "has_sets": every["set_size"].notna().any(),
        "sets": summaries.set_summary(placed, loci),
        "groups": summaries.best_groups(run.groups),
        "table": gene_table(placed, every.assign(hotspot=numbers)),
        "classes": VARIANCE_CLASSES,
        "levels": FDR_LEVELS,
    }


def _mixups(checks: pd.DataFrame) -> dict[str, Any]:
    """Empty unless a sample is flagged."""
    flagged = checks[checks["status"].isin(FLAGGED)].sort_values("evidence", ascending=False)
    if flagged.empty:
        return {}
    chart = checks["evidence"].notna().any() and embedded(charts.sample_evidence(checks))
    return {"rows": [*flagged.fillna({"best_match": ""}).itertuples()], "chart": chart}


def _hotspots(
    run: PlacedRun, loci: pd.DataFrame, components: list[str]
) -> tuple[dict[str, Any], pd.Series]:
    """The section, and the loci's hotspots. Both are empty if the run sought no trans loci."""
    own = {name: loci[loci["component"] == name] for name in components}
    if not own or run.info.options.cis_window is not None:
        return {}, pd.Series(dtype=float)
    if run.ends:
        found = {name: hotspots(run, rows) for name, rows in own.items()}
        members = [each.members for each in found.values()]
        chart = embedded(charts.hotspot_counts(run, found))
    else:
        members, chart = [shared_leads(rows) for rows in own.values()], ""
    table, numbers = numbered(members)
    return {"rows": [*table.itertuples()], "columns": columns_of(table), "chart": chart}, numbers


def embedded(drawing: Any) -> str:
    """A figure as the address of an image that holds its own data."""
    image = io.BytesIO()
    drawing.savefig(image, format="png", dpi=160)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _changed_options(info: RunInfo) -> str:
    usual = Options(hidden_factors=info.options.hidden_factors)
    always = {"method": None, "tune": None, "hidden_factors": None}
    return spelt_options(
        info.identity.options, resolved(usual, info.identity.fingerprints) | always
    )
