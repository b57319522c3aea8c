"""The registry of methods. It imports no numerics, so `--help` can read it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """What the command line knows of a method. Its subclass says what the method can do."""

    code: str  # "module:object" under hetqtl.methods
    rules: tuple[str, ...]  # values of --tune, the default first
    options: tuple[str, ...]  # the method-specific options that it takes
    cost: float  # of a gene under the paper's rule, in units of the two permutation tests
    about: str
    use_when: str
    penalties: tuple[str, ...] = ("lambda_mean",)  # the options that together replace its tuning

    @property
    def selects(self) -> bool:
        """Whether its terms are loci."""
        return not isinstance(self, KeepsEveryMarker)

    @property
    def selects_variance(self) -> bool:
        """Whether it can select variance loci. Every method's genes get the variance test."""
        return isinstance(self, MeanAndVariance | SingleMarkers)


class LeastSquares(Entry):
    """It stays valid on whitened data, and so can allow for relatives and unequal noise."""


class MeanAndVariance(LeastSquares):
    """It fits a model of the variance too."""


class SingleMarkers(LeastSquares):
    """It scans the markers one at a time, for the mean and for the variance."""


class KeepsEveryMarker(LeastSquares):
    """It selects nothing, so its terms are not loci."""


class Filtered(Entry):
    """Under BIC, the backward filter of Sun and Li (2012) follows its fit."""


class FilteredLeastSquares(Filtered, LeastSquares):
    """It is fitted by least squares, and then filtered."""


class ExtremeSampling(Entry):
    """It is for traits that were sampled beyond thresholds."""


_INFORMATION = ("calibrated", "aic", "bic")
_ANY_RULE = (*_INFORMATION, "cv")
_BIC = ("calibrated", "bic")
_CV = ("calibrated", "cv")
_BOTH = ("lambda_mean", "lambda_variance")
_COMPOSITE = ("folds", "penalty")
_FILTER = ("effective_tests",)
_SPLINE = (*_FILTER, "basis", "basis_size")
_SAMPLING = ("eps_lower", "eps_upper", "max_p")

# The costs are rough timings on yeast; they serve only the estimate of a run's length.
# fmt: off
CATALOG = {
    "hhr": MeanAndVariance(
        "hhr.method:HHR", _INFORMATION, ("variance", "joint_start"), 30,
        "Lasso on the mean and on the log variance (Daye et al. 2012)",
        "you want mean and variance loci together; the default", _BOTH),
    "hippo": MeanAndVariance(
        "hippo.method:HIPPO", _INFORMATION, ("variance", "joint_start", "rounds"), 10,
        "SCAD on the mean and on the log variance, in stages (Kolar and Sharpnack 2012)",
        "as hhr, with less shrinkage of large effects", _BOTH),
    "ridge": KeepsEveryMarker(
        "baselines.ridge:RIDGE", ("gcv",), (), 5,
        "Ridge regression; selects nothing",
        "you predict a trait with many small effects"),
    "lasso": LeastSquares(
        "baselines.least_squares:LASSO", _ANY_RULE, ("folds",), 10,
        "The lasso", "loci for the mean alone; under cv or fixed, glmnet's model"),
    "scad": LeastSquares(
        "baselines.least_squares:SCAD", _ANY_RULE, ("folds",), 15,
        "Least squares with the SCAD penalty", "a few large effects, near-normal noise"),
    "enet": FilteredLeastSquares(
        "baselines.least_squares:ENET", _ANY_RULE, ("folds", *_FILTER), 60,
        "The elastic net, both parameters tuned", "linked markers should enter together",
        ("lambda_mean", "l1_ratio")),
    "lad-lasso": Entry(
        "baselines.lad_lasso:LAD_LASSO", _ANY_RULE, ("folds",), 40,
        "Median regression with an adaptive lasso (Wang et al. 2007)", "expression has outliers"),
    "l1": Entry(
        "composite.method:L1", _CV, _COMPOSITE, 40,
        "Median regression from a lasso start (Bradic et al. 2011)", "very heavy tails"),
    "l1l2": Entry(
        "composite.method:L1L2", _CV, (*_COMPOSITE, "one_step"), 80,
        "Absolute and squared loss, optimally weighted (Bradic et al. 2011)",
        "tails between normal and very heavy"),
    "ecqr": Entry(
        "composite.method:ECQR", _CV, (*_COMPOSITE, "quantiles"), 100,
        "Equally weighted composite quantile regression (Zou and Yuan 2008)",
        "non-normal noise, too few samples to learn weights"),
    "wcqr": Entry(
        "composite.method:WCQR", _CV, (*_COMPOSITE, "quantiles", "one_step"), 80,
        "Optimally weighted composite quantile regression (Bradic et al. 2011)",
        "skewed, heavy-tailed or bimodal noise"),
    "mgap": Filtered(
        "mgap.method:MGAP", _BIC, _SPLINE, 15,
        "Group adaptive penalty on transformations of expression (Sun and Li 2012)",
        "you suspect epistasis or thresholds", ("lambda_mean", "tau")),
    "ial": FilteredLeastSquares(
        "mgap.method:IAL", _BIC, _FILTER, 8,
        "The iterative adaptive lasso (Sun et al. 2010)", "additive loci in a cross",
        ("delta", "tau")),
    "mal": Filtered(
        "mgap.global_start:MAL", _BIC, (*_SPLINE, "start"), 20,
        "Multivariate adaptive lasso from a ridge or PLS start (Sun and Li 2012)",
        "comparing with mgap"),
    "garrote": Filtered(
        "mgap.global_start:GARROTE", _BIC, (*_SPLINE, "start"), 5,
        "Garrote on one direction of a ridge or PLS start (Sun and Li 2012)",
        "comparing with mgap"),
    "eps-lasso": ExtremeSampling(
        "eps.method:EPS_LASSO", ("bic",), (*_SAMPLING, "decorrelate"), 100,
        "Truncated-normal lasso, with a decorrelated test per predictor (Xu et al. 2018)",
        "only the extremes of the trait were sampled"),
    "eps-lm": ExtremeSampling(
        "eps.method:EPS_LM", ("calibrated",), _SAMPLING, 2,
        "Truncated-normal test of one predictor at a time",
        "extreme sampling, with unlinked predictors", ()),
    "marginal": SingleMarkers(
        "baselines.marginal:MARGINAL", ("calibrated",), ("max_p",), 1,
        "Single-marker scan of the mean and the variance",
        "you want tensorQTL's or MatrixEQTL's table", ()),
}
# fmt: on

METHOD_OPTIONS = frozenset(
    name for entry in CATALOG.values() for name in (*entry.options, *entry.penalties)
)
# The others keep or test every marker, or have a gene test of their own.
STREAMING_METHODS = frozenset(CATALOG) - {
    "ridge", "marginal", "eps-lasso", "eps-lm", "mgap", "mal", "garrote"
}  # fmt: skip
