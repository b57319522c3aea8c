"""Fit one gene from arrays, and predict from the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hetqtl.api.labels import Labels, aligned, in_one_order, labels_of
from hetqtl.arrays import Floats
from hetqtl.errors import InputError, SkipGene, counted
from hetqtl.inference.association.mean_variance import tests_of
from hetqtl.inference.fitting.analysis import Analysis, analyse, penalty_path
from hetqtl.inference.fitting.prediction import Predictor
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.marker_tests import marker_tests
from hetqtl.inference.output.tables import gene_row, term_tables
from hetqtl.io.genotypes.codings import Census, coding_of
from hetqtl.io.genotypes.sites import Coding, Sites
from hetqtl.io.inputs.kinship import check_kinship
from hetqtl.io.results.schema import TABLES, Rows, row_count
from hetqtl.io.rules import Rules
from hetqtl.options import TEXT_LISTS, Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.kinship import GivenKinship
from hetqtl.prepare.load.extreme_sampling import sampling_thresholds
from hetqtl.prepare.load.kinship_input import refuse_kinship
from hetqtl.prepare.markers.coding import code_like, prepare_markers
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.dominance import allows_dominance, refuse_dominance
from hetqtl.prepare.problem import NO_THRESHOLDS
from hetqtl.prepare.relatedness import Relatedness
from hetqtl.prepare.transform import Transform

# The options that say how to read files, which `fit_gene` refuses because it reads none.
OF_FILES = (*TEXT_LISTS, "map_unit", "autosomes", "cross_design")


@dataclass(frozen=True)
class PenaltyPath:
    """A method's fits from strong penalties to weak, as `GeneFit.path` returns them.

    Row i of each field describes the same fit.

    - `steps`: a data frame of each fit's penalties, its sizes (`n_mean`, `n_variance` and
      `n_outliers`) and `converged`, named as in genes.tsv.
    - `mean_effects`: (steps, markers) effects on the mean, as in `GeneFit.mean_effects`.
    - `variance_effects`: (steps, markers) effects on the log variance.

    Under genotypic coding, both arrays are (steps, markers, 2).
    """

    steps: pd.DataFrame
    mean_effects: Floats
    variance_effects: Floats


@dataclass(frozen=True)
class GeneFit:
    """One gene's tests and fitted model, as `fit_gene` returns them.

    The model of a sample with markers x and covariates c is

        mean = intercept + c . covariate effects + x . mean_effects
        log variance = intercept + c . covariate effects + x . variance_effects

    where each line has its own intercept and covariate effects. Effects and predictions are on the
    scale of the expression as analysed, that is, after any `transform`.

    - `options`: the `Options` that the gene was fitted with.
    - `p_mean`, `p_variance`, `p_gxe`, `p_dependence`: the p-values of the gene's tests.
    - `converged`: whether the solvers converged.
    - `mean_effects`, `variance_effects`: the effect of each marker.
    - `summary`, `coefficients`, `credible_sets`, `tests`, `loss_weights`: the gene's part of the
      result tables.
    - `predict_mean`, `predict_variance`: predictions for new samples.
    - `path`: the method's fits at a range of penalties.
    """

    options: Options
    _analysis: Analysis = field(repr=False)
    _coding: Coding = field(repr=False)
    _labels: RowLabels = field(repr=False)
    _headings: tuple[Labels, Labels] = field(default=(None, None), repr=False)  # of the two inputs
    _related: Relatedness | None = field(default=None, repr=False)

    @property
    def p_mean(self) -> float:
        """The permutation p-value of the test that no marker affects the mean."""
        return self._analysis.tests.p_mean

    @property
    def p_variance(self) -> float:
        """The permutation p-value of the test that no marker affects the variance.

        It is NaN if the variance could not be tested.
        """
        return self._analysis.tests.p_variance

    @property
    def p_gxe(self) -> float:
        """The permutation p-value of the test that no marker's effect depends on the environment.

        It is NaN without `Options(interaction=...)`, or if the interaction could not be tested.
        """
        return self._analysis.gxe.p

    @property
    def p_dependence(self) -> float:
        """The p-value of the test that no marker affects expression in any way.

        It is NaN except under `mgap`, `mal` and `garrote`.
        """
        return self._analysis.admitting.p if self.options.entry.multi_response else np.nan

    @property
    def converged(self) -> bool:
        """Whether every solver behind the fit converged."""
        return bool(self._analysis.fit.converged)

    @property
    def mean_effects(self) -> Floats:
        """The (markers,) effects on the mean, which are zero for markers outside the model.

        Under genotypic coding the shape is (markers, 2), with a column for each indicator.
        """
        return self._by_marker(self._predictor.mean.effects)

    @property
    def variance_effects(self) -> Floats:
        """The effects on the natural log of the variance, in the shape of `mean_effects`."""
        return self._by_marker(self._predictor.log_variance.effects)

    @cached_property
    def summary(self) -> pd.Series:
        """The gene's row of genes.tsv."""
        return frame_of([gene_row(self._analysis, self._related)], "genes").iloc[0]

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The gene's rows of coefficients.tsv. An outlier's term is its row number."""
        return frame_of(self._tables, "coefficients")

    @cached_property
    def credible_sets(self) -> pd.DataFrame:
        """The gene's rows of credible_sets.tsv."""
        return frame_of(self._tables, "credible_sets")

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The gene's rows of tests.tsv, which are none without `pairs` under most methods."""
        return frame_of([marker_tests(self._analysis, self._labels, 0, 1)], "tests")

    @property
    def loss_weights(self) -> dict[str, float]:
        """The weight of each part of a composite loss, by its name; empty for other methods."""
        return dict(self._analysis.fit.loss_weights)

    def path(self) -> PenaltyPath:
        """Compute all the fits that the method's published tuning rule chooses among.

        Raises `InputError` if the method has no penalty.
        """
        if not self.options.entry.penalties:
            raise InputError(f"--method {self.options.method} has no penalty, and so no path.")
        analysis = self._analysis
        with np.errstate(all="ignore"):
            fits = penalty_path(analysis.tests)
        each = [replace(analysis, tested_fit=replace(analysis.tested_fit, fit=fit)) for fit in fits]
        models = [Predictor.of(one) for one in each]
        return PenaltyPath(
            pd.DataFrame({**f.tuning, **f.sizes(), "converged": bool(f.converged)} for f in fits),
            np.array([self._by_marker(model.mean.effects) for model in models]),
            np.array([self._by_marker(model.log_variance.effects) for model in models]),
        )

    def predict_mean(self, markers: ArrayLike, covariates: ArrayLike | None = None) -> Floats:
        """Return the (samples,) expected expression of new samples.

        `markers` is (samples, markers) and `covariates` is (samples, covariates), with the same
        columns as in the fit; data frames are aligned by their labels. A missing call gets the
        marker's mean in the fit. Kinship is not used.
        """
        return self._predictor.mean(*self._coded(markers, covariates))

    def predict_variance(self, markers: ArrayLike, covariates: ArrayLike | None = None) -> Floats:
        """Return the (samples,) variance of expression in new samples that are not outliers.

        `markers` and `covariates` are as for `predict_mean`.
        """
        return np.exp(self._predictor.log_variance(*self._coded(markers, covariates)))

    @cached_property
    def _tables(self) -> list[Rows]:
        return term_tables(self._analysis, self._labels)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._analysis)

    def _by_marker(self, effects: Floats) -> Floats:
        markers = self._analysis.gene.design.markers
        # A column's level is 0 for a dosage, and 1 or 2 for a genotypic indicator.
        result = np.zeros((len(markers.sites), 3))
        result[markers.site, markers.level] = effects
        return result[:, 1:] if markers.level.any() else result[:, 0]

    def _coded(self, markers: ArrayLike, covariates: ArrayLike | None) -> tuple[Floats, Floats]:
        fitted = self._analysis.gene.design.markers
        covariates = aligned(covariates, labels_of(markers), "covariates")
        covariates = aligned(covariates, self._headings[1], "covariates", axis=1)
        values = _by_sample(aligned(markers, self._headings[0], "markers", axis=1), "markers", None)
        given = _covariate_rows(covariates, values.shape[1])
        if (len(values), len(given)) != (len(fitted.sites), len(self._labels.covariates)):
            raise InputError(
                f"The fit had {counted(len(fitted.sites), 'marker')} and "
                f"{counted(len(self._labels.covariates), 'covariate')}; "
                f"these are {len(values)} and {len(given)}."
            )
        return code_like(fitted, self._coding.counts(values), self._coding.ploidy), given


