"""What a gene plot shows, against the tables and against plain regressions."""

import numpy as np
import pytest
from helpers import fit, table

from hetqtl.arrays import indices
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.report.diagnostics import relative_variances
from hetqtl.report.gene_plot import GenePlots
from hetqtl.report.placed import placed_run
from hetqtl.report.scans import conditional_scan, marginal_scan
from hetqtl.run.info import RunInfo
from hetqtl.run.replay import replay


def plotted(run, gene):
    (view,) = replay(RunInfo.of(run.info), [gene], None)
    return view, GenePlots(placed_run(run)).of(view)


def marks(panel, label):
    (found,) = [each for each in panel.marks if each.label == label]
    return found


def test_a_region_shows_the_tables_locus_set_and_linkage(baseline):
    region, boxes = plotted(baseline, "gene01")[1].rows[2].panels
    (locus,) = baseline.coefficients.query("gene == 'gene01'").itertuples()
    markers, genotypes = table("markers"), table("genotypes")
    assert marks(region, "lead").x.tolist() == [locus.pos]
    members = baseline.credible_sets.query("gene == 'gene01'")["pos"]
    assert sorted(marks(region, "credible set").x) == sorted(members)
    assert (
        marks(region, "gene").x.tolist() == table("genes").loc["gene01", ["start", "end"]].tolist()
    )

    here = markers[markers["chrom"].astype(str) == locus.chrom]
    r2 = genotypes.loc[here.index].corrwith(genotypes.loc[locus.term], axis=1) ** 2
    for label, low in (("LD r² under 0.2", 0), ("0.2+", 0.2), ("0.4+", 0.4), ("0.8+", 0.8)):
        own = here["pos"].isin(marks(region, label).x)
        assert r2[own].between(low, low + 0.2001).all()
    assert boxes.title == f"Effect {locus.estimate:+.3g} ± {locus.se:.2g} (SE)"


def test_an_allele_without_a_name_is_told_by_its_code(baseline):
    row = plotted(baseline, "gene01")[1].rows[2]
    assert table("genotypes").max(axis=None) == 2
    assert "Effect allele not named in the inputs: the one coded 2." in row.heading
    assert row.panels[1].x.label == "Copies of the unnamed effect allele"


def test_expression_by_genotype_has_the_slope_of_the_joint_fit(tmp_path):
    """gene04 has two linked loci and covariates, which its raw expression would mix in."""
    # Under a paper's rule the estimates are those of least squares, as the dots' slopes are.
    run = fit(tmp_path, gene="gene04", method="scad", tune="bic", no_variance_covariates=True)
    rows = plotted(run, "gene04")[1].rows[2:]
    loci = run.coefficients.sort_values("neg_log10_p", ascending=False)
    assert len(rows) == len(loci) == 2
    assert "given eQTL 1" in rows[1].heading
    for row, locus in zip(rows, loci.itertuples(), strict=True):
        dots = row.panels[1].marks[0]
        assert np.polyfit(dots.x.round(), dots.y, 1)[0] == pytest.approx(locus.estimate, rel=1e-3)


def test_a_later_locus_is_scanned_as_selection_tests_it(baseline):
    view = plotted(baseline, "gene04")[0]
    gene, result = view.analysis.gene, view.analysis.tests.mean
    first, terms = indices([result.lead]), np.arange(gene.mean.p)
    alone = conditional_scan(result.model, indices(), terms)
    np.testing.assert_allclose(alone, marginal_scan(result), atol=0.05, rtol=0.01)
    for model in (result.model, ScoreModel(gene.mean, gene.y[None], Noise.plain(gene.n))):
        heights = conditional_scan(model, first, terms)
        assert heights[result.lead] == 0
        for term in np.argsort(-heights)[[0, 1, 50]]:
            neg_log_p = model.neg_log_p(model.projection(np.append(first, term)))[1]
            assert heights[term] == pytest.approx(neg_log_p / np.log(10), rel=1e-6)


def test_a_gene_that_the_run_left_out_can_be_drawn(tmp_path, baseline):
    fresh, stored = (plotted(run, "gene03")[1] for run in (fit(tmp_path, gene="gene01"), baseline))
    assert [row.heading for row in fresh.rows] == [row.heading for row in stored.rows]
    assert ("q =" in fresh.notes[0], "q =" in stored.notes[0]) == (False, True)


@pytest.mark.parametrize(
    "options", [{"coding": "genotypic"}, {"tune": "aic"}, {"cis_window": 300_000}, {"screen": 5}]
)
def test_other_designs_have_their_loci_drawn(tmp_path, options):
    run = fit(tmp_path, gene="gene11", **options)
    plot = plotted(run, "gene11")[1]
    assert len(plot.rows) - 2 == min(len(run.coefficients), 6) > 0
    assert ("Loci shown: 6 of" in plot.notes[-1]) == (len(run.coefficients) > 6)


@pytest.mark.parametrize("seed", range(5))
def test_the_diagnostics_variance_is_positive_where_a_linear_fit_is_not(seed):
    random = np.random.default_rng(seed)
    x = random.binomial(2, 0.5, 200)
    squares = np.exp(2.5 * x) * random.standard_normal(200) ** 2
    squares /= squares.mean()
    design = np.linalg.qr(np.column_stack([np.ones(200), x]))[0].T
    assert (squares @ design.T @ design).min() < 0
    fitted = relative_variances(squares, design)
    assert fitted.min() > 0
    np.testing.assert_allclose(design @ (squares / fitted - 1), 0, atol=1e-3)
