"""A gene's noise model, and the linear map that makes its noise independent and equal.

The covariance of the noise is D R D. D is diagonal, with each sample's standard deviation, and
R = h K + (1 - h) I, where K is the kinship or the sharing of a donor and h the heritability.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.relatedness import Spectrum
from hetqtl.solvers.markers import weighted_squares

# The restricted likelihood is searched in these steps, and then ten times as finely near the best,
# which takes 39 trials in place of 200. The cap keeps R invertible when the kinship is singular.
HERITABILITY_STEP, MOST_HERITABILITY = 0.05, 0.995
# Log likelihoods this close differ only by rounding.
FLAT = 1e-4
# Markers are rotated in fixed chunks, so that genes whose windows overlap can share the results.
# Larger chunks multiply faster, but waste more work at a window's ends.
MARKERS_PER_ROTATION = 256


@dataclass(frozen=True)
class Noise:
    """A gene's noise, with covariance D R D. Whitening a row x gives R^(-1/2) D^(-1) x.

    The methods that transform `rows` take any shape (..., n), and return the same shape.
    """

    log_variance: Floats  # (n,): the log of each sample's variance, up to a constant
    spectrum: Spectrum | None = None  # the eigenvalues and eigenvectors of K
    heritability: float = 0.0  # the share of the variance that K explains
    outlying: Floats | None = None  # (n,): the part of `log_variance` that outliers have alone

    @staticmethod
    @lru_cache(maxsize=16)
    def plain(n: int) -> "Noise":
        """Return the noise of `n` independent samples with equal variances."""
        return Noise(np.zeros(n))

    @cached_property
    def inverse_deviations(self) -> Floats:
        """The (n,) diagonal of D^(-1), scaled to a geometric mean of one."""
        logs = self.log_variance
        return np.exp((logs.sum() / len(logs) - logs) / 2)

    @cached_property
    def is_equal(self) -> bool:
        """Whether every sample has the same variance."""
        return bool(self.log_variance.max() - self.log_variance.min() < 1e-9)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the samples are independent as well as equally noisy."""
        return self.is_equal and not self.heritability

    @cached_property
    def log_spread(self) -> Floats | None:
        """The (n,) centred log standard deviations but for outliers, or None if they are equal."""
        logs = self.log_variance if self.outlying is None else self.log_variance - self.outlying
        return None if self.is_equal or np.ptp(logs) < 1e-9 else (logs - logs.mean()) / 2

    def with_variance(self, log_variance: Floats, outlying: Floats | None = None) -> "Noise":
        """Return the noise with the same R and this (n,) `log_variance`."""
        return Noise(log_variance, self.spectrum, self.heritability, outlying)

    def whiten(self, rows: Floats) -> Floats:
        """Return R^(-1/2) D^(-1) x for each row x."""
        return rows if self.is_plain else self.decorrelate(rows * self.inverse_deviations)

    def back(self, rows: Floats) -> Floats:
        """Return D^(-1) R^(-1/2) v for each row v, which is the transpose of `whiten`.

        Since x . back(v) = whiten(x) . v, a scan need not whiten any marker.
        """
        return self.decorrelate(rows) * self.inverse_deviations

    def decorrelate(self, rows: Floats) -> Floats:
        """Return R^(-1/2) x for each row x.

        The root is the symmetric one, which leaves each value as near its own sample as can be.
        """
        return self._times_power(rows, -0.5)

    def correlate(self, rows: Floats) -> Floats:
        """Return R^(1/2) x for each row x, which undoes `decorrelate`."""
        return self._times_power(rows, 0.5)

    def _eigenvalues(self, spectrum: Spectrum) -> Floats:
        return self.heritability * spectrum.values + 1 - self.heritability

    def _times_power(self, rows: Floats, power: float) -> Floats:
        if self.spectrum is None or not self.heritability:
            return rows
        rotated = self.spectrum.rotated(rows.reshape(-1, rows.shape[-1]))
        rotated *= self._eigenvalues(self.spectrum) ** power
        return (rotated @ self.spectrum.vectors).astype(float).reshape(rows.shape)

    def likeness(self, units: Floats) -> Floats:
        """Return the relative variance of each whitened row's z, over markers that follow K."""
        assert self.spectrum is not None
        shares = self.spectrum.values / self._eigenvalues(self.spectrum)
        return self.spectrum.rotated(units).astype(float) ** 2 @ shares

    def with_heritability(
        self, spectra: tuple[Spectrum, ...], response: Floats, fixed: Floats
    ) -> "Noise":
        """Return the noise with the K and h of highest restricted likelihood (REML), and this D.

        K is chosen among the `spectra`. `response` is (n,), and `fixed` is the (k, n) rows of its
        fixed effects. With no spectra or no degrees of freedom, the samples are independent.
        """
        if not spectra or len(fixed) >= len(response):
            return self if self.spectrum is None else Noise(self.log_variance)
        rows = np.vstack([fixed, response]) * self.inverse_deviations
        fits = [_most_likely(each.values, each.rotated(rows).astype(float)) for each in spectra]
        # Rounding gives a near tie to the earlier spectrum.
        best = int(np.argmax([round(likelihood, 3) for likelihood, _ in fits]))
        return Noise(self.log_variance, spectra[best], fits[best][1])

    def squared_lengths(self, predictors: WindowPredictors, terms: slice, keep: bool) -> Floats:
        """Return the (terms,) squared lengths of a range of markers, once whitened.

        `keep` says that other genes will ask too, so that the rotations are worth caching.
        """
        if self.is_plain:
            return np.full(terms.stop - terms.start, float(predictors.n))
        parts, weights = predictors.within(terms), self.inverse_deviations**2
        if not self.heritability:
            each = [weighted_squares(a.predictors.markers, rows, weights) for a, rows, _ in parts]
            return np.concatenate(each)
        lengths = []
        for adjusted, rows, _ in parts:
            chunks = range(
                rows.min() // MARKERS_PER_ROTATION, rows.max() // MARKERS_PER_ROTATION + 1
            )
            found = np.concatenate(
                [self._squared_lengths(adjusted, chunk, keep) for chunk in chunks]
            )
            lengths.append(found[rows - chunks.start * MARKERS_PER_ROTATION])
        return np.concatenate(lengths)

    def _squared_lengths(self, adjusted: AdjustedBlock, chunk: int, keep: bool) -> Floats:
        rows = adjusted.predictors.markers[chunk * MARKERS_PER_ROTATION :][:MARKERS_PER_ROTATION]
        return self.related_squares(rows, adjusted.memo if keep else dict(adjusted.memo), chunk)

    def related_squares(self, rows: Floats, memo: dict[Any, Any], name: int) -> Floats:
        """Return the (markers,) squared lengths of (markers, n) `rows`, whitened under kinship.

        If the variances are equal, the rotated rows suit any gene and are kept in `memo` by `name`.
        """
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
    """Return the restricted log likelihood, less a constant, at each of the `heritabilities`.

        -(log det V + log det(X V^(-1) X') + (n - k) log RSS) / 2

    V is diagonal, with entries 1 + h (eigenvalue - 1) for the kinship's (n,) `eigenvalues`.
    `rotated` is (k + 1, n), in the kinship's eigenvectors: the fixed effects X, and then the
    response. RSS is the response's residual sum of squares, weighted by V^(-1).
    """
    k, n = len(rotated) - 1, len(eigenvalues)
    variances = 1 + heritabilities[:, None] * (eigenvalues - 1)
    grams = (rotated / variances[:, None]) @ rotated.T
    # The tiny ridge keeps the factor defined when the rows are dependent.
    pivots = np.linalg.cholesky(grams * (1 + 1e-10 * np.eye(k + 1))).diagonal(axis1=1, axis2=2)
    fit = np.log(pivots[:, :k]).sum(axis=1) + (n - k) * np.log(pivots[:, k])
    return -np.log(variances).sum(axis=1) / 2 - fit


def _most_likely(eigenvalues: Floats, rotated: Floats) -> tuple[float, float]:
    """Return the best log likelihood and its heritability, which is the least where it is flat."""
    grid = np.arange(0, 1, HERITABILITY_STEP)
    for _ in range(2):
        likelihoods = restricted_likelihood(grid, eigenvalues, rotated)
        best = float(grid[np.argmax(likelihoods >= likelihoods.max() - FLAT)])
        grid = np.clip(best + HERITABILITY_STEP * np.arange(-9, 10) / 10, 0, MOST_HERITABILITY)
    return float(likelihoods.max()), round(best, 6)
