"""The options that decide a run's results. The command line and config files are built on them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from hetqtl.catalog import CATALOG, METHOD_OPTIONS, Entry
from hetqtl.errors import InputError

MODEL, TUNING, MARKERS, CIS = "Model", "Tuning and tests", "Preparation", "Cis windows"
READING = "Reading the files (see 'hetqtl check')"
PENALTY = "Fixed penalties, in place of tuning (see 'hetqtl methods')"
SPECIFIC = "For some methods (see 'hetqtl methods')"
# A null that many genes share makes its error for all of them, so it gets at least this many.
FEWEST_SHARED_PERMUTATIONS = 2000
# With more markers than samples, a penalty of zero has no single solution.
SMALLEST_PENALTY = 1e-12
_POSITIVE = (SMALLEST_PENALTY, math.inf)
# The inputs that a reading option can be limited to, as in --missing markers:-1.
SCOPES = ("genes", "markers", "covariates", "gene-positions", "marker-positions")
TEXT_LISTS = ("missing", "not_missing", "id_column", "ignore_column", "categorical")
NEGATABLE = ("variance_covariates", "joint_start", "dominance", "cross_design")
# These have no meaning for a trait of which only the extremes were sampled.
OF_ALL_SAMPLES = ("variance_covariates", "interaction", "dominance")
# What a list of markers calls its two alleles.
LISTED_ALLELES = ("ALT", "REF", "A1", "A2")
# The nine quantiles of Zou and Yuan (2008) and of Bradic et al. (2011).
DECILES = tuple(k / 10 for k in range(1, 10))


def option(default: Any, group: str, kind: Any, text: str, **rules: Any) -> Any:
    """A field with its help. `kind` is a type or the allowed words; `rules` may hold `bounds`."""
    return field(default=default, metadata={"group": group, "kind": kind, "help": text, **rules})


def flag(name: str) -> str:
    """The command line's spelling of a field's name."""
    return "--" + name.replace("_", "-")


def check_values(settings: Any) -> None:
    """Refuse a value of a settings object that is of the wrong kind or out of bounds."""
    for spec in fields(settings):
        value, kind = getattr(settings, spec.name), spec.metadata["kind"]
        if value is None and spec.default is None:
            continue
        if isinstance(kind, tuple) and value not in kind:
            raise InputError(f"{flag(spec.name)} is {value!r}; choose from {', '.join(kind)}.")
        if kind is bool and not isinstance(value, bool):
            raise InputError(f"{flag(spec.name)} is {value!r}; it must be true or false.")
        if kind in (int, float):
            low, high = spec.metadata.get("bounds", (-math.inf, math.inf))
            numeric = hasattr(value, "__index__" if kind is int else "__float__")
            if isinstance(value, bool) or not numeric or not low <= value <= high:
                noun = "a whole number" if kind is int else "a number"
                span = f" from {low} to {high}" if high < math.inf else f" of at least {low}"
                span = span if low > -math.inf else ""
                raise InputError(f"{flag(spec.name)} is {value!r}; it must be {noun}{span}.")
            object.__setattr__(settings, spec.name, kind(value))


# fmt: off
@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """Those that a method sees."""

    method: str = option(
        "hhr", MODEL, tuple(CATALOG),
        "The method, which brings its own gene test and proposes the loci")
    tune: str | None = option(
        None, TUNING, ("calibrated", "aic", "bic", "cv", "gcv", "fixed"),
        "The rule that selects terms; calibrated by default, where the method has it")
    seed: int = option(1, TUNING, int, "Seed of permutations and folds", bounds=(0, 2**63 - 1))
    lambda_mean: float | None = option(
        None, PENALTY, float, "The mean's penalty, as in genes.tsv", bounds=_POSITIVE)
    lambda_variance: float | None = option(
        None, PENALTY, float, "The variance's penalty, as in genes.tsv", bounds=_POSITIVE)
    l1_ratio: float | None = option(
        None, PENALTY, float, "The lasso's share of the elastic net's penalty", bounds=(1e-6, 1))
    tau: float | None = option(
        None, PENALTY, float, "The offset in an adaptive penalty", bounds=_POSITIVE)
    delta: float | None = option(
        None, PENALTY, float, "The strength of the iterative adaptive lasso", bounds=(0, math.inf))
    variance: str = option(
        "markers", SPECIFIC, ("markers", "outliers", "both"), "What may explain the variance")
    rounds: int = option(
        2, SPECIFIC, int, "Rounds of variance fit and reweighting", bounds=(1, 100))
    folds: int = option(5, SPECIFIC, int, "Folds of cross-validation", bounds=(2, 1000))
    penalty: str = option(
        "scad", SPECIFIC, ("scad", "adaptive", "lasso"), "Weights of the L1 penalty")
    quantiles: tuple[float, ...] = option(
        DECILES, SPECIFIC, list[float], "Quantiles of the composite loss, separated by commas")
    one_step: bool = option(
        False, SPECIFIC, bool, "Finish with one step under the unconstrained loss weights")
    basis: str = option(
        "spline", SPECIFIC, ("spline", "slice", "polynomial", "slice-covariance"),
        "The transformations of expression")
    basis_size: int = option(3, SPECIFIC, int, "The number of transformations", bounds=(1, 10))
    start: str = option("pls", SPECIFIC, ("pls", "ridge"), "The initial estimate")
    decorrelate: str = option(
        "plug-in", SPECIFIC, ("plug-in", "cv"), "How the decorrelating penalty is chosen")

    @property
    def entry(self) -> Entry:
        return CATALOG[self.method]

    @property
    def rule(self) -> str:
        """The tuning rule in force."""
        is_fixed = any(getattr(self, name) is not None for name in self.entry.penalties)
        return self.tune or ("fixed" if is_fixed else self.entry.rules[0])

    @property
    def papers_rule(self) -> str:
        """The rule in force if it searches a path, and otherwise one of the method's that does."""
        if self.rule not in ("calibrated", "fixed"):
            return self.rule
        return "bic" if "bic" in self.entry.rules else self.entry.rules[-1]


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Those by which the files are read, and the markers are filtered, coded and placed."""

    missing: Sequence[str] = option(
        (), READING, list[str], "A further code for missing, as -999 or markers:-1; repeatable",
        metavar="CODE")
    cross_design: bool | None = option(
        None, READING, bool, "Take a cross's sex, direction and IDs from its files, as by default",
        negatable=True)
    not_missing: Sequence[str] = option(
        (), READING, list[str], "A value that only looks like such a code; repeatable",
        metavar="CODE")
    genotype_codes: str | None = option(
        None, READING, str,
        "The calls by copies of the counted allele, as B,H,D; or continuous; or the allele of "
        "--marker-positions that the numbers count: ALT, REF, A1 or A2", metavar="LIST")
    id_column: Sequence[str] = option(
        (), READING, list[str], "The heading or number of a table's column of IDs; repeatable",
        metavar="NAME")
    ignore_column: Sequence[str] = option(
        (), READING, list[str], "The heading of a column to leave out; repeatable",
        metavar="NAME")
    categorical: Sequence[str] = option(
        (), READING, list[str], "A covariate whose numbers are categories; repeatable",
        metavar="NAME")
    map_unit: str | None = option(
        None, READING, ("bp", "cM", "Mb"), "The unit of the markers' positions")
    autosomes: int | None = option(
        None, READING, int, "The species' number of autosomes, after which PLINK numbers X",
        bounds=(1, 95))
    coding: str = option(
        "additive", MODEL, ("additive", "genotypic"),
        "One dosage a marker, or two indicators against the major homozygote")
    impute: str = option("mean", MARKERS, ("mean", "knn", "major"), "How missing calls are filled")
    maf: float = option(
        0.0, MARKERS, float, "Drop markers with a lower minor allele frequency, or MAF",
        bounds=(0, 0.5))
    max_missing: float = option(
        1.0, MARKERS, float, "Drop markers with a larger share of missing calls", bounds=(0, 1))
    merge_adjacent: int | None = option(
        None, MARKERS, int, "Merge neighbouring markers that differ in at most K samples",
        bounds=(0, math.inf), metavar="K")
    cis_window: float | None = option(
        None, CIS, float, "Map in cis: use markers this near the TSS, in bp or the map's unit",
        bounds=(0, 10**12), metavar="BP")
    exclude_cis: float | None = option(
        None, CIS, float, "Map in trans: leave out the markers this near the gene",
        bounds=(0, 10**12), metavar="BP")
    cis_anchor: str = option(
        "start", CIS, ("start", "body"), "Measure from the gene's TSS or its whole body")

    @property
    def counted_allele(self) -> str:
        """The allele of --marker-positions that --genotype-codes names, if it does."""
        return self.genotype_codes if self.genotype_codes in LISTED_ALLELES else ""

    @property
    def needs_positions(self) -> str:
        """The option that does, if one is given."""
        given = (name for name in ("cis_window", "exclude_cis") if getattr(self, name) is not None)
        return next(map(flag, given), "")


@dataclass(frozen=True, kw_only=True)
class Options(InputOptions, MethodOptions):
    """How each gene is analysed. Names are those of `hetqtl fit`, with `_` for `-`."""

    variance_covariates: bool | None = option(
        None, MODEL, bool, "Let the variance depend on the covariates, as it does by default",
        negatable=True)
    transform: str = option(
        "none", MODEL, ("none", "log", "rank-normal", "counts"),
        "Transform each gene's expression; counts gives log CPM with TMM factors")
    min_count: int | None = option(
        None, MODEL, int, "Reads from which a sample expresses a gene; by default 6, or fewer in "
        "shallow libraries", bounds=(0, 10**9))
    hidden_factors: int | str | None = option(
        None, MODEL, int | str, "Adjust for this many expression PCs, in place of PEER factors",
        metavar="K|auto")
    interaction: str | None = option(
        None, MODEL, str, "Test for interaction (GxE) with this covariate, or a file of one",
        metavar="NAME")
    dominance: bool | None = option(
        None, MODEL, bool, "Allow for dominance in the mean, as by default in an intercross",
        negatable=True)
    fdr: str = option(
        "bh", TUNING, ("bh", "storey"), "Make q-values as Benjamini and Hochberg or as Storey does")
    gene_test: str | None = option(
        None, TUNING, ("average", "max"),
        "Judge a gene by its markers' average, weighted by distance (the default), or by the best")
    alpha: float = option(
        0.05, TUNING, float, "Chance of selecting anything from noise, per gene and component",
        bounds=(1e-12, 0.5))
    permutations: int = option(
        8000, TUNING, int, "Most permutations for one gene's test", bounds=(250, 10**7))
    shared_permutations: int | None = option(
        None, TUNING, int, "Most of those in a shared window or a streamed scan (default 2000)",
        bounds=(250, 10**7))
    shuffle: int | None = option(
        None, TUNING, int, "Negative control: permute the genotypes with this seed",
        bounds=(0, 2**63 - 1), metavar="SEED")
    decoy: int | None = option(
        None, TUNING, int, "Negative control: give each gene a far-away window, with this seed",
        bounds=(0, 2**63 - 1), metavar="SEED")
    screen: int | None = option(
        None, MARKERS, int, "Fit only each gene's K markers with the largest F statistic",
        bounds=(1, math.inf), metavar="K")
    joint_start: bool | None = option(
        None, SPECIFIC, bool, "Let a joint fit of mean and variance propose loci, as by default",
        negatable=True)
    effective_tests: float | None = option(
        None, SPECIFIC, float, "Divisor of alpha in the backward filter; estimated by default",
        bounds=(1, math.inf))
    eps_lower: float | None = option(None, SPECIFIC, float, "Sampled at or below this value")
    eps_upper: float | None = option(None, SPECIFIC, float, "Sampled at or above this value")
    pairs: bool = option(
        False, TUNING, bool, "Write the table tests, with a row for each gene and marker")
    max_p: float | None = option(
        None, TUNING, float, "Write only the rows of tests with any p-value at or under this",
        bounds=(0, 1), metavar="P")
# fmt: on

    def __post_init__(self) -> None:
        check_values(self)
        object.__setattr__(self, "quantiles", _checked_quantiles(self.quantiles))
        object.__setattr__(self, "hidden_factors", _checked_factors(self.hidden_factors))
        for name in TEXT_LISTS:
            object.__setattr__(self, name, _as_texts(getattr(self, name)))
        if (codes := self.genotype_codes) is not None:
            object.__setattr__(self, "genotype_codes", _checked_codes(codes))
        if self.interaction is not None:
            object.__setattr__(self, "interaction", str(self.interaction))
        for name in ("cis_window", "exclude_cis"):
            if (reach := getattr(self, name)) is not None and reach.is_integer():
                object.__setattr__(self, name, int(reach))
        rules = self.entry.rules + ("fixed",) * bool(self.entry.penalties)
        if self.rule not in rules:
            raise InputError(
                f"--method {self.method} has no --tune {self.tune}; choose from {', '.join(rules)}."
            )
        self.refuse_unused(f.name for f in fields(self) if getattr(self, f.name) != f.default)
        if self.rule == "fixed":
            self._check_penalties()
        lower, upper = self.eps_lower, self.eps_upper
        if lower is not None and upper is not None and lower > upper:
            raise InputError(f"--eps-lower ({lower}) is above --eps-upper ({upper}); swap them.")
        if self.cis_window is not None and self.cis_window <= (self.exclude_cis or -1):
            raise InputError(
                f"--exclude-cis {self.exclude_cis} leaves nothing of --cis-window "
                f"{self.cis_window}. For a trans scan, leave out --cis-window."
            )
        if self.decoy is not None and self.shuffle is not None:
            raise InputError("--decoy and --shuffle are different controls; give one a run.")
        if self.decoy is not None and self.cis_window is None:
            raise InputError(
                "--decoy needs --cis-window: without one, no marker is far from a gene's own."
            )

    def _check_penalties(self) -> None:
        if absent := [flag(name) for name in self.entry.penalties if getattr(self, name) is None]:
            raise InputError(
                f"At fixed penalties, --method {self.method} also needs {' and '.join(absent)}."
            )

    @property
    def samples_extremes(self) -> bool:
        return self.entry.samples_extremes

    @property
    def covariates_in_variance(self) -> bool:
        """Whether any covariates that there are may explain the noise."""
        return self.variance_covariates is not False and not self.samples_extremes

    @property
    def starts_jointly(self) -> bool:
        """Whether a joint fit of the mean and the variance proposes terms."""
        return self.joint_start is not False and not self.unused_because("joint_start")

    @property
    def averages(self) -> bool:
        """Whether the average gene test is in force."""
        return self.gene_test != "max"

    @property
    def most_shared_permutations(self) -> int:
        """One gene's wish for more is paid over its whole window, so by default they get fewer."""
        usual = max(self.permutations // 4, FEWEST_SHARED_PERMUTATIONS)
        return min(self.permutations, self.shared_permutations or usual)

    @property
    def needs_all_markers_because(self) -> str:
        """What keeps a genome-wide scan from streaming its markers; empty if nothing does."""
        reasons = {
            f"--method {self.method}": not self.entry.streams,
            f"--tune {self.rule}": self.rule != "calibrated",
            "--screen": self.screen is not None,
            "--interaction": self.interaction is not None,
            "--impute knn": self.impute == "knn",
            "--merge-adjacent": self.merge_adjacent is not None,
        }
        return next((reason for reason, holds in reasons.items() if holds), "")

    @property
    def filters_backward(self) -> bool:
        """Whether the backward filter of Sun and Li (2012) follows the fit."""
        asked_for = self.rule == "fixed" and self.effective_tests is not None
        return (self.rule == "bic" or asked_for) and self.entry.filtered

    def unused_because(self, name: str) -> str:
        """Why an option would have no effect; empty if it would have one."""
        needs_rule = {
            "alpha": self.rule == "calibrated" or self.filters_backward,
            "effective_tests": self.filters_backward,
            "folds": self.rule == "cv" or (self.rule == "fixed" and self.papers_rule == "cv"),
            "joint_start": self.rule == "calibrated",
        } | dict.fromkeys(self.entry.penalties, self.rule == "fixed")
        reason = f"--method {self.method} does not use {flag(name)}"
        own = (*self.entry.options, *self.entry.penalties)
        needs_all_samples = name in OF_ALL_SAMPLES and self.samples_extremes
        if name == "min_count" and self.transform != "counts":
            return "--min-count is for --transform counts"
        if name == "dominance" and self.coding == "genotypic":
            return "--coding genotypic has dominance already, and so does not use --dominance"
        if (name in METHOD_OPTIONS and name not in own) or needs_all_samples:
            return reason
        if name == "max_p" and not (self.pairs or self.entry.tests_markers):
            return "--max-p is for the tests of --pairs or --method marginal"
        return "" if needs_rule.get(name, True) else f"{reason} under --tune {self.rule}"

    def refuse_unused(self, given: Iterable[str]) -> None:
        for name in given:
            switched_off = name in NEGATABLE and not getattr(self, name)
            if not switched_off and (reason := self.unused_because(name)):
                raise InputError(f"{reason}; leave it out.")


def _checked_quantiles(given: Any) -> tuple[float, ...]:
    try:
        values = sorted(map(float, given.split(",") if isinstance(given, str) else given))
    except (TypeError, ValueError):
        values = []
    if not values or len(set(values)) < len(values) or not all(0 < q < 1 for q in values):
        raise InputError(
            f"--quantiles is {given!r}; give distinct numbers between 0 and 1, as in 0.25,0.5,0.75."
        )
    return tuple(values)


def _checked_factors(given: Any) -> int | str | None:
    if given is None or given == "auto":
        return given and "auto"
    if not (str(given).isascii() and str(given).isdecimal()):
        raise InputError(f"--hidden-factors is {given!r}; it must be a whole number, or auto.")
    return int(given) or None


def _as_texts(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(dict.fromkeys(map(str, given if several else [given])))


def _checked_codes(given: Any) -> str:
    listed = given.split(",") if isinstance(given, str) else given
    codes = [str(code).strip() for code in listed] if isinstance(listed, Iterable) else []
    named = [code for code in codes if code]
    if len(codes) == 1 and codes[0].upper() in LISTED_ALLELES:
        return codes[0].upper()
    if codes != ["continuous"] and (len(named) < 2 or len(set(named)) < len(named)):
        raise InputError(
            f"--genotype-codes is {given!r}; list distinct calls for 0, 1 and 2 copies, as in "
            f"B,H,D or 1,2,3, or write continuous, or one of {', '.join(LISTED_ALLELES)}."
        )
    return ",".join(codes)
