"""The matrix that --kinship auto builds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import study_of

from hetqtl.prepare import kinship as building
from hetqtl.prepare.markers import design_cache


@pytest.mark.parametrize("most_in_doubles", [0, 500])
def test_the_matrix_is_the_standardised_markers_whether_or_not_parts_are_kept(
    monkeypatch, most_in_doubles
):
    monkeypatch.setattr(building, "MOST_IN_DOUBLES", most_in_doubles)
    monkeypatch.setattr(design_cache, "CELLS_PER_READ", 1000)
    random, ids = np.random.default_rng(0), [f"s{i:02}" for i in range(40)]
    x = 1.0 * random.binomial(2, random.uniform(0, 0.5, (300, 1)), (300, 40))
    x[random.random(x.shape) < 0.05], x[7, :25] = np.nan, np.nan
    names = pd.Index([f"m{j}" for j in range(300)], name="marker")
    places = pd.DataFrame({"chrom": 1 + np.arange(300) // 100, "pos": 1 + np.arange(300)}, names)
    genes = pd.DataFrame({"g": random.normal(size=40)}, pd.Index(ids, name="sample"))
    study = study_of(genes, pd.DataFrame(x, names, ids), marker_positions=places, kinship="auto")
    kinship, means = study.relatedness.kinship, np.nanmean(x, axis=1)
    is_used = (np.minimum(means, 2 - means) >= 0.1) & (np.isnan(x).mean(axis=1) <= 0.5)
    rows = np.nan_to_num(x - means[:, None])[is_used & (places["chrom"] != 2)]
    rows /= rows.std(axis=1, keepdims=True)
    kinship.matrix(None)
    with monkeypatch.context() as unread:
        unread.delattr(design_cache.MarkerReader, "common")
        found = kinship.matrix("2")
    np.testing.assert_allclose(found, rows.T @ rows, atol=1e-3)
    elsewhere = pickle.loads(pickle.dumps(kinship))
    kinship._kept["2"].unlink()
    np.testing.assert_array_equal(elsewhere.matrix("2"), found)
