"""How many genes each gene test finds in real data, and whether the extra ones are true."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import WORKSPACE, YEAST, fit, scratch
from benchmarks.qtltools import CIS, COVARIATES, PHENOTYPES
from hetqtl import Run
from studies.simulations.calibration import uniformity

HUMAN = [*CIS, "--covariates", COVARIATES]
FACTORS = {"None": [], "`auto`": ["--hidden-factors", "auto"]}
CONTROL_SEEDS, SPLITS = (1, 2, 3), 3


def passing(run: Run, component: str = "mean") -> set[str]:
    return set(run.genes["gene"][run.genes[f"q_{component}"] < 0.05])


def counts() -> None:
    positions = ["--gene-positions", WORKSPACE.data / "yeast/genes.tsv"]
    positions += ["--marker-positions", WORKSPACE.data / "yeast/markers.tsv"]
    rows = []
    for name, options in (
        ("GEUVADIS", HUMAN),
        ("GEUVADIS, `--hidden-factors auto`", HUMAN + FACTORS["`auto`"]),
        ("Yeast, with positions", YEAST + positions),
        ("Yeast, without them", YEAST),
    ):
        runs = [fit(test, *options, "--gene-test", test)[0] for test in ("average", "max")]
        row: dict[str, object] = {"Data": name, "Factors": runs[0].info["n_hidden_factors"]}
        for component in ("mean", "variance"):
            average, largest = (passing(run, component) for run in runs)
            row[f"{component.title()}: `average`, `max`"] = f"{len(average):,}, {len(largest):,}"
        rows.append(row | {"Mean: `max` alone": len(passing(runs[1]) - passing(runs[0]))})
    WORKSPACE.table("discovery-counts", rows)


def controls() -> None:
    rows = []
    for control in ("--shuffle", "--decoy"):
        for name, factors in FACTORS.items():
            runs = [fit("control", *HUMAN, *factors, control, s)[0].genes for s in CONTROL_SEEDS]
            genes = pd.concat(runs)
            rows.append(
                {"Control": f"`{control}`", "Factors": name}
                | {f"`{p}`": uniformity(genes[p]) for p in ("p_mean", "p_variance")}
                | {"Mean genes at 5% FDR": (genes["q_mean"] < 0.05).sum()}
            )
    WORKSPACE.table("discovery-controls", rows, f"{len(genes):,} tests a row, from three seeds.")


def _in_other_half(found: Run, genes: set[str], samples: object) -> pd.DataFrame:
    """Each gene's best marker, with its z in the other half: positive if the sign is the same."""
    loci = found.coefficients.query("component == 'mean' and gene in @genes")
    leads = loci.sort_values("neg_log10_p").groupby("gene").tail(1)
    chosen = [word for gene in sorted(genes) for word in ("--gene", gene)]
    tests = fit("other", *HUMAN, "--samples", samples, "--method", "marginal", *chosen)[0].tests
    both = leads.merge(tests, on=["gene", "term", "effect_allele"], suffixes=("_first", ""))
    return both.assign(z=np.sign(both["estimate_first"]) * both["estimate"] / both["se"])


def replication() -> None:
    samples = pd.read_csv(PHENOTYPES, sep="\t", nrows=0).columns[4:].to_numpy()
    halves, results = [scratch("first.txt"), scratch("second.txt")], []
    for split in range(SPLITS):
        order = np.random.default_rng(split).permutation(samples)
        for file, half in zip(halves, np.array_split(order, 2), strict=True):
            file.write_text("\n".join(half))
        for own, other in (halves, halves[::-1]):
            average, largest = (
                fit(test, *HUMAN, "--samples", own, "--gene-test", test)[0]
                for test in ("average", "max")
            )
            seen = _in_other_half(average, passing(average), other)
            results.append(seen.assign(by_both=seen["gene"].isin(passing(largest))))
    rows = [
        {
            "Found by": "Both tests" if by_both else "`average` alone",
            "Findings": len(group),
            "Distinct genes": group["gene"].nunique(),
            "Same sign": f"{(group['z'] > 0).mean():.0%}",
            "And one-sided p under 0.05": f"{(stats.norm.sf(group['z']) < 0.05).mean():.0%}",
        }
        for by_both, group in pd.concat(results).groupby("by_both")
    ]
    WORKSPACE.table("discovery-replication", rows, "By chance the shares would be 50% and 5%.")


if __name__ == "__main__":
    for step in (counts, controls, replication):
        step()
