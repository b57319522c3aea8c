"""The held-out R-squared of `hetqtl weights` and its time, beside cv.glmnet's elastic net."""

import numpy as np
import pandas as pd

from benchmarks.common import HETQTL, PEERS, WORKSPACE, YEAST, fit, measure, need, scratch
from benchmarks.pairs import GEUVADIS
from benchmarks.qtltools import PHENOTYPES
from hetqtl import Run
from hetqtl.api.downstream import inputs_for
from hetqtl.prepare.load.loading import load_study
from hetqtl.run.info import RunInfo

EVERY, SHUFFLES, YEAST_GENES = 3, 3, 300
COMMON = [*GEUVADIS, "--maf", 0.01]


def models_of(*options: object) -> tuple[Run, pd.DataFrame, float]:
    run, _ = fit("weights", *options)
    seconds = measure(*HETQTL, "weights", run.path, "--jobs", 1).seconds
    return run, pd.read_csv(run.path / "models.tsv", sep="\t"), seconds


def elastic_net(run: Run) -> pd.DataFrame:
    """On the run's markers, and the folds that its weights had."""
    study = load_study(inputs_for(run, (), None), RunInfo.of(run.info).options)
    study.stage(np.arange(len(study.genes)))
    folds, found = pd.read_csv(run.path / "folds.tsv", sep="\t")["fold"], []
    for gene in range(len(study.genes)):
        design = study.design(gene)
        rows = [folds, study.analysed(gene), study.covariates, design.raw(np.arange(design.mean.p))]
        np.vstack(rows).tofile(file := scratch("weights.bin"))
        given = file, len(folds), len(study.covariates)
        found.append(measure("Rscript", PEERS / "elastic_net.R", *given).output.split())
    return pd.DataFrame(found, columns=["cv_r2", "seconds"]).astype(float)


def beside_glmnet() -> None:
    need("Rscript", "r-cran-glmnet")
    genes = pd.read_csv(PHENOTYPES, sep="\t", usecols=[3]).iloc[::EVERY, 0]
    (listed := scratch("weights-genes.txt")).write_text("\n".join(genes))
    run, ours, seconds = models_of(*COMMON, "--gene-list", listed)
    theirs = elastic_net(run)
    both = {"`hetqtl weights`": (ours, seconds), "cv.glmnet": (theirs, theirs["seconds"].sum())}
    rows = [
        {
            "Model": name,
            "Mean R-squared": models["cv_r2"].mean(),
            "Genes over 0.01": (models["cv_r2"] > 0.01).sum(),
            "Seconds": took,
        }
        for name, (models, took) in both.items()
    ]
    WORKSPACE.table("weights", rows, f"{len(ours)} genes, on one core.")


def in_other_studies() -> None:
    names = pd.read_parquet(YEAST[1]).columns[1:]
    (listed := scratch("weights-genes.txt")).write_text(
        "\n".join(names[:: len(names) // YEAST_GENES])
    )
    places = ["--marker-positions", WORKSPACE.data / "yeast/markers.tsv"]
    yeast, factors = [*YEAST, *places, "--gene-list", listed], [*COMMON, "--hidden-factors", "auto"]
    studies = {"GEUVADIS, with hidden factors": factors, "Yeast": yeast}
    rows = []
    for name, options in (
        studies | {"Yeast, with a kinship": [*yeast, "--kinship", "auto"]}
    ).items():
        real = models_of(*options)[1]
        null = pd.concat(models_of(*options, "--shuffle", k + 1)[1] for k in range(SHUFFLES))
        rows.append(
            {"Study": name, "Genes": len(real), "Mean R-squared": real["cv_r2"].mean()}
            | {"`cv_p` under 0.05": f"{(real['cv_p'] < 0.05).mean():.1%}"}
            | {f"Shuffled: under {p}": f"{(null['cv_p'] < p).mean():.1%}" for p in (0.05, 0.005)}
        )
    WORKSPACE.table("weights-studies", rows, f"The genotypes were shuffled {SHUFFLES} times.")


if __name__ == "__main__":
    beside_glmnet()
    in_other_studies()
