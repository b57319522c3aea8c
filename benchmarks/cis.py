"""GEUVADIS in cis on one core, in turn with tensorQTL and QTLtools."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cyvcf2
import numpy as np
import pandas as pd

from benchmarks import qtltools
from benchmarks.common import WORKSPACE, alternately, fit, measure, need, scratch, with_range
from benchmarks.qtltools import CIS, COVARIATES, PHENOTYPES, VCF, WINDOW
from hetqtl.inference.model.tails import false_discovery_rates

ROUNDS, PEERS = 3, ("tensorQTL", "QTLtools")
TENSORQTL = ["tensorqtl==1.0.10", "torch==2.13.0", "pandas-plink", "pyarrow<21", "pandas<3"]
Outcome = tuple[float, float, set[str]]  # seconds, megabytes, and the genes at 5% FDR


def passing(p: pd.Series) -> set[str]:
    return set(p.index[false_discovery_rates(p.to_numpy(float)) < 0.05])


def tensorqtl_python() -> Path:
    folder = scratch("tensorqtl-environment")
    if not (folder / "ready").exists():
        measure(sys.executable, "-m", "venv", folder)
        measure(folder / "bin/pip", "install", *TENSORQTL)
        (folder / "ready").touch()
    return folder / "bin/python"


def write_for_tensorqtl(phenotypes: pd.DataFrame, folder: Path) -> None:
    """It does not read dosages from a VCF, so it is spared the reading."""
    samples = phenotypes.columns[4:].tolist()
    reader = cyvcf2.VCF(VCF)
    records = [(r.ID, r.CHROM, r.POS, r.format("DS")[:, 0].copy()) for r in reader]
    names, chrom, pos, dosages = map(list, zip(*records, strict=True))
    genes = phenotypes.set_index(phenotypes.columns[3])
    known = pd.read_csv(COVARIATES, sep=r"\s+", index_col=0)[samples].T
    for name, table in {
        "genotypes": pd.DataFrame(np.array(dosages), names, reader.samples)[samples],
        "variants": pd.DataFrame({"chrom": chrom, "pos": pos}, names),
        "phenotypes": genes[samples],
        "positions": pd.DataFrame(
            {"chr": genes.iloc[:, 0].astype(str), "pos": genes.iloc[:, 1] + 1}
        ),
        "covariates": pd.get_dummies(known, drop_first=True).astype(float),
    }.items():
        table.to_parquet(folder / f"{name}.parquet")


def by_tensorqtl(folder: Path) -> Outcome:
    script = Path(__file__).parent / "peers/tensorqtl_pass.py"
    measured = measure(tensorqtl_python(), "-P", script, folder, WINDOW)
    p = pd.read_csv(folder / "found.tsv", sep="\t", index_col=0)["pval_beta"]
    return float(measured.output.split()[-1]), measured.megabytes, passing(p)


def by_qtltools(bed: Path) -> Outcome:
    found, *cost = qtltools.qtltools(VCF, bed, "--cov", COVARIATES, "--permute", 1000)
    return *cost, passing(found.set_index(0).iloc[:, -1])


def by_hetqtl(covariates: Path) -> Outcome:
    run, measured = fit("geuvadis", *CIS, "--covariates", covariates, "--jobs", 1)
    return measured.seconds, measured.megabytes, passing(run.genes.set_index("gene")["p_mean"])


def main(peers: Sequence[str] = PEERS, rounds: int = ROUNDS) -> None:
    if unknown := set(peers) - set(PEERS):
        sys.exit(f"The peers are {' and '.join(PEERS)}, not {unknown.pop()}.")
    if "QTLtools" in peers:
        need("QTLtools", "qtltools")
    phenotypes, folder = pd.read_csv(PHENOTYPES, sep="\t"), scratch("tensorqtl/found.tsv").parent
    write_for_tensorqtl(phenotypes, folder)
    fit("geuvadis", *CIS, "--gene", phenotypes.iloc[0, 3])  # compiles
    programs = {
        "tensorQTL": partial(by_tensorqtl, folder),
        "hetqtl": partial(by_hetqtl, COVARIATES),
        "hetqtl, 50 covariates": partial(by_hetqtl, qtltools.many_covariates(phenotypes)),
        "QTLtools": partial(by_qtltools, qtltools.indexed_bed(phenotypes, "all.bed")),
    }
    programs = {name: run for name, run in programs.items() if name in peers or name not in PEERS}
    latest: dict[str, Outcome] = {}

    def timed(name: str) -> float:
        latest[name] = programs[name]()
        return latest[name][0]

    seconds = alternately(rounds, **{name: partial(timed, name) for name in programs})
    rows = [
        {
            "Program": name,
            "Seconds": with_range(seconds[name]),
            "Times hetqtl's": with_range(seconds[name] / seconds["hetqtl"]) * (name != "hetqtl"),
            "Peak MB": round(latest[name][1]),
            "Genes at 5% FDR": len(latest[name][2]),
            "Also hetqtl's": len(latest[name][2] & latest["hetqtl"][2]),
        }
        for name in sorted(programs, key=lambda name: not name.startswith("hetqtl"))
    ]
    WORKSPACE.table("cis", rows, f"Medians of {rounds} rounds, with their ranges.")


if __name__ == "__main__":
    main(sys.argv[1:] or PEERS)
