"""Fill missing calls, in place. Markers are rows, in genome order."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Texts

# A gap is filled from this many markers. More would average out noise, but bring in weaker ones.
NEIGHBOURS = 10
# Markers further along than this are rarely in stronger linkage than the nearer ones.
FLANK = 250


def impute(values: Floats, how: str, chrom: Texts, ploidy: int) -> None:
    """Fill each NaN in `values` (markers, samples), in place. `chrom` is (markers,).

    `how` is "mean" for the marker's mean, "major" for its major homozygote (the median if `ploidy`
    is zero), or "knn" for a prediction from correlated markers nearby on its chromosome.
    """
    missing = np.isnan(values)
    markers, samples = np.divmod(np.flatnonzero(missing), values.shape[1])
    if not len(markers):
        return
    values[markers, samples], gaps = 0.0, np.bincount(markers, minlength=len(values))
    means, incomplete = values.sum(axis=1) / (values.shape[1] - gaps), gaps.nonzero()[0].tolist()
    values[markers, samples] = means[markers]
    if how == "major":
        for j in incomplete:
            major = ploidy * (means[j] > ploidy / 2)
            values[j, missing[j]] = major if ploidy else np.median(values[j, ~missing[j]])
    elif how == "knn":
        spreads = values.std(axis=1)
        scaled = (values - means[:, None]) / spreads[:, None]
        for j in incomplete:
            near = np.arange(max(0, j - FLANK), min(len(values), j + FLANK + 1))
            near = near[(chrom[near] == chrom[j]) & (near != j)]
            guess = _from_neighbours(scaled[j], scaled[near], missing[j], missing[near])
            filled, observed = means[j] + spreads[j] * guess, values[j, ~missing[j]]
            if ploidy and (observed == np.round(observed)).all():
                calls = np.unique(observed)
                filled = calls[np.abs(filled[:, None] - calls).argmin(axis=1)]
            values[j, missing[j]] = np.clip(filled, observed.min(), observed.max())


def _from_neighbours(target: Floats, others: Floats, wanted: Flags, unknown: Flags) -> Floats:
    """Each gap's regression predictions from its ten most correlated called markers, averaged."""
    known = ~wanted
    norms = np.linalg.norm(others[:, known], axis=1) * np.linalg.norm(target)
    correlation = others[:, known] @ target[known] / np.maximum(norms, 1e-300)
    closest = np.argsort(-np.round(np.abs(correlation), 12), kind="stable")
    usable = ~unknown[closest][:, wanted]
    usable &= usable.cumsum(axis=0) <= NEIGHBOURS
    correlation = correlation[closest, None]
    weights = usable / (1.01 - correlation**2) ** 2
    predictions = correlation * others[closest][:, wanted]
    return (weights * predictions).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
