"""What each method selects under `calibrated`, in real yeast genes and in shuffled ones."""

from benchmarks import yeast
from benchmarks.common import WORKSPACE, YEAST, fit
from hetqtl.catalog import CATALOG

REAL_GENES, SHUFFLED_GENES = 200, 1000


def main() -> None:
    few, many = (yeast.subset(count)[0] for count in (REAL_GENES, SHUFFLED_GENES))
    rows = []
    for method, entry in CATALOG.items():
        if "calibrated" not in entry.rules or "eps_lower" in entry.options:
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


if __name__ == "__main__":
    main()
