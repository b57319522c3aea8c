import numpy as np
import pandas as pd
import pytest
from helpers import TESTDATA, invoke

from hetqtl import Options, map_genes
from hetqtl.simulation import designs
from hetqtl.simulation.cross import Cross
from hetqtl.simulation.writing import DESIGNS


def test_testdata_is_the_default_simulation(tmp_path):
    assert invoke("simulate", "--out", tmp_path).returncode == 0
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {
        f.name: f.read_bytes() for f in TESTDATA.glob("*.tsv")
    }
    assert "exists" in invoke("simulate", "--out", tmp_path).stderr


@pytest.mark.parametrize("design", [name for name in DESIGNS if name != "eqtl"])
def test_each_design_is_ordinary_input_with_its_truth(tmp_path, design):
    linear = ["--set", "model=linear"] * (design == "mgap")  # which a marginal scan can see
    assert invoke("simulate", design, *linear, "--out", tmp_path).returncode == 0
    markers = tmp_path / ("genotypes.tsv" if design == "mgap" else "predictors.tsv")
    tests = map_genes(tmp_path / "expression.tsv", markers, Options(method="marginal")).tests
    truth = pd.read_csv(tmp_path / "truth.tsv", sep="\t")
    column = "variance_p_value" if design == "hippo" else "p_value"
    assert tests[column][tests["term"].isin(truth["term"])].min() < 0.005


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["best"], "choose from eqtl"),
        (["hhr", "--set", "rho=1"], "which has n=200"),
        (["hhr", "--set", "n=0"], "at least 1"),
        (["composite", "--set", "law=cauchy"], "law is one of"),
        (["hippo", "--set", "rho=3"], "cannot be drawn"),
    ],
)
def test_bad_settings(tmp_path, arguments, message):
    assert message in invoke("simulate", *arguments, "--out", tmp_path).stderr


def test_cross_follows_haldane():
    cross = Cross.drawn(np.random.default_rng(0))
    correlations = np.corrcoef(cross.genotypes.T).diagonal(20)
    linked = cross.chromosome[20:] == cross.chromosome[:-20]
    expected = np.exp(-(cross.cm[20:] - cross.cm[:-20]) / 50) * linked
    assert np.abs(correlations - expected).mean() < 0.04


def test_extreme_sampling_has_the_banded_covariance():
    data = designs.extreme_sampling(np.random.default_rng(0), n=4000, p=40, rho=0.4, effect=0)
    lags = [np.cov(data.x.T).diagonal(lag).mean() for lag in (0, 1, 2, 7)]
    np.testing.assert_allclose(lags, [1, 0.4, 0.16, 0], atol=0.02)
