"""Is `combine` honest whatever the overlap of donors, and what does it gain over separate runs?"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import hetqtl
from hetqtl import Combination, Options, Run, map_genes
from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.tails import false_discovery_rates
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import mixups, real
from studies.cohorts.cohort import standard
from studies.cohorts.loci import common_markers
from studies.workspace import Row, Workspace, replicated

GENES, SAMPLES, MARKERS = 1000, 120, 100
# So many permutations place a run's own p-values well enough, and keep twenty runs brief.
PERMUTATIONS = 250
# In standard deviations of the noise, for each of the genotype's. At 5% FDR, one context finds
# about a fifth of such effects, and most of the larger ones.
WEAK, STRONG = 0.3, 0.5
SET_EFFECTS = (0.33, STRONG)  # for which one context passes enough genes to compare their sets


class Simulated(NamedTuple):
    runs: list[Run]
    combined: Combination
    causal: Indices  # each gene's marker
    effects: Floats  # (genes, contexts)
    x: Floats


@dataclass(frozen=True)
class Contexts:
    """Each context has `samples` donors, of whom the share `overlap` are in every context."""

    count: int
    overlap: float = 1.0
    correlation: float = 0.0  # of a donor's noise between contexts
    samples: int = SAMPLES
    noisier: float = 1.0  # the first context's standard deviation
    least_frequency: float = 0.01
    noise: str = "normal"

    def members(self) -> list[Indices]:
        own = self.samples - (shared := round(self.overlap * self.samples))
        return [
            np.append(range(shared), shared + k * own + np.arange(own)).astype(np.intp)
            for k in range(self.count)
        ]

    def simulate(
        self, random: Generator, effects: Floats, x: Floats | None = None, of_variance: bool = False
    ) -> Simulated:
        members, genes = self.members(), len(effects)
        donors = 1 + max(each.max() for each in members)
        if x is None:
            frequencies = np.exp(random.uniform(np.log(self.least_frequency), np.log(0.5), MARKERS))
            x = linked_genotypes(random, donors, frequencies)
        causal = random.choice(common_markers(x := x[:donors]), genes)
        markers = pd.DataFrame(x).add_prefix("m").rename(index="d{}".format).rename_axis("sample")
        shared, signal, inputs = random.standard_normal((genes, donors)), standard(x).T[causal], {}
        for k, own in enumerate(members):
            noise = (1 - self.correlation) ** 0.5 * random.standard_normal((genes, len(own)))
            noise = _NOISES[self.noise](random, noise + self.correlation**0.5 * shared[:, own])
            effect = effects[:, k, None] * signal[:, own]
            y = noise * np.exp(effect) if of_variance else effect + noise * self.noisier ** (k == 0)
            inputs[f"c{k}"] = {
                "genes": pd.DataFrame(y.T, markers.index[own]).add_prefix("g"),
                "markers": markers,
            }
        options = Options(permutations=PERMUTATIONS)
        runs = {name: map_genes(**own, options=options, jobs=1) for name, own in inputs.items()}
        combined = hetqtl.combine(runs, inputs=inputs, jobs=1)
        assert combined is not None
        return Simulated([*runs.values()], combined, causal, effects, x)


_NOISES: dict[str, Callable[[Generator, Floats], Floats]] = {
    "normal": lambda random, noise: noise,
    "log-normal": lambda random, noise: np.exp(noise) / 2.16,
    "tied": lambda random, noise: np.floor(np.maximum(noise, 0) * 3),
    # A twentieth of the samples are someone else's.
    "mislabelled": lambda random, noise: np.where(
        random.random(noise.shape[1]) < 0.05, random.standard_normal(noise.shape), noise
    ),
}
NULLS = [
    *(Contexts(count, overlap, 0.8) for count in (2, 5, 20) for overlap in (0.0, 0.5, 1.0)),
    Contexts(5, 1.0, 0.0),
    Contexts(2, 1.0, 0.8, noisier=3.0),
    *(Contexts(3, 0.9, 0.8, noise=name) for name in ("log-normal", "tied", "mislabelled")),
]


def null_shares(random: Generator, design: Contexts, genes: int) -> dict[str, pd.Series]:
    """The p-values of genes without an effect, and of half as many with one equal effect."""
    sizes = np.append(
        np.zeros(genes), random.uniform(0.1, 1.0, genes // 2 * (design.noise != "tied"))
    )
    found = design.simulate(random, sizes[:, None] * np.ones(design.count)).combined.genes
    nulls = {name: found[name][:genes] for name in ("p_mean", "p_variance")}
    return nulls | {"p_differs": found["p_differs"][genes:] if sizes.any() else found["p_differs"]}


def null_trial(random: Generator, design: Contexts, genes: int) -> list[Row]:
    kind = design.noise + ", in one three times as large" * (design.noisier != 1)
    row = {"Contexts": design.count, "Shared donors": f"{design.overlap:.0%}"}
    row |= {"Correlation": design.correlation, "Noise": kind, "Genes": genes}
    each = null_shares(random, design, genes).items()
    return [
        row
        | {f"`{name}`": f"{(p < 0.05).mean():.1%}, {(p < 0.001).mean():.1%}" for name, p in each}
    ]


def _patterns(random: Generator, genes: int, name: str) -> Floats:
    one = np.arange(5) == random.integers(5, size=(genes, 1))
    return (
        1.0
        * {
            "All five": np.ones((genes, 5)),
            "One of five": one,
            "Each with a chance of a half": one | (random.random((genes, 5)) < 0.375),
            "Four of five": ~one,
            "The first three": np.tile(np.arange(5) < 3, (genes, 1)),
            "All five, with any sizes and signs": random.standard_normal((genes, 5)),
        }[name]
    )


PATTERNS = (
    *("All five", "One of five", "Each with a chance of a half", "Four of five", "The first three"),
    "All five, with any sizes and signs",
)


def gains(
    random: Generator,
    name: str,
    genes: int,
    size: float = WEAK,
    correlation: float = 0.3,
    component: str = "mean",
) -> dict[str, Any]:
    """Half of the genes have an effect. The counts are of those, at 5% FDR."""
    effects = size * _patterns(random, genes, name) * random.choice([-1, 1], (genes, 1))
    effects[genes // 2 :] = 0
    found = Contexts(5, 0.5, correlation).simulate(random, effects, None, component == "variance")
    own = np.array([run.genes[f"p_{component}"] for run in found.runs])
    alone = np.array([run.genes[f"q_{component}"] < 0.05 for run in found.runs]).T
    passes = found.combined.genes[f"q_{component}"].to_numpy() < 0.05
    sure = found.combined.effects.query("component == @component and lfsr < 0.05")
    gene, term, context = (
        sure[c].str[1:].astype(int).to_numpy() for c in ("gene", "term", "context")
    )
    r = np.nan_to_num(standard(found.x).T @ standard(found.x) / len(found.x))[
        term, found.causal[gene]
    ]
    # A marker that is not linked to the causal one has no effect.
    truths = effects[gene, context] * r * (np.abs(r) > 0.2)
    return {
        "alone": alone[effects != 0].mean(),
        "best": np.sum(
            false_discovery_rates(np.minimum(5 * own.min(axis=0), 1))[: genes // 2] < 0.05
        ),
        "joint": passes[: genes // 2].sum(),
        "false": passes[genes // 2 :].sum(),
        "differ": np.sum(
            found.combined.genes[f"q_{'variance_' * (component != 'mean')}differs"] < 0.05
        ),
        "sure": len(sure),
        "wrong": np.mean(truths * sure["posterior_mean"] <= 0) if len(sure) else 0.0,
    }


def gain_trial(random: Generator, name: str, size: float, component: str, genes: int) -> list[Row]:
    found = gains(random, name, genes, size, component=component)
    return [
        {
            "Contexts with the effect": name + ", on the variance" * (component != "mean"),
            "One alone finds": f"{found['alone']:.0%}",
            "Best context": found["best"],
            "Together (and false)": f"{found['joint']} ({found['false']})",
            "Differ": found["differ"],
            "`lfsr` under 0.05 (wrong)": f"{found['sure']:,} ({found['wrong']:.1%})",
        }
    ]


def set_sizes(
    random: Generator, genes: int, x: Floats, size: float = STRONG
) -> dict[str, tuple[float, float]]:
    """The median size and the cover of the sets, in the first of five contexts and in all."""
    found = Contexts(5, 0.5, 0.3).simulate(random, np.full((genes, 5), size), x)
    shown = {}
    for name, sets in (
        ("alone", found.runs[0].credible_sets),
        ("joint", found.combined.credible_sets),
    ):
        sets = sets[sets["component"] == "mean"]
        is_causal = (
            sets["term"].str[1:].astype(int) == found.causal[sets["gene"].str[1:].astype(int)]
        )
        each = is_causal.groupby([sets["gene"], sets["locus"]]).agg(["size", "any"])
        shown[name] = each["size"].median(), each["any"].mean()
    return shown


def set_trial(random: Generator, x: Floats, size: float, genes: int) -> list[Row]:
    found = set_sizes(random, genes, x, size)
    cells = (f"{median:g}, {cover:.1%}" for median, cover in found.values())
    return [{"Effect": size} | dict(zip(("One context", "Five together"), cells, strict=True))]


def two_tissues(data: Path, folder: Path, genes: int | None = None) -> list[Row]:
    rows = []
    for name, options in (("As measured", Options()), ("Shuffled", Options(shuffle=1))):
        runs = dict(
            zip(
                mixups.TISSUES,
                mixups.mended(data, folder / name, genes, options=options),
                strict=True,
            )
        )
        combined = hetqtl.combine(runs, out=folder / name / "both", jobs=1, overwrite=True)
        assert combined is not None
        tables = {tissue.capitalize(): run.genes for tissue, run in runs.items()} | {
            "Together": combined.genes
        }
        for component in ("mean", "variance"):
            counts = {n: np.sum(genes[f"q_{component}"] < 0.05) for n, genes in tables.items()}
            rows.append({"Genotypes": name, "Test": component} | counts)
    return rows


def tabulate(workspace: Workspace, limit: int | None) -> None:
    genes = limit or GENES

    def table(name: str, trial: Callable[..., list[Row]], settings: list[Row], note: str) -> None:
        rows = replicated(trial, settings, 1).drop(columns=[*settings[0], "replicate"])
        workspace.table(f"cohort-contexts{name}", rows, note)

    nulls = [
        {"design": each, "genes": max(4 * genes // each.count, 3 * genes // 5)} for each in NULLS
    ]
    table("-nulls", null_trial, nulls, "Half as many genes have the equal effect.")
    cases = [(name, WEAK, "mean") for name in PATTERNS] + [(PATTERNS[1], STRONG, "mean")]
    cases += [(PATTERNS[0], WEAK * 0.88, "variance")]
    settings = [
        {"name": n, "size": s, "component": c, "genes": 2 * (genes // 2)} for n, s, c in cases
    ]
    table(
        "-gains",
        gain_trial,
        settings,
        f"{genes // 2:,} genes a row have an effect, and as many none.",
    )
    x = real.linkage_panels(workspace.data)["GEUVADIS, from 30 Mb"].x
    sizes = [{"x": x, "size": size, "genes": max(genes // 2, 2)} for size in SET_EFFECTS]
    table("-sets", set_trial, sizes, f"{max(genes // 2, 2):,} genes a row.")
    folder = workspace.path("cohorts", "contexts", "_").parent
    workspace.table("cohort-contexts", two_tissues(workspace.data, folder, limit))
