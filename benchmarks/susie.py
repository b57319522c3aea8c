"""Credible sets beside susieR's, for simulated traits on real genotypes."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.common import WORKSPACE, fit, measure, need, scratch
from hetqtl.arrays import Floats, Indices
from studies.cohorts import real
from studies.cohorts.cohort import standard
from studies.cohorts.sets import Sets, described, sets_of

TRAITS, REGION_BP, RAREST, RAREST_CAUSAL = 300, 300_000, 0.01, 0.05
# Of the variance, that a trait's causal markers explain together (Wang et al. 2020).
SHARES = (0.05, 0.1, 0.2, 0.4)


def regions() -> dict[str, Floats]:
    dense = real.geuvadis_regions(WORKSPACE.data, real.GEUVADIS_STARTS_MB, REGION_BP)
    found = {"Chromosome 19": real.genotypes(WORKSPACE.data, "finemapping").to_numpy(float)}
    found |= {name: panel.x for name, panel in dense.items()}
    return {name: x[:, x.var(axis=0) >= 2 * RAREST * (1 - RAREST)] for name, x in found.items()}


def traits(random: Generator, x: Floats) -> tuple[Floats, list[Indices]]:
    """(samples, traits), and each one's causal markers."""
    common = np.flatnonzero(x.var(axis=0) >= 2 * RAREST_CAUSAL * (1 - RAREST_CAUSAL))
    causal = [random.choice(common, 1 + trait % 3, replace=False) for trait in range(TRAITS)]
    signals = standard(np.array([x[:, own] @ random.normal(size=len(own)) for own in causal]).T)
    shares = np.resize(SHARES, TRAITS)
    return signals * shares**0.5 + random.normal(size=signals.shape) * (1 - shares) ** 0.5, causal


def ours(x: Floats, y: Floats) -> tuple[Sets, Floats]:
    """The seconds are of the fits, which also test and select, and of the whole command."""
    for name, values, prefix in (("x", x, "m"), ("y", y, "g")):
        table = pd.DataFrame(values).add_prefix(prefix).rename(index="s{}".format)
        table.to_csv(scratch(f"susie-{name}.tsv"), sep="\t", index_label="sample")
    files = "--genes", scratch("susie-y.tsv"), "--markers", scratch("susie-x.tsv")
    run, measured = fit("susie", *files, "--jobs", 1)
    return sets_of(run, "mean"), np.array([run.info["timings"]["gene_seconds"], measured.seconds])


def theirs(x: Floats, y: Floats) -> tuple[Sets, Floats]:
    files = [scratch(f"susie-{name}.txt") for name in ("x", "y", "sets")]
    np.savetxt(files[0], x)
    np.savetxt(files[1], y)
    measured = measure("Rscript", __file__.removesuffix("py") + "R", *files)
    seconds = np.array([float(measured.output), measured.seconds])
    lines = ([*map(int, line.split())] for line in files[2].read_text().splitlines())
    return [(trait, set(markers)) for trait, *markers in lines], seconds


def _shared_sizes(own: Sets, other: Sets, causal: list[Indices]) -> str:
    """susieR drops the sets of weak loci, which are the largest."""
    sizes = [
        {(gene, j): len(markers) for gene, markers in sets for j in markers & {*causal[gene]}}
        for sets in (own, other)
    ]
    both = sizes[0].keys() & sizes[1].keys()
    return ", ".join(f"{np.median([each[key] for key in both]):g}" for each in sizes)


def main() -> None:
    need("Rscript", "r-cran-susier")
    rows: list[dict[str, Any]] = []
    for number, (name, x) in enumerate(regions().items()):
        y, causal = traits(np.random.default_rng(number), x)
        (own, seconds), (other, their_seconds) = ours(x, y), theirs(x, y)
        cells = [described(each, causal) for each in (own, other)]
        rows.append(
            {"Region": name, "Markers": x.shape[1]}
            | {heading: ", ".join(each[heading] for each in cells) for heading in cells[0]}
            | {"Median size, where both capture": _shared_sizes(own, other, causal)}
            | {
                "Times as fast: fits, command": ", ".join(
                    f"{r:.1f}" for r in their_seconds / seconds
                )
            }
        )
    WORKSPACE.table(
        "susie", rows, f"{TRAITS} traits a row. Each cell but the last has hetqtl, then susieR."
    )


if __name__ == "__main__":
    main()
