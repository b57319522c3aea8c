import numpy as np
import pandas as pd
import pytest
from gwas_study import GENES, SITES, X, write_study
from helpers import fit

import hetqtl

PAIRS = (
    "molecular_trait_id chromosome position ref alt variant ma_samples maf pvalue beta se type ac "
    "an r2 molecular_trait_object_id gene_id median_tpm rsid"
)


@pytest.fixture(scope="module")
def tables(scanned, tmp_path_factory):
    files = hetqtl.export(scanned, out=tmp_path_factory.mktemp("export"))
    return {name: pd.read_parquet(path) for name, path in files.items()}


@pytest.mark.parametrize("component", ["mean", "variance"])
def test_the_columns_are_the_catalogues(tables, component):
    names = ("all", "credible_sets", "lbf_variable")
    pairs, sets, factors = (" ".join(tables[f"{component}.{name}"]) for name in names)
    assert pairs == PAIRS
    assert sets == PAIRS.replace(" an ", " ") + " cs_id cs_size pip z cs_min_r2 region"
    variables = " ".join(f"lbf_variable{k}" for k in range(1, 11))
    assert factors == f"molecular_trait_id region variant chromosome position {variables}"


def test_the_pairs_are_those_of_the_fit(tables, tmp_path):
    tests = fit(tmp_path / "run", **write_study(tmp_path), pairs=True).tests
    for component, prefix in (("mean", ""), ("variance", "variance_")):
        ours = tables[f"{component}.all"]
        assert (
            ours[["gene_id", "rsid"]].to_numpy().tolist()
            == tests[["gene", "term"]].to_numpy().tolist()
        )
        theirs = tests[[prefix + name for name in ("estimate", "se", "p_value")]]
        np.testing.assert_allclose(ours[["beta", "se", "pvalue"]], theirs, 1e-5)


def test_markers_are_described_in_the_genes_own_samples(tables):
    rows, x = tables["mean.all"].query("gene_id == 'gaps'"), X[~np.isnan(GENES["gaps"])]
    assert rows["variant"].iloc[4] == "chr7_21000_C_CA"
    assert rows["type"].tolist()[3:5] == ["SNP", "INDEL"]
    assert set(rows["chromosome"]) == {"7"}
    minor = np.where(x.mean(axis=0) <= 1, x, 2 - x)
    counts = SITES["pos"], x.sum(axis=0), 0 * x[0] + 2 * len(x), (minor > 0).sum(axis=0)
    np.testing.assert_array_equal(rows[["position", "ac", "an", "ma_samples"]].T, counts)
    np.testing.assert_allclose(rows["maf"], minor.mean(axis=0) / 2)


@pytest.mark.parametrize("component", ["mean", "variance"])
def test_the_sets_are_the_runs_and_follow_from_the_bayes_factors(tables, scanned, component):
    sets, factors = (tables[f"{component}.{name}"] for name in ("credible_sets", "lbf_variable"))
    stored = scanned.credible_sets.query("component == @component")
    both = sets.merge(stored, left_on=["gene_id", "rsid"], right_on=["gene", "term"])
    assert len(both) == len(sets) == len(stored) > 0
    np.testing.assert_allclose(both["pip"], both["probability"], 1e-6)
    for name, rows in sets.groupby("cs_id"):
        gene, number = name.split("_L")
        logs = factors.query("molecular_trait_id == @gene").set_index("variant")[
            f"lbf_variable{number}"
        ]
        np.testing.assert_allclose(
            rows["pip"], np.exp(logs - np.logaddexp.reduce(logs.to_numpy()))[rows["variant"]]
        )
        x = X[~np.isnan(GENES[gene])][:, rows["rsid"].str[2:].astype(int)]
        assert rows["cs_min_r2"].iloc[0] == pytest.approx(np.min(np.corrcoef(x.T) ** 2), abs=1e-5)
        assert set(rows["cs_size"]) == {len(rows)}
    assert set(factors["region"]) == {"chr7:1000-596000"}
    assert (factors["lbf_variable3"] == 0).all()
