"""What a reader needs to know before trusting a run: samples, inflation and relatedness."""

import numpy as np
import pandas as pd
from scipy import special

from hetqtl.errors import counted
from hetqtl.io.results.schema import GENE_TESTS
from hetqtl.report.loci import FIELD_NAMES
from hetqtl.report.placed import PlacedRun
from hetqtl.run.info import RunInfo

FEWEST_FOR_INFLATION = 20  # genes; the median of fewer p-values says nothing


def control_kind(info: RunInfo) -> str:
    """Whether a run is a "shuffle" or a "decoy" control; empty if it is neither."""
    return next((k for k in ("shuffle", "decoy") if getattr(info.options, k) is not None), "")


def inflation(p: pd.Series) -> float:
    """The genomic control factor: the median p-value's chi-squared over that of one half."""
    if p.count() < FEWEST_FOR_INFLATION:
        return np.nan
    return float(special.chdtri(1, max(p.median(), 1e-300)) / special.chdtri(1, 0.5))


def checks(run: PlacedRun, control: PlacedRun | None) -> dict[str, str]:
    """A few sentences under each heading."""
    return {
        "Samples": _samples(run),
        "Genes": _genes(run.info.summary),
        "Genomic inflation": _inflation(run, control),
        "Relatedness": _relatedness(run),
    }


def _samples(run: PlacedRun) -> str:
    matched, lost = run.info.n_samples, run.info.dropped.get("samples", {})
    reasons = "; ".join(f"{number:,} {reason}" for reason, number in lost.items())
    text = f"{matched:,} matched. " + (f"Left out: {reasons}." if lost else "None was left out.")
    counts = run.genes["n_samples"][run.genes["status"] == "ok"]
    if len(counts) and counts.min() < matched:
        text += f" Missing expression leaves as few as {counts.min():,} for a gene."
    return f"{text} {run.info.samples_note}".strip()


def _genes(summary: dict[str, int]) -> str:
    text = "{ok:,} fitted, {skipped:,} skipped, {failed:,} failed.".format(**summary)
    stalled = counted(summary["not_converged"], "fit")
    return text + f" {stalled} did not converge." * bool(summary["not_converged"])


def _factors(run: PlacedRun) -> str:
    found = {name: inflation(run.genes[f"p_{name}"]) for name in GENE_TESTS}
    return ", ".join(
        f"{factor:.2f} for {FIELD_NAMES[name]}"
        for name, factor in found.items()
        if not np.isnan(factor)
    )


def _inflation(run: PlacedRun, control: PlacedRun | None) -> str:
    if not (factors := _factors(run)):
        return f"It is not measured on fewer than {FEWEST_FOR_INFLATION} genes."
    text = f"The genes' p-values have λ = {factors}."
    if control_kind(run.info):
        return f"{text} This run is a negative control, so λ should be near 1."
    text += (
        " True effects raise λ just as confounding does, and many genes have an eQTL, so a large"
        " λ is no fault by itself. It is a negative control's λ that should be near 1."
    )
    if control is None or not (theirs := _factors(control)):
        option = "--decoy 1 or --shuffle 1" if run.is_cis else "--shuffle 1"
        return (
            f"{text} To get one, fit again with {option} into another folder, and give that "
            "folder to hetqtl report as --shuffled."
        )
    if control_kind(control.info) == "decoy":
        return f"{text} Far-away windows, which share any confounding, have {theirs}."
    return f"{text} Shuffled genotypes, which test the method but not confounding, have {theirs}."


def _relatedness(run: PlacedRun) -> str:
    info, shares = run.info, run.genes["heritability"].dropna()
    if len(shares):
        source = "The donor of repeated samples"
        if info.inputs.get("kinship") is not None:
            source = "Kinship" + " from the markers" * (
                info.identity.fingerprints["kinship"] == "auto"
            )
        text = (
            f"{source} was in the model. It explains a median {shares.median():.0%} of the noise."
        )
    else:
        text = "The samples were taken as unrelated."
    if any("relatives" in warning for warning in info.warnings):
        return f"{text} The genotypes show relatives or structure beyond that; see the warning."
    return f"{text} The fit gave no warning of " + (
        "other relatives." if len(shares) else "relatives or structure."
    )
