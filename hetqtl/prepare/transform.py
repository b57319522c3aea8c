"""From a gene's values in the file to those that are analysed, or the reason to skip it."""

from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import SkipGene, counted
from hetqtl.prepare.counts import log_per_million
from hetqtl.prepare.ranks import normal_scores

# Below this, a permutation test has too few outcomes to reach any usual level.
FEWEST_SAMPLES = 8
# GTEx's rule on counts: a gene is mapped if this percentage of the samples express it.
EXPRESSING_PERCENT = 20


@dataclass(frozen=True)
class Transform:
    """The transformation of expression that --transform names as `kind`.

    Its methods take one gene's `values` (samples,) in all of the study's samples, NaN where
    missing.
    """

    kind: str
    library_sizes: Floats | None = None  # for counts: of the study's samples
    usual_size: float = np.nan  # and their mean in the whole file
    min_count: int = 0  # the reads from which a sample expresses a gene

    def unusable_because(self, values: Floats) -> str:
        """Why a gene must be skipped; empty if it need not be."""
        observed = values[~np.isnan(values)]
        if len(observed) < FEWEST_SAMPLES:
            return f"fewer than {FEWEST_SAMPLES} samples have a value"
        if self.kind == "counts" and (
            100 * np.sum(observed >= self.min_count) < EXPRESSING_PERCENT * len(observed)
        ):
            reads = counted(self.min_count, "read")
            return (
                f"the gene is barely expressed: it needs at least {reads} "
                f"in at least {EXPRESSING_PERCENT}% of the samples"
            )
        low, high = observed.min(), observed.max()
        if np.isinf(low) or np.isinf(high):
            return "expression has an infinite value"
        if low == high:
            return "expression is constant"
        if self.kind == "log" and low <= 0:
            return "--transform log needs values above zero; add a pseudocount first"
        return ""

    def analysed(self, values: Floats) -> Floats:
        """The transformed values, NaN where missing. Raises `SkipGene` for an unusable gene."""
        if reason := self.unusable_because(values):
            raise SkipGene(reason)
        if self.library_sizes is not None:
            return log_per_million(values, self.library_sizes, self.usual_size)
        if self.kind == "log":
            return np.log(values)
        result, observed = values.copy(), ~np.isnan(values)
        if self.kind == "rank-normal":
            result[observed] = normal_scores(values[observed])
        return result
