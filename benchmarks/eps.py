"""EPS-LASSO beside one cv.glmnet a predictor, and at the size of the paper's application."""

import statistics

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import WORKSPACE, fit, in_r, scratch
from benchmarks.highs import timed
from hetqtl import Options, fit_gene
from hetqtl.simulation.designs import Simulated, extreme_sampling

APPLICATION = 972, 17_621


def fit_and_test(data: Simulated) -> pd.DataFrame:
    assert data.thresholds is not None
    lower, upper = data.thresholds
    options = Options(method="eps-lasso", eps_lower=lower, eps_upper=upper)
    return fit_gene(data.y, data.x, options).tests


def main() -> None:
    sets = [extreme_sampling(np.random.default_rng(seed), rho=0.4) for seed in range(7)]
    with threadpool_limits(1):
        ours = statistics.median(timed(fit_and_test, data)[0] for data in sets)
    pd.DataFrame(sets[0].x).to_csv(scratch("eps-x.tsv"), sep="\t", index=False)
    theirs = sets[0].x.shape[1] * float(in_r("cv", scratch("eps-x.tsv")).output)

    n, p = APPLICATION
    data = extreme_sampling(np.random.default_rng(0), n, p, rho=0.4)
    samples, files = [f"s{i}" for i in range(n)], (scratch("y.parquet"), scratch("x.parquet"))
    pd.DataFrame({"trait": data.y}, samples).to_parquet(files[0])
    pd.DataFrame(data.x.T, [f"x{j}" for j in range(p)], samples).to_parquet(files[1])
    options = ["--method", "eps-lasso", "--traits", files[0], "--predictors", files[1]]
    run, measured = fit("eps", *options, "--jobs", 2)
    tests, causal = run.tests, data.mean != 0
    rows = [
        {
            "Size": "200 x 400, one core",
            "Seconds": round(ours, 2),
            "Result": f"{theirs / ours:,.0f} times as fast as 400 calls of cv.glmnet "
            f"({theirs:.0f} s, from 40 of them)",
        },
        {
            "Size": f"{n} x {p:,}, two cores",
            "Seconds": round(measured.seconds),
            "Result": f"{measured.megabytes:,.0f} MB a process; "
            f"{(tests['p_bonferroni'][causal] < 0.05).sum()} of {causal.sum()} causal predictors "
            f"found; type I error {(tests['p_value'][~causal] < 0.05).mean():.3f}",
        },
    ]
    WORKSPACE.table("eps", rows)


if __name__ == "__main__":
    main()
