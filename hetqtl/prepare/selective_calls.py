"""Notice genotypes that were called mostly in the samples with extreme traits.

Such a marker varies only where the trait varies most, which no permutation of the trait repeats.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import examples
from hetqtl.prepare.predictors import orthonormal_rows, residuals
from hetqtl.prepare.ranks import normal_scores
from hetqtl.prepare.study import Study
from hetqtl.prepare.transform import FEWEST_SAMPLES

# A marker with more of its calls than this cannot be inflated much.
MOSTLY_CALLED = 0.9
# How far the variance of a test statistic may exceed one. At this much, a test at 0.05 rejects
# about 0.08 of the time.
HARMFUL_EXCESS = 0.25
# The excess must be this many standard errors beyond the largest that chance gives among the genes,
# so that having many genes does not bring a false warning.
CLEAR_EXCESS = 3.0


def selective_genotyping(study: Study, markers: Indices) -> str:
    """A warning that names the genes affected, judged from these `markers`; "" if none is."""
    weights = _call_weights(study, markers)
    if weights is None:
        return ""
    clear = CLEAR_EXCESS + np.sqrt(2 * np.log(len(study.genes)))
    genes = [
        name
        for name, values in zip(study.genes, study.expression, strict=True)
        if _is_inflated(study, values, weights, clear)
    ]
    if not genes:
        return ""
    return (
        f"some markers were called mostly in the samples with extreme values of {examples(genes)}, "
        "as under selective genotyping, which makes p-values far too small. Add a covariate that "
        "says which samples were fully genotyped, or keep only those with --samples."
    )


def _call_weights(study: Study, markers: Indices) -> Floats | None:
    """How much each sample counts in the incomplete markers, with a mean of one."""
    totals, count = np.zeros(len(study.samples)), 0
    for start in range(0, len(markers), 500):
        called = ~np.isnan(study.reader.read(markers[start : start + 500], study.true_places))
        shares = called.mean(axis=1)
        incomplete = (shares > 0) & (shares <= MOSTLY_CALLED)
        totals += (called[incomplete] / shares[incomplete, None]).sum(axis=0)
        count += int(incomplete.sum())
    return totals / count if count else None


def _is_inflated(study: Study, values: Floats, weights: Floats, clear: float) -> bool:
    seen = np.isfinite(values)
    if seen.sum() < FEWEST_SAMPLES + len(study.covariates):
        return False
    basis = orthonormal_rows(study.covariates[:, seen])[0]
    squares = normal_scores(residuals(values[None, seen], basis)[0]) ** 2
    # What the covariates explain, the noise model allows for.
    allowed = basis if study.options.covariates_in_variance else basis[:1]
    uneven = residuals(weights[None, seen], allowed)[0]
    excess, error = np.mean(uneven * squares), np.sqrt(2 * np.mean(uneven**2) / seen.sum())
    return bool(excess > max(HARMFUL_EXCESS, clear * error))
