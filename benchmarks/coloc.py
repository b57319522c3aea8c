"""What `hetqtl coloc` costs for a whole GWAS, beside the fit and beside reading the file."""

import sys

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.common import HETQTL, WORKSPACE, fit, measure, scratch
from benchmarks.pairs import GEUVADIS
from hetqtl.io.genotypes.vcf import VcfGenotypes

ROWS, CHROMOSOMES, LENGTH = 10_000_000, 22, 140_000_000
READ = (
    "import sys; from pyarrow import csv; "
    "csv.read_csv(sys.argv[1], parse_options=csv.ParseOptions(delimiter='\\t'))"
)


def write_gwas(name: str) -> None:
    """In fastGWA's columns. Its last chromosome has every marker of GEUVADIS."""
    random, known = (
        np.random.default_rng(0),
        VcfGenotypes(WORKSPACE.data / "geuvadis/genotypes.vcf.gz"),
    )
    each = -(-(ROWS - len(known.sites)) // (CHROMOSOMES - 1))
    with pa.output_stream(scratch(name)) as stream:
        for chrom in range(1, CHROMOSOMES + 1):
            pos = (
                known.sites.pos
                if chrom == CHROMOSOMES
                else np.sort(random.integers(1, LENGTH, each))
            )
            af, z = random.uniform(0.01, 0.99, len(pos)), random.normal(size=len(pos))
            se, ids = (9e5 * af * (1 - af)) ** -0.5, pd.Series(chrom * each + np.arange(len(pos)))
            columns = {"CHR": chrom, "SNP": "rs" + ids.astype(str), "POS": pos.astype(int)}
            columns |= {"A1": "A", "A2": "G", "N": 450_000, "AF1": af.round(6)}
            columns |= {"BETA": (z * se).round(8), "SE": se.round(8), "P": af.round(5)}
            if chrom == 1:
                stream.write("\t".join(columns).encode() + b"\n")
            options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
            csv.write_csv(pa.Table.from_pandas(pd.DataFrame(columns)), stream, options)


def main() -> None:
    run, fitted = fit("coloc", *GEUVADIS, "--jobs", 1)
    rows = []
    for kind, name in {"Plain": "gwas.tsv", "gzip": "gwas.tsv.gz"}.items():
        if not scratch(name).exists():
            write_gwas(name)
        read = measure(sys.executable, "-c", READ, scratch(name))
        ours = measure(
            *HETQTL, "coloc", run.path, "--gwas", scratch(name), "--jobs", 1, "--overwrite"
        )
        rows.append(
            {"File": kind, "`hetqtl coloc`": ours.seconds, "The fit": fitted.seconds}
            | {"Reading with pyarrow": read.seconds, "Peak MB of `hetqtl coloc`": ours.megabytes}
        )
    WORKSPACE.table("coloc", rows, "Seconds, with `--jobs 1`.")


if __name__ == "__main__":
    main()
