import numpy as np
import pandas as pd
import pytest
from helpers import NULL_GENES, assert_error_rate, assert_within, gene, refusal

from hetqtl import InputError, Options, fit_gene
from hetqtl.prepare import study
from studies.cohorts.cohort import Cohort
from studies.cohorts.designs import intercross_genotypes

N = 300


@pytest.fixture(scope="module")
def cross():
    random = np.random.default_rng(0)
    return intercross_genotypes(random, N), random.standard_normal((NULL_GENES, N))


@pytest.mark.parametrize("means", [(0, 1.5, 0), (0, 2, 2), (0, 0, 2), (0, 1, 2), (0, 9, 5)])
def test_a_marker_is_one_locus_with_the_least_squares_effects(cross, means):
    x, noise = cross
    y = np.array(means)[x[:, 140].astype(int)] + noise[0]
    fit = fit_gene(y, x, Options(method="lasso"))
    (row,) = fit.coefficients.query("component == 'mean'").itertuples()
    assert "140" in fit.credible_sets["term"].tolist()
    assert len(fit.credible_sets.query("component == 'mean'")) <= 8
    own = x[:, int(row.term)]
    assert row.estimate == pytest.approx(np.polyfit(own, y, 1)[0])
    classes = pd.Series(y).groupby(own)
    contrast = np.array([-0.5, 1, -0.5])
    assert row.dominance == pytest.approx(classes.mean() @ contrast)
    variance = classes.var() @ (classes.size() - 1) / (N - 3)
    assert row.dominance_se == pytest.approx(np.sqrt(variance * contrast**2 @ (1 / classes.size())))


def test_it_is_the_default_for_an_intercross_alone(cross):
    x, noise = cross
    y = 1.5 * (x[:, 140] == 1) + noise[0]
    assert fit_gene(y, x).p_mean < 1e-10 < 1e-3 < fit_gene(y, x, Options(dominance=False)).p_mean
    y, x = gene(0, n=N)
    assert fit_gene(y, x).coefficients["dominance"].isna().all()
    assert fit_gene(y, x, Options(dominance=True)).coefficients["dominance"].notna().all()


def test_the_counted_allele_changes_no_result(cross):
    x, noise = cross
    y = 1.2 * (x[:, 140] == 2) + noise[1]
    flipped = np.where(np.random.default_rng(1).random(x.shape[1]) < 0.5, 2 - x, x)
    one, other = fit_gene(y, x), fit_gene(y, flipped)
    assert np.log(one.p_mean) == pytest.approx(np.log(other.p_mean), rel=1e-3)
    assert one.coefficients["dominance"][0] == pytest.approx(other.coefficients["dominance"][0])
    assert set(one.credible_sets["term"]) == set(other.credible_sets["term"])


def test_a_streamed_scan_finds_the_same(cross, monkeypatch):
    x, noise = cross
    cohort = Cohort(1.0 * (x[:, [40, 333]] == [1, 2]).T + x[:, 200] + noise[:2], x)
    held = cohort.run({"permutations": 500})
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    streamed, shown = cohort.run({"permutations": 500}), ["gene", "term", "estimate", "dominance"]
    ours, theirs = (each.coefficients.query("component == 'mean'") for each in (streamed, held))
    assert theirs["term"].tolist() == ["m40", "m200", "m200", "m333"]
    pd.testing.assert_frame_equal(ours[shown], theirs[shown])


def test_an_overdominant_locus_beside_another_is_placed_where_its_own_form_peaks(cross):
    x, noise = cross
    for y in 1.5 * (x[:, 40] == 1) + x[:, 200] + noise[:10]:
        terms = fit_gene(y, x, Options(method="lasso")).coefficients["term"].astype(int)
        assert np.corrcoef(x[:, 40] == 1, x[:, terms[0]] == 1)[0, 1] > 0.9


@pytest.mark.verify
@pytest.mark.parametrize("means", [(0, 1, 2), (0, 6, 6), (0, 1.5, 0)])
def test_one_causal_marker_gives_one_locus(cross, means):
    x, noise = cross
    causal = np.random.default_rng(1).integers(x.shape[1], size=NULL_GENES)
    genes = Cohort(np.array(means)[x[:, causal].T.astype(int)] + noise, x).run().genes
    assert_within("Genes with a locus", np.mean(genes["n_mean"] > 0), 0.99)
    assert_error_rate(genes["n_mean"] > 1, "Genes with a second")


def test_it_is_refused_where_it_would_do_nothing(tmp_path):
    assert "has dominance already" in refusal(tmp_path, dominance=True, coding="genotypic")
    assert "does not use --dominance" in refusal(tmp_path, dominance=True, method="eps-lm")
    y, x = gene(0)
    with pytest.raises(InputError, match="needs three genotypes"):
        fit_gene(y, np.minimum(x, 1), Options(dominance=True))
