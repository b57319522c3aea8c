"""Power where an effect is not the same in all samples, as it grows, and under dominance."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl.arrays import Floats
from hetqtl.prepare.ranks import normal_scores
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.designs import intercross_genotypes
from studies.workspace import Row, Workspace, replicated

GENES, SAMPLES, MARKERS, LEVEL, NULL_DRAWS = 1000, 300, 100, 0.01, 4000
# For the two groups: the noise's standard deviations, and the effects of an allele.
TRUTHS = {
    "Expressed in one group only": ((0.1, 1), (0, 0.5)),
    "1 SD in one group, equal noise": ((1, 1), (0, 1)),
    "4 SD in one group, equal noise": ((1, 1), (0, 4)),
    "An effect in proportion to a threefold noise": ((1, 3), (0.35, 1.05)),
    "One effect under a threefold noise": ((1, 3), (0.45, 0.45)),
    "No effect, threefold noise": ((1, 3), (0, 0)),
}
SIZES = (0.5, 1, 2, 5, 20)
Growth = Callable[[Floats, Floats, Floats, float], Floats]
# The test that should find it, and the expression from the marker, the group, the noise and a size.
GROWTHS: dict[str, tuple[str, Growth]] = {
    "Mean": ("p_mean", lambda x, g, e, size: size * x + e),
    "Mean, in one group": ("p_mean", lambda x, g, e, size: size * x * g + e),
    "Mean, opposite in the groups": ("p_gxe", lambda x, g, e, size: size * x * (g - 0.5) + e),
    "Interaction": ("p_gxe", lambda x, g, e, size: size * x * g + e),
    "Variance": ("p_variance", lambda x, g, e, size: (1 + size * x) * e),
    "Variance, beside a mean effect": ("p_variance", lambda x, g, e, s: s * x + (1 + s * x) * e),
}
# The means of the three genotypes, which are then scaled to explain this share of the noise.
PATTERNS = {
    "Additive": (0, 1, 2),
    "Dominant": (0, 1, 1),
    "Recessive": (0, 0, 1),
    "Overdominant": (0, 1, 0),
}
PATTERN_SHARE = 0.05
FREQUENCIES = {"Common": (0.2, 0.5), "5%": (0.05, 0.05)}


def two_groups(
    random: Generator, genes: int, frequencies: tuple[float, float] = FREQUENCIES["Common"]
) -> tuple[Floats, Floats, Floats, pd.DataFrame]:
    """The markers, each gene's causal one, each sample's group, and that as a covariate."""
    x = linked_genotypes(random, SAMPLES, random.uniform(*frequencies, MARKERS))
    group = 1.0 * (np.arange(SAMPLES) % 2)
    return x, x[:, random.integers(MARKERS, size=genes)].T, group, pd.DataFrame({"group": group})


def single_tests(random: Generator, y: Floats, x: Floats, group: Floats) -> Floats:
    """(3, genes) p-values of the average Bayes factor, under each power of the noise alone."""
    sides = np.array([1 - group, group]) / (SAMPLES / 2)

    def centred(rows: Floats) -> Floats:
        return rows - (rows @ sides.T)[:, group.astype(int)]

    def averages(scores: Floats, markers: Floats) -> Floats:
        z = standard(scores.T).T @ standard(markers.T) / SAMPLES**0.5
        return np.logaddexp.reduce(0.45 * z**2, axis=1)

    null = averages(centred(random.standard_normal((NULL_DRAWS, SAMPLES))), centred(x.T))
    found = np.empty((3, len(y)))
    for gene, left in enumerate(centred(y)):
        spread = np.sqrt(sides @ left**2)[group.astype(int)]
        scores = centred(normal_scores(left / spread)[None])
        for power in range(3):
            statistic = averages(scores, centred(x.T) * spread ** (power - 1))
            found[power, gene] = np.mean(null >= statistic)
    return found


def truth_trial(random: Generator, truth: str, genes: int) -> list[Row]:
    x, causal, group, known = two_groups(random, genes)
    spread, effect = (np.array(each)[group.astype(int)] for each in TRUTHS[truth])
    y = effect * causal + spread * random.standard_normal(causal.shape)
    level = LEVEL if effect.any() else 0.05
    p = [*single_tests(random, y, x, group), Cohort(y, x, known).run().genes["p_mean"]]
    names = ("The same everywhere", "Following the SD", "Following the variance", "hetqtl")
    return [{name: float(np.mean(each < level)) for name, each in zip(names, p, strict=True)}]


def growth_trial(random: Generator, effect: str, alleles: str, genes: int) -> list[Row]:
    (test, expression), row = GROWTHS[effect], {}
    x, causal, group, known = two_groups(random, genes, FREQUENCIES[alleles])
    noise, options = random.standard_normal(causal.shape), {"interaction": "group"}
    for size in SIZES:
        cohort = Cohort(expression(causal, group, noise, size), x, known)
        p = cohort.run(options if test == "p_gxe" else {}).genes[test]
        row[f"{size:g}"] = float(np.mean(p < LEVEL))
    return [row]


def dominance_trial(random: Generator, pattern: str, genes: int) -> list[Row]:
    row = {}
    for name, x in (
        ("Intercross", intercross_genotypes(random, SAMPLES)),
        ("Cohort", two_groups(random, 1)[0]),
    ):
        means = np.array(PATTERNS[pattern], float)[
            x[:, random.integers(x.shape[1], size=genes)].astype(int)
        ]
        y = PATTERN_SHARE**0.5 * standard(means).T + random.standard_normal((genes, SAMPLES))
        for dominance, label in ((False, "additive"), (True, "with dominance")):
            p = Cohort(y, x).run({"dominance": dominance}).genes["p_mean"]
            row[f"{name}, {label}"] = float(np.mean(p < LEVEL))
    return [row]


def _shares(trials: pd.DataFrame) -> pd.DataFrame:
    rows = trials.drop(columns=["genes", "replicate"])
    shown = rows.map(lambda cell: f"{cell:.0%}" if isinstance(cell, float) else cell)
    return shown.rename(columns={n: n.title() for n in ("truth", "effect", "alleles", "pattern")})


def tabulate(workspace: Workspace, genes: int | None) -> None:
    genes = genes or GENES
    trials = replicated(truth_trial, [{"truth": truth, "genes": genes} for truth in TRUTHS], 1)
    workspace.table("cohort-forms", _shares(trials), f"{genes:,} genes a row.")
    settings = [{"pattern": pattern, "genes": genes} for pattern in PATTERNS]
    trials = replicated(dominance_trial, settings, 1)
    workspace.table("cohort-dominance", _shares(trials), f"{genes:,} genes a cell.")
    fewer = -(-genes // 5)
    settings = [
        {"effect": effect, "alleles": alleles, "genes": fewer}
        for effect in GROWTHS
        for alleles in FREQUENCIES
    ]
    trials = replicated(growth_trial, settings, 1)
    workspace.table("cohort-growth", _shares(trials), f"{fewer:,} genes a cell.")
