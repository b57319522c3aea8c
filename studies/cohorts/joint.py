"""What the joint start gains, and how many false loci and outliers it adds."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from hetqtl.arrays import Floats, Indices
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers, selected
from studies.workspace import Row, Workspace, replicated

GENES = 1000
# For 112 samples, per standard deviation of the marker; scaled for the same power at other sizes.
SAMPLES, STRONG, WEAK = 112, 0.7, 0.35
VARIANCE_EFFECT = 1.2
OUTLYING_SHARE, OUTLYING_SIZE = 0.1, 5.0
PANELS = ("Yeast", "GEUVADIS, from 37 Mb")
# A cross of this size places a locus only to within a fifth of a chromosome.
TAGS_R2 = 0.4


def _normal(random: Generator, spread: Floats) -> Floats:
    return random.standard_normal(spread.shape)


def _heavy(random: Generator, spread: Floats) -> Floats:
    return random.standard_t(3, spread.shape) / 2**0.5


def _unequal(random: Generator, spread: Floats) -> Floats:
    return spread / np.sqrt(np.mean(spread**2, axis=1))[:, None] * _normal(random, spread)


def _outlying(random: Generator, spread: Floats) -> Floats:
    is_outlier = random.uniform(size=spread.shape) < OUTLYING_SHARE
    far = OUTLYING_SIZE * random.choice([-1, 1], spread.shape)
    return (_normal(random, spread) + is_outlier * far) / 2**0.5


# The noise, the number of mean loci, and --variance.
CASES: dict[str, tuple[Callable[[Generator, Floats], Floats], int, str]] = {
    "One locus, normal noise": (_normal, 1, "markers"),
    "One locus, heavy tails": (_heavy, 1, "markers"),
    "One locus, a variance locus": (_unequal, 1, "markers"),
    "Four loci, a variance locus": (_unequal, 4, "markers"),
    "Four loci, normal noise, `outliers`": (_normal, 4, "outliers"),
    "Four loci, outlying samples, `outliers`": (_outlying, 4, "outliers"),
}


def true_and_false(z: Floats, causal: Indices, models: list[list[int]]) -> Floats:
    """(genes, 2): the selected markers that tag a causal one, one for each, and the others."""
    counts = []
    for loci, model in zip(causal, models, strict=True):
        tags = (z[:, loci].T @ z[:, model] / len(z)) ** 2 >= TAGS_R2
        true = min(tags.any(axis=1).sum(), tags.any(axis=0).sum())
        counts.append((true, len(model) - true))
    return np.array(counts, dtype=float)


def trial(random: Generator, case: str, name: str, x: Floats, genes: int) -> list[Row]:
    (noise, count, variance), z = CASES[case], standard(x)
    causal = random.choice(common_markers(x), (genes, count + 1))
    effects = np.array([STRONG, WEAK, WEAK, WEAK][:count]) * (SAMPLES / len(x)) ** 0.5
    spread = np.exp(VARIANCE_EFFECT * z[:, causal[:, -1]].T / 2)
    cohort = Cohort((z[:, causal[:, :-1]] @ effects).T + noise(random, spread), x)
    cells: dict[str, list[str]] = {}
    for joint_start in (True, False):
        run = cohort.run({"variance": variance, "joint_start": joint_start})
        true, false = true_and_false(z, causal[:, :-1], selected(run, "mean")).T
        others = run.genes["n_variance"] + run.genes["n_outliers"]
        measures = {
            "True mean loci a gene": f"{true.mean():.2f}",
            "Genes with a false one": f"{np.mean(false > 0):.1%}",
            "Genes with a variance locus or outlier": f"{np.mean(others > 0):.1%}",
        }
        for measure, value in measures.items():
            cells.setdefault(measure, []).append(value)
    return [{measure: f"{new} ({old})" for measure, (new, old) in cells.items()}]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    panels, genes = real.linkage_panels(workspace.data), genes or GENES
    settings = [
        {"case": case, "name": name, "x": panels[name].x, "genes": genes}
        for case in CASES
        for name in PANELS
    ]
    rows = replicated(trial, settings, 1).drop(columns=["x", "genes", "replicate"])
    rows = rows.rename(columns={"case": "Truth", "name": "Markers"})
    note = f"{genes:,} genes a row. In brackets: under `--no-joint-start`."
    workspace.table("cohort-joint", rows, note)
