"""Each method's error on held-out yeast samples, beside cv.glmnet's on the same split."""

import numpy as np
import pandas as pd

from benchmarks import yeast
from benchmarks.common import HETQTL, WORKSPACE, YEAST_FILES, in_r, measure, scratch
from studies.workspace import with_error

GENES = 500


def main() -> None:
    genes, x, y = yeast.subset(GENES)
    out = scratch("prediction")
    options = ["--config", "configs/yeast/prediction.toml", "--gene-list", genes, "--out", out]
    measure(*HETQTL, "evaluate", *options, "--overwrite", HETQTL_DATA=str(WORKSPACE.data))
    splits, held_out = (pd.read_csv(out / f"{n}.tsv", sep="\t") for n in ("splits", "held_out"))
    samples = np.sort(pd.read_parquet(YEAST_FILES[0], columns=["sample"])["sample"])
    np.savetxt(scratch("test.txt"), 1 + np.searchsorted(samples, held_out["sample"]), "%d")
    peer = pd.DataFrame(
        np.array(in_r("predict", x, y, scratch("test.txt")).output.split(), float).reshape(-1, 2),
        genes.read_text().split(),
        ["cv.glmnet, lambda.min", "cv.glmnet, lambda.1se"],
    )
    errors = splits.pivot(index="gene", columns="method", values="test_error").join(peer)
    sizes = splits.groupby("method")["n_mean"].mean().round(1)
    ratios = np.log(errors.div(errors[peer.columns[0]], axis=0))
    rows = [
        {
            "Method": f"`{method}`" if method in sizes else method,
            "Error relative to cv.glmnet's": with_error(np.exp(mean), ratios[method].sem()),
            "Genes where it is lower": f"{(ratios[method] < 0).mean():.0%}",
            "Mean terms": sizes.get(method),
        }
        for method, mean in ratios.mean().sort_values().items()
    ]
    stalled = splits["converged"].eq(False).sum()
    note = f"Geometric mean (standard error). {stalled} of {len(splits):,} fits did not converge."
    WORKSPACE.table("prediction", rows, note)


if __name__ == "__main__":
    main()
