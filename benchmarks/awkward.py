"""What gaps, ties, relatives and an interaction cost, as multiples of the clean run."""

import sys
from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.common import WORKSPACE, alternately, fit, measure, need, scratch, with_range
from benchmarks.qtltools import COVARIATES, PHENOTYPES, VCF, WINDOW
from benchmarks.scale import GENOME_BP, write_study

ROUNDS, WINDOW_GENES, MISSING_SHARE, TIED_SHARE = 3, 100, 0.02, 0.3
KINDS = {
    "gaps": f"{MISSING_SHARE:.0%} missing",
    "ties": f"{TIED_SHARE:.0%} tied",
    "donor": "one donor twice",
    "kinship": "a kinship file",
    "interaction": "an interaction",
}
STREAMED = 500, 100_000, 500  # samples, markers and genes
CASES = [*KINDS, *map("+".join, combinations(KINDS, 2))]


def plink_files() -> str:
    """GEUVADIS as hard calls, and the kinship that PLINK makes of them."""
    need("plink2", "plink2")
    if not scratch("geuvadis.rel").exists():
        given = ["--vcf", VCF, "dosage=DS", "--hard-call-threshold", 0.49, "--double-id"]
        measure("plink2", *given, "--make-bed", "--out", scratch("geuvadis"))
        given = ["--bfile", scratch("geuvadis"), "--maf", 0.05, "--make-rel", "square"]
        measure("plink2", *given, "--out", scratch("geuvadis"))
    return str(scratch("geuvadis"))


def _spoilt(values: pd.DataFrame, kinds: list[str], random: Generator) -> pd.DataFrame:
    if "ties" in kinds:
        values = values.clip(lower=values.quantile(TIED_SHARE, axis=1), axis=0)
    return values.mask(random.uniform(size=values.shape) < MISSING_SHARE * ("gaps" in kinds))


def options_of(case: str) -> list[object]:
    """Write the files of a case, which is some of the KINDS joined by +."""
    kinds, stem, random = case.split("+"), plink_files(), np.random.default_rng(0)
    genes = pd.read_csv(PHENOTYPES, sep="\t")
    places, values = genes.iloc[:, :4], genes.iloc[:, 4:].copy()
    known, options = pd.read_csv(COVARIATES, sep=r"\s+", index_col=0), list[object]()
    if "donor" in kinds:
        first = values.columns[0]
        values["again"] = values[first] + random.normal(0, 0.5 * values.std(axis=1))
        donors, known = [*values.columns[:-1], first], known.copy().assign(again=known[first])
        values, known = values.add_prefix("rna-"), known.add_prefix("rna-")
        pairs = pd.DataFrame({"sample": values.columns, "donor": donors})
        pairs.to_csv(scratch("awkward-map.tsv"), sep="\t", index=False)
        options += ["--sample-map", scratch("awkward-map.tsv")]
    values = _spoilt(values, kinds, random)
    options += ["--kinship", f"{stem}.rel"] * ("kinship" in kinds)
    options += ["--interaction", "PC1"] * ("interaction" in kinds)
    files = scratch(f"awkward-{case}.bed"), scratch(f"awkward-{case}.tsv")
    places.join(values).to_csv(files[0], sep="\t", index=False, na_rep="NA")
    known.to_csv(files[1], sep="\t")
    given = ["--genes", files[0], "--covariates", files[1], "--markers", f"{stem}.bed"]
    return [*given, "--cis-window", WINDOW, "--jobs", 1, *options]


def window_options(case: str) -> list[object]:
    """For some neighbouring genes, since a machine's speed drifts less between short runs."""
    genes = pd.read_csv(PHENOTYPES, sep="\t", usecols=[1, 3]).sort_values("start").iloc[:, 1]
    first = (len(genes) - WINDOW_GENES) // 2
    scratch("awkward-genes.txt").write_text("\n".join(genes[first : first + WINDOW_GENES]))
    return [*options_of(case), "--gene-list", scratch("awkward-genes.txt")]


def streamed_options(case: str) -> list[object]:
    """The same for simulated genes against a streamed genome, with gaps or ties."""
    expression, prefix = write_study(*STREAMED, GENOME_BP)
    genes = pd.read_parquet(expression)
    values = _spoilt(genes.iloc[:, 4:], case.split("+"), np.random.default_rng(0))
    genes.iloc[:, :4].join(values).to_parquet(file := scratch(f"streamed-{case}.parquet"))
    return ["--genes", file, "--markers", prefix, "--jobs", 1]


def seconds_of(options: list[object]) -> float:
    """The genes' own time, without what the process spends in starting and in reading."""
    return float(fit("awkward", *options)[0].info["timings"]["gene_seconds"])


def main(cases: Sequence[str] = CASES, rounds: int = ROUNDS) -> None:
    rows = []
    for scan, options, own in (
        ("In a window", window_options, cases),
        ("Streamed", streamed_options, [case for case in cases if case in ("gaps", "ties")]),
    ):
        if own:
            runs = {case: partial(seconds_of, options(case)) for case in ("clean", *own)}
            seconds = alternately(rounds, **runs)
        rows += [
            {
                "Scan": scan,
                "Genes with": " and ".join(KINDS[kind] for kind in case.split("+")),
                "Times the clean run's": with_range(seconds[case] / seconds["clean"]),
            }
            for case in own
        ]
    WORKSPACE.table("awkward", rows, f"One core, {rounds} rounds: the median and the range.")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
