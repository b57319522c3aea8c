import numpy as np
import pytest
from helpers import NULL_GENES, assert_error_rate, assert_within, gene, outside, refusal
from scipy import stats

from hetqtl import Options, fit_gene, map_genes
from hetqtl.inference.model.outliers import extreme_samples
from hetqtl.simulation import designs
from studies.cohorts import joint, real
from studies.cohorts.cohort import Cohort, standard


@pytest.mark.verify
@pytest.mark.parametrize("method", ["hhr", "hippo"])
def test_it_finds_the_loci_that_unequal_noise_hides(method):
    errors, false = {True: [], False: []}, 0
    for seed in range(15):
        data = designs.hhr_predictors(np.random.default_rng(seed), 100)
        for joint_start, found in errors.items():
            options = Options(method=method, joint_start=joint_start, permutations=500)
            fit = fit_gene(data.y, data.x, options)
            found.append(designs.model_error(fit.mean_effects, data.mean))
            false += joint_start and fit.mean_effects[data.mean == 0].any()
            assert (fit.coefficients.query("component == 'mean'")["p_adjusted"] <= 0.05).all()
    assert np.median(errors[True]) < 11.1 < np.median(errors[False])
    assert false <= 3


def test_outliers_and_mean_loci_do_not_mask_each_other():
    counts = []
    for seed in range(15):
        data = designs.hhr_outliers(np.random.default_rng(seed), tau=3)
        fit = fit_gene(data.y, data.x, Options(variance="outliers", permutations=500))
        flagged = fit.coefficients.query("component == 'outlier'")["term"].astype(int)
        counts.append(flagged.isin(data.outliers).sum())
    assert np.median(counts) >= 7


@pytest.mark.verify
def test_genes_with_loci_and_normal_noise_get_outliers_at_alpha():
    random, x = np.random.default_rng(0), gene(0, n=100, p=200)[1]
    loci = standard(x)[:, random.integers(200, size=(NULL_GENES, 3))]
    y = (loci @ [0.8, 0.5, 0.3]).T + random.standard_normal((NULL_GENES, 100))
    assert_error_rate(Cohort(y, x).run({"variance": "outliers"}).genes["n_outliers"] > 0)


@pytest.mark.verify
def test_weights_chosen_to_suit_a_marker_seldom_make_it_a_locus():
    random, x = np.random.default_rng(0), gene(0, n=90, p=600)[1]
    locus = standard(x)[:, random.integers(600, size=NULL_GENES)].T
    cohort = Cohort(locus + random.standard_t(3, locus.shape) / 2**0.5, x)
    new, old = (cohort.run({"joint_start": j}).genes["n_mean"] for j in (True, False))
    assert_within(
        "Genes of 1,200 that gain a locus", np.sum(new > old), high=NULL_GENES * 0.005 + 1
    )


@pytest.mark.verify
@pytest.mark.parametrize("law", joint.LAWS)
def test_heavy_tails_do_not_let_weights_invent_loci(law):
    x = real.genotypes(outside("HETQTL_DATA", "yeast").parent, "yeast").to_numpy(float) - 1
    (row,) = joint.tails_trial(np.random.default_rng(0), law, x, 1000)
    assert_within("Genes with a false locus", row["With a false locus"], high=0.07)
    assert_within("The least false p_adjusted", row["Least false `p_adjusted`"], 1e-5)


@pytest.mark.verify
def test_the_hhr_paper_s_first_example_keeps_a_small_model_error():
    examples = [designs.hhr_predictors(np.random.default_rng(seed), 100) for seed in range(100)]
    errors = [designs.model_error(fit_gene(d.y, d.x).mean_effects, d.mean) for d in examples]
    assert_within("The median model error", np.median(errors), high=0.5)


def test_a_yeast_gene_that_barely_passes_has_one_locus():
    """Ten loci fit it, if five of them may set the weights for the other five."""
    folder = outside("HETQTL_DATA", "yeast")
    files = {"gene_positions": folder / "genes.tsv", "marker_positions": folder / "markers.tsv"}
    given = folder / "expression.parquet", folder / "genotypes.parquet"
    run = map_genes(*given, gene=["YBR080C"], jobs=1, **files)
    assert run.coefficients["component"].tolist() == ["mean"]


def test_it_changes_no_gene_test():
    data = designs.hhr_predictors(np.random.default_rng(1), 100)
    new, old = (fit_gene(data.y, data.x, Options(joint_start=j)) for j in (None, False))
    assert new.summary["n_mean"] > old.summary["n_mean"]
    assert (new.p_mean, new.p_variance) == (old.p_mean, old.p_variance)


def test_it_is_only_for_the_calibrated_rule(tmp_path):
    assert "--joint-start under --tune bic" in refusal(tmp_path, joint_start=True, tune="bic")


def test_a_suspect_is_judged_by_its_deleted_residual():
    random = np.random.default_rng(2)
    x = np.column_stack([np.ones(30), random.standard_normal((30, 3))])
    y = random.standard_normal(30) + 4 * (np.arange(30) < 2)
    beta, squares = np.linalg.lstsq(x[2:], y[2:])[:2]
    error = np.sqrt(squares[0] / 24 * (1 + x[1] @ np.linalg.solve(x[2:].T @ x[2:], x[1])))
    p = 2 * 29 * stats.t.sf(abs(y[1] - x[1] @ beta) / error, 24)
    basis = np.linalg.qr(x)[0].T
    assert extreme_samples(y, basis, np.arange(2), 1.001 * p)[1]
    assert not extreme_samples(y, basis, np.arange(2), 0.999 * p)[1]
