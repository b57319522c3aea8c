"""The result tables: one declaration for every method, and for the manual's column tables.

Rows are made as the classes below, so a misspelt column is an error, for mypy and at run time.
A new column goes last in its class, since users' scripts cut by position.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

# Of run.json, the tables and the checkpoints. Raise it only together with a migration.
FORMAT_VERSION = 12

Values = Sequence[Any] | np.ndarray | None
# Rows as they are stored and written: a list or array for each column that applies.
Columns = dict[str, Any]


@dataclass(frozen=True)
class Column:
    """One column of a result table."""

    name: str
    kind: str  # text, count, real, flag or position
    meaning: str


def column(kind: str, meaning: str) -> Any:
    """A field of a class of rows, with what `Column` holds."""
    return field(default=None, metadata={"kind": kind, "meaning": meaning})


@dataclass(slots=True)
class Rows:
    """Some rows of one table. A column that does not apply stays None."""

    table: ClassVar[str]

    def columns(self) -> Columns:
        given = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return {
            name: [values] if np.isscalar(values) else values
            for name, values in given.items()
            if values is not None
        }


def tables_of(*kinds: type[Rows]) -> dict[str, tuple[Column, ...]]:
    """The columns of each kind of rows, by the name of its table."""
    return {k.table: tuple(Column(s.name, **s.metadata) for s in fields(k)) for k in kinds}


@dataclass(slots=True, kw_only=True)
class GeneRow(Rows):
    """One gene's tests and tuning."""

    table: ClassVar[str] = "genes"

    gene: str | None = column("text", "The gene's ID")
    status: str | None = column("text", "`ok`, `skipped` or `failed`")
    message: str | None = column("text", "Why it was skipped or failed, or a warning")
    n_samples: int | None = column("count", "Samples with a value for this gene")
    n_markers: int | None = column("count", "Distinct terms tested, before any `--screen`")
    n_mean: int | None = column("count", "Terms selected for the mean")
    n_variance: int | None = column("count", "Markers selected for the variance")
    n_outliers: int | None = column("count", "Samples given a variance of their own")
    converged: bool | None = column(
        "flag", "Whether the solvers behind the result met their tolerances"
    )
    lambda_mean: float | None = column("real", "The mean's penalty, on standardised data")
    lambda_variance: float | None = column("real", "The variance's penalty, on standardised data")
    l1_ratio: float | None = column("real", "`enet`: the lasso's share of the penalty")
    tau: float | None = column("real", "`mgap`, `ial`: the offset in the adaptive penalty")
    delta: float | None = column("real", "`ial`: the strength of the penalty")
    effective_tests: float | None = column("real", "The divisor of alpha in the backward filter")
    sigma: float | None = column(
        "real", "`eps-lasso`, `eps-lm`: the noise's standard deviation before sampling"
    )
    p_mean: float | None = column(
        "real", "Tests that no marker affects the mean; corrected for all markers"
    )
    q_mean: float | None = column("real", "False discovery rate of `p_mean` across genes")
    p_variance: float | None = column(
        "real", "Tests that no marker affects the variance; corrected likewise"
    )
    q_variance: float | None = column("real", "False discovery rate of `p_variance` across genes")
    p_breusch_pagan: float | None = column(
        "real", "The HHR paper's test on the selected terms; too small, as it ignores selection"
    )
    chrom: str | None = column("text", "The gene's chromosome, spelt as the markers spell it")
    start_site: int | None = column("position", "The gene's TSS, counted from 1")
    heritability: float | None = column(
        "real",
        "Kinship's or the donor's share of the noise; `--kinship auto` leaves out the chromosome "
        "of the best marker",
    )
    p_threshold: float | None = column(
        "real", "The nominal p-value at or under which a marker's mean effect is significant"
    )
    p_gxe: float | None = column(
        "real", "Tests that no marker's effect depends on `--interaction`; corrected likewise"
    )
    q_gxe: float | None = column("real", "False discovery rate of `p_gxe` across genes")
    p_dependence: float | None = column(
        "real", "`mgap`, `mal`, `garrote`: tests that no marker affects expression in any way"
    )
    q_dependence: float | None = column(
        "real", "False discovery rate of `p_dependence` across genes"
    )
    heritability_total: float | None = column(
        "real", "The share of the variance that the whole genome's kinship explains"
    )
    heritability_low: float | None = column("real", "The lower end of its 95% interval")
    heritability_high: float | None = column("real", "The upper end")


