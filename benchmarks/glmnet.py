"""The cost of a yeast gene, p-values included, in default glmnet paths."""

from benchmarks import yeast
from benchmarks.common import WORKSPACE, YEAST, fit, in_r

GENES = 200
TARGETS = {
    "hhr:calibrated": 1,
    "hhr:aic": 8,
    "hhr:bic": 8,
    "hippo:calibrated": 2,
    "wcqr:calibrated": 10,
    "mgap:calibrated": 4,
    "mgap:bic": 4,
    "ial:calibrated": 2,
    "ial:bic": 2,
    "mal:bic": 20,
    "garrote:bic": 20,
}


def main() -> None:
    genes, x, y = yeast.subset(GENES)
    paths, rows = [], []
    for entry, target in TARGETS.items():
        method, rule = entry.split(":")
        options = [*YEAST, "--method", method, "--tune", rule, "--jobs", 1]
        # What a process pays once, such as loading the kernels, is in the first gene's time.
        first = fit("cost", *options, "--gene", genes.read_text().split()[0])[0]
        run, measured = fit("cost", *options, "--gene-list", genes)
        total, once = (each.info["timings"]["gene_seconds"] for each in (run, first))
        seconds = (total - once) / (GENES - 1)
        paths.append(float(in_r("paths", x, y).output))
        rows.append(
            {
                "Method": f"`{entry}`",
                "ms a gene": round(1000 * seconds),
                "glmnet paths": round(seconds / paths[-1], 2),
                "Target": target,
                "Peak MB": round(measured.megabytes),
            }
        )
    note = f"One glmnet path took {1000 * min(paths):.0f} to {1000 * max(paths):.0f} ms."
    WORKSPACE.table("cost", rows, note)


if __name__ == "__main__":
    main()
