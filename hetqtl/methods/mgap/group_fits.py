"""What mGAP, IAL and MAL share: the descent over a grid, and the BIC of its fits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.methods.common.penalties import NoMinimum
from hetqtl.methods.fits import Effects, Fit, PathPoint, Tuning
from hetqtl.prepare.predictors import Predictors
from hetqtl.solvers.group_descent import CONVERGED, CROWDED, descend

MOST_MARKERS = 19
# Linked markers crowd in during the first sweeps and leave later, so a fit is given up only here.
MOST_IN_PASSING = 3 * MOST_MARKERS
TOLERANCE, MOST_SWEEPS = 1e-4, 2000
CACHED_PRODUCTS = 4_000_000


@dataclass(frozen=True)
class GroupFit:
    terms: Indices
    rows: Floats  # (terms, h)
    bic: float
    tuning: Tuning
    converged: bool = True

    def point(self, k: int) -> PathPoint:
        """With one response the rows are coefficients; with more, only their lengths mean much."""
        single = self.rows.shape[1] == 1
        values = self.rows[:, 0] if single else np.linalg.norm(self.rows, axis=1)
        return PathPoint(Effects(np.zeros(k), self.terms, values), self.tuning, self.converged)

    def as_fit(self, k: int) -> Fit:
        return replace(Fit.at(self.point(k)), basis_rows=self.rows)


def log_determinant(residual: Floats) -> float:
    """n log |Omega|, of (h, n) residuals."""
    n = residual.shape[1]
    covariance = residual @ residual.T / n + 1e-14 * np.eye(len(residual))
    return n * float(np.linalg.slogdet(covariance)[1])


def best_by_bic(fits: Iterable[GroupFit]) -> GroupFit:
    return min(fits, key=lambda fit: (round(fit.bic, 8), *fit.tuning.values()))


class Descent:
    """Cold-started fits of one set of responses, which share a cache of marker products."""

    def __init__(
        self, predictors: Predictors, responses: Floats, units: Floats, adaptive: bool
    ) -> None:
        """`units` are the markers' scales, in which the tolerance is meant."""
        self.predictors, self.responses, self.adaptive = predictors, responses, adaptive
        self.most = min(MOST_MARKERS, (predictors.n - predictors.k - len(responses)) // 2)
        self._tolerances = TOLERANCE * units
        self._products = responses @ predictors.markers.T
        self._squares = np.sum(responses**2, axis=1)
        height = min(max(predictors.p // 2, 1), CACHED_PRODUCTS // predictors.p)
        self._cache = np.empty((max(height, min(predictors.p, 2 * MOST_IN_PASSING)), predictors.p))
        self._slots = np.append(np.full(predictors.p, -1, dtype=np.intp), 0)
        self.rows = np.empty((predictors.p, len(responses)))

    def empty(self) -> GroupFit:
        none = np.zeros((0, len(self.responses)))
        return GroupFit(np.arange(0), none, log_determinant(self.responses) + 1e-6, {})

    def run(
        self, lam: float, offsets: Floats, sweeps: int = MOST_SWEEPS, most: int = MOST_IN_PASSING
    ) -> int:
        return descend(
            self.predictors.markers,
            self._products,
            self._squares,
            lam,
            offsets,
            self.adaptive,
            self._tolerances,
            sweeps,
            most,
            self._cache,
            self._slots,
            self.rows,
        )

    def down(self, settings: Iterable[tuple[float, Tuning]], offsets: Floats) -> Iterable[GroupFit]:
        """The fits with few enough markers, for falling lambdas, until one is crowded."""
        for lam, tuning in settings:
            if (status := self.run(lam, offsets)) == CROWDED:
                return
            if len(terms := self._terms()) <= self.most:
                bic = self._bic(terms, lam, offsets[terms])
                yield GroupFit(terms, self.rows[terms], bic, tuning, status == CONVERGED)

    def at(self, lam: float, tuning: Tuning, offsets: Floats) -> GroupFit:
        """With any number of markers, short of one for each sample."""
        predictors = self.predictors
        status = self.run(lam, offsets, most=predictors.p)
        terms = self._terms()
        if self.adaptive and len(terms) >= predictors.n - predictors.k:
            raise NoMinimum("the markers fit every sample and leave no variance", "raise them")
        return GroupFit(terms, self.rows[terms], np.nan, tuning, status == CONVERGED)

    def _terms(self) -> Indices:
        return np.unique(np.flatnonzero(self.rows) // len(self.responses))

    def _bic(self, terms: Indices, lam: float, offsets: Floats) -> float:
        """Section 3.3 of Sun and Li (2012). With one response its nu is the number of terms."""
        n, rows, markers = self.predictors.n, self.rows[terms], self.predictors.markers[terms]
        residual = self.responses - rows.T @ markers
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        variances = np.mean(residual**2, axis=1) if self.adaptive else 1.0
        kappa = offsets[:, None] + lengths * self.adaptive
        r = 1 + lam * variances / (2 * kappa * lengths * n)
        unshrunk = rows + markers @ residual.T / n
        nu = np.sum(r / (r**2 - (r - 1) * unshrunk * rows / lengths**2))
        df = float(nu if len(residual) > 1 else len(terms))
        return log_determinant(residual) + df * np.log(n)
