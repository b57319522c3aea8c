"""A gene's noise model, and the linear map that makes its noise independent and equal.

The covariance of the noise is D R D. D is diagonal, with each sample's standard deviation, and
R = h K + (1 - h) I, where K is the kinship or the sharing of a donor and h the heritability.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.model.correlation import Correlation, correlation_of, most_likely
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.relatedness import Spectrum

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
        return (
            self.correlation.back(rows) if self.heritability else rows
        ) * self.inverse_deviations

    @cached_property
    def correlation(self) -> Correlation:
        """R, if there is a spectrum."""
        assert self.spectrum is not None
        return correlation_of(self.spectrum, self.heritability)

    def decorrelate(self, rows: Floats) -> Floats:
        """Return R^(-1/2) x for each row x."""
        return self.correlation.whiten(rows) if self.heritability else rows

    def correlate(self, rows: Floats) -> Floats:
        """Return R^(1/2) x for each row x, which undoes `decorrelate`."""
        return self.correlation.undo(rows) if self.heritability else rows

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
        fits = [most_likely(each, rows) for each in spectra]
        # Rounding gives a near tie to the earlier spectrum.
        best = int(np.argmax([round(likelihood, 3) for likelihood, _ in fits]))
        return Noise(self.log_variance, spectra[best], fits[best][1])

    def squared_lengths(self, predictors: WindowPredictors, terms: slice, keep: bool) -> Floats:
        """Return the (terms,) squared lengths of a range of markers, once whitened.

        `keep` says that other genes will ask too, so that the rotations are worth caching.
        """
        if self.is_plain:
            return np.full(terms.stop - terms.start, float(predictors.n))
        if not self.heritability:
            return predictors.squares(self.inverse_deviations**2, terms)
        lengths = []
        for adjusted, rows, _ in predictors.within(terms):
            chunks = range(
                rows.min() // MARKERS_PER_ROTATION, rows.max() // MARKERS_PER_ROTATION + 1
            )
            found = np.concatenate(
                [self._squared_lengths(adjusted, chunk, keep) for chunk in chunks]
            )
            lengths.append(found[rows - chunks.start * MARKERS_PER_ROTATION])
        stored = np.concatenate(lengths)
        return predictors.own_squares(stored, lambda rows: self.back(self.whiten(rows)), terms)

    def _squared_lengths(self, adjusted: AdjustedBlock, chunk: int, keep: bool) -> Floats:
        rows = adjusted.predictors.markers[chunk * MARKERS_PER_ROTATION :][:MARKERS_PER_ROTATION]
        return self.related_squares(rows, adjusted.memo if keep else dict(adjusted.memo), chunk)

    def related_squares(self, rows: Floats, memo: dict[Any, Any], name: int) -> Floats:
        """Return the (markers,) squared lengths of (markers, n) `rows`, whitened under kinship.

        The rows may have values for the gene's missing samples too, which make no difference. Where
        the rotated rows suit any gene, they are kept in `memo` by `name`.
        """
        spectrum = self.correlation.spectrum
        if self.is_equal and spectrum.is_shared and rows.shape[1] == spectrum.size:
            if (key := ("rotated", spectrum.name, name)) not in memo:
                memo[key] = spectrum.rotated(rows)
            return self.correlation.squares(rows, memo[key])
        rows = spectrum.padded(rows) if spectrum.is_shared else spectrum.own(rows)
        weights = spectrum.padded(self.inverse_deviations)
        rows = np.multiply(rows, weights, dtype=np.float32, casting="unsafe")
        return self.correlation.squares(rows, spectrum.rotated(rows))
