"""The papers' rules for choosing a point on a path."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hetqtl.arrays import Flags, Floats
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors

# Where each fit is a linear programme, its pivots grow with its terms, and with many samples the
# fullest fits would take nearly all the time. So such a path stops at this `patience`, which pure
# noise uses up in about 36 terms, however many the samples are.
PATIENCE = 3.0


def charge_per_term(rule: str, n: int) -> float:
    """Return what a term adds to the criterion: 2 if the `rule` is "aic", or else BIC's log n."""
    return 2.0 if rule == "aic" else float(np.log(n))


def gaussian_deviance(residual: Floats) -> float:
    """Return n log(mean(residual^2)) for a (samples,) `residual`.

    That is -2 log likelihood, less a constant, with the variance profiled out.
    """
    return len(residual) * float(np.log(max(float(np.mean(residual**2)), 1e-300)))


def training_sets(n: int, options: MethodOptions) -> Iterator[Flags]:
    """Yield (n,) flags for each fold's training samples. `options` gives the folds and seed."""
    folds = min(options.folds, n)
    fold = np.random.default_rng(options.seed).permutation(n) % folds
    return (fold != held_out for held_out in range(folds))


def restricted(predictors: Predictors, samples: Flags) -> Predictors:
    """Return the `predictors` in the flagged `samples` only.

    The result is for solvers alone, since its rows are no longer orthogonal or standardised.
    """
    return Predictors(
        np.ascontiguousarray(predictors.rows[:, samples]), predictors.k, predictors.scale
    )


def held_out_losses(
    n: int,
    options: MethodOptions,
    losses_along_path: Callable[[Flags], Iterable[Floats]],
    patience: float = np.inf,
) -> Floats:
    """Cross-validate a path over `n` samples, and return the (points, samples) held-out losses.

    `losses_along_path` takes a fold's (n,) training flags, and yields the losses of its held-out
    samples at each point. The result goes as far as every fold's path went, and has the samples in
    the order of the folds. It ends sooner at a point that is worse than the best so far by
    `patience` paired standard errors.
    """
    found: list[Floats] = []
    best = None
    for folds in zip(*map(losses_along_path, training_sets(n, options)), strict=False):
        found.append(losses := np.concatenate(folds))
        if best is None or (excess := losses - best).sum() <= 0:
            best = losses
        elif excess.sum() / patience > excess.std() * n**0.5:
            break
    return np.array(found)


def sparsest_near_best(losses: Floats) -> int:
    """Return the first point whose held-out loss is within a paired standard error of the least.

    `losses` is (points, samples), with the sparsest point first.
    """
    excess = losses - losses[losses.sum(axis=1).argmin()]
    return int(np.argmax(excess.sum(axis=1) <= excess.std(axis=1) * np.sqrt(losses.shape[1])))
