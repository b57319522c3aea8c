"""The tables of the commands that follow a scan, declared as those of `schema` are."""

from dataclasses import dataclass
from typing import ClassVar

from hetqtl.io.results.schema import Rows, Values, column, tables_of


@dataclass(slots=True, kw_only=True)
class ColocRows(Rows):
    """Whether each of a gene's loci shares its causal marker with a GWAS."""

    table: ClassVar[str] = "coloc"

    gene: Values = column("text", "The gene's ID")
    component: Values = column("text", "`mean` or `variance`")
    locus: Values = column("text", "The locus's `term` in the run's `coefficients`")
    gwas: Values = column("text", "The name of the GWAS's file")
    n_markers: Values = column(
        "count", "Markers that both have; with none, the results are missing"
    )
    pp_h0: Values = column("real", "The probability that neither has a causal marker among those")
    pp_h1: Values = column("real", "That only the gene has one")
    pp_h2: Values = column("real", "That only the GWAS has one")
    pp_h3: Values = column("real", "That both have one, and they differ")
    pp_h4: Values = column("real", "That both have the same one")
    term: Values = column("text", "The likeliest marker, if they share one")
    direction: Values = column(
        "count", "1 if the allele that raises the gene's `component` raises the trait; otherwise -1"
    )
    overlap: Values = column("real", "The chance that the GWAS has the locus's causal marker")
    q_locus: Values = column("real", "As in `coefficients`")


@dataclass(slots=True, kw_only=True)
class VariantCountRows(Rows):
    """What became of the variants of each GWAS."""

    table: ClassVar[str] = "coloc_variants"

    gwas: Values = column("text", "The name of the GWAS's file")
    variants: Values = column("count", "Its rows, but for tests of other things than a variant")
    matched: Values = column("count", "Those that are used; the next four are parts of this")
    flipped: Values = column("count", "Whose effect counts the marker's other allele")
    other_strand: Values = column("count", "Whose alleles are those of the other strand")
    ambiguous: Values = column(
        "count", "A/T and C/G variants, whose alleles cannot show the strand"
    )
    without_alleles: Values = column("count", "Whose alleles, or the marker's, are not known")
    different_alleles: Values = column("count", "Left out, as the marker has other alleles")
    repeated: Values = column("count", "Left out, as several rows or markers fit equally well")
    without_statistics: Values = column("count", "Left out for lack of an effect or its error")
    unmatched: Values = column("count", "Left out, as no marker has their position or ID")
    prior_sd: Values = column("real", "The prior standard deviation of an effect, in its units")


@dataclass(slots=True, kw_only=True)
class WeightRows(Rows):
    """The markers that predict a gene's expression."""

    table: ClassVar[str] = "weights"

    gene: Values = column("text", "The gene's ID")
    term: Values = column("text", "The marker")
    chrom: Values = column("text", "Its chromosome")
    pos: Values = column("position", "Its position")
    effect_allele: Values = column("text", "The allele that the weight counts")
    other_allele: Values = column("text", "The other allele")
    weight: Values = column("real", "The predicted change in expression for each copy")


@dataclass(slots=True, kw_only=True)
class ModelRows(Rows):
    """How well each gene is predicted."""

    table: ClassVar[str] = "models"

    gene: Values = column("text", "The gene's ID")
    n_terms: Values = column("count", "Its rows in `weights`")
    cv_r2: Values = column("real", "The share of held-out variance explained; it can be negative")
    cv_p: Values = column("real", "Tests that the held-out predictions are no better than chance")
    status: Values = column("text", "`ok`, `skipped` or `failed`")
    message: Values = column("text", "Why it was skipped or failed")


@dataclass(slots=True, kw_only=True)
class ReplicationRows(Rows):
    """Each locus of another study, as tested in a run."""

    table: ClassVar[str] = "replication"

    gene: Values = column("text", "The gene's ID in the source")
    component: Values = column("text", "`mean`, `variance` or `gxe`")
    term: Values = column("text", "The marker in the source")
    matched_term: Values = column("text", "The run's marker that was tested for it")
    status: Values = column("text", "`ok`, `proxy`, `absent`, `skipped` or `failed`")
    source_estimate: Values = column("real", "The effect in the source")
    estimate: Values = column("real", "The effect in this run, of the source's allele")
    se: Values = column("real", "Its standard error")
    p_value: Values = column("real", "Two-sided, and not corrected for other loci")
    same_sign: Values = column("flag", "Whether the two effects have one direction, if known")
    message: Values = column("text", "Why it has a proxy or no test, or how its alleles differ")
    locus_class: Values = column("text", "Its `variance_class`, or else `first` or `further`")
    effect_allele: Values = column("text", "The allele that the source counts")
    environment: Values = column("text", "`gxe`: as in the source")
    r2: Values = column("real", "The r-squared between `term` and `matched_term`, in the source")
    power: Values = column("real", "The chance that it replicates, from the source's estimate")


