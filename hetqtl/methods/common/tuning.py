"""The papers' rules for choosing a point on a path."""

from collections.abc import Callable, Iterator

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.options import Options
from hetqtl.prepare.predictors import Predictors


def charge_per_term(rule: str, n: int) -> float:
    return 2.0 if rule == "aic" else float(np.log(n))


def gaussian_deviance(residual: Floats) -> float:
    """-2 log likelihood, less a constant, with the variance profiled out."""
    return len(residual) * float(np.log(max(float(np.mean(residual**2)), 1e-300)))


def training_sets(n: int, options: Options) -> Iterator[Flags]:
    folds = min(options.folds, n)
    fold = np.random.default_rng(options.seed).permutation(n) % folds
    return (fold != held_out for held_out in range(folds))


def restricted(predictors: Predictors, samples: Flags) -> Predictors:
    """Some of the samples, for solvers alone: the rows are no longer orthogonal."""
    return Predictors(
        np.ascontiguousarray(predictors.rows[:, samples]), predictors.k, predictors.scale
    )


def held_out_losses(
    n: int, options: Options, losses_along_path: Callable[[Flags], list[Floats]]
) -> Floats:
    """(points, samples), as far as every path went. Each fold gives its held-out samples'."""
    folds = [losses_along_path(training) for training in training_sets(n, options)]
    reached = min(map(len, folds))
    return np.hstack([fold[:reached] for fold in folds])


def sparsest_near_best(losses: Floats) -> int:
    """The first point whose held-out loss is within a paired standard error of the least."""
    excess = losses - losses[losses.sum(axis=1).argmin()]
    return int(np.argmax(excess.sum(axis=1) <= excess.std(axis=1) * np.sqrt(losses.shape[1])))