def fit_gene(
    expression: ArrayLike,
    markers: ArrayLike,
    options: Options | None = None,
    *,
    covariates: ArrayLike | None = None,
    marker_names: Sequence[str] | None = None,
    kinship: ArrayLike | None = None,
) -> GeneFit:
    """Test and fit one gene from arrays, and return its `GeneFit`.

    Rows are samples, and NaN is missing. Pandas objects that share labels are aligned by them, and
    anything else is matched by position. A sample that lacks its expression or a covariate is left
    out, and missing calls are imputed.

    - `expression`: (samples,) values of the gene, or of any trait.
    - `markers`: (samples, markers) genotypes, or any predictors.
    - `options`: the method and its settings; `Options()` by default. Its `interaction` names a
      column of `covariates`, by its heading or else by its number from zero.
    - `covariates`: (samples, covariates) numbers to adjust for.
    - `marker_names`: a name for each marker. The default is a data frame's headings, or else the
      columns' numbers from zero.
    - `kinship`: a (samples, samples) matrix of the samples' relatedness.

    Raises `InputError` for bad input, for a gene that cannot be fitted, and for options that need
    positions, files or all the genes.
    """
    options = options or Options()
    if options.needs_positions:
        raise InputError("fit_gene has no positions; pass the window's markers, or use map_genes.")
    if options.hidden_factors or options.transform == "counts":
        raise InputError("Hidden factors and library sizes need all the genes; use map_genes.")
    if unused := [name for name in OF_FILES if getattr(options, name)]:
        raise InputError(
            f"{unused[0]} is for reading files; fit_gene takes arrays, with NaN for missing."
        )
    expression, markers, covariates, kinship = in_one_order(
        expression=expression, markers=markers, covariates=covariates, kinship=kinship
    )
    kinship = aligned(kinship, labels_of(kinship), "kinship", axis=1)
    y = np.asarray(expression, dtype=float)
    if y.ndim != 1:
        raise InputError(f"expression has shape {y.shape}; it must be one value for each sample.")
    values, known = _by_sample(markers, "markers", len(y)), _covariate_rows(covariates, len(y))
    named = None if marker_names is None else [*map(str, marker_names)]
    headings = labels_of(markers, 1) or named, labels_of(covariates, 1)
    if marker_names is None:
        marker_names = list(getattr(markers, "columns", map(str, range(len(values)))))
    if len(marker_names) != len(values):
        names = ("is " if len(marker_names) == 1 else "are ") + counted(len(marker_names), "name")
        raise InputError(f"There {names} for {counted(len(values), 'marker')}.")
    if options.shuffle is not None:
        values = values[:, np.random.default_rng(options.shuffle).permutation(len(y))]
    relatedness = None if kinship is None else _relatedness(kinship, len(y), options)
    coding = coding_of(Census.of_array(values), Rules("markers", options), "markers")
    if options.coding == "genotypic" and coding.ploidy > 2:
        raise InputError("Genotypic coding is for diploids, and these markers are polyploid.")
    refuse_dominance(options, coding.ploidy, "markers")
    sites = Sites.named([str(name) for name in marker_names])
    prepared = prepare_markers(coding.counts(values), sites, coding.ploidy, options)
    samples = np.flatnonzero(~np.isnan(y) & np.isfinite(known).all(axis=0))
    labels = RowLabels([*map(str, range(len(y)))], None, _names(covariates, len(known)))
    try:
        analysed = Transform(options.transform).analysed(y[samples])
        dominance = allows_dominance(prepared, coding.ploidy, options)
        design = Design.alone(prepared, samples, known, options.covariates_in_variance, dominance)
        limits = NO_THRESHOLDS
        if options.samples_extremes:
            rows = labels.samples
            limits = tuple(sampling_thresholds(["expression"], y[None], rows, options, None, [])[0])
        gene = Gene.of(analysed, design, coding.ploidy > 0, relatedness, limits)
        gene = gene.exposed_to(_environment(labels.covariates, known, options))
        with np.errstate(all="ignore"):
            analysis = analyse(tests_of(gene, options))
            return GeneFit(options, analysis, coding, labels, headings, relatedness)
    except SkipGene as reason:
        raise InputError(f"The gene cannot be fitted: {reason}.") from None


