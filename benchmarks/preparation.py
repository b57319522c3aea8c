"""Library sizes beside edgeR's, and the cost of hidden factors for a large study."""

import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, fit, measure, need, scratch
from hetqtl.simulation.eqtl import linked_genotypes, numbered

GENES, SAMPLES, FACTORS, MARKERS = 20_000, 1000, 40, 100
EDGER = (
    "x <- as.matrix(read.delim(commandArgs(TRUE)[1], row.names = 1));"
    "cat(format(edgeR::calcNormFactors(x), digits = 15))"
)


def library_sizes() -> None:
    need("Rscript", "r-bioc-edger")
    counts, hapmap = WORKSPACE.data / "counts", WORKSPACE.data / "hapmap"
    options = ["--genes", counts / "counts.tsv.gz", "--gene-positions", counts / "genes_chr21.tsv"]
    options += ["--markers", hapmap / "genotypes_chr21.parquet", "--cis-window", 1_000_000]
    options += ["--marker-positions", hapmap / "markers_chr21.tsv", "--transform", "counts"]
    run = fit("counts", *options, "--hidden-factors", "auto")[0]
    theirs = np.array(measure("Rscript", "-e", EDGER, options[1]).output.split(), float)
    gap = np.abs(run.library_sizes["norm_factor"] / theirs - 1).max()
    row = {
        "Samples": len(theirs),
        "Largest relative difference from edgeR": f"{gap:.0e}",
        "Genes fitted on chromosome 21": run.info["summary"]["ok"],
    }
    WORKSPACE.table("preparation-counts", [row])


def hidden_factors() -> None:
    random, samples = np.random.default_rng(0), numbered("s", SAMPLES)
    y = random.normal(0, 0.2, (GENES, FACTORS)) @ random.standard_normal((FACTORS, SAMPLES))
    expression = pd.DataFrame(y + random.standard_normal(y.shape), numbered("g", GENES), samples)
    expression.rename_axis("gene").to_csv(scratch("large.tsv"), sep="\t", float_format="%.5g")
    expression.rename_axis("gene").reset_index().to_parquet(scratch("large.parquet"))
    x = linked_genotypes(random, SAMPLES, random.uniform(0.1, 0.5, MARKERS))
    pd.DataFrame(x, samples, numbered("m", MARKERS)).to_csv(scratch("few.tsv"), sep="\t")
    rows = []
    for name, file in (("Text", "large.tsv"), ("Parquet", "large.parquet")):
        options = ["--genes", scratch(file), "--markers", scratch("few.tsv")]
        options += ["--gene", expression.index[0]]
        fit("factors", *options)  # compiles
        without = fit("factors", *options)[1]
        run, measured = fit("factors", *options, "--hidden-factors", "auto")
        rows.append(
            {
                "Expression": name,
                "Factors chosen": run.info["n_hidden_factors"],
                "Seconds without, with": f"{without.seconds:.1f}, {measured.seconds:.1f}",
                "Peak MB without, with": f"{without.megabytes:.0f}, {measured.megabytes:.0f}",
            }
        )
    WORKSPACE.table("preparation-factors", rows)


if __name__ == "__main__":
    library_sizes()
    hidden_factors()
