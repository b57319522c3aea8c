"""Which pairs and loci are significant: p_threshold, --max-p and q_gene."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within, fit, refusal, table

from hetqtl import Options, fit_gene
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort

MARGINAL = {"method": "marginal", "cis_window": 300_000}


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("pairs"), **MARGINAL)


@pytest.mark.verify
@pytest.mark.parametrize("tails", [100, 3])
def test_null_genes_reach_their_threshold_as_often_as_the_fdr_allows(tails):
    random = np.random.default_rng(tails)
    x = linked_genotypes(random, 150, random.uniform(0.02, 0.5, 40))
    y = random.standard_t(tails, (800, 150))
    y[:400] += 4 * x[:, x.var(axis=0).argmax()]
    run = Cohort(y, x).run({"method": "marginal"})
    best = run.tests.groupby("gene", sort=False)["p_value"].min().to_numpy()
    # Half of the genes pass, so each null one has a chance of 2.5%: about ten of them.
    assert_within(
        "Null genes that reach it", np.sum((best <= run.genes["p_threshold"])[400:]), 2, 20
    )


def test_the_threshold_of_independent_markers_is_sidak_s():
    values = np.random.default_rng(0).normal(size=(200, 51))
    fits = [fit_gene(values[:, 0], values[:, 1:], Options(seed=seed)) for seed in range(20)]
    average = np.mean([each.summary["p_threshold"] for each in fits])
    assert average == pytest.approx(1 - 0.95 ** (1 / 50), rel=0.2)


def test_a_pair_has_what_a_meta_analysis_needs(pairs):
    rows = pairs.tests
    assert (rows["pos"] == rows["term"].map(table("markers")["pos"])).all()
    np.testing.assert_allclose(rows["af"], rows["term"].map(table("genotypes").mean(axis=1) / 2))
    assert (rows["n_samples"] == rows["gene"].map(table("expression").count(axis=1))).all()
    loci = pairs.coefficients.merge(rows, on=["gene", "term"])
    assert loci["distance_x"].tolist() == loci["distance_y"].tolist() != []


@pytest.mark.parametrize("cut", [0.001, 1e-300])
def test_max_p_only_leaves_out_rows(tmp_path, pairs, cut):
    run, kept = fit(tmp_path, max_p=cut, **MARGINAL), pairs.tests.query("p_value <= @cut")
    assert (tmp_path / "tests.tsv").exists()
    pd.testing.assert_frame_equal(run.tests, kept.reset_index(drop=True))
    pd.testing.assert_frame_equal(run.genes, pairs.genes)


def test_max_p_is_refused_without_pairs(tmp_path):
    assert "--method marginal" in refusal(tmp_path, max_p=0.01)


def test_q_gene_picks_the_loci_that_the_summary_counts(baseline):
    loci, genes = baseline.coefficients, baseline.genes.set_index("gene")
    for name in ("mean", "variance"):
        own = loci[loci["component"] == name]
        assert own["q_gene"].tolist() == genes.loc[own["gene"], f"q_{name}"].tolist()
        assert (
            baseline.info["summary"][f"{name}_terms_passing"] == (own["q_locus"] < 0.05).sum() > 0
        )
