import base64

import numpy as np
import pandas as pd
import pytest
from helpers import assert_shards_agree, assert_within, fit, table
from scipy.integrate import quad
from scipy.stats import kstest, norm

from hetqtl.inference.association.groups import LAST_ANCHOR, PERMUTATIONS, group_p_value
from studies.cohorts import groups


@pytest.mark.parametrize(("size", "correlation"), [(3, 0.0), (5, 0.7), (20, 0.95)])
@pytest.mark.parametrize("p", [0.1, 0.005, 1e-5])
def test_the_correction_matches_that_of_correlated_normal_tests(size, correlation, p):
    random, shared, own = np.random.default_rng(0), correlation**0.5, (1 - correlation) ** 0.5

    def simulated():
        z = shared * random.normal(size=PERMUTATIONS) + own * random.normal(
            size=(size, PERMUTATIONS)
        )
        ranks, depth = (
            np.argsort(np.argsort(-(z**2))),
            norm.isf(LAST_ANCHOR / PERMUTATIONS / 2) ** 2,
        )
        stored = [base64.b64encode(each.astype("<u2").tobytes()) for each in ranks]
        return group_p_value(p, [{"ranks": each, "depth": depth} for each in stored])

    def any_passes(u):
        passes = norm.sf((norm.isf(p / 2) + np.array([-1, 1]) * shared * u) / own).sum()
        return norm.pdf(u) * (1 - (1 - passes) ** size)

    ratio = np.mean([simulated() for _ in range(30)]) / (2 * quad(any_passes, 0, 9)[0])
    assert ratio == pytest.approx(1, abs=0.1 if p > 1e-3 else 0.2)  # beyond that it is extrapolated


@pytest.mark.verify
@pytest.mark.parametrize("name", ["5, correlated 0.9", "3, correlated 0.9, 5% missing"])
def test_null_groups_are_uniform_where_bonferroni_s_are_not(name):
    found = pd.DataFrame(groups.trial(np.random.default_rng(0), name, 0.0, 200))
    for column in ("p_mean", "p_variance"):
        assert_within(f"Uniformity of {column}", kstest(found[column], "uniform").pvalue, 0.005)
    assert_within("Of Bonferroni's", kstest(found["bonferroni"], "uniform").pvalue, high=1e-6)


def test_groups_through_shards(tmp_path, file):
    y = table("expression").iloc[:6]
    y.loc["copy"], y.loc["flat"] = y.loc["gene02"], 1.0
    members = "gene01\ta\ngene02\tb\ncopy\tb\nflat\tb\ngene04\tc\ngene03\tc\n"
    given = {"genes": file("y.tsv", y), "groups": file("groups.txt", members)}
    run = fit(tmp_path / "whole", gene_positions=None, **given)
    rows, p = run.groups.set_index("group"), run.genes.set_index("gene")["p_mean"]
    assert rows[["gene", "n_genes"]].to_numpy().tolist() == [
        ["gene01", 1],
        ["gene02", 2],
        ["gene04", 2],
    ]
    # A copy is no further test, and an unrelated gene is a whole one.
    np.testing.assert_allclose(rows["p_mean"] / p[rows["gene"]].to_numpy(), [1, 1, 2], rtol=0.05)
    assert run.info["summary"]["mean_groups"] == (rows["q_mean"] < 0.05).sum() == 2
    assert_shards_agree(tmp_path / "shards", run, gene_positions=None, **given)
