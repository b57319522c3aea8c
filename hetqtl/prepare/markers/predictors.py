"""Standardised predictors, as rows, and the projections that make them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Shorts
from hetqtl.solvers.projection import independent_rows, orthonormalise, remove_span
from hetqtl.solvers.sketch import NO_SKETCH, sketch_of

# A row with less than this share of its spread left after projection counts as dependent. That is
# far above the rounding of doubles, which would otherwise be scaled up and fitted.
DEPENDENCE = 1e-6
# For so few vectors, BLAS would spend longer copying the markers than multiplying them.
FEW_VECTORS = 8


def orthonormal_rows(rows: Floats, start: Floats | None = None) -> tuple[Floats, Flags]:
    """An orthonormal basis (k, n) of a constant and the `rows` (m, n), and which rows add to it.

    The orthonormal rows `start`, if given, take the place of the constant.
    """
    n = rows.shape[1]
    start = np.full((1, n), n**-0.5) if start is None else start
    basis = np.ascontiguousarray(np.concatenate([start, rows], dtype=float))
    independent = independent_rows(basis, len(start), DEPENDENCE)
    return basis[: len(start) + np.count_nonzero(independent)], independent


def extended_basis(rows: Floats, among: Flags) -> Floats:
    """Combinations (k, n) of a constant and the `rows`, which are orthonormal `among` some samples.

    A regression on them in those samples then extends to the others.
    """
    whole = orthonormal_rows(rows)[0]
    mixing, sizes, _ = np.linalg.svd(whole[:, among], full_matrices=False)
    return (mixing.T[sizes > DEPENDENCE] / sizes[sizes > DEPENDENCE, None]) @ whole


def spanning(rows: Floats) -> Floats:
    """Orthonormalise independent `rows` (m, n) in order.

    For every j, the first j new rows span the same space as the first j given ones.
    """
    basis = np.array(rows, float, order="C")
    orthonormalise(basis, 0)
    return basis


def residuals(rows: Floats, basis: Floats) -> Floats:
    """What is left of each row after projection on the orthonormal rows of `basis`."""
    if len(basis) > FEW_VECTORS:
        return rows - (rows @ basis.T) @ basis
    left = np.array(rows, float, order="C")
    remove_span(left.reshape(-1, basis.shape[1]), np.ascontiguousarray(basis, float))
    return left


class PredictorSource(ABC):
    """Rows of mean square one: `k` unpenalised ones, a constant first, and `p` markers.

    The unpenalised rows are orthogonal to each other and to every marker.
    """

    def __init__(self, fixed: Floats, scale: Floats) -> None:
        self.fixed, self.scale = fixed, scale  # `scale` is what each marker was divided by
        (self.k, self.n), self.p = fixed.shape, len(scale)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal rows that span the unpenalised terms."""
        return self.fixed / self.n**0.5

    @abstractmethod
    def of_terms(self, terms: Indices) -> Floats:
        """The rows of these markers, as (terms, n)."""

    @abstractmethod
    def rough_products(self, vector: Floats) -> Floats:
        """The products (p,) of a `vector` (n,) with each marker, to about 1e-4 of a correlation."""

    def whole(self) -> "Predictors":
        """The unpenalised rows and every marker, in one array."""
        return self.take(np.arange(self.p))

    def take(self, terms: Indices) -> "Predictors":
        """The unpenalised rows and these markers, in one array."""
        rows = np.concatenate([self.fixed, self.of_terms(terms)])
        return Predictors(rows, self.k, self.scale[terms])


class Predictors(PredictorSource):
    """Predictors whose `rows` are all in one (k + p, n) array, as the solvers want them."""

    def __init__(self, rows: Floats, k: int, scale: Floats, sketch: Shorts = NO_SKETCH) -> None:
        super().__init__(rows[:k], scale)
        self.rows, self.sketch = np.ascontiguousarray(rows), sketch

    @cached_property
    def sketched(self) -> "Predictors":
        """The same predictors with a 16-bit sketch, which pays over many lasso fits.

        They are a separate object, so that no gene changes the next one's rounding.
        """
        return Predictors(self.rows, self.k, self.scale, sketch_of(self.rows))

    @property
    def markers(self) -> Floats:
        """The (p, n) rows after the unpenalised ones."""
        return self.rows[self.k :]

    def of_terms(self, terms: Indices) -> Floats:
        return self.markers[terms]

    def rough_products(self, vector: Floats) -> Floats:
        return self.markers @ vector

    def whole(self) -> "Predictors":
        return self

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The nonzero eigenvalues of X'X, and their (rank, n) directions among the samples."""
        if self.p >= self.n:
            values, vectors = np.linalg.eigh(self.markers.T @ self.markers)
            vectors = vectors.T
        else:
            _, singular, vectors = np.linalg.svd(self.markers, full_matrices=False)
            values = singular**2
        nonzero = values > 1e-10 * values.max()
        return values[nonzero], vectors[nonzero]

    def penalties(self, marker_penalty: float | Floats) -> Floats:
        """A penalty for each of the k + p rows: zero for the first k, then `marker_penalty`."""
        penalty = np.zeros(len(self.rows))
        penalty[self.k :] = marker_penalty
        return penalty


class Chosen(PredictorSource):
    """Some of a source's markers, beside its first `k` unpenalised terms."""

    def __init__(self, source: PredictorSource, terms: Indices, k: int) -> None:
        super().__init__(source.fixed[:k], source.scale[terms])
        self.source, self.terms = source, terms

    def of_terms(self, terms: Indices) -> Floats:
        return self.source.of_terms(self.terms[terms])

    def rough_products(self, vector: Floats) -> Floats:
        return self.source.rough_products(vector)[self.terms]

    def whole(self) -> Predictors:
        return self.source.take(self.terms) if self.k == self.source.k else super().whole()


def cached_slices(count: int, n: int) -> Iterator[slice]:
    """Cut `count` rows of length `n` into ranges small enough to stay in the processor's cache."""
    step = max(64, 100_000 // n)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def standardised(basis: Floats, count: int, rows_at: Callable[[slice], Floats]) -> Predictors:
    """Predictors of `count` markers, adjusted for the orthonormal rows of `basis` (k, n).

    `rows_at` fetches a range of the markers as (markers, n).
    """
    k, n = basis.shape
    rows, scale = np.empty((k + count, n)), np.empty(count)
    rows[:k] = basis * n**0.5
    for span in cached_slices(count, n):
        left = residuals(rows_at(span), basis)
        scale[span] = np.sqrt(np.einsum("ji,ji->j", left, left) / n)
        np.divide(left, scale[span, None], out=rows[k:][span])
    return Predictors(rows, k, scale)
