"""The F2 mouse cross of Sun and Li (2012), and its linear and nonlinear traits."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hetqtl.arrays import Floats, Indices

# The sizes of Sun and Li's design, kept so that results compare with theirs. Only OBSERVED of the
# markers are given to the methods, so that a causal one may be untyped.
MICE, CHROMOSOMES, MARKERS_EACH, LENGTH_CM, OBSERVED = 360, 20, 100, 90.0, 1200
# The ten loci's effects in cases 1 to 3. Cases 4 to 6 repeat them with half the noise variance.
EFFECTS = (
    (0.5, 0.4, -0.4, 0.3, 0.3, -0.3, 0.2, 0.2, -0.2, -0.2),  # unlinked
    (0.5, 0.3, -0.4, -0.4, 0.3, 0.3, 0.2, 0.2, -0.2, -0.2),  # pairs in coupling
    (0.5, -0.3, 0.4, -0.4, 0.3, -0.3, 0.2, -0.2, 0.2, -0.2),  # pairs in repulsion
)
MODELS = ("linear", "piecewise", "epistatic", "subgroups")
# The paper's positions are in an appendix, so ours are drawn. Linked loci lie this far apart, where
# their genotypes correlate by 0.55: clearly linked, but too loosely for one to tag the other.
PAIR_CM = 30.0
# Sun and Li count a marker as finding a locus above this r-squared, which they chose so that most
# unobserved markers have an observed tag.
TAGS_R2 = 0.8


@dataclass(frozen=True)
class Cross:
    """The genotypes and the genetic map of one simulated F2 cross."""

    genotypes: Floats  # (mice, markers): 0, 1 or 2 copies of one parent's allele
    chromosome: Indices  # (markers,): numbered from zero
    cm: Floats  # (markers,): the position on the chromosome, in centimorgans
    observed: Indices  # (OBSERVED,): the markers that the methods get to see, ascending

    @classmethod
    def drawn(cls, random: Generator) -> "Cross":
        """Draw a map and the mice. Markers d cM apart recombine at (1 - exp(-d / 50)) / 2."""
        cm = np.sort(random.uniform(0, LENGTH_CM, (CHROMOSOMES, MARKERS_EACH)))
        recombination = (1 - np.exp(-np.diff(cm, prepend=-np.inf) / 50)) / 2  # Haldane's
        crossovers = random.uniform(size=(2, MICE, *cm.shape)) < recombination
        genotypes = (crossovers.cumsum(axis=-1) % 2).sum(axis=0).reshape(MICE, -1)
        observed = np.sort(random.choice(cm.size, OBSERVED, replace=False))
        return cls(1.0 * genotypes, np.arange(cm.size) // MARKERS_EACH, cm.ravel(), observed)

    def trait(self, random: Generator, model: str, case: int) -> tuple[Floats, Indices, Floats]:
        """Draw a trait under one of the `MODELS`, for a `case` from 1 to 6.

        Returns the (mice,) trait, the markers that are its ten loci, and their effects.
        """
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
        # The noise variance: smaller under the nonlinear models, and halved in cases 4 to 6.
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
        """Count the true `loci` found and the false markers, as `markers` are added in turn.

        Both running counts are (len(markers),). A marker finds a locus if it is on the same
        chromosome and their r-squared is over TAGS_R2.
        """
        both = np.asarray(np.corrcoef(self.genotypes[:, np.concatenate([markers, loci])].T))
        tags = both[: len(markers), len(markers) :] ** 2 > TAGS_R2
        tags &= self.chromosome[markers, None] == self.chromosome[loci]
        return (tags.cumsum(axis=0) > 0).sum(axis=1), (~tags.any(axis=1)).cumsum()
