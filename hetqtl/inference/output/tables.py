"""One gene's analysis as rows of the result tables."""

from hetqtl.arrays import indices
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.heritability import total_heritability
from hetqtl.inference.model.refit import breusch_pagan
from hetqtl.inference.output.coefficients import RowLabels, coefficient_rows, gxe_rows, refittable
from hetqtl.inference.output.epistasis import interaction_rows
from hetqtl.io.results.schema import GeneRow, LossWeightRows, Rows
from hetqtl.prepare.load.extreme_sampling import lacks_middle
from hetqtl.prepare.relatedness import Relatedness


def gene_row(analysis: Analysis, relatedness: Relatedness | None = None) -> GeneRow:
    """Return the gene's row of genes.tsv, without what needs all the genes, such as q-values."""
    gene, fit, tests = analysis.gene, analysis.fit, analysis.tests
    warnings = [tests.message, analysis.gxe.message, fit.message]
    warnings.append("" if fit.converged else "a solver did not converge")
    if not analysis.options.samples_extremes and lacks_middle(gene.expression):
        warnings.append(
            "its middle values are missing; if only extremes were sampled, see eps-lasso"
        )
    row = GeneRow(
        status="ok",
        message="; ".join(filter(None, warnings)),
        n_samples=gene.n,
        n_markers=gene.streamed_terms or gene.mean.p,
        n_mean=len(fit.mean.terms),
        n_variance=len(fit.variance_terms),
        n_outliers=len(fit.outlying),
        converged=bool(fit.converged),
        p_mean=tests.p_mean,
        p_variance=tests.p_variance,
        p_threshold=analysis.threshold.p,
        p_gxe=analysis.gxe.p,
        **fit.tuning,
    )
    if analysis.options.entry.multi_response:
        row.p_dependence = analysis.admitting.p
    if tests.spectra:
        row.heritability = tests.noise_given(indices()).heritability
    if relatedness:
        found = total_heritability(gene, relatedness)
        row.heritability_total, row.heritability_low, row.heritability_high = found
    if analysis.options.entry.models_variance:
        row.p_breusch_pagan = breusch_pagan(gene, fit.mean.terms, fit.variance_terms, fit.outlying)
    return row


def term_tables(analysis: Analysis, labels: RowLabels) -> list[Rows]:
    """Return the gene's rows of coefficients, credible sets, interactions and loss weights."""
    reduced, weights = refittable(analysis), analysis.fit.loss_weights
    return [
        *coefficient_rows(analysis, reduced, labels),
        *gxe_rows(analysis, labels),
        interaction_rows(analysis.tests, reduced.mean.terms),
        LossWeightRows(loss=list(weights), weight=list(weights.values())),
    ]
