"""A small human-like eQTL study, with known mean and variance loci."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from hetqtl.arrays import Floats
from hetqtl.simulation.designs import autoregressive

# Round values for a small example. Two chromosomes allow trans effects. Neighbouring markers lie
# SPACING_BP apart on average, and their latent normal variables correlate by LINKAGE, so that a
# locus has close rivals.
CHROMOSOMES, SPACING_BP, LINKAGE = 2, 20_000, 0.9
# A few missing calls and mildly heavy t tails, so that the example has the flaws of real data.
MISSING_CALLS, NOISE_DF = 0.005, 10
# The genes take these kinds in turn, so that even a small study has each, and null genes too. Each
# gives the numbers of mean loci near the gene, mean loci in the hotspot, and variance loci near it.
KINDS = ((1, 0, 0), (0, 0, 0), (1, 0, 1), (2, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (0, 0, 0))
# A gene's nearby loci lie within this many markers on each side, or about 240 kb, so that a usual
# cis window holds them.
CIS_MARKERS = 12  # on each side


def linked_genotypes(random: Generator, n: int, frequencies: Floats) -> Floats:
    """Draw (n, markers) diploid calls, whose linkage decays along the markers.

    `frequencies` (markers,) are those of the counted alleles.
    """
    haplotypes = autoregressive(random, 2 * n, len(frequencies), LINKAGE)
    return 1.0 * (haplotypes < special.ndtri(frequencies)).reshape(2, n, -1).sum(axis=0)


def eqtl_study(
    random: Generator, n: int = 200, p: int = 300, genes: int = 32
) -> dict[str, pd.DataFrame]:
    """Draw a study of `n` samples, `p` markers and this many `genes`, as tables by file name.

    The tables are expression, genotypes, covariates, genes and markers (their positions), and
    truth. The noise has heavy tails, and one sample is an outlier in every fourth gene.
    """
    if p < 8 * CIS_MARKERS:
        raise ValueError(f"p must be at least {8 * CIS_MARKERS}")
    samples, names = numbered("S", n), numbered("gene", genes)
    markers = pd.DataFrame({"marker": numbered("snp", p)})
    markers["chrom"] = 1 + np.arange(p) * CHROMOSOMES // p
    gaps = pd.Series(random.integers(SPACING_BP // 2, SPACING_BP * 3 // 2, p))
    markers["pos"] = 100_000 + gaps.groupby(markers["chrom"]).cumsum()
    calls = linked_genotypes(random, n, random.uniform(0.1, 0.5, p))
    female, batch = random.integers(0, 2, n), random.integers(0, 3, n)
    age = random.integers(20, 70, n)
    hotspot, unruly = int(random.integers(p)), int(random.integers(n))
    homes = np.linspace(0, p, genes + 2)[1:-1].astype(int)
    expression, truth = np.empty((genes, n)), []
    for gene, home in enumerate(homes):
        cis, trans, variance = KINDS[gene % len(KINDS)]
        near = (np.abs(np.arange(p) - home) <= CIS_MARKERS) & (
            markers["chrom"] == markers["chrom"][home]
        )
        loci = random.choice(np.flatnonzero(near), cis + variance, replace=False).tolist()
        effects = {"mean": np.zeros(p), "variance": np.zeros(p)}
        for component, terms, sizes in (
            # The last entry is the range of an effect's size, for each copy of the allele.
            ("mean", loci[:cis] + [hotspot] * trans, (0.7, 1.3)),
            ("variance", loci[cis:], (1.2, 1.8)),
        ):
            for term in dict.fromkeys(terms):
                effect = round(random.choice([-1, 1]) * random.uniform(*sizes), 2)
                effects[component][term] = effect
                truth.append((names[gene], component, markers["marker"][term], effect))
        noise = random.standard_t(NOISE_DF, n) * np.sqrt(1 - 2 / NOISE_DF)
        if gene % 4 == 3:
            noise[unruly] = 7.0
            truth.append((names[gene], "outlier", samples[unruly], np.nan))
        noise *= np.exp((calls - calls.mean(axis=0)) @ effects["variance"] / 2)
        known = random.normal(0, 0.4, 3)[batch] + random.normal(0, [0.3, 0.01]) @ [female, age]
        expression[gene] = 10 + known + calls @ effects["mean"] + noise
    calls[random.uniform(size=calls.shape) < MISSING_CALLS] = np.nan
    starts = markers["pos"].to_numpy()[homes]
    return {
        "expression": matrix("gene", names, samples, expression.round(3)),
        "genotypes": matrix("marker", markers["marker"].tolist(), samples, calls.T),
        "covariates": pd.DataFrame(
            {
                "sample": samples,
                "sex": np.array(["M", "F"])[female],
                "age": age,
                "batch": np.array(["a", "b", "c"])[batch],
            }
        ),
        "genes": pd.DataFrame(
            {
                "gene": names,
                "chrom": markers["chrom"].to_numpy()[homes],
                "start": starts,
                "end": starts + random.integers(2_000, 40_000, genes),
                "strand": random.choice(["+", "-"], genes),
            }
        ),
        "markers": markers,
        "truth": pd.DataFrame(truth, columns=["gene", "component", "term", "effect"]),
    }


def numbered(prefix: str, count: int) -> list[str]:
    """Return `count` names that sort in order, such as S01 to S12 for the `prefix` S."""
    return [f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)]


def matrix(corner: str, rows: list[str], columns: list[str], values: Floats) -> pd.DataFrame:
    """Return (rows, columns) `values` as a table whose first column, `corner`, names the rows."""
    return pd.concat([pd.Series(rows, name=corner), pd.DataFrame(values, columns=columns)], axis=1)
