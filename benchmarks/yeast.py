"""Random yeast genes and the distinct markers, as files for hetqtl and for R."""

from pathlib import Path

import pandas as pd

from benchmarks.common import YEAST_FILES, scratch
from hetqtl.prepare.gene import gene_of


def subset(count: int) -> tuple[Path, Path, Path]:
    """The gene list, the markers and the expression."""
    expression, markers = (pd.read_parquet(f).set_index("sample").sort_index() for f in YEAST_FILES)
    expression = expression.sample(count, axis=1, random_state=1)
    design = gene_of(expression.iloc[:, 0].to_numpy(float), markers.to_numpy(float)).design
    files = scratch(f"genes-{count}.txt"), scratch("x.tsv"), scratch(f"y-{count}.tsv")
    files[0].write_text("\n".join(expression.columns))
    markers.iloc[:, design.columns].to_csv(files[1], sep="\t", index=False)
    expression.to_csv(files[2], sep="\t", index=False)
    return files