def _names(given: ArrayLike | None, count: int) -> list[str]:
    headings = [given.name] if isinstance(given, pd.Series) and given.name else range(count)
    return [str(name) for name in getattr(given, "columns", headings)]


def _environment(names: list[str], rows: Floats, options: Options) -> Environment | None:
    if options.interaction is None:
        return None
    if options.interaction not in names:
        raise InputError(f"interaction is {options.interaction!r}; choose from {names}.")
    return Environment.of(options.interaction, rows[names.index(options.interaction)])


def _relatedness(kinship: ArrayLike, n: int, options: Options) -> Relatedness:
    refuse_kinship(options)
    if np.shape(kinship) != (n, n):
        raise InputError(f"kinship has shape {np.shape(kinship)}; it must be a {n} by {n} matrix.")
    values = np.asarray(kinship, dtype=float)
    check_kinship(values, "kinship")
    return Relatedness(GivenKinship(values), None)


def _by_sample(array: ArrayLike, name: str, n: int | None) -> Floats:
    """Check a (samples, columns) array, and return a (columns, samples) copy of it."""
    try:
        values = np.asarray(array, dtype=float)
    except ValueError as error:
        raise InputError(f"{name} must be numbers ({error}); map_genes also takes text.") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or n not in (None, len(values)):
        raise InputError(f"{name} has shape {values.shape}; it must have one row for each sample.")
    return np.array(values.T, order="C")


def _covariate_rows(covariates: ArrayLike | None, n: int) -> Floats:
    return np.empty((0, n)) if covariates is None else _by_sample(covariates, "covariates", n)


def frame_of(tables: list[Rows], table: str) -> pd.DataFrame:
    """One gene's rows of this `table`, with every column but the gene's name."""
    found = [rows.columns() for rows in tables if rows.table == table]
    parts = [pd.DataFrame(columns) for columns in found if row_count(columns)]
    columns = [column.name for column in TABLES[table][1:]]
    return pd.concat(parts or [pd.DataFrame()], ignore_index=True).reindex(columns=columns)
