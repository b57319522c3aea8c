"""What the joint start gains, and how many false loci and outliers it adds."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl.arrays import Floats, Indices
from hetqtl.io.results.schema import REPORTED_FDR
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
# A marker with this much linkage to a causal one that no other has claimed is only misplaced.
LINKED_R2 = 0.1
# Noise whose tails tempt a fit of weights and loci to each other, and the effect of an allele.
LAWS: dict[str, Callable[[Generator, tuple[int, int]], Floats]] = {
    "Normal": lambda random, shape: random.standard_normal(shape),
    "t with 2 degrees of freedom": lambda random, shape: random.standard_t(2, shape),
    "Log-normal, log SD 1.5": lambda random, shape: random.lognormal(0, 1.5, shape),
    "10% outliers": lambda random, shape: random.normal(0, 1 + 9 * (random.random(shape) < 0.1)),
}
REAL_LAW, HEAVIEST_GENES, ALLELE_EFFECT = "Real yeast genes of high kurtosis, permuted", 300, 2.0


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


def true_and_false(
    z: Floats, causal: Indices, models: list[list[int]], least: float = TAGS_R2
) -> Floats:
    """(genes, 2): the selected markers that tag a causal one, one for each, and the others."""
    counts = []
    for loci, model in zip(causal, models, strict=True):
        tags = (z[:, loci].T @ z[:, model] / len(z)) ** 2 >= least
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
        stray = true_and_false(z, causal[:, :-1], selected(run, "mean"), LINKED_R2)[:, 1]
        measures = {
            "True mean loci a gene": f"{true.mean():.2f}",
            "Genes with a false one": f"{np.mean(false > 0):.1%}",
            "With a stray one": f"{np.mean(stray > 0):.1%}",
            "Genes with a variance locus or outlier": f"{np.mean(others > 0):.1%}",
        }
        for measure, value in measures.items():
            cells.setdefault(measure, []).append(value)
    return [{measure: f"{new} ({old})" for measure, (new, old) in cells.items()}]


def tails_trial(
    random: Generator, law: str, x: Floats, genes: int, real_noise: Floats | None = None
) -> list[Row]:
    """One causal marker, and the same noise in every sample. `real_noise` is (genes, samples)."""
    if real_noise is None:
        noise = LAWS[law](random, (genes, len(x)))
    else:
        noise = random.permuted(real_noise[np.arange(genes) % len(real_noise)], axis=1)
    causal = random.integers(x.shape[1], size=genes)
    loci = Cohort(ALLELE_EFFECT * x[:, causal].T + noise, x).run().coefficients
    loci, z = loci[loci["component"] == "mean"], standard(x)
    gene, marker = (loci[name].str[1:].astype(int).to_numpy() for name in ("gene", "term"))
    r2 = pd.Series(np.mean(z[:, marker] * z[:, causal[gene]], axis=0) ** 2)
    is_true = (
        (r2 >= LINKED_R2) & (r2.groupby(gene).rank("first", ascending=False) == 1)
    ).to_numpy()
    passes = (loci["q_locus"] < REPORTED_FDR).to_numpy()
    return [
        {
            "Found": is_true.sum() / genes,
            "With a false locus": len({*gene[~is_true]}) / genes,
            "With one that passes `q_locus`": len({*gene[~is_true & passes]}) / genes,
            "Least false `p_adjusted`": np.min(loci["p_adjusted"].to_numpy()[~is_true], initial=1),
        }
    ]


def _tails(workspace: Workspace, x: Floats, genes: int) -> pd.DataFrame:
    file = real.data_file(workspace.data, "yeast/expression.parquet")
    expression = standard(pd.read_parquet(file).set_index("sample").to_numpy(float)).T
    heaviest = expression[np.argsort(-np.mean(expression**4, axis=1))[:HEAVIEST_GENES]]
    settings = [
        {"law": law, "x": x, "genes": genes, "real_noise": heaviest if law == REAL_LAW else None}
        for law in (*LAWS, REAL_LAW)
    ]
    rows = replicated(tails_trial, settings, 1).drop(
        columns=["x", "genes", "real_noise", "replicate"]
    )
    for name in rows.columns[1:]:
        rows[name] = rows[name].map(("{:.0e}" if "Least" in name else "{:.1%}").format)
    return rows.rename(columns={"law": "Noise"})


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
    tails = _tails(workspace, panels["Yeast"].x, genes)
    workspace.table("cohort-tails", tails, f"{genes:,} genes a row.")
