"""A lasso path over many markers, of which only those that come near to entering are fetched.

Every fit is checked against all the markers, so the path is that of the whole problem.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hetqtl.arrays import Floats, indices
from hetqtl.methods.common import paths
from hetqtl.methods.common.losses import Loss, unpenalised
from hetqtl.methods.fits import Effects, PathPoint, Tuning
from hetqtl.prepare.markers.predictors import Predictors, PredictorSource
from hetqtl.solvers.simd import aligned_empty

# Markers with fewer genotypes than this stay in the processor's cache, so all are fetched.
FEWEST_GENOTYPES = 400_000
# These are shares of the penalty. A rough gradient over the first may be a true one over the
# penalty. One over the second is likely to become so as other markers enter.
MAY_ENTER, WORTH_FETCHING = 0.98, 0.9
# The most markers fetched at once. Linked markers near the penalty together, and few of them enter.
# A smaller limit copies fewer in vain, but needs more passes over all the markers.
MOST_FETCHED = 256


class _WorkingSet:
    """The markers fetched so far from a `source`, their loss, and its latest fit."""

    def __init__(self, source: PredictorSource, loss_on: Callable[[Predictors], Loss]) -> None:
        self.source, self.loss_on, self.terms = source, loss_on, indices()
        k, size = source.k, source.k + source.p
        self._rows = source.fixed  # and then those fetched, with room for more
        self._coefficients, self._watched = np.zeros(size), np.arange(size) < k
        self.loss = loss_on(source.take(self.terms))
        self._coefficients[:k] = unpenalised(self.loss)[0]
        self.gradients = self._gradients()

    @property
    def coefficients(self) -> Floats:
        """A view of the unpenalised coefficients, and then the markers' in order of fetching."""
        return self._coefficients[: len(self.loss.predictors.rows)]

    def _gradients(self) -> Floats:
        """Return each marker's rough absolute gradient in lambda's unit, or zero if fetched."""
        scores = self.loss.scores(self.coefficients) / self.loss.unit
        gradients = np.abs(self.source.rough_products(scores))
        gradients[self.terms] = 0.0
        return gradients

    def fetch(self, lam: float) -> None:
        """Add the strongest of the markers that are near to entering at `lam`."""
        fresh = (self.gradients >= WORTH_FETCHING * lam).nonzero()[0]
        if not len(fresh):
            return
        fresh = np.sort(fresh[np.argsort(-self.gradients[fresh], kind="stable")[:MOST_FETCHED]])
        k, start = self.source.k, len(self.loss.predictors.rows)
        if start + len(fresh) > len(self._rows):
            kept = self._rows[:start]
            self._rows = aligned_empty((2 * start + MOST_FETCHED, self.source.n))
            self._rows[:start] = kept
        self._rows[start : start + len(fresh)] = self.source.of_terms(fresh)
        self.terms, self.gradients[fresh] = np.concatenate([self.terms, fresh]), 0.0
        rows = self._rows[: start + len(fresh)]
        self.loss = self.loss_on(Predictors(rows, k, self.source.scale[self.terms]))

    def solve(self, lam: float) -> PathPoint:
        """Return the fit at `lam`, fetching markers until none outside the set could enter."""
        while True:
            self.fetch(lam)
            penalties = self.loss.predictors.penalties(self.loss.unit * lam)
            watched = self._watched[: len(penalties)]
            converged = self.loss.solve(penalties, self.coefficients, watched)
            self.gradients = self._gradients()
            if not self.gradients.max() >= MAY_ENTER * lam:
                break
        found = Effects.of(self.coefficients, self.source.k)
        order = np.argsort(terms := self.terms[found.terms])
        effects = Effects(found.fixed, terms[order], found.values[order])
        return PathPoint(effects, Tuning(lambda_mean=float(lam)), converged)


def lasso_proposals(
    source: PredictorSource, loss_on: Callable[[Predictors], Loss]
) -> Iterator[PathPoint]:
    """Yield the points of `paths.proposals` for all the markers of `source`, fetching few of them.

    `loss_on` builds the loss on any chosen predictors.
    """
    if source.n * source.p < FEWEST_GENOTYPES:
        yield from paths.proposals(loss_on(source.whole().sketched))
        return
    working, limit = _WorkingSet(source, loss_on), paths.proposal_limit(source)
    working.fetch(working.gradients.max())
    for place, lam in enumerate(paths.proposal_lambdas(working.loss)):
        point = working.solve(lam)
        if not place or len(point.effects.terms) <= limit:
            yield point
        if len(point.effects.terms) > limit:
            return
