"""The covariate of --interaction: a measurement, or a category with its levels."""

from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats, Indices

# Fewer samples cannot tell an environment's noise, and each further level is another scan of the
# window.
FEWEST_SAMPLES, MOST_LEVELS = 5, 20
# A measurement is cut into this many ranges at most, of about this many samples at least. Narrower
# ranges hold samples that are more alike, but leave fewer to permute within each.
MOST_RANGES, SAMPLES_PER_RANGE = 8, 30


@dataclass(frozen=True)
class Environment:
    """The covariate whose interaction with the markers is tested."""

    name: str
    values: Floats  # of each sample; for a category, the place of its level
    levels: list[str]  # in alphabetical order; empty for a measurement

    @classmethod
    def of(cls, name: str, cells: np.ndarray) -> "Environment":
        """Make it from `cells` (samples,): floats for a measurement, or text for a category."""
        if cells.dtype.kind == "f":
            return cls(name, cells, [])
        levels, places = np.unique(cells, return_inverse=True)
        return cls(name, 1.0 * places, levels.tolist())

    def among(self, samples: Indices) -> "Environment":
        """The environment of the samples at these places, with only the levels that they have."""
        values = self.values[samples]
        return self.of(
            self.name, np.array(self.levels)[values.astype(int)] if self.levels else values
        )

    def untestable_because(self) -> str:
        """Why no interaction with it can be tested; empty if one can."""
        counts = np.unique(self.values, return_counts=True)[1]
        if len(counts) == 1:
            return f"{self.name} is the same in every sample"
        if len(self.levels) > MOST_LEVELS:
            return f"{self.name} has {len(self.levels)} levels, over the limit of {MOST_LEVELS}"
        if self.levels and counts.min() < FEWEST_SAMPLES:
            rare = f"{self.name}={self.levels[counts.argmin()]}"
            return f"{rare} has only {counts.min()} of the {FEWEST_SAMPLES} samples that it needs"
        if (apart := counts.sum() - counts.max()) < FEWEST_SAMPLES:
            return f"{self.name} differs from its commonest value in only {apart} of the samples"
        return ""

    @property
    def labels(self) -> list[str]:
        """The name of each row of `effects`."""
        return [f"{self.name}={level}" for level in self.levels[1:]] or [self.name]

    @property
    def effects(self) -> Floats:
        """The rows (effects, samples) whose products with a marker are estimated.

        They are each level against the first, or the centred measurement.
        """
        return self._indicators[1:] if self.levels else self.values[None] - self.values.mean()

    @property
    def contrasts(self) -> Floats:
        """The standardised rows (contrasts, samples) whose products with a marker are tested.

        Each level is set against the rest, so that it does not matter which is first.
        """
        rows = self._indicators if len(self.levels) > 2 else self.effects
        return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)

    @property
    def _indicators(self) -> Floats:
        return 1.0 * (self.values == np.arange(len(self.levels))[:, None])

    @property
    def strata(self) -> Indices:
        """A label for each sample: that of its level, or of its range of a measurement."""
        distinct, place, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        if self.levels or (len(distinct) <= MOST_RANGES and counts.min() >= FEWEST_SAMPLES):
            return place
        ranges = min(max(len(place) // SAMPLES_PER_RANGE, 2), MOST_RANGES)
        return ((counts.cumsum() - counts / 2) * ranges / len(place)).astype(np.intp)[place]
