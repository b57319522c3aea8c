"""The F2 mouse cross of Sun and Li (2012), and its linear and nonlinear traits."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hetqtl.arrays import Floats, Indices

MICE, CHROMOSOMES, MARKERS_EACH, LENGTH_CM, OBSERVED = 360, 20, 100, 90.0, 1200
EFFECTS = (
    (0.5, 0.4, -0.4, 0.3, 0.3, -0.3, 0.2, 0.2, -0.2, -0.2),  # unlinked
    (0.5, 0.3, -0.4, -0.4, 0.3, 0.3, 0.2, 0.2, -0.2, -0.2),  # pairs in coupling
    (0.5, -0.3, 0.4, -0.4, 0.3, -0.3, 0.2, -0.2, 0.2, -0.2),  # pairs in repulsion
)
MODELS = ("linear", "piecewise", "epistatic", "subgroups")
# The paper's positions are in an appendix. Ours are drawn, with linked loci this far apart.
PAIR_CM = 30.0
TAGS_R2 = 0.8


@dataclass(frozen=True)
class Cross:
    genotypes: Floats  # (mice, markers)
    chromosome: Indices
    cm: Floats
    observed: Indices

    @classmethod
    def drawn(cls, random: Generator) -> "Cross":
        cm = np.sort(random.uniform(0, LENGTH_CM, (CHROMOSOMES, MARKERS_EACH)))
        recombination = (1 - np.exp(-np.diff(cm, prepend=-np.inf) / 50)) / 2  # Haldane's
        crossovers = random.uniform(size=(2, MICE, *cm.shape)) < recombination
        genotypes = (crossovers.cumsum(axis=-1) % 2).sum(axis=0).reshape(MICE, -1)
        observed = np.sort(random.choice(cm.size, OBSERVED, replace=False))
        return cls(1.0 * genotypes, np.arange(cm.size) // MARKERS_EACH, cm.ravel(), observed)

    def trait(self, random: Generator, model: str, case: int) -> tuple[Floats, Indices, Floats]:
        """For case 1 to 6: the trait, its ten loci and their effects."""
        if model not in MODELS or not 1 <= case <= 6:
            raise ValueError(f"case is 1 to 6, and model one of {', '.join(MODELS)}")
        effects = np.array(EFFECTS[(case - 1) % 3])
        loci = self._loci(random, linked=case % 3 != 1)
        parts = self.genotypes[:, loci] * effects
        nine = parts[:, :9].sum(axis=1)
        first_group = np.arange(MICE) < MICE // 2
        signal = {
            "linear": parts.sum(axis=1),
            "piecewise": np.minimum(nine, np.median(nine)),
            "epistatic": (nine + 3) * (self.genotypes[:, loci[9]] >= 1),
            "subgroups": np.where(first_group, parts.sum(axis=1), 0) - parts[:, 2:6].sum(axis=1),
        }[model]
        variance = (1.0 if model == "linear" else 0.2) / (1 + (case > 3))
        if model == "piecewise":
            effects[9] = 0.0
        return signal + variance**0.5 * random.standard_normal(MICE), loci, effects

    def _loci(self, random: Generator, linked: bool) -> Indices:
        count = 5 if linked else 10
        chromosomes = random.choice(CHROMOSOMES, count, replace=False)
        places = random.uniform(0, LENGTH_CM - PAIR_CM * linked, count)
        if linked:
            chromosomes, places = chromosomes.repeat(2), (places[:, None] + [0, PAIR_CM]).ravel()
        nearest = np.abs(self.cm.reshape(CHROMOSOMES, -1)[chromosomes] - places[:, None]).argmin(1)
        return np.asarray(chromosomes * MARKERS_EACH + nearest)

    def discoveries(self, markers: Indices, loci: Indices) -> tuple[Indices, Indices]:
        """Loci found and false markers, as each of `markers` is added in turn."""
        both = np.asarray(np.corrcoef(self.genotypes[:, np.concatenate([markers, loci])].T))
        tags = both[: len(markers), len(markers) :] ** 2 > TAGS_R2
        tags &= self.chromosome[markers, None] == self.chromosome[loci]
        return (tags.cumsum(axis=0) > 0).sum(axis=1), (~tags.any(axis=1)).cumsum()
