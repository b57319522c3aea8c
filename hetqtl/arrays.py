"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Singles = NDArray[np.float32]
Shorts = NDArray[np.int16]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]


def indices(values: object = ()) -> Indices:
    """Return `values` as an array of indices, which is empty by default."""
    return np.asarray(values, dtype=np.intp)


def texts(values: object) -> Texts:
    """Return `values` as an array of Python objects, so that no string is cut to a fixed width."""
    return np.asarray(values, dtype=object)
