"""The composite quantile path beside HiGHS, which solves its dual, warm-started along the path."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.common import WORKSPACE
from hetqtl import Options, fit_gene
from hetqtl.arrays import Floats
from hetqtl.methods.common import paths
from hetqtl.methods.composite.losses import CheckLoss
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.simulation import designs

DECILES = np.arange(1, 10) / 10
STEPS, SMALLEST_LAMBDA, DATA_SETS = 50, 0.05, 5
SAMPLES, MARKERS = (250, 2000), 200


def check_loss(x: Floats, y: Floats, levels: Floats) -> CheckLoss:
    predictors = Predictors(
        np.ascontiguousarray(np.vstack([np.ones(len(y)), x.T])), 1, np.ones(x.shape[1])
    )
    return CheckLoss(predictors, y, levels, np.full(len(levels), 1 / len(levels)))


def our_objectives(x: Floats, y: Floats, levels: Floats, lambdas: Floats) -> Floats:
    """Of the mean check loss plus lambda times the L1 norm, with an intercept for each level."""
    loss, objectives = check_loss(x, y, levels), []
    for lam, point in zip(lambdas, paths.walk(loss, lambdas, x.shape[1]), strict=True):
        left = y - x[:, point.effects.terms] @ point.effects.values - loss.intercepts[:, None]
        penalty = lam * np.abs(point.effects.values).sum()
        objectives.append(np.mean(left * (levels[:, None] - (left < 0))) + penalty)
    return np.array(objectives)


def highs_objectives(x: Floats, y: Floats, levels: Floats, lambdas: Floats) -> Floats:
    """The variables are each row's dual, then their sums by sample, which alone meet x."""
    (n, p), k = x.shape, len(levels)
    matrix = sparse.block_array(
        [
            [None, sparse.csr_array(x.T)],
            [sparse.kron(np.ones((1, k)), sparse.eye_array(n)), -sparse.eye_array(n)],
            [sparse.kron(sparse.eye_array(k), np.ones((1, n))), None],
        ],
        format="csr",
    )
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    upper, free = levels.repeat(n) / k, np.full(n, highspy.kHighsInf)
    solver.addVars(n * k + n, np.append(upper - 1 / k, -free), np.append(upper, free))
    solver.changeColsCost(n, n * k + np.arange(n), -y / n)
    zeros = np.zeros(matrix.shape[0])
    solver.addRows(len(zeros), zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    objectives = []
    for lam in lambdas:
        for row in range(p):
            solver.changeRowBounds(row, -n * lam, n * lam)
        solver.run()
        objectives.append(-solver.getObjectiveValue())
    return np.array(objectives)


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def growth_with_samples(loci: int) -> dict[str, Any]:
    """Time cross-validation, and solve one problem of the largest size again by HiGHS."""
    random, options = np.random.default_rng(0), Options(method="wcqr", tune="cv")
    x, seconds = 1.0 * random.binomial(2, 0.3, (SAMPLES[-1], MARKERS)), {}
    ys = 0.45 * x[:, :loci].sum(axis=1) + random.standard_normal((DATA_SETS, len(x)))
    for n in SAMPLES:
        seconds[n] = statistics.median(timed(fit_gene, y[:n], x[:n], options)[0] for y in ys)
    given = x, ys[0], DECILES, paths.largest_lambda(check_loss(x, ys[0], DECILES)) * np.array([0.3])
    gap = abs(our_objectives(*given) - highs_objectives(*given))[0]
    return (
        {"Causal markers": loci}
        | {f"{n:,} samples, s": round(each, 2) for n, each in seconds.items()}
        | {"Ratio": round(seconds[SAMPLES[-1]] / seconds[SAMPLES[0]], 1)}
        | {"Gap in the objective": f"{gap:.0e}"}
    )


def main() -> None:
    sets = [designs.composite(np.random.default_rng(seed)) for seed in range(DATA_SETS)]
    rows = []
    for name, levels in (("Median", np.array([0.5])), ("Nine deciles", DECILES)):
        trials = []
        for data in sets:
            largest = paths.largest_lambda(check_loss(data.x, data.y, levels))
            lambdas = largest * np.geomspace(1, SMALLEST_LAMBDA, STEPS)
            ours, found = timed(our_objectives, data.x, data.y, levels, lambdas)
            theirs, optimal = timed(highs_objectives, data.x, data.y, levels, lambdas)
            trials.append((ours, theirs, theirs / ours, np.abs(found - optimal).max()))
        ours, theirs, ratio, _ = np.median(trials, axis=0)
        rows.append(
            {
                "Path": name,
                "hetqtl, s": round(ours, 3),
                "HiGHS, s": round(theirs, 2),
                "Times as fast": round(ratio, 1),
                "Largest gap in the objective": f"{max(t[3] for t in trials):.0e}",
            }
        )
    options = Options(method="wcqr", tune="cv")
    seconds = statistics.median(timed(fit_gene, data.y, data.x, options)[0] for data in sets)
    WORKSPACE.table("highs", rows, f"A whole five-fold `wcqr` fit took {seconds:.2f} s.")
    WORKSPACE.table("wcqr-samples", [growth_with_samples(loci) for loci in (1, 20)])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
