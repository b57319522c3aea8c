"""GEUVADIS in cis: single-marker tests beside QTLtools, and gene p-values when shuffled."""

from pathlib import Path

import cyvcf2
import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, fit, measure, need, scratch
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from studies.simulations.calibration import uniformity

FOLDER, WINDOW = WORKSPACE.data / "geuvadis", 1_000_000
VCF, COVARIATES = FOLDER / "genotypes.vcf.gz", FOLDER / "covariates.txt.gz"
PHENOTYPES = FOLDER / "phenotypes.bed.gz"
CIS = ["--genes", PHENOTYPES, "--markers", VCF, "--cis-window", WINDOW]
NOMINAL_GENES, MANY_COVARIATES = 10, 50


def indexed(name: str) -> Path:
    measure("bgzip", "--force", scratch(name))
    measure("tabix", "--force", "--preset", name[-3:], scratch(f"{name}.gz"))
    return scratch(f"{name}.gz")


def indexed_bed(table: pd.DataFrame, name: str) -> Path:
    """With the six leading columns that QTLtools wants, from a table that has four."""
    bed = table.copy()
    bed.insert(4, "gid", bed.iloc[:, 3])
    bed.insert(5, "strand", "+")
    bed.columns = ["#chr", "start", "end", "pid", *bed.columns[4:]]
    bed["end"] = bed["start"] + 1
    bed.to_csv(scratch(name), sep="\t", index=False)
    return indexed(name)


def qtltools(markers: Path, bed: Path, *options: object) -> tuple[pd.DataFrame, float, float]:
    out = scratch("qtltools.txt")
    given = ["--vcf", markers, "--bed", bed, "--window", WINDOW, "--out", out, "--seed", 1]
    measured = measure("QTLtools", "cis", *given, *options)
    return pd.read_csv(out, sep=" ", header=None), measured.seconds, measured.megabytes


def adjusted_dosages(start: int) -> Path:
    """One window's genotypes less the covariates, which QTLtools takes from expression alone."""
    reader = cyvcf2.VCF(VCF)
    records = list(reader(f"22:{start - WINDOW}-{start + WINDOW}"))
    known = pd.read_csv(COVARIATES, sep=r"\s+", index_col=0)[reader.samples].T
    basis = orthonormal_rows(pd.get_dummies(known).to_numpy(float).T)[0]
    values = residuals(np.array([r.format("DS")[:, 0] for r in records], float), basis)
    with scratch("adjusted.vcf").open("w") as vcf:
        vcf.write(reader.raw_header)
        for r, row in zip(records, values - values.min(), strict=True):
            dosages = "\t".join(map("{:.6f}".format, row))
            vcf.write(f"{r.CHROM}\t{r.POS}\t{r.ID}\tA\tG\t.\t.\t.\tDS\t{dosages}\n")
    return indexed("adjusted.vcf")


def nominal(phenotypes: pd.DataFrame) -> None:
    some = phenotypes.iloc[:: len(phenotypes) // NOMINAL_GENES]
    middle, rows = some.iloc[[len(some) // 2]], []
    for label, genes, markers, covariates in (
        ("None", some, VCF, []),
        ("Four", some, VCF, [COVARIATES]),
        (
            "Four, also taken from its genotypes",
            middle,
            adjusted_dosages(middle.iloc[0, 1]),
            [COVARIATES],
        ),
    ):
        theirs, ours = (
            [w for file in covariates for w in (o, file)] for o in ("--cov", "--covariates")
        )
        peer = qtltools(markers, indexed_bed(genes, "some.bed"), "--nominal", 1, *theirs)[0]
        ours += [word for gene in genes.iloc[:, 3] for word in ("--gene", gene)]
        tests = fit("marginal", *CIS, *ours, "--method", "marginal")[0].tests
        both = tests.merge(peer, left_on=["gene", "term"], right_on=[0, 7])
        gaps = {
            "-log10 p": (both["neg_log10_p"] + np.log10(both[11])).abs(),
            "Slope, in standard errors": (both["estimate"] - both[13]).abs() / both["se"],
        }
        cells = {name: f"{gap.median():.0e}, {gap.max():.0e}" for name, gap in gaps.items()}
        rows.append({"Covariates": label, "Tests": len(both)} | cells)
    WORKSPACE.table("qtltools-nominal", rows, "Median and largest difference from QTLtools.")


def many_covariates(phenotypes: pd.DataFrame) -> Path:
    """The further covariates are the expression's principal components, as users would take."""
    given, values = pd.read_csv(COVARIATES, sep=r"\s+", index_col=0), phenotypes.iloc[:, 4:]
    centred = values.sub(values.mean(axis=1), axis=0)
    components = np.linalg.svd(centred, full_matrices=False)[2][: MANY_COVARIATES - len(given)]
    extra = pd.DataFrame(components, columns=values.columns).rename(index="component{}".format)
    pd.concat([given, extra]).to_csv(scratch("many.tsv"), sep="\t", index_label="id")
    return scratch("many.tsv")


def shuffled(phenotypes: pd.DataFrame) -> None:
    rows = []
    for count, file in ((4, COVARIATES), (MANY_COVARIATES, many_covariates(phenotypes))):
        genes = fit("control", *CIS, "--covariates", file, "--shuffle", 1)[0].genes
        cells = {f"`{name}`": uniformity(genes[name]) for name in ("p_mean", "p_variance")}
        rows.append({"Covariates": count} | cells)
    WORKSPACE.table("geuvadis-shuffled", rows)


def main() -> None:
    need("QTLtools", "qtltools")
    need("tabix", "tabix")
    if not PHENOTYPES.exists():
        raise SystemExit(f"Put FastQTL's example files in {FOLDER}; see docs/validation.md.")
    phenotypes = pd.read_csv(PHENOTYPES, sep="\t")
    for step in (nominal, shuffled):
        step(phenotypes)


if __name__ == "__main__":
    main()
