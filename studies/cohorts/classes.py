"""Does `variance_class` tell the trace of a mean effect from a true variance locus?"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from hetqtl.arrays import Floats
from hetqtl.io.results.schema import VARIANCE_CLASSES
from studies.cohorts import real
from studies.cohorts.cohort import standard
from studies.cohorts.loci import common_markers, labelled
from studies.workspace import Row, Workspace, replicated

GENES = 500
PANELS = ("GEUVADIS, from 30 Mb", "Yeast")
# Per standard deviation of the marker; each gene draws its own, so weak effects are covered too.
EFFECTS = (0.1, 1.0)


def _counts(random: Generator, signal: Floats) -> Floats:
    means = np.exp(random.uniform(1, 6, (len(signal), 1)) + signal / 2)
    return 1.0 * random.poisson(means * random.gamma(5, 0.2, signal.shape))


def _log_normal(random: Generator, signal: Floats) -> Floats:
    return np.exp((signal + random.standard_normal(signal.shape)) / 2)


def _large_effect(random: Generator, signal: Floats) -> Floats:
    return 2 * signal + random.standard_normal(signal.shape)


def _variance_only(random: Generator, signal: Floats) -> Floats:
    return np.exp(signal / 2) * random.standard_normal(signal.shape)


TRUTHS: dict[str, tuple[Callable[[Generator, Floats], Floats], str]] = {
    "Mean only, raw counts": (_counts, "none"),
    "Mean only, log-normal": (_log_normal, "none"),
    "Mean only, `rank-normal`": (_large_effect, "rank-normal"),
    "Variance only": (_variance_only, "none"),
}


def trial(
    random: Generator, truth: str, name: str, factors: bool, panel: real.Panel, genes: int
) -> list[Row]:
    x = panel.x
    effects = random.uniform(*EFFECTS, (genes, 1)) * random.choice([-1, 1], (genes, 1))
    signal = effects * standard(x)[:, random.choice(common_markers(x), genes)].T
    expression, transform = TRUTHS[truth]
    run = panel.anywhere(random, expression(random, signal), factors).run({"transform": transform})
    loci = run.coefficients[run.coefficients["component"] == "variance"]
    strongest = loci.sort_values("neg_log10_p").groupby("gene").last()["variance_class"]
    independent = loci[loci["variance_class"] == "independent"]["gene"].nunique()
    classes = [(strongest == kind).sum() / max(len(strongest), 1) for kind in VARIANCE_CLASSES]
    names = ", ".join(f"`{kind}`" for kind in VARIANCE_CLASSES)
    return [
        {
            "Genes with a variance locus": f"{len(strongest) / genes:.1%}",
            "With an `independent` one": f"{independent / genes:.1%}",
            f"Strongest locus: {names}": ", ".join(f"{c:.1%}" for c in classes),
        }
    ]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    panels, genes = real.linkage_panels(workspace.data), genes or GENES
    settings = [
        {"truth": truth, "name": name, "factors": factors, "panel": panels[name], "genes": genes}
        for factors in (False, True)
        for truth in TRUTHS
        for name in PANELS
    ]
    rows = labelled(replicated(trial, settings, 1))
    workspace.table("cohort-classes", rows, f"{genes:,} genes a row.")
