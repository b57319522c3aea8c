"""What each method selects under `calibrated`, in real yeast genes and in shuffled ones."""

from pathlib import Path

import pandas as pd

from benchmarks import yeast
from benchmarks.common import WORKSPACE, YEAST, fit
from hetqtl.catalog import CATALOG

REAL_GENES, SHUFFLED_GENES, SHUFFLES = 200, 1000, 20


def every_method(few: Path, many: Path) -> None:
    rows = []
    for method, entry in CATALOG.items():
        if "calibrated" not in entry.rules or entry.samples_extremes:
            continue
        options = [*YEAST, "--method", method]
        real = fit("real", *options, "--gene-list", few)[0].genes
        control = fit("control", *options, "--gene-list", many, "--shuffle", 2)[0].genes
        rows.append(
            {
                "Method": f"`{method}`",
                "Real: genes with a mean locus": f"{(real['n_mean'] > 0).mean():.1%}",
                "Mean loci a gene": round(real["n_mean"].mean(), 2),
                "Shuffled: a mean locus": f"{(control['n_mean'] > 0).mean():.1%}",
                "A variance locus": f"{(control['n_variance'] > 0).mean():.1%}",
            }
        )
    note = f"{REAL_GENES} real and {SHUFFLED_GENES:,} shuffled genes, drawn at random."
    WORKSPACE.table("shuffled", rows, note)


def many_shuffles(genes: Path) -> None:
    """Genes are correlated and share a shuffle, so the share from any one is noisy."""
    controls = (
        fit("control", *YEAST, "--gene-list", genes, "--shuffle", seed)[0].genes
        for seed in range(1, SHUFFLES + 1)
    )
    shares = pd.DataFrame((each[["n_mean", "n_variance"]] > 0).mean() for each in controls)
    rows = [
        {
            "Genes with": f"A {name.removeprefix('n_')} locus",
            "Mean (standard error)": f"{share.mean():.1%} ({share.sem():.1%})",
            "Least": f"{share.min():.1%}",
            "Most": f"{share.max():.1%}",
        }
        for name, share in shares.items()
    ]
    WORKSPACE.table("many-shuffles", rows, f"`hhr`, over {SHUFFLES} shuffles.")


def main() -> None:
    few, many = (yeast.subset(count)[0] for count in (REAL_GENES, SHUFFLED_GENES))
    every_method(few, many)
    many_shuffles(many)


if __name__ == "__main__":
    main()
