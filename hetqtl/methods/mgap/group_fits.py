"""What mGAP, IAL and MAL share: the descent over a grid, and the BIC of its fits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.methods.common.penalties import NoMinimum
from hetqtl.methods.fits import Effects, Fit, PathPoint, Tuning
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.solvers.group_descent import CONVERGED, CROWDED, descend

# The authors' program, BPrimm, drops fits with 20 markers or more.
MOST_MARKERS = 19
# Linked markers crowd in during the first sweeps and leave later, so a fit is given up only here.
MOST_IN_PASSING = 3 * MOST_MARKERS
# The tolerance on a coefficient's change is BPrimm's. Coordinate descent crawls on linked markers,
# so the limit is generous.
TOLERANCE, MOST_SWEEPS = 1e-4, 2000
# The cache of products between markers takes 32 MB, unless that is too little for the markers of
# one fit. A larger cache would recompute fewer products, at the cost of every worker's memory.
CACHED_PRODUCTS = 4_000_000


@dataclass(frozen=True)
class GroupFit:
    """One fit of several responses, in which a marker is selected for all of them or for none.

    `terms` (terms,): the selected markers.
    `rows` (terms, responses): their coefficients.
    `bic`: the fit's BIC, or NaN where it was not computed.
    `tuning`, `converged`: its penalties, and whether its solver converged.
    """

    terms: Indices
    rows: Floats
    bic: float
    tuning: Tuning
    converged: bool = True

    def point(self, k: int) -> PathPoint:
        """Return the fit as a point of a path, with zeros for the `k` unpenalised coefficients.

        With one response, a term's value is its coefficient. With more, it is the length of its
        row.
        """
        single = self.rows.shape[1] == 1
        values = self.rows[:, 0] if single else np.linalg.norm(self.rows, axis=1)
        return PathPoint(Effects(np.zeros(k), self.terms, values), self.tuning, self.converged)

    def as_fit(self, k: int) -> Fit:
        """Return `point` as a `Fit` that also keeps the whole rows."""
        return replace(Fit.at(self.point(k)), basis_rows=self.rows)


def log_determinant(residual: Floats) -> float:
    """Return n log det(E E' / n), BIC's misfit, for the (responses, samples) `residual` E."""
    n = residual.shape[1]
    # The 1e-14 keeps an exact fit finite.
    covariance = residual @ residual.T / n + 1e-14 * np.eye(len(residual))
    return n * float(np.linalg.slogdet(covariance)[1])


def best_by_bic(fits: Iterable[GroupFit]) -> GroupFit:
    """Return the fit with the least BIC. Ties to 8 decimals go to the smaller penalties."""
    return min(fits, key=lambda fit: (round(fit.bic, 8), *fit.tuning.values()))


class Descent:
    """Cold-started fits of one set of responses, which share a cache of marker products."""

    def __init__(
        self, predictors: Predictors, responses: Floats, units: Floats, adaptive: bool
    ) -> None:
        """Prepare to fit the (responses, samples) `responses` on the markers of `predictors`.

        `units` (markers,) are the markers' scales, in which the tolerance is meant. `adaptive` is
        as in `descend`: true for mGAP and IAL, and false for MAL.
        """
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
        """Return the fit without markers, which a grid falls back on."""
        none = np.zeros((0, len(self.responses)))
        # The 1e-6 lets an empty fit from the grid win the tie, since that has penalties to report.
        return GroupFit(np.arange(0), none, log_determinant(self.responses) + 1e-6, {})

    def run(
        self, lam: float, offsets: Floats, sweeps: int = MOST_SWEEPS, most: int = MOST_IN_PASSING
    ) -> int:
        """Call `descend` at `lam` and the (markers,) `offsets`, and return its status.

        The coefficients are left in `self.rows` (markers, responses). It gives up after `sweeps`
        sweeps, or once over `most` markers are active.
        """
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
        """Yield the fits that have few enough markers, until one is crowded.

        `settings` gives falling lambdas, each with the tuning to report for it.
        """
        for lam, tuning in settings:
            if (status := self.run(lam, offsets)) == CROWDED:
                return
            if len(terms := self._terms()) <= self.most:
                bic = self._bic(terms, lam, offsets[terms])
                yield GroupFit(terms, self.rows[terms], bic, tuning, status == CONVERGED)

    def at(self, lam: float, tuning: Tuning, offsets: Floats) -> GroupFit:
        """Return the fit at `lam`, however many markers it has, and without a BIC.

        An adaptive fit raises `NoMinimum` if it has a marker for each degree of freedom.
        """
        predictors = self.predictors
        status = self.run(lam, offsets, most=predictors.p)
        terms = self._terms()
        if self.adaptive and len(terms) >= predictors.n - predictors.k:
            raise NoMinimum("the markers fit every sample and leave no variance", "raise them")
        return GroupFit(terms, self.rows[terms], np.nan, tuning, status == CONVERGED)

    def _terms(self) -> Indices:
        return np.unique(np.flatnonzero(self.rows) // len(self.responses))

    def _bic(self, terms: Indices, lam: float, offsets: Floats) -> float:
        """Return `log_determinant` + nu log n, as in section 3.3 of Sun and Li (2012).

        nu is the effective number of coefficients. With one response it is the number of terms.
        """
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
