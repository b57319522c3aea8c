"""GEUVADIS in cis beside QTLtools, and its p-values when shuffled."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, fit, measure, need, scratch
from hetqtl.inference.tails import false_discovery_rates
from hetqtl.studies.simulations.calibration import uniformity

FOLDER, WINDOW = WORKSPACE.data / "geuvadis", 1_000_000
VCF, COVARIATES = FOLDER / "genotypes.vcf.gz", FOLDER / "covariates.txt.gz"
PHENOTYPES = FOLDER / "phenotypes.bed.gz"
CIS = ["--genes", PHENOTYPES, "--markers", VCF, "--cis-window", WINDOW]
NOMINAL_GENES, MANY_COVARIATES = 10, 50


def six_column_bed(phenotypes: pd.DataFrame, name: str) -> Path:
    bed = phenotypes.copy()
    bed.insert(4, "gid", bed.iloc[:, 3])
    bed.insert(5, "strand", "+")
    bed.columns = ["#chr", "start", "end", "pid", *bed.columns[4:]]
    bed["end"] = bed["start"] + 1
    bed.to_csv(scratch(name), sep="\t", index=False)
    measure("bgzip", "--force", scratch(name))
    measure("tabix", "--force", "--preset", "bed", scratch(f"{name}.gz"))
    return scratch(f"{name}.gz")


def qtltools(bed: Path, *options: object) -> tuple[pd.DataFrame, float, float]:
    out = scratch("qtltools.txt")
    given = ["--vcf", VCF, "--bed", bed, "--window", WINDOW, "--out", out, "--seed", 1]
    measured = measure("QTLtools", "cis", *given, *options)
    return pd.read_csv(out, sep=" ", header=None), measured.seconds, measured.megabytes


def nominal(phenotypes: pd.DataFrame) -> None:
    some = phenotypes.iloc[:: len(phenotypes) // NOMINAL_GENES]
    bed, rows = six_column_bed(some, "some.bed"), []
    genes = [word for gene in some.iloc[:, 3] for word in ("--gene", gene)]
    for label, theirs, ours in (
        ("None", [], []),
        ("Four", ["--cov", COVARIATES], ["--covariates", COVARIATES]),
    ):
        peer = qtltools(bed, "--nominal", 1, *theirs)[0].set_index([0, 7])
        tests = fit("marginal", *CIS, *genes, *ours, "--method", "marginal")[0].tests
        tests = tests.set_index(["gene", "term"])
        shared = tests.index.intersection(peer.index)
        tests, peer = tests.loc[shared], peer.loc[shared]
        gaps = {
            "-log10 p": np.abs(tests["neg_log10_p"].to_numpy() + np.log10(peer[11].to_numpy())),
            "Slope, in standard errors": np.abs(tests["estimate"].to_numpy() - peer[13].to_numpy())
            / tests["se"].to_numpy(),
        }
        cells = {name: f"{np.median(gap):.0e}, {gap.max():.0e}" for name, gap in gaps.items()}
        rows.append({"Covariates": label, "Tests": len(shared)} | cells)
    WORKSPACE.table("qtltools-nominal", rows, "Median and largest difference from QTLtools.")


def permutations(phenotypes: pd.DataFrame) -> None:
    run, measured = fit("geuvadis", *CIS, "--covariates", COVARIATES, "--jobs", 1)
    bed = six_column_bed(phenotypes, "all.bed")
    peer, seconds, megabytes = qtltools(bed, "--cov", COVARIATES, "--permute", 1000)
    theirs = set(peer[0][false_discovery_rates(peer.iloc[:, -1].to_numpy(float)) < 0.05])
    ours = set(run.genes["gene"][run.genes["q_mean"] < 0.05])
    columns = ["Program", "Genes at 5% FDR", "Seconds", "Peak MB"]
    rows = [
        ("QTLtools", len(theirs), round(seconds), round(megabytes)),
        ("hetqtl", len(ours), round(measured.seconds), round(measured.megabytes)),
    ]
    note = (
        f"{len(ours & theirs)} genes are in both. Ratio of times: {seconds / measured.seconds:.1f}."
    )
    WORKSPACE.table("qtltools", pd.DataFrame(rows, columns=columns), note)


def shuffled(phenotypes: pd.DataFrame) -> None:
    """The further covariates are the expression's principal components, as users would take."""
    given, values = pd.read_csv(COVARIATES, sep=r"\s+", index_col=0), phenotypes.iloc[:, 4:]
    centred = values.sub(values.mean(axis=1), axis=0)
    components = np.linalg.svd(centred, full_matrices=False)[2][: MANY_COVARIATES - len(given)]
    extra = pd.DataFrame(components, columns=values.columns).rename(index="component{}".format)
    pd.concat([given, extra]).to_csv(scratch("many.tsv"), sep="\t", index_label="id")
    rows = []
    for count, file in ((len(given), COVARIATES), (MANY_COVARIATES, scratch("many.tsv"))):
        genes = fit("control", *CIS, "--covariates", file, "--shuffle", 1)[0].genes
        cells = {f"`{name}`": uniformity(genes[name]) for name in ("p_mean", "p_variance")}
        rows.append({"Covariates": count} | cells)
    WORKSPACE.table("geuvadis-shuffled", rows)


def main() -> None:
    need("QTLtools", "qtltools")
    need("tabix", "tabix")
    if not PHENOTYPES.exists():
        raise SystemExit(f"Put FastQTL's example files in {FOLDER}; see docs/benchmarks.md.")
    phenotypes = pd.read_csv(PHENOTYPES, sep="\t")
    for step in (nominal, permutations, shuffled):
        step(phenotypes)


if __name__ == "__main__":
    main()
