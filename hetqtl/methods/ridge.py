"""Ridge regression, tuned by generalised cross-validation (Golub, Heath and Wahba 1979)."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.base import Fit, Method, Part
from hetqtl.options import Options
from hetqtl.prepare.design import Block
from hetqtl.prepare.problem import Problem

GRID = np.logspace(-4, 4, 81)  # relative to the mean eigenvalue


def ridge_by_gcv(block: Block, response: Floats) -> tuple[Floats, float]:
    """The markers' coefficients and the ridge constant. No matrix is larger than the design."""
    eigenvalues, vectors = block.spectrum
    along = vectors @ response
    constants = GRID * eigenvalues.mean()
    left = constants[:, None] / (eigenvalues + constants[:, None])
    squares = max(response @ response - along @ along, 0.0) + left**2 @ along**2
    # Counting the dimensions that the unpenalised terms take keeps GCV from favouring zero.
    free = block.n - block.k - len(eigenvalues) + left.sum(axis=1)
    constant = float(constants[np.argmin(squares / free**2)])
    return block.markers @ (along / (eigenvalues + constant) @ vectors), constant


def _fit(problem: Problem, _: Options) -> Fit:
    block = problem.mean
    values, constant = ridge_by_gcv(block, problem.y)
    return Fit(
        Part(np.zeros(block.k), np.arange(block.p), values), {"lambda_mean": constant / block.n}
    )


RIDGE = Method(fit=_fit)
