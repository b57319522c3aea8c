"""Backward elimination in least squares, for one response or several, from a Gram matrix."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.solvers.compile import kernel

# The share of a column's sum of squares that must remain for it to count as independent. It is well
# above the rounding of the sweeps, which would otherwise be taken for a pivot.
DEPENDENCE = 1e-9


@kernel
def _sweep(matrix: Floats, pivot: int) -> None:
    """Apply Goodnight's sweep operator to the square `matrix`, in place, at row `pivot`.

    Sweeping a Gram matrix regresses the other rows on that one. Sweeping it again undoes that.
    """
    size, value = matrix.shape[0], matrix[pivot, pivot]
    for b in range(size):
        matrix[pivot, b] /= value
    for a in range(size):
        if a != pivot:
            factor = matrix[a, pivot]
            for b in range(size):
                matrix[a, b] -= factor * matrix[pivot, b]
            matrix[a, pivot] = -factor / value
    matrix[pivot, pivot] = 1.0 / value


@kernel
def _among(gram: Floats, terms: Indices, responses: int) -> Floats:
    """Return a copy of the part of the square `gram` for these `terms` and then for the responses.

    `responses` is the number of responses, which are the last rows of `gram`.
    """
    k = terms.size
    size, offset = k + responses, len(gram) - responses - k
    part = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            part[a, b] = gram[terms[a] if a < k else offset + a, terms[b] if b < k else offset + b]
    return part


@kernel
def log_residual(gram: Floats, terms: Indices, responses: int) -> float:
    """Return log det(E E'), where E holds the responses' least-squares residuals on some terms.

    `gram` is the square of products of the candidate terms and, in its last `responses` rows, the
    responses. `terms` (terms,) lists the rows to regress on, which must be independent.
    """
    part, total = _among(gram, terms, responses), 0.0
    for a in range(terms.size, len(part)):
        part[a, a] *= 1 + 1e-12  # keeps an exact fit finite
    for a in range(len(part)):
        if a >= terms.size:
            total += np.log(abs(part[a, a]))
        _sweep(part, a)
    return total


@kernel
def eliminate(
    gram: Floats, terms: Indices, responses: int, needed: Floats, in_order: bool
) -> Flags:
    """Drop terms one at a time, and return (terms,) flags for those that stay.

    A term's gain is the rise in `log_residual` when it alone is left out. A term that depends on
    later ones is dropped at the start.

    `gram`: the square of products of the candidate terms and, last, the responses.
    `terms` (terms,): the rows of `gram` that the model starts with.
    `responses`: the number of responses.
    `needed` (terms,): the gain that each term needs in order to stay.
    `in_order`: test the terms as given, and stop at the first that stays. Otherwise the term that
        falls furthest short goes first, until none falls short.
    """
    k = terms.size
    size, offset, alone = k + responses, len(gram) - responses - k, _among(gram, terms, responses)
    kept = np.zeros(k, np.bool_)
    for a in range(k - 1, -1, -1):
        kept[a] = alone[a, a] > DEPENDENCE * gram[terms[a], terms[a]]
        if kept[a]:
            _sweep(alone, a)
    joint = alone.copy()
    for a in range(k, size):
        joint[a, a] += DEPENDENCE * gram[offset + a, offset + a]
        _sweep(joint, a)
    while True:
        weakest, excess = -1, np.inf
        for a in range(k):
            if kept[a] and not (in_order and weakest >= 0):
                value = np.log(joint[a, a] / alone[a, a]) - needed[a]
                # Near ties go to the earlier term, whatever the rounding.
                if value < excess - 1e-10:
                    weakest, excess = a, value
        if weakest < 0 or excess >= 0:
            return kept
        kept[weakest] = False
        _sweep(alone, weakest)
        _sweep(joint, weakest)
