import numpy as np
import pandas as pd
import pytest
from helpers import gene, table

import hetqtl
from hetqtl import InputError, Options, fit_gene, load_run, map_genes


def test_public_names_are_kept():
    promised = {
        "GeneFit",
        "InputError",
        "Options",
        "Run",
        "RunError",
        "fit_gene",
        "load_run",
        "map_genes",
    }
    assert promised <= set(hetqtl.__all__)
    assert all(hasattr(hetqtl, name) for name in hetqtl.__all__)


def test_data_frames_give_what_the_command_line_gives(baseline):
    run = map_genes(
        table("expression").T,
        table("genotypes"),
        covariates=table("covariates"),
        gene_positions=table("genes"),
        marker_positions=table("markers").reset_index(),
        jobs=1,
    )
    assert not run.path.exists()
    pd.testing.assert_frame_equal(run.genes, baseline.genes)
    pd.testing.assert_frame_equal(run.coefficients, baseline.coefficients)


def test_one_gene_from_arrays_matches_its_run(baseline):
    covariates = pd.get_dummies(table("covariates"), dtype=float)
    fit = fit_gene(table("expression").loc["gene03"], table("genotypes").T, covariates=covariates)
    expected = baseline.coefficients.query("gene == 'gene03'")
    assert fit.coefficients["term"].tolist() == expected["term"].tolist()
    np.testing.assert_allclose(fit.coefficients["estimate"], expected["estimate"], rtol=1e-6)


@pytest.mark.parametrize("coding", ["additive", "genotypic"])
def test_predictions_for_new_samples(coding):
    y, x = gene(0, n=3000, variance=1.0)
    fit = fit_gene(y[:2000], x[:2000], Options(coding=coding))
    new = x[2000:]
    assert np.abs(fit.predict_mean(new) - 3 - new[:, [5, 25]] @ [1.5, -1.2]).mean() < 0.1
    ratios = (y[2000:] - fit.predict_mean(new)) ** 2 / fit.predict_variance(new)
    for dosage in range(3):
        assert ratios[new[:, 15] == dosage].mean() == pytest.approx(1, abs=0.3)


def test_inputs_are_left_alone_and_missing_values_handled():
    y, x = gene(1)
    y[0], x[1, 5] = np.nan, np.nan
    before = x.copy()
    fit = fit_gene(y, x)
    np.testing.assert_array_equal(x, before)
    assert fit.summary["n_samples"] == 119
    assert np.isfinite(fit.predict_mean(x)).all()


def test_misuse_is_an_input_error(tmp_path):
    y, x = gene(2)
    with pytest.raises(InputError, match="one row for each sample"):
        fit_gene(y, x.T)
    with pytest.raises(InputError, match="constant"):
        fit_gene(0 * y, x)
    with pytest.raises(InputError, match="had 40 markers"):
        fit_gene(y, x).predict_mean(x[:, :3])
    with pytest.raises(InputError, match="no finished run"):
        load_run(tmp_path)


@pytest.fixture(scope="module")
def labelled():
    y, x = gene(3, n=80)
    ids, families = [f"s{number}" for number in range(80)], np.arange(80) // 4
    return {
        "expression": pd.Series(y, ids),
        "markers": pd.DataFrame(x, ids).add_prefix("m"),
        "covariates": pd.DataFrame({"age": np.arange(80.0), "batch": families % 2}, ids),
        "kinship": pd.DataFrame((families[:, None] == families) / 2 + np.eye(80) / 2, ids, ids),
    }


@pytest.mark.parametrize("name", ["expression", "markers", "covariates", "kinship"])
def test_pandas_objects_are_aligned_by_their_labels(labelled, name):
    expected = fit_gene(**{key: each.to_numpy() for key, each in labelled.items()})
    fit = fit_gene(**labelled | {name: labelled[name].sample(frac=1, random_state=0)})
    assert fit.p_mean < 1e-4
    loci = (each.coefficients[["estimate", "se"]] for each in (fit, expected))
    np.testing.assert_allclose(*loci, rtol=1e-4)


def test_other_labels_are_matched_by_position_and_doubtful_ones_refused(labelled):
    y, x = labelled["expression"], labelled["markers"]
    assert fit_gene(y.reset_index(drop=True), x).p_mean == fit_gene(y, x).p_mean
    with pytest.raises(InputError, match=r"cannot be aligned.*\.to_numpy\(\)"):
        fit_gene(y, x[::-1].rename({"s0": "other"}))


def test_predictions_align_rows_and_columns(labelled):
    y, x, known, _ = labelled.values()
    fit = fit_gene(y, x, covariates=known)
    expected = fit.predict_mean(x.to_numpy(), known.to_numpy())
    np.testing.assert_allclose(fit.predict_mean(x.iloc[:, ::-1], known.iloc[::-1, ::-1]), expected)
