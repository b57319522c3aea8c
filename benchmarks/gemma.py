"""`marginal --kinship` beside GEMMA's mixed model, on the mice and GEMMA's own kinship matrix."""

import statistics
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, fit, measure, need, scratch
from studies.cohorts import real
from studies.cohorts.cohort import standard
from studies.cohorts.designs import polygenic

TRAITS, TIMED_TRAITS, REAL_TRAITS = 200, 3, ("gemma_1", "gemma_6")
LOCUS_EFFECT = 0.2


def write_inputs() -> tuple[Path, pd.DataFrame]:
    """A PLINK fileset, and the traits: simulated ones with a locus each, then the real ones."""
    markers = real.marker_table(WORKSPACE.data, "mice").query("pos > 0")
    x = real.genotypes(WORKSPACE.data, "mice")[markers.index]
    x = x.loc[:, (x.mean() / 2).between(0.01, 0.99)]
    markers, prefix = markers.loc[x.columns], scratch("mice")
    properties = {"iid": x.index, "sid": x.columns, "pheno": np.ones(len(x))}
    properties |= {"chromosome": markers["chrom"].astype(str), "bp_position": markers["pos"]}
    bed_reader.to_bed(
        f"{prefix}.bed",
        x.to_numpy(copy=True),
        properties={k: list(v) for k, v in properties.items()},
    )
    random, values = np.random.default_rng(1), x.to_numpy(float)
    y = polygenic(random, TRAITS, values) + random.standard_normal((TRAITS, len(x)))
    y += LOCUS_EFFECT * standard(values[:, random.integers(x.shape[1], size=TRAITS)]).T
    measured = pd.read_parquet(WORKSPACE.data / "mice/traits.parquet").set_index("sample")
    traits = pd.DataFrame(y.T, x.index).add_prefix("trait").join(measured[list(REAL_TRAITS)])
    traits.to_csv(scratch("mice-traits.tsv"), sep="\t", na_rep="NA")
    traits.to_csv(scratch("mice-gemma.txt"), sep="\t", na_rep="NA", header=False, index=False)
    return prefix, traits


def gemma(prefix: Path, *options: object) -> float:
    common = ["-bfile", prefix, "-p", scratch("mice-gemma.txt"), "-outdir", prefix.parent]
    return measure("gemma", *common, "-o", "gemma", *options).seconds


def agreement(name: str, ours: pd.DataFrame) -> dict[str, object]:
    theirs = pd.read_csv(scratch("gemma.assoc.txt"), sep="\t", index_col="rs")
    ours = ours.set_index("term").loc[theirs.index]
    log_p = -np.log10(theirs["p_wald"])
    gaps = {
        "-log10 p": (ours["neg_log10_p"] - log_p).abs(),
        "Slope, in standard errors": (ours["estimate"] - theirs["beta"]).abs() / theirs["se"],
    }
    return {
        "Trait": name,
        "Correlation of -log10 p": f"{ours['neg_log10_p'].corr(log_p):.5f}",
        **{kind: f"{gap.median():.1e}, {gap.max():.2g}" for kind, gap in gaps.items()},
        "Largest -log10 p: ours, GEMMA's": f"{ours['neg_log10_p'].max():.2f}, {log_p.max():.2f}",
    }


def gemma_heritability() -> float:
    line = next(x for x in scratch("gemma.log.txt").read_text().splitlines() if "pve estimate" in x)
    return float(line.rpartition("=")[2])


def main() -> None:
    need("gemma", "gemma")
    prefix, traits = write_inputs()
    gemma(prefix, "-gk", 1)
    kinship = scratch("gemma.cXX.txt")
    options = ["--genes", scratch("mice-traits.tsv"), "--markers", prefix, "--kinship", kinship]
    options += ["--method", "marginal", "--jobs", 1]

    compared = [*traits.columns[:TIMED_TRAITS], *REAL_TRAITS]
    run = fit("mice-few", *options, *(word for name in compared for word in ("--gene", name)))[0]
    rows, whole = [], []
    for name, heritability in run.genes.set_index("gene")["heritability"].items():
        whole.append(
            gemma(prefix, "-k", kinship, "-lmm", 1, "-n", traits.columns.get_loc(name) + 1)
        )
        both = f"{heritability:.3f}, {gemma_heritability():.3f}"
        rows.append(agreement(name, run.tests[run.tests["gene"] == name]) | {"Heritability": both})
    WORKSPACE.table("gemma-agreement", rows, "Differences are the median and the largest.")

    scratch("mice-simulated.txt").write_text("\n".join(traits.columns[:TRAITS]))
    ours = fit("mice-all", *options, "--gene-list", scratch("mice-simulated.txt"))[1]
    once = gemma(prefix, "-k", kinship, "-eigen")
    reuse = ["-d", scratch("gemma.eigenD.txt"), "-u", scratch("gemma.eigenU.txt"), "-lmm", 1]
    reused = [gemma(prefix, *reuse, "-n", number + 1) for number in range(TIMED_TRAITS)]
    totals = {
        "hetqtl": ours.seconds,
        "GEMMA": TRAITS * statistics.median(whole[:TIMED_TRAITS]),
        "GEMMA, decomposing the kinship once": once + TRAITS * statistics.median(reused),
    }
    times = [
        {
            "Program": name,
            "Seconds": round(seconds),
            "Times hetqtl's": round(seconds / ours.seconds, 1),
        }
        for name, seconds in totals.items()
    ]
    note = (
        f"hetqtl's peak was {ours.megabytes:.0f} MB. GEMMA's times are from {TIMED_TRAITS} traits."
    )
    WORKSPACE.table("gemma", times, note)


if __name__ == "__main__":
    main()
