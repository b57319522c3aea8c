"""A gene's noise model, and the linear map that makes its noise independent and equal.

The covariance of the noise is D R D. D is diagonal, with each sample's standard deviation, and
R = h K + (1 - h) I, where K is the kinship or the sharing of a donor and h the heritability.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.prepare.design import WindowPredictors
from hetqtl.prepare.relatedness import Spectrum
from hetqtl.prepare.stretch import Panel
from hetqtl.solvers.markers import weighted_squares

# The restricted likelihood is searched in these steps, and then ten times as finely near the best.
HERITABILITY_STEP, MOST_HERITABILITY = 0.05, 0.995
# Log likelihoods this close differ only by rounding.
FLAT = 1e-4
MARKERS_PER_ROTATION = 256


@dataclass(frozen=True)
class Noise:
    log_variance: Floats  # of each sample, but for a constant
    spectrum: Spectrum | None = None
    heritability: float = 0.0

    @staticmethod
    @lru_cache(maxsize=16)
    def plain(n: int) -> "Noise":
        return Noise(np.zeros(n))

    @cached_property
    def inverse_deviations(self) -> Floats:
        logs = self.log_variance
        return np.exp((logs.sum() / len(logs) - logs) / 2)

    @cached_property
    def is_equal(self) -> bool:
        return bool(self.log_variance.max() - self.log_variance.min() < 1e-9)

    @cached_property
    def is_plain(self) -> bool:
        return self.is_equal and not self.heritability

    def with_variance(self, log_variance: Floats) -> "Noise":
        return Noise(log_variance, self.spectrum, self.heritability)

    def whiten(self, rows: Floats) -> Floats:
        return rows if self.is_plain else self.decorrelate(rows * self.inverse_deviations)

    def back(self, rows: Floats) -> Floats:
        """The transpose of `whiten`: x . back(v) is whiten(x) . v, with no marker whitened."""
        return self.decorrelate(rows) * self.inverse_deviations

    def decorrelate(self, rows: Floats) -> Floats:
        """By the symmetric root, which leaves each value as near its own sample as can be."""
        return self._times_power(rows, -0.5)

    def correlate(self, rows: Floats) -> Floats:
        return self._times_power(rows, 0.5)

    def _eigenvalues(self, spectrum: Spectrum) -> Floats:
        return self.heritability * spectrum.values + 1 - self.heritability

    def _times_power(self, rows: Floats, power: float) -> Floats:
        if self.spectrum is None or not self.heritability:
            return rows
        rotated = self.spectrum.rotated(rows.reshape(-1, rows.shape[-1]))
        rotated *= self._eigenvalues(self.spectrum) ** power
        return (rotated @ self.spectrum.vectors).astype(float).reshape(rows.shape)

    def with_heritability(
        self, spectra: tuple[Spectrum, ...], response: Floats, fixed: Floats
    ) -> "Noise":
        """With the covariance and heritability of highest restricted likelihood (REML)."""
        if not spectra or len(fixed) >= len(response):
            return self if self.spectrum is None else Noise(self.log_variance)
        rows = np.vstack([fixed, response]) * self.inverse_deviations
        fits = [_most_likely(each.values, each.rotated(rows).astype(float)) for each in spectra]
        best = int(np.argmax([round(likelihood, 3) for likelihood, _ in fits]))
        return Noise(self.log_variance, spectra[best], fits[best][1])

    def squared_lengths(self, predictors: WindowPredictors, terms: slice, keep: bool) -> Floats:
        """Of a range of markers, once whitened. `keep` says that other genes will ask too."""
        if self.is_plain:
            return np.full(terms.stop - terms.start, float(predictors.n))
        parts, weights = predictors.within(terms), self.inverse_deviations**2
        if not self.heritability:
            return np.concatenate(
                [
                    weighted_squares(panel.predictors.markers, rows, weights)
                    for panel, rows, _ in parts
                ]
            )
        lengths = []
        for panel, rows, _ in parts:
            chunks = range(
                rows.min() // MARKERS_PER_ROTATION, rows.max() // MARKERS_PER_ROTATION + 1
            )
            found = np.concatenate([self._squared_lengths(panel, chunk, keep) for chunk in chunks])
            lengths.append(found[rows - chunks.start * MARKERS_PER_ROTATION])
        return np.concatenate(lengths)

    def _squared_lengths(self, panel: Panel, chunk: int, keep: bool) -> Floats:
        rows = panel.predictors.markers[chunk * MARKERS_PER_ROTATION :][:MARKERS_PER_ROTATION]
        return self.related_squares(rows, panel.memo if keep else dict(panel.memo), chunk)

    def related_squares(self, rows: Floats, memo: dict[Any, Any], name: int) -> Floats:
        """The squared lengths of rows whitened by kinship. Their rotation is kept by their name."""
        spectrum = self.spectrum
        assert spectrum is not None
        key = ("rotated", spectrum.name, name)
        squares = memo.get(key) if self.is_equal else None
        if squares is None:
            rows = rows if self.is_equal else rows * self.inverse_deviations
            squares = spectrum.rotated(rows) ** 2
            if self.is_equal:
                memo[key] = squares
        return (squares @ (1 / self._eigenvalues(spectrum)).astype(np.float32)).astype(float)


def restricted_likelihood(heritabilities: Floats, eigenvalues: Floats, rotated: Floats) -> Floats:
    """Its log, less a constant. `rotated` has the fixed effects' rows, then the response's."""
    k, n = len(rotated) - 1, len(eigenvalues)
    variances = 1 + heritabilities[:, None] * (eigenvalues - 1)
    grams = (rotated / variances[:, None]) @ rotated.T
    pivots = np.linalg.cholesky(grams * (1 + 1e-10 * np.eye(k + 1))).diagonal(axis1=1, axis2=2)
    fit = np.log(pivots[:, :k]).sum(axis=1) + (n - k) * np.log(pivots[:, k])
    return -np.log(variances).sum(axis=1) / 2 - fit


def _most_likely(eigenvalues: Floats, rotated: Floats) -> tuple[float, float]:
    """The log likelihood and the heritability. Where it is flat, the least heritability wins."""
    grid = np.arange(0, 1, HERITABILITY_STEP)
    for _ in range(2):
        likelihoods = restricted_likelihood(grid, eigenvalues, rotated)
        best = float(grid[np.argmax(likelihoods >= likelihoods.max() - FLAT)])
        grid = np.clip(best + HERITABILITY_STEP * np.arange(-9, 10) / 10, 0, MOST_HERITABILITY)
    return float(likelihoods.max()), round(best, 6)
