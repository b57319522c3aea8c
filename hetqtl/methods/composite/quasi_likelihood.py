"""Composite losses and their weights (Bradic, Fan and Wang 2011).

The components are check losses at given levels and, last if present, the squared loss t^2 / 2.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from hetqtl.arrays import Floats

# The weights follow the density's curvature, which a kernel estimates noisily. So its shape is
# averaged with the logistic's, for which equal weights are optimal, as if from this many samples.
PRIOR_SAMPLES = 40


@dataclass(frozen=True)
class Moments:
    """M and a of equation (7): the covariance of the components' scores, and their slopes."""

    covariance: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, levels: Floats, densities: Floats, squared: tuple[Floats, float] | None = None
    ) -> "Moments":
        """`squared` is the error's covariance with each check score, and its variance."""
        covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
        if squared is None:
            return cls(covariance, densities)
        cross, variance = squared
        bordered = np.block([[covariance, cross[:, None]], [cross, variance]])
        return cls(bordered, np.append(densities, 1.0))

    def variance(self, weights: Floats) -> float:
        """Equation (11)."""
        return float(weights @ self.covariance @ weights / (self.slopes @ weights) ** 2)

    def normalised(self, weights: Floats) -> Floats:
        """So that the loss has the curvature of t^2 / 2."""
        return weights / (self.slopes @ weights)

    def convex_weights(self) -> Floats:
        """The quadratic programme (7), whose solution is proportional to this one's."""
        root = np.linalg.cholesky(self._definite())
        return self.normalised(optimize.nnls(root.T, np.linalg.solve(root, self.slopes))[0])

    def free_weights(self) -> Floats:
        """Equation (26): without the constraint that keeps the loss convex."""
        return self.normalised(np.linalg.solve(self._definite(), self.slopes))

    def _definite(self) -> Floats:
        return self.covariance + 1e-9 * np.diag(np.diag(self.covariance))


def bandwidth(residual: Floats) -> float:
    """Silverman's (1986) rule, with a floor for residuals that mostly tie."""
    lower, upper = np.quantile(residual, [0.25, 0.75])
    scale = min(residual.std(), (upper - lower) / 1.349)
    scale = max(scale, 0.25 * np.mean(np.abs(residual - np.median(residual))), 1e-8)
    return float(0.9 * scale * len(residual) ** -0.2)


@dataclass(frozen=True)
class Composite:
    levels: Floats
    has_squared: bool
    weights: Floats

    @classmethod
    def equal(cls, levels: Floats, has_squared: bool = False) -> "Composite":
        return cls(levels, has_squared, np.ones(len(levels) + has_squared))

    def moments(self, residual: Floats) -> Moments:
        residual = residual - residual.mean()
        width = bandwidth(residual)
        distances = (np.quantile(residual, self.levels)[:, None] - residual) / width
        densities = np.exp(-(distances**2) / 2).mean(axis=1) / (width * np.sqrt(2 * np.pi))
        logistic = self.levels * (1 - self.levels)
        prior = PRIOR_SAMPLES / (PRIOR_SAMPLES + len(residual))
        densities += prior * (logistic * densities.sum() / logistic.sum() - densities)
        if not self.has_squared:
            return Moments.of(self.levels, densities + 1e-12)
        cross = self.scores(residual)[:-1] @ residual / len(residual)
        return Moments.of(self.levels, densities, (cross, max(float(residual.var()), 1e-16)))

    def fitted_to(self, residual: Floats, optimal: bool) -> "Composite":
        moments = self.moments(residual)
        weights = moments.convex_weights() if optimal else moments.normalised(self.weights)
        return replace(self, weights=weights)

    def scores(self, residual: Floats) -> Floats:
        """(components, n). A residual at a quantile, as a fit leaves several, counts half."""
        offsets = residual - np.quantile(residual, self.levels)[:, None]
        checks = self.levels[:, None] - 0.5 + 0.5 * np.sign(offsets) * (np.abs(offsets) > 1e-7)
        return np.vstack([checks, residual - residual.mean()]) if self.has_squared else checks

    def losses(self, residual: Floats, reference: Floats) -> Floats:
        """Of each residual, about the quantiles and the mean of the `reference` residuals."""
        offsets = residual - np.quantile(reference, self.levels)[:, None]
        parts = offsets * (self.levels[:, None] - (offsets < 0))
        if self.has_squared:
            parts = np.vstack([parts, (residual - reference.mean()) ** 2 / 2])
        return self.weights @ parts

    def named_weights(self) -> dict[str, float]:
        names = [f"quantile_{level:g}" for level in self.levels]
        if self.has_squared or names == ["quantile_0.5"]:
            names = ["absolute", "squared"][: len(self.weights)]
        return dict(zip(names, (self.weights / self.weights.sum()).tolist(), strict=True))
