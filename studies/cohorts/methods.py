"""The true and false loci of each family of methods at one FDR, under each kind of trouble."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from hetqtl import Run
from hetqtl.arrays import Floats, Indices
from studies.cohorts import real
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

# Of the genes, every fourth has no effect. The others have up to LOCI causal markers.
GENES, NULL_EVERY, LOCI, MARKERS, FDR = 200, 4, 10, 400, 0.05
# A locus that passes is true if it has this r-squared with a causal marker.
TRUE_R2 = 0.3
METHODS = ("hhr", "lasso", "lasso:cv", "wcqr", "wcqr:cv", "mgap", "mgap:bic", "eps-lasso")
# The share of the people in each tail that is kept, as in Xu et al. (2018).
TAIL = 0.2
EXTREMES = "Only the extremes were sampled"

# From the (loci, genes, samples) standardised causal markers and a generator.
Expression = Callable[[Floats, Generator], Floats]


def _shifted(size: float, noise: Callable[[Generator, tuple[int, ...]], Floats]) -> Expression:
    return lambda x, random: size * x.sum(axis=0) + noise(random, x.shape[1:])


def _two_modes(random: Generator, shape: tuple[int, ...]) -> Floats:
    return random.standard_normal(shape) + 5 * (random.uniform(size=shape) < 0.3)


def _normal(random: Generator, shape: tuple[int, ...]) -> Floats:
    return random.standard_normal(shape)


def _unequal(x: Floats, random: Generator) -> Floats:
    return 0.15 * x[1:].sum(axis=0) + np.exp(0.7 * x[0]) * _normal(random, x.shape[1:])


def _epistatic(x: Floats, random: Generator) -> Floats:
    return x[1:].sum(axis=0) / 3 * (x[0] > 0) + 0.5 * _normal(random, x.shape[1:])


def _switched(x: Floats, random: Generator) -> Floats:
    """Each sample follows its markers up or down, by a cause that was not recorded."""
    signs = random.choice([-1.0, 1.0], x.shape[1:])
    return (2 + 0.2 * x.sum(axis=0)) * signs + 0.7 * _normal(random, x.shape[1:])


# The number of causal markers, and the expression.
TROUBLES: dict[str, tuple[int, Expression]] = {
    "None": (3, _shifted(0.2, _normal)),
    "Heavy tails": (3, _shifted(0.25, lambda random, shape: random.standard_t(2, shape))),
    "Skew": (3, _shifted(0.15, lambda random, shape: random.lognormal(size=shape))),
    "Two modes": (3, _shifted(0.3, _two_modes)),
    "A locus sets the noise": (4, _unequal),
    "One locus switches on the others": (4, _epistatic),
    "An unrecorded cause reverses the effects": (3, _switched),
    EXTREMES: (LOCI, _shifted(0.25, _normal)),
}


def simulated(random: Generator, trouble: str, x: Floats, genes: int) -> tuple[Floats, Indices]:
    """The (genes, samples) expression, and the (genes, loci) causal markers; -1 for a null gene."""
    count, expression = TROUBLES[trouble]
    causal = np.array([random.choice(x.shape[1], count, replace=False) for _ in range(genes)])
    causal[NULL_EVERY - 1 :: NULL_EVERY] = -1
    y = expression(standard(x).T[causal.T] * (causal.T >= 0)[..., None], random)
    if trouble == EXTREMES:
        low, high = np.quantile(y, [TAIL, 1 - TAIL], axis=1, keepdims=True)
        y[(y > low) & (y < high)] = np.nan
    return y, causal


def true_and_false(run: Run, x: Floats, causal: Indices) -> tuple[int, int]:
    """The causal markers that a passing locus tags, and the passing loci that tag none."""
    rows, z = run.coefficients[run.coefficients["q_locus"] < FDR], standard(x)
    r2 = (z.T @ z / len(z)) ** 2
    true = false = 0
    for gene, terms in rows.groupby("gene")["term"]:
        own = causal[int(str(gene)[1:])]
        tags = (r2[terms.str[1:].astype(int).unique()][:, own] >= TRUE_R2) & (own >= 0)
        true, false = true + tags.any(axis=0).sum(), false + (~tags.any(axis=1)).sum()
    return true, false


def trial(random: Generator, trouble: str, x: Floats, genes: int) -> list[Row]:
    y, causal = simulated(random, trouble, x, genes)
    row = {"Trouble": trouble, "Causal": f"{np.sum(causal >= 0):,}"}
    for name in METHODS:
        method, _, rule = name.partition(":")
        if method != "eps-lasso" or trouble == EXTREMES:
            run = Cohort(y, x).run({"method": method, "tune": rule or None})
            row[f"`{name}`"] = "{:,} ({})".format(*true_and_false(run, x, causal))
    return [row]


def markers(workspace: Workspace) -> Floats:
    """MARKERS common markers, spread evenly over 5 Mb of a human chromosome."""
    (panel,) = real.geuvadis_regions(workspace.data, [35], 5_000_000).values()
    common = common_markers(panel.x)
    return panel.x[:, common[np.linspace(0, len(common) - 1, MARKERS).astype(int)]]


def tabulate(workspace: Workspace, genes: int | None) -> None:
    x, genes = markers(workspace), genes or GENES
    settings = [{"trouble": trouble, "x": x, "genes": genes} for trouble in TROUBLES]
    rows = replicated(trial, settings, 1).drop(columns=[*settings[0], "replicate"])
    workspace.table("cohort-methods", rows, f"{genes:,} genes a row.")
