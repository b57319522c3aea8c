"""Align pandas objects by their labels, as pandas users expect."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from hetqtl.errors import InputError, examples

Labels = list[str] | None


def labels_of(given: Any, axis: int = 0) -> Labels:
    """The labels of a series or a data frame along an axis, as text; None if it has none."""
    if not isinstance(given, pd.Series | pd.DataFrame) or axis >= given.ndim:
        return None
    return [str(label) for label in given.axes[axis]]


def in_one_order(**given: Any) -> list[Any]:
    """These inputs, each with its rows in the order of any earlier one that shares its labels."""
    done: list[Any] = []
    for name, each in given.items():
        for earlier in done:
            each = aligned(each, labels_of(earlier), name)
        done.append(each)
    return done


def aligned(given: Any, labels: Labels, name: str, axis: int = 0) -> Any:
    """`given` with these `labels` along an axis. Without labels in common, it is left as it is."""
    own = labels_of(given, axis)
    if own is None or labels is None or own == labels:
        return given
    place = {label: j for j, label in enumerate(own)}
    if len(place) == len(own) and place.keys() >= {*labels}:
        return given.take([place[label] for label in labels], axis=axis)
    shared = place.keys() & labels
    moved = [one for one, other in zip(own, labels, strict=False) if one != other and one in shared]
    # Row numbers that only overlap another's labels do so by chance.
    if not moved or _are_counted(own) or _are_counted(labels):
        return given
    raise InputError(
        f"{name} has the labels {examples(moved)} in other places than the other inputs, but its "
        "labels are repeated or incomplete, and cannot be aligned. Give it the same labels, or "
        "pass its .to_numpy() to match by position."
    )


def _are_counted(labels: Sequence[str]) -> bool:
    return all(label == str(number) for number, label in enumerate(labels))
