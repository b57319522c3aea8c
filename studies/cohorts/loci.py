"""How often a gene gets more loci than it has, and whether two linked ones are told apart."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Run
from hetqtl.arrays import Floats, Indices
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.workspace import Row, Workspace, replicated

GENES = 500
# For 373 samples, per standard deviation of the marker: on the mean, on the log variance, and on
# the mean for each of a pair. They are scaled to give other sample sizes the same power.
SAMPLES, MEAN_EFFECT, VARIANCE_EFFECT, PAIR_EFFECT = 373, 0.4, 0.7, 0.45
PAIR_CORRELATIONS, FOUND_R2 = (0.5, 0.8), 0.8
STEPWISE_PERMUTATIONS = 2000


def common_markers(x: Floats) -> Indices:
    frequency = x.mean(axis=0) / np.ceil(x.max())
    return np.flatnonzero(np.minimum(frequency, 1 - frequency) >= 0.1)


def selected(run: Run, component: str) -> list[list[int]]:
    """Each gene's markers, by number."""
    rows = run.coefficients[run.coefficients["component"] == component]
    found = rows["term"].str[1:].astype(int).groupby(rows["gene"]).agg(list)
    return [found.get(gene, []) for gene in run.genes["gene"]]


def forward_stepwise(random: Generator, x: Floats, y: Floats) -> list[list[int]]:
    """Add the best marker while it passes the 5% threshold of the largest correlation."""
    x, n = standard(x) / len(x) ** 0.5, len(x)
    noise = standard(random.standard_normal((n, STEPWISE_PERMUTATIONS))) / n**0.5
    threshold = np.quantile(np.abs(x.T @ noise).max(axis=0), 0.95)
    models = []
    for response in standard(y.T).T:
        left, chosen = x, []
        while True:
            lengths = np.maximum(np.linalg.norm(left, axis=0), 1e-4)
            sizes = np.abs(response @ left) / lengths / np.linalg.norm(response)
            if sizes.max() <= threshold:
                break
            chosen.append(best := int(sizes.argmax()))
            unit = left[:, best] / lengths[best]
            left, response = left - np.outer(unit, unit @ left), response - unit * (unit @ response)
        models.append(chosen)
    return models


def linked_pairs(random: Generator, x: Floats, count: int) -> tuple[Indices, Floats]:
    """(count, 2) markers, and the sign of each pair's correlation."""
    common = common_markers(x)
    z = standard(x[:, common])
    correlations = z.T @ z / len(z)
    low, high = PAIR_CORRELATIONS
    pairs = np.argwhere((np.abs(correlations) > low) & (np.abs(correlations) < high))
    pairs = pairs[random.integers(len(pairs), size=count)]
    return common[pairs], np.sign(correlations[pairs[:, 0], pairs[:, 1]])


def share_with_both(z: Floats, pairs: Indices, models: list[list[int]]) -> float:
    """Each causal marker must have a selected one in close linkage."""
    r2 = [
        (z[:, pair].T @ z[:, model] / len(z)) ** 2
        for pair, model in zip(pairs, models, strict=True)
    ]
    return float(np.mean([each.max(axis=1, initial=0).min() >= FOUND_R2 for each in r2]))


def _share_with(models: list[list[int]], *counts: int) -> str:
    """Of the genes, with at least each of these numbers of loci."""
    sizes = np.array([len(model) for model in models])
    return ", ".join(f"{np.mean(sizes >= count):.1%}" for count in counts)


def trial(random: Generator, name: str, factors: bool, panel: real.Panel, genes: int) -> list[Row]:
    def fitted(expression: Floats) -> Run:
        return panel.anywhere(random, expression, factors).run()

    x = panel.x
    z, boost = standard(x), (SAMPLES / len(x)) ** 0.5
    causal = z[:, random.choice(common_markers(x), genes)].T
    noise = random.standard_normal((4, genes, len(x)))
    mean = selected(fitted(boost * MEAN_EFFECT * causal + noise[0]), "mean")
    spread = np.exp(boost * VARIANCE_EFFECT * causal / 2)
    variance = selected(fitted(spread * noise[1]), "variance")
    both = fitted(boost * MEAN_EFFECT * causal[::-1] + spread * noise[3])
    pairs, signs = linked_pairs(random, x, genes)
    y = boost * PAIR_EFFECT * (z[:, pairs[:, 0]] - signs * z[:, pairs[:, 1]]).T + noise[2]
    # Stepwise regression knows no positions, so the pairs are mapped without them.
    paired = Cohort(y, x).with_factors(random) if factors else Cohort(y, x)
    ours, stepwise = selected(paired.run(), "mean"), forward_stepwise(random, x, y)
    return [
        {
            "Mean: a locus, a second": _share_with(mean, 1, 2),
            "Variance: a locus, a second": _share_with(variance, 1, 2),
            "Both: a second for the mean, for the variance": ", ".join(
                _share_with(selected(both, component), 2) for component in ("mean", "variance")
            ),
            "Pair: both found": f"{share_with_both(z, pairs, ours):.1%}",
            "Pair: by stepwise": f"{share_with_both(z, pairs, stepwise):.1%}",
            "Pair: a third": _share_with(ours, 3),
        }
    ]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    panels, genes = real.linkage_panels(workspace.data), genes or GENES
    settings = [
        {"name": name, "factors": factors, "panel": panel, "genes": genes}
        for factors in (False, True)
        for name, panel in panels.items()
    ]
    workspace.table(
        "cohort-loci", labelled(replicated(trial, settings, 1)), f"{genes:,} genes a cell."
    )


def labelled(trials: pd.DataFrame) -> pd.DataFrame:
    rows = trials.drop(columns=["panel", "genes", "replicate"])
    rows["factors"] = rows["factors"].map({False: "no", True: "yes"})
    return rows.rename(columns={"truth": "Truth", "name": "Markers", "factors": "Hidden factors"})
