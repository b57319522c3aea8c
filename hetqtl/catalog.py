"""The registry of methods. It imports no numerics, so `--help` can read it."""

from dataclasses import KW_ONLY, dataclass


@dataclass(frozen=True)
class Entry:
    """All that is declared of a method. An ability names the part of `Method` that it needs."""

    code: str  # "module:object" under hetqtl.methods
    rules: tuple[str, ...]  # values of --tune, the default first
    options: tuple[str, ...]  # the method-specific options that it takes
    cost: float  # of a gene under the paper's rule, in units of the two permutation tests
    about: str
    use_when: str
    penalties: tuple[str, ...] = ("lambda_mean",)  # the options that together replace its tuning
    _: KW_ONLY
    least_squares: bool = False  # valid on whitened data, so it allows for relatives and weights
    selects: bool = True  # its terms are loci
    lasso_path: bool = False  # the lasso proposes its mean loci, in place of `propose`
    models_variance: bool = False  # it alternates with `propose_variance`
    multi_response: bool = False  # it regresses several `responses` on the markers at once
    own_loss: bool = False  # its `scores` test the markers, and `refit` estimates their effects
    filtered: bool = False  # under BIC, the backward filter of Sun and Li (2012) follows its fit
    reports_scans: bool = False  # its result is the single-marker scans, and their best markers
    samples_extremes: bool = False  # for a trait sampled beyond thresholds; it has its own `test`
    costly_tests: bool = False  # which are spread over the workers, a range of terms at a time

    @property
    def selects_variance(self) -> bool:
        """Whether it can select variance loci. Every method's genes get the variance test."""
        return self.models_variance or self.reports_scans

    @property
    def tests_markers(self) -> bool:
        """Whether it writes a test of each marker even without --pairs."""
        return self.reports_scans or self.samples_extremes

    @property
    def streams(self) -> bool:
        """The others keep or test every marker, or have a gene test of their own."""
        return self.selects and not (self.tests_markers or self.multi_response)


_INFORMATION = ("calibrated", "aic", "bic")
_ANY_RULE = (*_INFORMATION, "cv")
_BIC = ("calibrated", "bic")
_CV = ("calibrated", "cv")
_BOTH = ("lambda_mean", "lambda_variance")
_COMPOSITE = ("folds", "penalty")
_FILTER = ("effective_tests",)
_SPLINE = (*_FILTER, "basis", "basis_size")
_SAMPLING = ("eps_lower", "eps_upper")

# The costs are rough timings on yeast; they serve only the estimate of a run's length.
# fmt: off
CATALOG = {
    "hhr": Entry(
        "hhr.method:HHR", _INFORMATION, ("variance", "joint_start"), 30,
        "Lasso on the mean and on the log variance (Daye et al. 2012)",
        "you want eQTLs and vQTLs together; the default", _BOTH,
        least_squares=True, lasso_path=True, models_variance=True),
    "hippo": Entry(
        "hippo.method:HIPPO", _INFORMATION, ("variance", "joint_start", "rounds"), 10,
        "SCAD on the mean and on the log variance, in stages (Kolar and Sharpnack 2012)",
        "as hhr, with less shrinkage of large effects", _BOTH,
        least_squares=True, models_variance=True),
    "ridge": Entry(
        "baselines.ridge:RIDGE", ("gcv",), (), 5,
        "Ridge regression; selects nothing",
        "you predict a trait with many small effects", least_squares=True, selects=False),
    "lasso": Entry(
        "baselines.least_squares:LASSO", _ANY_RULE, ("folds",), 10,
        "The lasso", "loci for the mean alone; under cv or fixed, glmnet's model",
        least_squares=True, lasso_path=True),
    "scad": Entry(
        "baselines.least_squares:SCAD", _ANY_RULE, ("folds",), 15,
        "Least squares with the SCAD penalty", "a few large effects, near-normal noise",
        least_squares=True),
    "enet": Entry(
        "baselines.least_squares:ENET", _ANY_RULE, ("folds", *_FILTER), 60,
        "The elastic net, both parameters tuned", "markers in LD should enter together",
        ("lambda_mean", "l1_ratio"), least_squares=True, filtered=True),
    "lad-lasso": Entry(
        "baselines.lad_lasso:LAD_LASSO", _ANY_RULE, ("folds",), 40,
        "Median regression with an adaptive lasso (Wang et al. 2007)", "expression has outliers",
        own_loss=True),
    "l1": Entry(
        "composite.method:L1", _CV, _COMPOSITE, 40,
        "Median regression from a lasso start (Bradic et al. 2011)", "very heavy tails",
        own_loss=True),
    "l1l2": Entry(
        "composite.method:L1L2", _CV, (*_COMPOSITE, "one_step"), 80,
        "Absolute and squared loss, optimally weighted (Bradic et al. 2011)",
        "tails between normal and very heavy", own_loss=True),
    "ecqr": Entry(
        "composite.method:ECQR", _CV, (*_COMPOSITE, "quantiles"), 100,
        "Equally weighted composite quantile regression (Zou and Yuan 2008)",
        "non-normal noise, too few samples to learn weights", own_loss=True),
    "wcqr": Entry(
        "composite.method:WCQR", _CV, (*_COMPOSITE, "quantiles", "one_step"), 80,
        "Optimally weighted composite quantile regression (Bradic et al. 2011)",
        "skewed, heavy-tailed or bimodal noise", own_loss=True),
    "mgap": Entry(
        "mgap.method:MGAP", _BIC, _SPLINE, 15,
        "Group adaptive penalty on transformations of expression (Sun and Li 2012)",
        "you suspect epistasis or thresholds", ("lambda_mean", "tau"),
        multi_response=True, filtered=True),
    "ial": Entry(
        "mgap.method:IAL", _BIC, _FILTER, 8,
        "The iterative adaptive lasso (Sun et al. 2010)", "additive loci in a cross",
        ("delta", "tau"), least_squares=True, filtered=True),
    "mal": Entry(
        "mgap.global_start:MAL", _BIC, (*_SPLINE, "start"), 20,
        "Multivariate adaptive lasso from a ridge or PLS start (Sun and Li 2012)",
        "comparing with mgap", multi_response=True, filtered=True),
    "garrote": Entry(
        "mgap.global_start:GARROTE", _BIC, (*_SPLINE, "start"), 5,
        "Garrote on one direction of a ridge or PLS start (Sun and Li 2012)",
        "comparing with mgap", multi_response=True, filtered=True),
    "eps-lasso": Entry(
        "eps.method:EPS_LASSO", ("bic",), (*_SAMPLING, "decorrelate"), 100,
        "Truncated-normal lasso, with a decorrelated test per predictor (Xu et al. 2018)",
        "only the extremes of the trait were sampled",
        samples_extremes=True, own_loss=True, costly_tests=True),
    "eps-lm": Entry(
        "eps.method:EPS_LM", ("calibrated",), _SAMPLING, 2,
        "Truncated-normal test of one predictor at a time",
        "extreme sampling, with uncorrelated predictors", (), samples_extremes=True, own_loss=True),
    "marginal": Entry(
        "method:MARGINAL", ("calibrated",), (), 1,
        "Single-marker scan of the mean and the variance",
        "you want tensorQTL's or MatrixEQTL's table", (), least_squares=True, reports_scans=True),
}
# fmt: on

METHOD_OPTIONS = frozenset(
    name for entry in CATALOG.values() for name in (*entry.options, *entry.penalties)
)
