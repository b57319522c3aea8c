"""A gene's noise model, and the linear map that makes its noise independent and equal.

The covariance of the noise is D R D. D is diagonal, with each sample's standard deviation, and
R = h K + (1 - h) I, where K is the kinship or the sharing of a donor and h the heritability.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Singles
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.predictors import spanning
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


class Reflection(NamedTuple):
    """What turns the whitening of all a spectrum's samples into that of a gene which lacks m.

    The whitened indicators of those m span what is to be left out. A reflection takes that span to
    the missing samples' own coordinates, which can then be dropped.
    """

    normals: Floats  # (m, size): the reflection is x - (x @ normals.T) @ duals
    duals: Floats
    lost: Singles  # (m, size): a rotated row's products with these are its part in that span


@lru_cache(maxsize=4)  # since a gene's noise models differ mostly in their variances
def _reflection_of(spectrum: Spectrum, heritability: float) -> Reflection:
    missing, roots = spectrum.missing, (1 + heritability * (spectrum.values - 1)) ** -0.5
    rotated = spanning(spectrum.vectors[:, missing].T * roots)
    span = spanning(rotated.astype(np.float32) @ spectrum.vectors)
    # Of all the orthonormal bases of the span, this is the nearest to the samples' own axes.
    left, cosines, right = np.linalg.svd(span[:, missing])
    normals = right.T @ left.T @ span
    normals[np.arange(len(missing)), missing] += 1
    duals = (right.T / (1 + cosines)) @ right @ normals
    return Reflection(normals, duals, (rotated * roots).astype(np.float32))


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
        return self._times_power(self._spread_out(rows), -0.5, True) * self.inverse_deviations

    def decorrelate(self, rows: Floats) -> Floats:
        """Return R^(-1/2) x for each row x.

        The root is the symmetric one, which leaves each value as near its own sample as can be.
        With missing values it is nearly so.
        """
        if self._reflection is None:
            return self._times_power(rows, -0.5)
        return self._own(self._reflected(self._times_power(rows, -0.5)))

    def correlate(self, rows: Floats) -> Floats:
        """Return R^(1/2) x for each row x, which undoes `decorrelate`."""
        return self._times_power(self._spread_out(rows), 0.5, True)

    @cached_property
    def _reflection(self) -> Reflection | None:
        spectrum = self.spectrum
        if spectrum is None or not self.heritability or not len(spectrum.missing):
            return None
        return _reflection_of(spectrum, self.heritability)

    def _reflected(self, rows: Floats) -> Floats:
        assert self._reflection is not None
        return rows - rows @ self._reflection.normals.T @ self._reflection.duals

    def _spread_out(self, rows: Floats) -> Floats:
        """Return whitened rows as they were among all the spectrum's samples."""
        if self._reflection is None:
            return rows
        assert self.spectrum is not None
        return self._reflected(self.spectrum.padded(rows))

    def _own(self, rows: Floats) -> Floats:
        observed = self.spectrum and self.spectrum.observed
        return (
            rows.take(observed.kept, -1) if observed and rows.shape[-1] == observed.size else rows
        )

    def _eigenvalues(self, spectrum: Spectrum) -> Floats:
        return self.heritability * spectrum.values + 1 - self.heritability

    def _times_power(self, rows: Floats, power: float, is_last: bool = False) -> Floats:
        if self.spectrum is None or not self.heritability:
            return rows
        rotated = self.spectrum.rotated(rows.reshape(-1, rows.shape[-1]))
        rotated *= self._eigenvalues(self.spectrum) ** power
        found = (rotated @ self.spectrum.vectors).astype(float)
        found = found.reshape(*rows.shape[:-1], len(self.spectrum.values))
        return self._own(found) if is_last else found

    def likeness(self, units: Floats) -> Floats:
        """Return the relative variance of each whitened row's z, over markers that follow K."""
        assert self.spectrum is not None
        shares = self.spectrum.values / self._eigenvalues(self.spectrum)
        return self.spectrum.rotated(self._spread_out(units)).astype(float) ** 2 @ shares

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
        fits = [
            _most_likely(
                s.values, np.vstack([s.vectors[:, s.missing].T, s.rotated(rows)], dtype=float)
            )
            for s in spectra
        ]
        # Rounding gives a near tie to the earlier spectrum.
        best = int(np.argmax([round(likelihood, 3) for likelihood, _ in fits]))
        return Noise(self.log_variance, spectra[best], fits[best][1])

    def squared_lengths(self, predictors: WindowPredictors, terms: slice, keep: bool) -> Floats:
        """Return the (terms,) squared lengths of a range of markers, once whitened.

        `keep` says that other genes will ask too, so that the rotations are worth caching.
        """
        if self.is_plain:
            return np.full(terms.stop - terms.start, float(predictors.n))
        stored = self._stored_squares(predictors, terms, keep)
        return predictors.own_squares(stored, lambda rows: self.back(self.whiten(rows)), terms)

    def _stored_squares(self, predictors: WindowPredictors, terms: slice, keep: bool) -> Floats:
        parts, weights = predictors.within(terms), self.inverse_deviations**2
        if not self.heritability:
            weights = predictors.observed.padded(weights) if predictors.observed else weights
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

        The rows may have values for the gene's missing samples too, which make no difference. Where
        the rotated rows suit any gene, they are kept in `memo` by `name`.
        """
        spectrum = self.spectrum
        assert spectrum is not None
        key = ("rotated", spectrum.name, name)
        is_study_wide = rows.shape[1] == len(spectrum.values) == spectrum.size
        if not (self.is_equal and is_study_wide):
            rotated = spectrum.rotated(self._own(rows) * self.inverse_deviations.astype(rows.dtype))
        elif key in memo:
            rotated = memo[key]
        else:
            rotated = memo[key] = spectrum.rotated(rows)
        weights = (1 / self._eigenvalues(spectrum)).astype(np.float32)
        squares = weighted_squares(rotated, np.arange(len(rows)), weights)
        if self._reflection is not None:
            lost = rotated @ self._reflection.lost.T
            squares = np.maximum(squares - np.vecdot(lost, lost), 1e-7 * squares)
        return squares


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
