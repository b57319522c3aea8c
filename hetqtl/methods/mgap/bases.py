"""Transformations of expression: the responses of the model-free methods."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import SkipGene
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.prepare.problem import Problem

# The basis shrinks until each response has this many degrees of freedom. It is a rule of thumb:
# with fewer, a slice or a knot would rest on a handful of samples.
SAMPLES_PER_RESPONSE = 5


def transformations(y: Floats, kind: str, size: int) -> Floats:
    """Return (responses, samples) functions of the (samples,) `y`, according to `kind`.

    "polynomial": the powers of y.
    "spline": B-splines of degree up to two, with knots at quantiles, less the last.
    "slice": indicators of slices between quantiles, less the last.
    "slice-covariance": y times the indicator of each slice.

    There are at most `size` rows, and fewer where ties merge knots or slices.
    """
    if kind == "polynomial":
        return np.array([y**power for power in range(1, size + 1)])
    if kind == "spline":
        degree = min(size, 2)
        inner = np.quantile(y, np.arange(1, size - 1) / max(size - 1, 1))
        knots = np.unique(np.concatenate([[y.min(), y.max()], inner]))
        return _b_splines(y, np.pad(knots, degree, mode="edge"), degree)[:-1]
    count = size + (kind == "slice")
    slices = np.searchsorted(np.quantile(y, np.arange(1, count) / count), y)
    if not slices.any():  # most values tie at the top
        slices = 1 * (y == y.max())
    indicators = 1.0 * (slices == np.unique(slices)[:, None])
    return indicators[:-1] if kind == "slice" else indicators * y


def _b_splines(y: Floats, knots: Floats, degree: int) -> Floats:
    from scipy.interpolate import BSpline  # slow to import, and needed only here

    return np.asarray(BSpline.design_matrix(y, knots, degree).toarray().T)


def responses(problem: Problem, options: MethodOptions) -> Floats:
    """Return the (responses, samples) transformations of a `problem`'s y that `options` asks for.

    They are linearly independent, free of the covariates, and each of variance one. Raises
    `SkipGene` if there is none.
    """
    predictors = problem.mean
    size = max(1, min(options.basis_size, (predictors.n - predictors.k) // SAMPLES_PER_RESPONSE))
    # Rounded, so that values tied in the input stay tied after centring and scaling.
    rows = transformations(np.round(problem.y, 11), options.basis, size)
    independent = orthonormal_rows(np.concatenate([predictors.rows[1 : predictors.k], rows]))[1]
    rows = residuals(rows[independent[predictors.k - 1 :]], predictors.basis)
    if not len(rows):
        raise SkipGene(f"expression has too few distinct values for --basis {options.basis}")
    return np.ascontiguousarray(rows / rows.std(axis=1, ddof=1, keepdims=True))


def reduction_note(rows: Floats, options: MethodOptions) -> str:
    """Return a message if the responses have fewer `rows` than `options` asked for, or else ""."""
    if len(rows) == options.basis_size:
        return ""
    return f"ties or few samples reduced the basis to {len(rows)} of {options.basis_size}"
