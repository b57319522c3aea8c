"""GEUVADIS in cis from BGEN, in turn with the same dosages in a .pgen."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, alternately, fit, measure, need, scratch, with_range
from benchmarks.qtltools import COVARIATES, PHENOTYPES, VCF, WINDOW

ROUNDS = 3
EXPORTS = {"BGEN 1.2, 8 bits": ("bgen-1.2", 8), "BGEN 1.3, 16 bits": ("bgen-1.3", 16)}


def main() -> None:
    need("plink2", "plink2")
    stem = scratch("dosages")
    measure("plink2", "--vcf", VCF, "dosage=DS", "--make-pgen", "--out", stem)
    files = {".pgen": f"{stem}.pgen"}
    for name, (version, bits) in EXPORTS.items():
        export = ["--export", version, f"bits={bits}", "--out", f"{stem}-{bits}"]
        measure("plink2", "--pfile", stem, *export)
        files[name] = f"{stem}-{bits}.bgen"
    options = ["--genes", PHENOTYPES, "--covariates", COVARIATES, "--cis-window", WINDOW]
    found: dict[str, pd.DataFrame] = {}

    def timed(name: str) -> float:
        run, measured = fit("formats", *options, "--markers", files[name], "--jobs", 1)
        found[name] = run.genes
        return measured.seconds

    timed(".pgen")  # compiles
    seconds = alternately(ROUNDS, **{name: partial(timed, name) for name in files})
    pgen, rows = found[".pgen"], []
    for name, genes in found.items():
        gaps = np.abs(np.log10(genes["p_mean"] / pgen["p_mean"]))
        row = {
            "Genotypes": name,
            "Times the .pgen's time": with_range(seconds[name] / seconds[".pgen"]),
            "Genes at 5% FDR": int((genes["q_mean"] < 0.05).sum()),
            "Median and largest gap in log10 p_mean": f"{gaps.median():.1g}, {gaps.max():.1g}",
        }
        rows.append(row)
    WORKSPACE.table("formats", rows, f"Medians of {ROUNDS} rounds, with their ranges.")


if __name__ == "__main__":
    main()
