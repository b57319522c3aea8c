"""Each term of a model given the others, from one QR decomposition."""

from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.statistic import SHARPNESS
from hetqtl.solvers.projection import conditional_log_bfs, project, residuals_without_each


@dataclass(frozen=True)
class Projection:
    """The span of the k unpenalised terms and some linearly independent markers, all whitened."""

    terms: Indices  # (terms,): the markers in the model
    basis: Floats  # (k + terms, n): orthonormal rows, with the unpenalised terms' first
    own: Floats  # (terms, n): for each term, the unit direction that only it adds
    lengths: Floats  # (terms,): the length of what the others leave of each term

    @classmethod
    def of(cls, fixed_basis: Floats, terms: Indices, rows: Floats) -> "Projection":
        """Build it from the (k, n) orthonormal `fixed_basis` and the terms' (terms, n) `rows`."""
        return cls(terms, *project(np.ascontiguousarray(fixed_basis), np.ascontiguousarray(rows)))

    @property
    def df(self) -> int:
        """The residual degrees of freedom: n - k - terms."""
        return self.basis.shape[1] - len(self.basis)

    def basis_without(self, place: int) -> Floats:
        """Return orthonormal rows for the span of all but one term, unpenalised ones first."""
        # A reflection within the span turns the last row into that term's own direction.
        normal = self.basis @ self.own[place]
        normal[-1] += np.copysign(1.0, normal[-1])
        return self.basis[:-1] - (normal[:-1] / abs(normal[-1]))[:, None] * (normal @ self.basis)

    def without_each(self, rows: Floats) -> Floats:
        """Return the (terms, h, n) residuals of (h, n) `rows`, with each term left out in turn."""
        return residuals_without_each(self.basis, self.own, np.ascontiguousarray(rows)[None])

    def effects_without_each(self, response: Floats) -> Floats:
        """Regress an (n,) `response`. Row j of the (terms, terms) coefficients omits term j."""
        along = self.own @ response
        return (along - along[:, None] * (self.own @ self.own.T)) / self.lengths

    def log_bfs(self, scores: Floats, skew: float, shrinkages: Floats | None = None) -> Floats:
        """Return each term's log BF against its own (terms, h, n) `scores`, given the others.

        `skew` is the skewness of the scores, or NaN to compute it from them. Each term's z is
        multiplied by its entry in `shrinkages`.
        """
        scores, scale = np.ascontiguousarray(scores), SHARPNESS * (self.df + 1)
        shrinkages = np.ones(len(scores)) if shrinkages is None else shrinkages
        return conditional_log_bfs(self.basis, self.own, scores, skew, scale, shrinkages)