@dataclass(slots=True, kw_only=True)
class ReplicationSummaryRows(Rows):
    """How often each kind of locus replicates."""

    table: ClassVar[str] = "replication_summary"

    component: Values = column("text", "`mean`, `variance` or `gxe`")
    locus_class: Values = column("text", "As in `replication`, or `all`")
    n_loci: Values = column("count", "The source's loci of that kind")
    n_tested: Values = column("count", "Those with a `p_value`; the shares are of these")
    replicated: Values = column("real", "The share under 0.05, and not of the opposite sign")
    expected: Values = column("real", "The share that their `power` predicts")
    same_sign: Values = column("real", "The share with the same sign, of those whose sign is known")
    pi1: Values = column("real", "Storey's estimate of the share with an effect, from 10 loci up")


@dataclass(slots=True, kw_only=True)
class CombinedGeneRows(Rows):
    """Each gene's tests in all the contexts together. Its file is genes.tsv."""

    table: ClassVar[str] = "combined_genes"

    gene: Values = column("text", "The gene's ID")
    status: Values = column("text", "`ok`, `skipped` or `failed`")
    message: Values = column("text", "Why it was skipped or failed, or left out of a context")
    n_contexts: Values = column("count", "The contexts in which it was tested")
    p_mean: Values = column("real", "Tests that no marker affects the mean in any context")
    q_mean: Values = column("real", "False discovery rate of `p_mean` across genes")
    p_differs: Values = column("real", "Tests that each locus's effect is alike in all contexts")
    q_differs: Values = column("real", "False discovery rate of `p_differs` across genes")
    p_variance: Values = column("real", "As `p_mean`, for the variance")
    q_variance: Values = column("real", "Its false discovery rate")
    p_variance_differs: Values = column("real", "As `p_differs`, for the variance")
    q_variance_differs: Values = column("real", "Its false discovery rate")


@dataclass(slots=True, kw_only=True)
class EffectRows(Rows):
    """The effect of each of a gene's joint loci in each context."""

    table: ClassVar[str] = "effects"

    gene: Values = column("text", "The gene's ID")
    term: Values = column("text", "The locus's marker, named as in the first run that has it")
    context: Values = column("text", "The name that the run was given")
    estimate: Values = column("real", "From that context alone, in its units; missing if untested")
    se: Values = column("real", "Its standard error")
    posterior_mean: Values = column("real", "The estimate, shrunk by what all the contexts show")
    lfsr: Values = column("real", "The chance that the effect has the other sign, or is zero")
    component: Values = column("text", "`mean` or `variance`")
    effect_allele: Values = column("text", "The allele that is counted, in every context")


@dataclass(slots=True, kw_only=True)
class SharingRows(Rows):
    """How far each two contexts share their effects."""

    table: ClassVar[str] = "sharing"

    component: Values = column("text", "`mean` or `variance`")
    context: Values = column("text", "One context")
    other_context: Values = column("text", "Another, or the same")
    n_loci: Values = column("count", "Loci that both tested, with `lfsr` under 0.05 in either")
    in_both: Values = column("real", "The share of those that have it in both, with one sign")
    similar: Values = column("real", "The share with one sign, and sizes within a factor of two")
    error_correlation: Values = column("real", "That of the two estimates' errors, on average")


@dataclass(slots=True, kw_only=True)
class PatternRows(Rows):
    """The patterns of sharing that the genes' tests have learnt."""

    table: ClassVar[str] = "patterns"

    component: Values = column("text", "`mean` or `variance`")
    pattern: Values = column("text", "How the effects in all contexts are related, or the only one")
    share: Values = column("real", "Its estimated share of the genes that have an effect")


DOWNSTREAM_TABLES = tables_of(
    *(ColocRows, VariantCountRows, WeightRows, ModelRows, ReplicationRows, ReplicationSummaryRows),
    *(CombinedGeneRows, EffectRows, SharingRows, PatternRows),
)