@dataclass(slots=True, kw_only=True)
class CoefficientRows(Rows):
    """A gene's selected terms."""

    table: ClassVar[str] = "coefficients"

    gene: Values = column("text", "The gene's ID")
    component: Values = column("text", "`mean`, `variance`, `outlier` or `gxe`")
    term: Values = column("text", "The marker, or for an outlier the sample")
    chrom: Values = column("text", "The marker's chromosome")
    pos: Values = column("position", "Its position")
    effect_allele: Values = column("text", "The allele that the effect counts")
    other_allele: Values = column("text", "The other allele")
    af: Values = column("real", "Frequency of the counted allele in the study's samples")
    distance: Values = column("position", "From the gene; negative upstream")
    coefficient: Values = column("real", "The method's own estimate")
    estimate: Values = column(
        "real", "Refitted without penalty; a mean effect that differs is averaged"
    )
    se: Values = column("real", "Its standard error")
    p_nominal: Values = column("real", "From the refit; ignores selection")
    p_adjusted: Values = column(
        "real", "Given the gene's significant terms, corrected for all of its markers"
    )
    neg_log10_p: Values = column("real", "Of `p_nominal`; finite where that underflows")
    proxies: Values = column("text", "Markers that this one stands for, separated by `;`")
    interval_start: Values = column("position", "Start of the 1.5-LOD support interval")
    interval_end: Values = column("position", "Its end")
    r2_mean_loci: Values = column("real", "A vQTL's largest r-squared with one of the gene's eQTLs")
    may_tag_mean: Values = column("flag", "Whether it may only tag that eQTL")
    basis_coefficients: Values = column(
        "text", "Multi-response methods: the h values, separated by `;`"
    )
    variance_class: Values = column(
        "text", "A vQTL's kind: `independent`, `scale`, `tagging` or `interaction`"
    )
    q_gene: Values = column("real", "The gene's q-value in the test that admitted this locus")
    environment: Values = column(
        "text", "`gxe`: the covariate, or its level, that the effect is of"
    )
    q_locus: Values = column("real", "The locus's false discovery rate among loci of its kind")
    dominance: Values = column(
        "real", "Under `--dominance`, the heterozygote's mean less the midpoint of the homozygotes'"
    )
    dominance_se: Values = column("real", "Its standard error")
    modifier: Values = column(
        "text", "A covariate or locus with which the marker's effect on the mean differs"
    )
    p_modifier: Values = column("real", "Tests that difference; corrected for all that were tried")
    estimate_below: Values = column(
        "real", "The effect on the mean in the samples where `modifier` is below its average"
    )
    estimate_above: Values = column("real", "The same where it is above")
    variance_explained: Values = column(
        "real", "A mean or `gxe` locus's share of the variance that the covariates leave"
    )
    variance_ratio: Values = column(
        "real", "The factor by which a vQTL changes the variance, from class to class"
    )
    variance_ratio_low: Values = column("real", "The lower end of its 95% interval")
    variance_ratio_high: Values = column("real", "The upper end")


@dataclass(slots=True, kw_only=True)
class MarkerTestRows(Rows):
    """A gene's tests of single markers."""

    table: ClassVar[str] = "tests"

    gene: Values = column("text", "The gene's ID")
    term: Values = column("text", "The marker or predictor")
    estimate: Values = column("real", "Its effect on the mean; debiased for `eps-lasso`")
    se: Values = column("real", "Its standard error")
    p_value: Values = column("real", "Not corrected for other markers")
    neg_log10_p: Values = column("real", "Of `p_value`; finite where that underflows")
    p_bonferroni: Values = column("real", "`p_value` times the gene's number of rows, at most 1")
    q_value: Values = column("real", "False discovery rate among the gene's rows")
    effect_allele: Values = column("text", "The allele that the effect counts")
    variance_estimate: Values = column("real", "Its effect on the log variance, to first order")
    variance_se: Values = column("real", "Its standard error")
    variance_p_value: Values = column("real", "Not corrected for other markers")
    chrom: Values = column("text", "The marker's chromosome")
    pos: Values = column("position", "Its position")
    other_allele: Values = column("text", "The other allele")
    af: Values = column("real", "Frequency of the counted allele in the study's samples")
    distance: Values = column("position", "From the gene; negative upstream")
    n_samples: Values = column("count", "Samples with a value for this gene")
    leader: Values = column("text", "`eps-lasso`: the marker that leads its group in LD")
    lod: Values = column("real", "Among unrelated samples, the marker's LOD score")
    gxe_estimate: Values = column(
        "real",
        "The change in its effect with `--interaction`, unless that has three or more levels",
    )
    gxe_se: Values = column("real", "Its standard error")
    gxe_p_value: Values = column("real", "Of any such change; not corrected for other markers")


