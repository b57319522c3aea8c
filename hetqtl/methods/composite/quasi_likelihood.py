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
    """What the efficiency of a composite loss depends on. A score is a loss's derivative.

    `covariance` (components, components): M, the covariance of the components' scores.
    `slopes` (components,): a, the expected derivative of each score.
    """

    covariance: Floats
    slopes: Floats

    @classmethod
    def of(
        cls, levels: Floats, densities: Floats, squared: tuple[Floats, float] | None = None
    ) -> "Moments":
        """Build the moments from the error's (quantiles,) `densities` at its quantiles of `levels`.

        If there is a squared loss, `squared` gives the error's (quantiles,) covariance with the
        check scores, and its variance.
        """
        covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
        if squared is None:
            return cls(covariance, densities)
        cross, variance = squared
        bordered = np.block([[covariance, cross[:, None]], [cross, variance]])
        return cls(bordered, np.append(densities, 1.0))

    def variance(self, weights: Floats) -> float:
        """Return w'Mw / (a'w)^2, which takes the place of sigma^2 in an estimate's variance."""
        return float(weights @ self.covariance @ weights / (self.slopes @ weights) ** 2)

    def normalised(self, weights: Floats) -> Floats:
        """Scale the weights to a'w = 1, so that the loss has the curvature of t^2 / 2."""
        return weights / (self.slopes @ weights)

    def convex_weights(self) -> Floats:
        """Return the weights w >= 0 that minimise w'Mw subject to a'w = 1.

        They are proportional to the solution of a non-negative least-squares problem.
        """
        root = np.linalg.cholesky(self._definite())
        return self.normalised(optimize.nnls(root.T, np.linalg.solve(root, self.slopes))[0])

    def free_weights(self) -> Floats:
        """Return the best weights of any sign, M^-1 a normalised. Their loss may not be convex."""
        return self.normalised(np.linalg.solve(self._definite(), self.slopes))

    def _definite(self) -> Floats:
        """Return M with its diagonal raised a little, so that even a singular M factors."""
        return self.covariance + 1e-9 * np.diag(np.diag(self.covariance))


def bandwidth(residual: Floats) -> float:
    """Return a kernel's width for the density of the (samples,) `residual`, by Silverman (1986).

    The rule is 0.9 min(sd, IQR / 1.349) n^(-1/5), where 1.349 is the IQR of a standard normal.
    """
    lower, upper = np.quantile(residual, [0.25, 0.75])
    scale = min(residual.std(), (upper - lower) / 1.349)
    # The floors serve residuals that mostly tie, whose IQR is zero.
    scale = max(scale, 0.25 * np.mean(np.abs(residual - np.median(residual))), 1e-8)
    return float(0.9 * scale * len(residual) ** -0.2)


@dataclass(frozen=True)
class Composite:
    """A weighted sum of losses.

    `levels` (quantiles,): the levels of the check losses.
    `has_squared`: whether the squared loss follows them.
    `weights` (components,): the weight of each loss.
    """

    levels: Floats
    has_squared: bool
    weights: Floats

    @classmethod
    def equal(cls, levels: Floats, has_squared: bool = False) -> "Composite":
        """Return the composite whose weights are all one."""
        return cls(levels, has_squared, np.ones(len(levels) + has_squared))

    def moments(self, residual: Floats) -> Moments:
        """Estimate the moments from the (samples,) `residual`, with a Gaussian kernel's density."""
        residual = residual - residual.mean()
        width = bandwidth(residual)
        distances = (np.quantile(residual, self.levels)[:, None] - residual) / width
        densities = np.exp(-(distances**2) / 2).mean(axis=1) / (width * np.sqrt(2 * np.pi))
        logistic = self.levels * (1 - self.levels)
        prior = PRIOR_SAMPLES / (PRIOR_SAMPLES + len(residual))
        densities += prior * (logistic * densities.sum() / logistic.sum() - densities)
        if not self.has_squared:
            # The 1e-12 keeps a'w above zero.
            return Moments.of(self.levels, densities + 1e-12)
        cross = self.scores(residual)[:-1] @ residual / len(residual)
        return Moments.of(self.levels, densities, (cross, max(float(residual.var()), 1e-16)))

    def fitted_to(self, residual: Floats, optimal: bool) -> "Composite":
        """Normalise the weights for this `residual`, or if `optimal` take the best convex ones."""
        moments = self.moments(residual)
        weights = moments.convex_weights() if optimal else moments.normalised(self.weights)
        return replace(self, weights=weights)

    def scores(self, residual: Floats) -> Floats:
        """Return (components, samples): the derivative of each loss at each centred residual.

        A fit leaves several residuals at a quantile. Those count half on each side of it.
        """
        offsets = residual - np.quantile(residual, self.levels)[:, None]
        # A residual within 1e-7 is at the quantile but for the solver's error.
        checks = self.levels[:, None] - 0.5 + 0.5 * np.sign(offsets) * (np.abs(offsets) > 1e-7)
        return np.vstack([checks, residual - residual.mean()]) if self.has_squared else checks

    def losses(self, residual: Floats, reference: Floats) -> Floats:
        """Return each residual's weighted loss, about the quantiles and mean of `reference`."""
        offsets = residual - np.quantile(reference, self.levels)[:, None]
        parts = offsets * (self.levels[:, None] - (offsets < 0))
        if self.has_squared:
            parts = np.vstack([parts, (residual - reference.mean()) ** 2 / 2])
        return self.weights @ parts

    def named_weights(self) -> dict[str, float]:
        """Return each loss's share of the weight, by the name that the results give it."""
        names = [f"quantile_{level:g}" for level in self.levels]
        if self.has_squared or names == ["quantile_0.5"]:
            names = ["absolute", "squared"][: len(self.weights)]
        return dict(zip(names, (self.weights / self.weights.sum()).tolist(), strict=True))
