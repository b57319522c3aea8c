"""tensorQTL's permutation pass on one thread, in its own environment. Prints the pass's seconds."""

import sys
import time
from pathlib import Path

import pandas as pd
import torch
from tensorqtl import cis


def main(folder: Path, window: int) -> None:
    torch.set_num_threads(1)
    names = ("genotypes", "variants", "phenotypes", "positions", "covariates")
    tables = [pd.read_parquet(folder / f"{name}.parquet") for name in names]
    started = time.perf_counter()
    found = cis.map_cis(*tables, nperm=1000, window=window, seed=1, verbose=False)
    seconds = time.perf_counter() - started
    found["pval_beta"].to_csv(folder / "found.tsv", sep="\t")
    print(seconds)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