@dataclass(slots=True, kw_only=True)
class CredibleSetRows(Rows):
    """The markers in the credible sets of a gene's loci."""

    table: ClassVar[str] = "credible_sets"

    gene: Values = column("text", "The gene's ID")
    component: Values = column("text", "`mean` or `variance`")
    locus: Values = column("text", "The selected term whose set this is")
    term: Values = column("text", "A marker in the set")
    chrom: Values = column("text", "That marker's chromosome")
    pos: Values = column("position", "Its position")
    probability: Values = column("real", "Its PIP: the chance that it is the locus's causal marker")


@dataclass(slots=True, kw_only=True)
class GroupRows(Rows):
    """The tests of groups of genes."""

    table: ClassVar[str] = "groups"

    group: Values = column("text", "The group's ID")
    gene: Values = column("text", "Its member with the smallest `p_mean`")
    n_genes: Values = column("count", "Its members that were fitted")
    p_mean: Values = column("real", "Tests that no marker affects the mean of any member")
    q_mean: Values = column("real", "False discovery rate of `p_mean` across groups")
    p_variance: Values = column("real", "Tests that no marker affects the variance of any member")
    q_variance: Values = column("real", "False discovery rate of `p_variance` across groups")


@dataclass(slots=True, kw_only=True)
class InteractionRows(Rows):
    """The tests of pairs of a gene's mean loci."""

    table: ClassVar[str] = "interactions"

    gene: Values = column("text", "The gene's ID")
    term_1: Values = column("text", "One eQTL")
    term_2: Values = column("text", "Another")
    estimate: Values = column("real", "The effect of their product, beside all of the gene's eQTLs")
    se: Values = column("real", "Its standard error")
    p_value: Values = column("real", "F test against the additive model; ignores selection")
    neg_log10_p: Values = column("real", "Of `p_value`")


@dataclass(slots=True, kw_only=True)
class LossWeightRows(Rows):
    """The weights in a gene's composite loss."""

    table: ClassVar[str] = "loss_weights"

    gene: Values = column("text", "The gene's ID")
    loss: Values = column("text", "`absolute`, `squared`, or `quantile_` and its level")
    weight: Values = column("real", "Its weight in the composite loss; a gene's add up to 1")


@dataclass(slots=True, kw_only=True)
class SampleCheckRows(Rows):
    """Whether each sample's expression fits the genotypes that it is paired with."""

    table: ClassVar[str] = "sample_checks"

    sample: Values = column("text", "The sample's ID in the expression")
    status: Values = column("text", "`ok`, `mismatch`, `duplicate` or `untested`")
    evidence: Values = column(
        "real", "The natural log of the Bayes factor for other genotypes against its own"
    )
    best_match: Values = column(
        "text", "The genotype ID that a mismatch clearly fits, or the ID that a duplicate repeats"
    )


@dataclass(slots=True, kw_only=True)
class GenotypeClassRows(Rows):
    """A gene's expression in each genotype class of each of its loci."""

    table: ClassVar[str] = "genotype_classes"

    gene: Values = column("text", "The gene's ID")
    component: Values = column("text", "`mean`, `variance` or `gxe`")
    term: Values = column("text", "The locus's marker")
    genotype: Values = column("count", "Copies of the effect allele; a dosage is rounded")
    n: Values = column("count", "Samples with that call and a value for the gene")
    mean: Values = column("real", "Their mean expression, less the covariates' effects")
    sd: Values = column("real", "Its standard deviation")


_KINDS = (
    GeneRow,
    CoefficientRows,
    MarkerTestRows,
    CredibleSetRows,
    GroupRows,
    InteractionRows,
    LossWeightRows,
    SampleCheckRows,
    GenotypeClassRows,
)
TABLES = tables_of(*_KINDS)
ALWAYS_WRITTEN = ("genes", "coefficients", "interactions")
# Users had files of these names beside their results before the format that brought them.
LATER_TABLES = {"credible_sets": 5, "groups": 5, "sample_checks": 9, "genotype_classes": 12}
REPORTED_FDR = 0.05  # the field's usual level; the tables have the q-values for any other
TESTED_COMPONENTS = ("mean", "variance", "gxe")
GENE_TESTS = (*TESTED_COMPONENTS, "dependence")  # the last admits a model-free method's mean loci
VARIANCE_CLASSES = ("independent", "scale", "tagging", "interaction")


def row_count(columns: Columns) -> int:
    """The length of any one of the columns."""
    return len(next(iter(columns.values()), ()))
