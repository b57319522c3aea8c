"""Simulated studies of biobank size, in PLINK's format."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, fit, scratch
from hetqtl.simulation.eqtl import linked_genotypes

CHROMOSOMES, GENOME_BP, WINDOW = 20, 3_000_000_000, 1_000_000
BLOCK, DISTINCT_BLOCKS = 1000, 10  # of markers; later blocks permute the samples of earlier ones
# Samples, markers, genes and whether in cis. The last has GTEx's density on 5% of a genome.
CASES = (
    (1000, 1_000_000, 2000, True, GENOME_BP),
    (112, 100_000, 200, False, GENOME_BP),
    (10_000, 20_000, 40, True, GENOME_BP // 50),
    (838, 500_000, 1000, True, GENOME_BP // 20),
)
GTEX_GENES = 20_000


def write_study(n: int, p: int, genes: int, length: int, effect: float = 0.3) -> tuple[Path, Path]:
    """Every other gene has a mean locus at its start, by default of 8% of its variance."""
    random, prefix = np.random.default_rng(1), scratch("scale")
    chromosomes = max(1, CHROMOSOMES * length // GENOME_BP)
    chrom, pos = np.divmod(np.arange(p) * (length // p), length // chromosomes)
    samples, homes = [f"s{i}" for i in range(n)], np.linspace(0, p - 1, genes).astype(int)
    blocks = [
        linked_genotypes(random, n, random.uniform(0.02, 0.5, BLOCK)).T.astype(np.uint8)
        for _ in range(DISTINCT_BLOCKS)
    ]
    expression = random.standard_normal((genes, n))
    with prefix.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for block in range(p // BLOCK):
            calls = blocks[block % DISTINCT_BLOCKS][:, random.permutation(n)]
            codes = np.pad(np.array([3, 2, 0], np.uint8)[calls], ((0, 0), (0, -n % 4)))
            bed.write(sum(codes[:, k::4] << 2 * k for k in range(4)).tobytes())
            for gene in np.flatnonzero((homes // BLOCK == block) & (np.arange(genes) % 2 == 0)):
                locus = calls[homes[gene] % BLOCK]
                expression[gene] += effect * locus / locus.std()
    bim = {"chrom": chrom + 1, "id": [f"rs{j}" for j in range(p)], "cm": 0, "pos": pos + 1}
    fam = {"family": samples, "id": samples, "father": 0, "mother": 0, "sex": 0, "trait": -9}
    for suffix, columns in ((".bim", bim | {"a1": "A", "a2": "G"}), (".fam", fam)):
        pd.DataFrame(columns).to_csv(
            prefix.with_suffix(suffix), sep="\t", header=False, index=False
        )
    places = {"#chr": chrom[homes] + 1, "start": pos[homes], "end": pos[homes] + 1}
    table = pd.DataFrame(places | {"gene_id": [f"g{gene}" for gene in range(genes)]})
    table.join(pd.DataFrame(expression, columns=samples)).to_parquet(scratch("scale.parquet"))
    return scratch("scale.parquet"), prefix


def main() -> None:
    rows = []
    for n, p, genes, cis, length in CASES:
        expression, markers = write_study(n, p, genes, length)
        options = ["--genes", expression, "--markers", markers, "--jobs", 1]
        options += ["--cis-window", WINDOW] * cis
        run, measured = fit("scale-run", *options)
        rows.append(
            {
                "Samples": n,
                "Markers": p,
                "Genes": genes,
                "Markers a gene": round(run.genes["n_markers"].median()),
                "Seconds": round(measured.seconds),
                "Peak MB": round(measured.megabytes),
            }
        )
    hours = GTEX_GENES * measured.seconds / genes / 3600
    note = f"At the last row's rate, {GTEX_GENES:,} genes take {hours:.2f} core-hours."
    WORKSPACE.table("scale", rows, note)


if __name__ == "__main__":
    main()
