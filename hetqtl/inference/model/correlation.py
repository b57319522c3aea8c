"""The correlation R = h K + (1 - h) I between relatives' noise, and the fit of the heritability h.

A gene with missing values uses the spectrum of all the samples. Giving each missing sample a
covariate of its own is the same as leaving it out, and needs no further decomposition.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hetqtl.arrays import Floats, Singles
from hetqtl.prepare.markers.predictors import spanning
from hetqtl.prepare.relatedness import Spectrum
from hetqtl.solvers.markers import weighted_squares

# The restricted likelihood is searched in these steps, and then ten times as finely near the best,
# which takes 39 trials in place of 200. The cap keeps R invertible when the kinship is singular.
HERITABILITY_STEP, MOST_HERITABILITY = 0.05, 0.995
# Log likelihoods this close differ only by rounding.
FLAT = 1e-4


class Correlation:
    """R among a gene's n samples, with a root W such that W R W' = I.

    W is the symmetric root, which leaves each value as near its own sample as can be. With missing
    values it is nearly so. The methods take rows of any shape (..., n), and return the same shape.
    """

    def __init__(self, spectrum: Spectrum, heritability: float) -> None:
        self.spectrum, self.has_missing = spectrum, len(spectrum.missing) > 0
        self._values = 1 + heritability * (spectrum.values - 1)
        self._rest = None if spectrum.rest is None else 1 + heritability * (spectrum.rest - 1)
        self._factors = {power: self._split(power) for power in (-1.0, -0.5, 0.5)}

    def _split(self, power: float) -> tuple[float, Singles]:
        """Return R to a `power` as a multiple of I, and what each eigenvector adds to that."""
        even = 0.0 if self._rest is None else self._rest**power
        return even, (self._values**power - even).astype(np.float32)

    def _times(self, rows: Floats, power: float) -> Floats:
        even, factors = self._factors[power]
        flat = rows.reshape(-1, rows.shape[-1])
        found = (self.spectrum.rotated(flat) * factors @ self.spectrum.vectors).astype(float)
        return (found + even * flat if even else found).reshape(rows.shape)

    def whiten(self, rows: Floats) -> Floats:
        """Return W x for each row x."""
        if not self.has_missing:
            return self._times(rows, -0.5)
        return self.spectrum.own(self._reflected(self._times(self.spectrum.padded(rows), -0.5)))

    def back(self, rows: Floats) -> Floats:
        """Return W' x for each row x."""
        return self.spectrum.own(self._times(self._spread_out(rows), -0.5))

    def undo(self, rows: Floats) -> Floats:
        """Return W^(-1) x for each row x."""
        return self.spectrum.own(self._times(self._spread_out(rows), 0.5))

    @cached_property
    def _lost(self) -> Floats:
        """Orthonormal rows that span the missing samples' indicators, once they are whitened."""
        return spanning(self._times(self.spectrum.indicators, -0.5))

    @cached_property
    def _mirror(self) -> tuple[Floats, Floats]:
        """The factors of the reflection that takes `_lost` to the missing samples' own axes.

        A whitened row can then drop those coordinates, and the others move as little as they can.
        """
        left, cosines, right = np.linalg.svd(self._lost[:, self.spectrum.missing])
        normals = right.T @ left.T @ self._lost + self.spectrum.indicators
        return normals.T, (right.T / (1 + cosines)) @ right @ normals

    def _reflected(self, rows: Floats) -> Floats:
        return rows - rows @ self._mirror[0] @ self._mirror[1]

    def _spread_out(self, rows: Floats) -> Floats:
        return self._reflected(self.spectrum.padded(rows)) if self.has_missing else rows

    @cached_property
    def _lost_before_whitening(self) -> Floats:
        return self._times(self._lost, -0.5).T.copy()

    def squares(self, rows: Floats, rotated: Singles) -> Floats:
        """Return the (markers,) squared lengths of W x, for (markers, samples) `rows`.

        The rows cover all the spectrum's samples, and `rotated` is what the spectrum makes of them.
        """
        even, factors = self._factors[-1.0]
        squares = weighted_squares(rotated, np.arange(len(rows)), factors)
        if even:
            squares += even * np.vecdot(rows, rows)
        if not self.has_missing:
            return squares
        lost = rows @ self._lost_before_whitening.astype(rows.dtype, copy=False)
        return np.maximum(squares - np.vecdot(lost, lost), 1e-7 * squares)

    def likeness(self, units: Floats) -> Floats:
        """Return the relative variance of each whitened row's z, over markers that follow K."""
        spectrum, units = self.spectrum, self._spread_out(units)
        even = 0.0 if self._rest is None or spectrum.rest is None else spectrum.rest / self._rest
        shares = spectrum.values / self._values - even
        return spectrum.rotated(units).astype(float) ** 2 @ shares + even * np.vecdot(units, units)


@lru_cache(maxsize=4)  # since a gene's noise models differ mostly in their variances
def correlation_of(spectrum: Spectrum, heritability: float) -> Correlation:
    """Return R for the `spectrum` of K."""
    return Correlation(spectrum, heritability)


def restricted_likelihood(spectrum: Spectrum, rows: Floats) -> Callable[[Floats], Floats]:
    """Return what gives the restricted log likelihood, less a constant, at some heritabilities.

    `rows` is (k + 1, n): the fixed effects X, and then the response. The log likelihood is

        -(log det R + log det(X R^(-1) X') + (n - k) log RSS) / 2

    where RSS is the response's residual sum of squares, weighted by R^(-1).
    """
    if len(spectrum.missing):
        rows = np.vstack([spectrum.indicators, spectrum.padded(rows)])
    (count, size), k = rows.shape, len(rows) - 1
    rotated = spectrum.rotated(rows).astype(float)
    left = rows[:, :0] if spectrum.rest is None else rows - rotated @ spectrum.vectors
    outside = left @ left.T

    def at(grid: Floats) -> Floats:
        variances = 1 + grid[:, None] * (spectrum.values - 1)
        rests = 1 + grid * ((spectrum.rest or 0.0) - 1)
        weighted = (rotated * (1 / variances)[:, None]).reshape(len(grid) * count, -1)
        grams = (weighted @ rotated.T).reshape(-1, count, count) + outside / rests[:, None, None]
        # The tiny ridge keeps the factor defined when the rows are dependent.
        pivots = np.linalg.cholesky(grams * (1 + 1e-10 * np.eye(count))).diagonal(axis1=1, axis2=2)
        fit = np.log(pivots[:, :k]).sum(axis=1) + (size - k) * np.log(pivots[:, k])
        log_dets = np.log(variances).sum(axis=1) + (size - len(spectrum.values)) * np.log(rests)
        return np.asarray(-log_dets / 2 - fit)

    return at


def most_likely(spectrum: Spectrum, rows: Floats) -> tuple[float, float]:
    """Return the best `restricted_likelihood`, and the least heritability that has it."""
    likelihood, grid = restricted_likelihood(spectrum, rows), np.arange(0, 1, HERITABILITY_STEP)
    for _ in range(2):
        likelihoods = likelihood(grid)
        best = float(grid[np.argmax(likelihoods >= likelihoods.max() - FLAT)])
        grid = np.clip(best + HERITABILITY_STEP * np.arange(-9, 10) / 10, 0, MOST_HERITABILITY)
    return float(likelihoods.max()), round(best, 6)
