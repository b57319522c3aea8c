"""An opened kinship file, and what its values must be like."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError

# Programs write six digits, and people round further.
ASYMMETRY = 1e-3
# Stands for the heading of IDs that a program took from the genotypes.
OF_GENOTYPES = "dna_id"


@dataclass(frozen=True)
class KinshipFile:
    """The samples of a kinship file, and the way to its values."""

    name: str
    format: str
    count: int  # of its samples
    sample_names: list[list[str]]  # each way of naming them; none if it has no labels
    read: Callable[[Indices], Floats]  # the square of the samples at some ascending places
    heading: str = ""  # above the labels
    # Whether it names only samples with a relative. Places beyond `count` then stand for others.
    omits_unrelated: bool = False

    def among(self, places: Indices) -> Floats:
        """The checked (samples, samples) values of the samples at these places."""
        distinct, each = np.unique(places, return_inverse=True)
        check_kinship(values := self.read(distinct), self.name, distinct)
        return values[np.ix_(each, each)]


def mirrored(values: Floats) -> Floats:
    """A square whose upper half is filled from the lower, if it has only zeros."""
    return values if np.triu(values, 1).any() else values + np.tril(values, -1).T


def check_kinship(values: Floats, name: str, places: Indices | None = None) -> None:
    """Refuse a square matrix that has gaps, is not symmetric, or looks like distances.

    `places` are those of its rows in the file, for the messages.
    """
    numbers = 1 + (np.arange(len(values)) if places is None else places)
    if not np.isfinite(values).all():
        row, column = numbers[np.argwhere(~np.isfinite(values))[0]]
        raise InputError(f"{name}: has no value in row {row}, column {column}; fill it in.")
    difference = np.abs(values - values.T)
    if difference.max() > ASYMMETRY * np.abs(values).max():
        row, column = numbers[np.argwhere(difference == difference.max())[0]]
        raise InputError(
            f"{name}: is not symmetric, as at row {row}, column {column}. "
            "Give the whole square, with its rows and columns in one order."
        )
    if not np.diag(values).mean() > values.mean() + 1e-9 * np.abs(values).max():
        raise InputError(
            f"{name}: samples are no closer to themselves than to others, as in a matrix of "
            "distances. Give their relatedness instead."
        )
