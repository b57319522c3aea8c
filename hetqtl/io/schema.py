"""The result tables: one declaration for every method, and for the manual's column tables."""

from dataclasses import dataclass
from typing import Any

# Of run.json, the tables and the checkpoints. Raise it only together with a migration.
FORMAT_VERSION = 1

# A table, or a part of one: a list or array for each column that applies.
Rows = dict[str, Any]


@dataclass(frozen=True)
class Column:
    name: str
    kind: str  # text, count, real or flag
    meaning: str


def _columns(*declared: tuple[str, str, str]) -> tuple[Column, ...]:
    return tuple(Column(*fields) for fields in declared)


_GENE = ("gene", "text", "The gene's ID")

# fmt: off
TABLES = {
    "genes": _columns(
        _GENE,
        ("status", "text", "`ok`, `skipped` or `failed`"),
        ("message", "text", "Why it was skipped or failed, or a warning"),
        ("n_samples", "count", "Samples with a value for this gene"),
        ("n_markers", "count", "Distinct terms tested, before any `--screen`"),
        ("n_mean", "count", "Terms selected for the mean"),
        ("n_variance", "count", "Markers selected for the variance"),
        ("n_outliers", "count", "Samples given a variance of their own"),
        ("converged", "flag", "Whether the solvers behind the result met their tolerances"),
        ("lambda_mean", "real", "The mean's penalty, on standardised data"),
        ("lambda_variance", "real", "The variance's penalty, on standardised data"),
        ("l1_ratio", "real", "`enet`: the lasso's share of the penalty"),
        ("tau", "real", "`mgap`, `ial`: the offset in the adaptive penalty"),
        ("delta", "real", "`ial`: the strength of the penalty"),
        ("effective_tests", "real", "The divisor of alpha in the backward filter"),
        ("sigma", "real", "`eps-lasso`, `eps-lm`: the noise's standard deviation before sampling"),
        ("p_mean", "real", "Tests that no marker affects the mean; corrected for all markers"),
        ("q_mean", "real", "False discovery rate of `p_mean` across genes"),
        ("p_variance", "real", "Tests that no marker affects the variance; corrected likewise"),
        ("q_variance", "real", "False discovery rate of `p_variance` across genes"),
        ("p_breusch_pagan", "real", "The HHR paper's test on the selected terms. NOT calibrated"),
        ("chrom", "text", "The gene's chromosome, spelt as the markers spell it"),
        ("start_site", "count", "The gene's start site, counted from 1"),
    ),
    "coefficients": _columns(
        _GENE,
        ("component", "text", "`mean`, `variance` or `outlier`"),
        ("term", "text", "The marker, or for an outlier the sample"),
        ("chrom", "text", "The marker's chromosome"),
        ("pos", "count", "Its position"),
        ("effect_allele", "text", "The allele that the effect counts"),
        ("other_allele", "text", "The other allele"),
        ("af", "real", "Frequency of the counted allele in the study's samples"),
        ("distance", "count", "Base pairs from the gene; negative upstream"),
        ("coefficient", "real", "The method's own estimate"),
        ("estimate", "real", "Refitted without penalty on the selected terms"),
        ("se", "real", "Its standard error"),
        ("p_nominal", "real", "From the refit; ignores selection"),
        ("p_adjusted", "real", "Given the other terms, corrected for all of the gene's markers"),
        ("neg_log10_p", "real", "Of `p_nominal`; finite where that underflows"),
        ("proxies", "text", "Markers that this one stands for, separated by `;`"),
        ("interval_start", "count", "Start of the 1.5-LOD support interval"),
        ("interval_end", "count", "Its end"),
        ("r2_mean_loci", "real", "A variance locus's largest r-squared with a mean locus"),
        ("may_tag_mean", "flag", "Whether it may only tag that mean locus"),
        ("basis_coefficients", "text", "Multi-response methods: the h values, separated by `;`"),
    ),
    "tests": _columns(
        _GENE,
        ("term", "text", "The marker or predictor"),
        ("estimate", "real", "Its effect on the mean; debiased for `eps-lasso`"),
        ("se", "real", "Its standard error"),
        ("p_value", "real", "Not corrected for other markers"),
        ("neg_log10_p", "real", "Of `p_value`; finite where that underflows"),
        ("p_bonferroni", "real", "`p_value` times the gene's number of rows, at most 1"),
        ("q_value", "real", "False discovery rate among the gene's rows"),
        ("effect_allele", "text", "The allele that the effect counts"),
        ("variance_estimate", "real", "`marginal`: its effect on the log variance, to first order"),
        ("variance_se", "real", "Its standard error"),
        ("variance_p_value", "real", "Not corrected for other markers"),
    ),
    "interactions": _columns(
        _GENE,
        ("term_1", "text", "One mean locus"),
        ("term_2", "text", "Another"),
        ("estimate", "real", "The effect of their product, beside all of the gene's mean loci"),
        ("se", "real", "Its standard error"),
        ("p_value", "real", "F test against the additive model; ignores selection"),
        ("neg_log10_p", "real", "Of `p_value`"),
    ),
    "loss_weights": _columns(
        _GENE,
        ("loss", "text", "`absolute`, `squared`, or `quantile_` and its level"),
        ("weight", "real", "Its weight in the composite loss; a gene's add up to 1"),
    ),
}
# fmt: on

ALWAYS_WRITTEN = ("genes", "coefficients", "interactions")


def row_count(rows: Rows) -> int:
    return len(next(iter(rows.values()), ()))
