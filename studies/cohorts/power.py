"""What each gene test finds when the one causal marker is near the gene, or far from it."""

import numpy as np
from numpy.random import Generator

from hetqtl.arrays import Indices
from studies.cohorts import real
from studies.cohorts.cohort import THOROUGH, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

GENES, START_MB, LENGTH = 400, 35, 4_000_000
DISTANCES_KB = (10, 100, 900)
# Distances vary by this share, so that no row sits on one side of a step in the weights.
LEEWAY = 0.1
# Per standard deviation of the marker, on the mean or on the log variance.
EFFECTS = (("mean", 0.2), ("mean", 0.25), ("mean", 0.35), ("variance", 0.35))
# About where 5% FDR falls in a human study.
LEVEL = 0.01


def _pairs(random: Generator, panel: real.Panel, distance: int, count: int) -> Indices:
    """(count, 2) markers: where a gene with a whole window lies, and its causal one."""
    pos, common = panel.positions["pos"].to_numpy(), common_markers(panel.x)
    inner = np.flatnonzero((pos > pos[0] + real.WINDOW) & (pos < pos[-1] - real.WINDOW))
    pairs: list[tuple[int, int]] = []
    while len(pairs) < count:
        home = random.choice(inner)
        causal = common[np.abs(np.abs(pos[common] - pos[home]) / distance - 1) < LEEWAY]
        if len(causal):
            pairs.append((home, random.choice(causal)))
    return np.array(pairs)


def trial(
    random: Generator, component: str, effect: float, kb: int, panel: real.Panel, genes: int
) -> list[Row]:
    homes, causal = _pairs(random, panel, 1000 * kb, genes).T
    signal = effect * standard(panel.x[:, causal]).T
    noise = random.standard_normal(signal.shape)
    y = signal + noise if component == "mean" else np.exp(signal / 2) * noise
    cohort = panel.cohort(y, homes)
    runs = {
        test: cohort.run(THOROUGH | {"gene_test": test, "method": "lasso"})
        for test in ("average", "max")
    }
    return [{test: (run.genes[f"p_{component}"] < LEVEL).mean() for test, run in runs.items()}]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    (panel,) = real.geuvadis_regions(workspace.data, [START_MB], LENGTH).values()
    genes = genes or GENES
    settings = [
        {"component": component, "effect": effect, "kb": kb, "panel": panel, "genes": genes}
        for component, effect in EFFECTS
        for kb in DISTANCES_KB
    ]
    trials = replicated(trial, settings, 1)
    rows = [
        {"Effect on the": component, "Size": effect}
        | {f"{row.kb} kb": f"{row.average:.0%}, {row.max:.0%}" for row in group.itertuples()}
        for (component, effect), group in trials.groupby(["component", "effect"], sort=False)
    ]
    workspace.table("cohort-power", rows, f"{genes:,} genes a cell.")
