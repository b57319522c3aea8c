"""Seeded and quick; `make cohorts` goes further."""

import numpy as np
import pytest
from helpers import NULL_GENES, assert_error_rate, assert_null_p_values, assert_within, gene
from scipy import stats

from hetqtl import fit_gene
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import classes, loci, nulls
from studies.cohorts.cohort import Cohort, standard
from studies.cohorts.designs import NULLS


def most(share, count):
    return share + 3 * np.sqrt(share * (1 - share) / count)


@pytest.mark.parametrize(
    ("case", "inflated"),
    [
        ("Two ancestries, as a label", "p_variance"),
        ("Two ancestries, among 50 covariates", "p_variance"),
        ("Sibships, a shared home", "p_mean"),
        ("Two samples a donor", "p_mean"),
        ("Sparse counts, two ancestries", "p_variance"),
    ],
)
@pytest.mark.verify
def test_null_genes_stay_null(case, inflated):
    # A third of the sparse genes have too few counts for a variance test.
    cohort = NULLS[case](np.random.default_rng(0), NULL_GENES * (1 + ("Sparse" in case)))
    genes = cohort.run().genes
    assert not (genes["status"] == "failed").any()
    for p in (genes["p_mean"].dropna(), genes["p_variance"].dropna()):
        assert_null_p_values(p)
    few = NULLS[case](np.random.default_rng(0), 150)
    assert_within("Uncorrected", np.mean(nulls.uncorrected(few)[inflated].dropna() < 0.05), 0.25)


@pytest.mark.parametrize("case", ["Off in one sex", "One value 300 SD out", "An intercross"])
@pytest.mark.verify
def test_null_genes_stay_null_where_the_tests_could_mislead_themselves(case):
    genes = NULLS[case](np.random.default_rng(0), 2 * NULL_GENES).run().genes
    for name in ("p_mean", "p_variance"):
        assert_null_p_values(genes[name])


@pytest.fixture(scope="module")
def dense():
    """Each marker has seven near copies, as in dense human linkage."""
    random = np.random.default_rng(0)
    x = linked_genotypes(random, 373, random.uniform(0.15, 0.5, 50)).repeat(8, axis=1)
    return np.where(random.uniform(size=x.shape) < 0.05, random.permutation(x), x)


@pytest.mark.verify
def test_one_causal_marker_gives_one_locus(dense):
    random = np.random.default_rng(1)
    causal = standard(dense)[:, random.integers(400, size=NULL_GENES)].T
    noise = random.standard_normal(causal.shape)
    for component, y in (
        ("mean", 0.4 * causal + noise),
        ("variance", np.exp(0.4 * causal) * noise),
    ):
        counts = np.array([len(m) for m in loci.selected(Cohort(y, dense).run(), component)])
        assert_within(f"A {component} locus", np.mean(counts >= 1), 0.95)
        assert_error_rate(counts >= 2, f"A second {component} locus")


def test_linked_loci_of_opposite_sign_are_found_more_often_than_by_stepwise(dense):
    random, z = np.random.default_rng(2), standard(dense)
    pairs, signs = loci.linked_pairs(random, dense, 150)
    y = 0.4 * (z[:, pairs[:, 0]] - signs * z[:, pairs[:, 1]]).T + random.standard_normal((150, 373))
    stepwise = loci.forward_stepwise(random, dense, y)
    ours = loci.selected(Cohort(y, dense).run({"gene_test": "max"}), "mean")  # as stepwise begins
    assert loci.share_with_both(z, pairs, ours) > loci.share_with_both(z, pairs, stepwise) > 0
    # The average passes fewer of these genes, since the markers around a pair cancel.
    averaged = loci.selected(Cohort(y, dense).run(), "mean")
    passed = [j for j, model in enumerate(averaged) if model]
    assert len(passed) > 0.8 * sum(map(bool, ours))
    assert loci.share_with_both(z, pairs[passed], [averaged[j] for j in passed]) > 0.9


@pytest.mark.long
@pytest.mark.parametrize("truth", classes.TRUTHS)
def test_variance_classes(dense, truth):
    random = np.random.default_rng(3)
    expression, transform = classes.TRUTHS[truth]
    y = expression(random, 0.9 * standard(dense)[:, random.integers(400, size=100)].T)
    run = Cohort(y, dense).run({"transform": transform})
    rows = run.coefficients.query("component == 'variance'")
    independent = rows.query("variance_class == 'independent'")
    assert rows["gene"].nunique() > 25
    if truth == "Variance only":
        assert independent["gene"].nunique() >= 90
    else:
        assert independent["gene"].nunique() / 100 < most(0.05, 100)
    assert run.info["summary"]["independent_terms"] == len(independent)
    assert run.coefficients.query("component == 'mean'")["variance_class"].isna().all()


@pytest.mark.parametrize(("at", "expected"), [(15, "scale"), (14, "tagging"), (39, "independent")])
def test_the_class_follows_where_the_mean_effect_is(at, expected):
    y, x = gene(3, n=600, mean=(0, 0), variance=1.5)
    row = fit_gene(y + 2 * x[:, at], x).coefficients.query("component == 'variance'").iloc[0]
    assert (row["term"], row["variance_class"]) == ("15", expected)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.arange(200.0) * (np.arange(200) < 4), "only 3 of its values differ"),
        (np.arange(200.0) % 3, "only 3 distinct values"),
    ],
)
def test_a_gene_with_too_few_values_gets_no_variance_test(values, reason):
    fit = fit_gene(values, gene(0, n=200)[1])
    assert np.isnan(fit.p_variance)
    assert 0 < fit.p_mean <= 1
    assert fit.summary["n_variance"] == 0
    assert reason in fit.summary["message"]


def test_rare_alleles_beside_many_covariates_leave_the_variance_test_uniform():
    genes = NULLS["50 covariates, rare alleles"](np.random.default_rng(0), 400).run().genes
    assert stats.kstest(genes["p_variance"], "uniform").pvalue > 0.001


def test_donors_with_all_different_numbers_of_samples_still_show_a_locus():
    random, donors = np.random.default_rng(0), np.arange(24).repeat(np.arange(1, 25))
    x = linked_genotypes(random, 24, np.full(20, 0.4))
    y = (2 * x[:, 5] + random.normal(0, 0.5, 24))[donors] + random.standard_normal((1, len(donors)))
    assert Cohort(y, x, donors=donors).run().genes["p_mean"][0] < 0.01
