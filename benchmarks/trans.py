"""Streamed scans: their error rates, and their time beside the bare matrix products."""

import time
from functools import partial
from itertools import islice

import cyvcf2
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import WORKSPACE, fit, scratch
from benchmarks.qtltools import VCF
from benchmarks.scale import GENOME_BP, write_study
from studies.simulations.calibration import uniformity

SAMPLES = 1000
CASES = ((1_000_000, 2000), (100_000, 2000), (1_000_000, 200))  # markers and genes
MARKERS_PER_PRODUCT, TIMED_PRODUCTS = 2000, 25
# Each gene has two columns of scores. So has each permutation of the null that they share.
PERMUTATIONS = 2000
GENES_PER_CASE, EXCLUDED = 1000, 5_000_000


def seconds_per_column(markers: int) -> float:
    """Of large single-precision products that are already in memory."""
    random = np.random.default_rng(0)
    rows = random.standard_normal((MARKERS_PER_PRODUCT, SAMPLES), np.float32)
    columns = random.standard_normal((SAMPLES, 2 * PERMUTATIONS), np.float32)
    with threadpool_limits(1):
        products, started = rows @ columns, time.perf_counter()
        for _ in range(TIMED_PRODUCTS):
            np.matmul(rows, columns, out=products)
    return (time.perf_counter() - started) / TIMED_PRODUCTS / products.size * markers


def error_rates() -> None:
    """On all of GEUVADIS's real genotypes, with simulated genes."""
    reader, random = cyvcf2.VCF(VCF), np.random.default_rng(0)
    samples, n = reader.samples, len(reader.samples)
    sites = [(r.POS, r.format("DS")[:, 0].copy()) for r in islice(reader, 0, None, 50)]
    pos, x = map(np.array, zip(*[site for site in sites if site[1].std() > 0.4], strict=True))
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    batch, homes = np.arange(n) % 3 == 0, random.integers(len(pos), size=GENES_PER_CASE)
    far = [random.choice(np.flatnonzero(abs(pos - pos[home]) > 2 * EXCLUDED)) for home in homes]
    noise = partial(random.standard_normal, (GENES_PER_CASE, n))
    cases = {
        "Normal noise": noise(),
        "Heavy tails": random.standard_t(4, (GENES_PER_CASE, n)),
        "One batch thrice as noisy": noise() * (1 + 2 * batch) + batch,
        "A strong locus, excluded": noise() + x[homes],
        "One distant locus": noise() + 0.4 * x[far],
    }
    genes = pd.DataFrame(np.vstack(list(cases.values())), columns=samples)
    start = np.tile(pos[homes], len(cases))
    places = {
        "#chr": 22,
        "start": start,
        "end": start + 1,
        "gene_id": "g" + genes.index.astype(str),
    }
    pd.DataFrame(places).join(genes).to_parquet(expression := scratch("trans.parquet"))
    covariates = scratch("trans-batches.tsv")
    pd.DataFrame({"id": samples, "batch": 1 * batch}).to_csv(covariates, sep="\t", index=False)
    options = ["--genes", expression, "--markers", VCF, "--covariates", covariates]
    found = fit("trans", *options, "--exclude-cis", EXCLUDED, "--jobs", 1)[0].genes
    rows = []
    for number, name in enumerate(cases):
        own, true = found[number * GENES_PER_CASE :][:GENES_PER_CASE], name == "One distant locus"
        rows.append(
            {
                "Genes": name,
                "`p_mean`": "" if true else uniformity(own["p_mean"]),
                "`p_variance`": uniformity(own["p_variance"]),
                "With a mean locus too many": f"{(own['n_mean'] > true).mean():.1%}",
            }
        )
    WORKSPACE.table("trans-nulls", rows, f"{GENES_PER_CASE:,} genes a row.")


def speed(cases: tuple[tuple[int, int], ...] = CASES) -> None:
    rows = []
    for markers, genes in cases:
        expression, prefix = write_study(SAMPLES, markers, genes, GENOME_BP)
        options = ["--genes", expression, "--markers", prefix, "--jobs", 1]
        before = seconds_per_column(markers)
        run, measured = fit("trans", *options)
        pair = before + seconds_per_column(markers)
        rows.append(
            {
                "Markers": markers,
                "Genes": genes,
                "Seconds": round(measured.seconds),
                "Times the genes' products": measured.seconds / (pair * genes),
                "With the null's too": measured.seconds / (pair * (genes + PERMUTATIONS)),
                "Peak MB": round(measured.megabytes),
                "Null genes' `p_mean`": uniformity(run.genes["p_mean"][1::2]),
                "`p_variance`": uniformity(run.genes["p_variance"]),
            }
        )
    WORKSPACE.table("trans", rows)


if __name__ == "__main__":
    error_rates()
    speed()
