"""On yeast: what modelling the variance adds to the lasso, and what mGAP's count depends on."""

import joblib
import numpy as np
import pandas as pd

from hetqtl import Options, load_run
from hetqtl.arrays import Floats
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.selection.selection import backward_filter
from hetqtl.methods.mgap.group_fits import GroupFit, best_by_bic, log_determinant
from hetqtl.methods.mgap.method import MGAP
from hetqtl.prepare.gene import Gene, gene_of
from hetqtl.prepare.markers.design import Design
from studies.cohorts.cohort import standard
from studies.cohorts.joint import TAGS_R2
from studies.workspace import Row, Workspace, with_error

MGAP_GENES, PUBLISHED_GENES, EFFECTIVE_TESTS = 1000, 6100, 412
PUBLISHED_MGAP = (7594, 0.510, 760 / PUBLISHED_GENES)


def _yeast(workspace: Workspace, name: str) -> pd.DataFrame:
    return pd.read_parquet(workspace.data / "yeast" / f"{name}.parquet").set_index("sample")


def beside_lasso(workspace: Workspace) -> None:
    x = _yeast(workspace, "genotypes")
    z = pd.DataFrame(standard(x.to_numpy(float)), columns=x.columns)
    columns: dict[str, Row] = {}
    for label, suffix in (("Ours", ""), ("Shuffled", "-shuffled")):
        hhr, lasso = (
            load_run(workspace.results / "yeast" / f"{name}{suffix}").coefficients
            for name in ("calibrated", "lasso")
        )
        hhr = hhr[hhr["component"] == "mean"]
        columns[label] = {
            "Mean loci of `hhr`": len(hhr),
            "Mean loci of `lasso`": len(lasso),
            "Found by `hhr` alone": _untagged(z, hhr, lasso),
            "Found by `lasso` alone": _untagged(z, lasso, hhr),
        }
    workspace.table("yeast-beside-lasso", pd.DataFrame(columns).reset_index(names=""))
    _held_out(workspace)


def _untagged(z: pd.DataFrame, loci: pd.DataFrame, others: pd.DataFrame) -> int:
    """The loci with none of the same gene's `others` in linkage."""
    pairs = loci.merge(others, on="gene", suffixes=("", "_other"))
    r = np.mean(z[pairs["term"]].to_numpy() * z[pairs["term_other"]].to_numpy(), axis=0)
    return len(loci) - len(pairs[r**2 >= TAGS_R2].drop_duplicates(["gene", "term"]))


def _held_out(workspace: Workspace) -> None:
    splits = workspace.load("yeast/held-out/splits")
    fits = splits.pivot(index=["gene", "split"], columns="method")
    hhr, lasso = (fits.xs(f"{m}:calibrated", axis=1, level="method") for m in ("hhr", "lasso"))
    gain = (lasso["neg_log_likelihood"] - hhr["neg_log_likelihood"]).astype(float)
    kinds = {
        "All": gain.notna(),
        "`hhr` has a variance locus": hhr["n_variance"] > 0,
        "`hhr` has more mean loci": hhr["n_mean"] > lasso["n_mean"],
    }
    rows = []
    for kind, chosen in kinds.items():
        own = gain[chosen & gain.notna()]
        by_gene = (own - own.mean()).groupby("gene").sum()
        error = float(np.sqrt(np.sum(by_gene**2)) / max(len(own), 1))
        rows.append(
            {
                "Fits": kind,
                "Count": len(own),
                "Mean gain": with_error(own.mean(), error),
                "Median gain": round(own.median(), 3),
                "`hhr` better, worse": f"{(own > 1e-6).mean():.0%}, {(own < -1e-6).mean():.0%}",
            }
        )
    workspace.table("yeast-held-out", rows)


def _mgap_counts(y: Floats, design: Design) -> dict[str, int]:
    """One gene's number of associations, under each reading of the paper."""

    def grid(
        values: Floats, per_allele: bool = True, basis: str = "spline"
    ) -> tuple[ScoreModel, list[GroupFit]]:
        gene = Gene.of(values, design, are_genotypes=per_allele)
        problem, options = gene.problem(np.arange(gene.mean.p)), Options(method="mgap", basis=basis)
        rows = MGAP.responses(problem, options)
        return ScoreModel(gene.mean, rows, Noise.plain(gene.n)), list(
            MGAP.grid(problem, rows, options)
        )

    def count(
        model: ScoreModel, fits: list[GroupFit], tests: float = EFFECTIVE_TESTS, order: int = 1
    ) -> int:
        best = best_by_bic(fits)
        sizes = np.linalg.norm(best.rows, axis=1) / model.predictors.scale[best.terms]
        return len(backward_filter(model, best.terms, order * sizes, 0.05 / tests))

    def by_markers(fit: GroupFit) -> float:
        left = model.response - fit.rows.T @ model.predictors.of_terms(fit.terms)
        return log_determinant(left) + len(fit.terms) * float(np.log(len(y)))

    model, fits = grid(y)
    return {
        "As we read the paper": count(model, fits),
        "Expression with its sign reversed": count(*grid(-y)),
        "Markers standardised": count(*grid(y, per_allele=False)),
        "Slices in place of the spline": count(*grid(y, basis="slice")),
        "A filter at twice the level": count(model, fits, tests=EFFECTIVE_TESTS / 2),
        "BIC counts one degree of freedom a marker": count(model, [min(fits, key=by_markers)]),
        "The filter starts from the largest effect": count(model, fits, order=-1),
    }


def _counts_of(expression: Floats, x: Floats) -> pd.DataFrame:
    design = gene_of(expression[0], x, ploidy=1).design
    return pd.DataFrame(_mgap_counts(y, design) for y in expression)


def mgap_readings(workspace: Workspace) -> None:
    genes = workspace.path("yeast", "genes.txt").read_text().split()
    expression = _yeast(workspace, "expression")[genes]
    expression = expression.sample(min(MGAP_GENES, len(genes)), axis=1, random_state=1)
    x = _yeast(workspace, "genotypes").loc[expression.index].to_numpy(float) - 1
    parts = np.array_split(expression.to_numpy(float).T, min(joblib.cpu_count(), len(genes)))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        counts = pd.concat(joblib.Parallel(-1)(joblib.delayed(_counts_of)(y, x) for y in parts))
    found = {"Published": PUBLISHED_MGAP} | {
        name: (round(PUBLISHED_GENES * each.mean(), -1), (each > 0).mean(), (each >= 3).mean())
        for name, each in counts.items()
    }
    rows = [
        {
            "Reading": name,
            "Associations": n,
            "Genes with any": f"{some:.0%}",
            "With three or more": f"{many:.0%}",
        }
        for name, (n, some, many) in found.items()
    ]
    note = f"{len(counts):,} random genes, scaled to the paper's {PUBLISHED_GENES:,}."
    workspace.table("yeast-mgap-readings", rows, note)
