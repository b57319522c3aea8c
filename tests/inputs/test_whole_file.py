"""Hidden factors and library sizes, which come from every gene in the file."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, invoke, outside, program, refusal, saved, table, table_bytes, words

from hetqtl import InputError, Options, fit_gene, load_run, map_genes
from hetqtl.io.tables import matrix
from hetqtl.prepare.load.normalisation import Components
from hetqtl.prepare.markers.predictors import orthonormal_rows

SAMPLES = table("expression").columns
CIS = {"cis_window": 250_000, "gene": ["gene02", "gene03"]}


def planted(random, genes, n, factors):
    hidden = random.standard_normal((factors, n))
    return random.normal(0, 0.6, (genes, factors)) @ hidden + random.standard_normal((genes, n))


@pytest.fixture(scope="module")
def expression():
    """The simulated genes, among 300 more that share three factors."""
    more = pd.DataFrame(planted(np.random.default_rng(0), 300, len(SAMPLES), 3), columns=SAMPLES)
    return pd.concat([table("expression"), more.rename(index="more{}".format)])


@pytest.fixture(scope="module")
def counts():
    random = np.random.default_rng(1)
    depth = random.uniform(0.3, 3, len(SAMPLES))
    means = np.exp(random.uniform(-3, 7, (600, 1))) * depth
    means[:32] = 200 * np.exp(0.3 * (table("expression") - 10).fillna(0)) * depth
    names = [*table("expression").index, *(f"more{j}" for j in range(568))]
    return pd.DataFrame(random.poisson(means * random.gamma(20, 0.05, means.shape)), names, SAMPLES)


@pytest.mark.parametrize(("genes", "n"), [(40, 90), (90, 90), (400, 60)])
def test_components_are_those_of_a_singular_value_decomposition(genes, n):
    random = np.random.default_rng(genes)
    known = random.standard_normal((2, n))
    y = planted(random, genes, n, 3) * random.uniform(1, 99, (genes, 1)) + 5 * known[0]
    design = np.column_stack([np.ones(n), known.T])
    left = y.T - design @ np.linalg.lstsq(design, y.T)[0]
    u, s, _ = np.linalg.svd(left / left.std(axis=0), full_matrices=False)
    found = Components.of(np.array_split(y, 7), orthonormal_rows(known)[0])
    np.testing.assert_allclose(np.abs(found.leading(5) @ u[:, :5]), n**0.5 * np.eye(5), atol=1e-6)
    np.testing.assert_allclose(found.shares[:5], s[:5] ** 2 / np.sum(s**2))


@pytest.mark.parametrize("factors", [0, 1, 6])
def test_auto_counts_the_planted_factors(factors):
    random, basis = np.random.default_rng(factors), np.full((1, 80), 80**-0.5)
    found = [
        Components.of([planted(random, 500, 80, factors)], basis).above_noise for _ in range(20)
    ]
    assert np.mean(np.array(found) == factors) >= 0.9


def test_wild_values_do_not_make_a_factor_of_their_sample():
    random, basis = np.random.default_rng(0), np.full((1, 200), 200**-0.5)
    y = random.standard_normal((300, 200))
    y[:20, 7] = 300
    found = Components.of([y], basis)
    assert found.above_noise == 0
    assert np.abs(found.vectors[:10, 7]).max() < 0.3


@pytest.mark.long
def test_factors_act_as_the_covariates_that_are_written(tmp_path, expression):
    genes = saved(expression, tmp_path / "e.tsv")
    run = fit(tmp_path / "auto", genes=genes, hidden_factors="auto", **CIS)
    assert list(run.hidden_factors) == ["factor_1", "factor_2", "factor_3"]
    assert any("auto chose 3" in note for note in run.info["notes"])
    assert run.info["n_hidden_factors"] == 3
    assert not run.info["warnings"]
    known = table("covariates")
    known = known.T if SAMPLES[0] in known.columns else known
    both = saved(known.join(run.hidden_factors), tmp_path / "c.tsv")
    by_hand = fit(tmp_path / "hand", genes=genes, covariates=both, **CIS)
    assert by_hand.hidden_factors.empty
    pd.testing.assert_frame_equal(run.coefficients, by_hand.coefficients, rtol=1e-3)


def test_a_subset_a_shard_and_any_layout_get_the_same(tmp_path, counts, monkeypatch):
    given = {"genes": saved(counts, tmp_path / "e.tsv"), "transform": "counts", "hidden_factors": 4}
    whole = fit(tmp_path / "whole", **given, **CIS)
    for shard in ("1/2", "2/2"):
        fit(tmp_path / "shards", shard=shard, **given, **CIS)
    assert invoke("merge", tmp_path / "shards").returncode == 0
    assert table_bytes(tmp_path / "shards") == table_bytes(tmp_path / "whole")
    assert {"hidden_factors.tsv", "library_sizes.tsv"} < table_bytes(tmp_path / "whole").keys()
    monkeypatch.setattr(matrix, "CELLS_PER_BLOCK", 5000)
    given["genes"] = saved(counts.iloc[::-1, ::-1].T, tmp_path / "t.tsv")
    one = fit(tmp_path / "one", format="parquet", **given, **CIS | {"gene": "gene03"})
    pd.testing.assert_frame_equal(one.hidden_factors, whole.hidden_factors, atol=1e-6)
    pd.testing.assert_frame_equal(one.library_sizes[::-1], whole.library_sizes, check_dtype=False)
    assert one.genes["p_mean"][0] == pytest.approx(whole.genes["p_mean"][1], rel=1e-3)
    assert invoke("plot", tmp_path / "whole", "--gene", "gene03").returncode == 0


def test_warnings_about_factors(tmp_path):
    said = invoke("check", *words(**FILES, hidden_factors=5)).stderr
    assert "absorb hotspots" in said
    assert "many for a file of 32" in said
    assert "at most 31" in refusal(tmp_path, hidden_factors=32)
    assert "whole number, or auto" in refusal(tmp_path, hidden_factors="-1")
    assert "would leak" in refusal(tmp_path, "evaluate", hidden_factors=2)
    with pytest.raises(InputError, match="map_genes"):
        fit_gene(np.arange(20), np.arange(20), Options(transform="counts"))


def test_factors_from_a_config_and_from_python(tmp_path, expression):
    (tmp_path / "run.toml").write_text("hidden-factors = 2")
    run = fit(tmp_path / "out", config=tmp_path / "run.toml", covariates=None, **CIS)
    assert run.info["options"]["hidden_factors"] == 2
    assert run.info["options"]["variance_covariates"]
    kept = map_genes(expression, FILES["markers"], Options(hidden_factors=2), gene=["gene02"])
    assert kept.hidden_factors.shape == (len(SAMPLES), 2)
    assert Options(hidden_factors=0) == Options()


def test_only_a_runs_own_table_of_factors_is_ever_removed(tmp_path):
    own = tmp_path / "hidden_factors.tsv"
    own.write_text("mine")
    assert "not from this run" in refusal(tmp_path, hidden_factors=2, **CIS)
    fit(tmp_path, **CIS)
    fit(tmp_path, seed=2, overwrite=True, **CIS)
    assert own.read_text() == "mine"
    fit(tmp_path, hidden_factors=2, overwrite=True, **CIS)
    assert "is an input" in refusal(tmp_path, covariates=own, overwrite=True, **CIS)
    fit(tmp_path, overwrite=True, **CIS)
    assert not own.exists()


def test_library_sizes_undo_a_few_genes_that_take_up_the_reads(tmp_path, counts):
    twins = counts.copy()
    twins.iloc[:, 1] = 3 * twins.iloc[:, 0]
    twins.iloc[40:45, 1] += twins.iloc[:, 1].sum() // 5
    twins.loc["__no_feature"] = 10**7
    run = fit(tmp_path / "out", genes=saved(twins, tmp_path / "e.tsv"), transform="counts", **CIS)
    tally = {"genes": tmp_path / "e.tsv", "transform": "counts", "gene": "__no_feature"}
    assert "has no gene" in refusal(tmp_path / "other", **tally)
    sizes = run.library_sizes
    assert sizes["library_size"].tolist() == twins[:-1].sum().tolist()
    effective = sizes["library_size"] * sizes["norm_factor"]
    assert effective.iloc[1] / effective.iloc[0] == pytest.approx(3, rel=0.03)
    assert not run.info["warnings"]


def test_barely_expressed_genes_are_skipped_with_the_rule(tmp_path, counts):
    edge = counts.copy()
    edge.loc[["gene02", "gene03"]] = 5
    edge.loc["gene02", SAMPLES[:39]] = edge.loc["gene03", SAMPLES[:40]] = 6
    genes = fit(
        tmp_path / "out", genes=saved(edge, tmp_path / "e.tsv"), transform="counts", **CIS
    ).genes
    assert genes["status"].tolist() == ["skipped", "ok"]
    assert "6 reads in at least 20%" in genes["message"][0]


def test_what_is_not_counts(tmp_path, counts):
    negative = saved(counts - 1, tmp_path / "negative.tsv")
    assert "is no count" in refusal(tmp_path / "out", genes=negative, transform="counts")
    empty = saved(counts.assign(**{SAMPLES[3]: 0}), tmp_path / "empty.tsv")
    assert SAMPLES[3] in refusal(tmp_path / "out", genes=empty, transform="counts")
    for values in (1e6 * counts / counts.sum(), np.log2(counts + 1)):
        given = FILES | {"genes": saved(values, tmp_path / "e.tsv"), "transform": "counts"}
        assert "normalised already" in invoke("check", *words(**given)).stderr
    raw = FILES | {"genes": saved(counts, tmp_path / "e.tsv")}
    assert "Use --transform counts" in invoke("check", *words(**raw)).stderr


def in_edger(file, folder):
    script = (
        "x <- as.matrix(read.delim(commandArgs(TRUE)[1], row.names = 1));"
        "d <- edgeR::calcNormFactors(edgeR::DGEList(x));"
        "write.csv(d$samples, 'sizes.csv'); write.csv(edgeR::cpm(d, log = TRUE), 'cpm.csv')"
    )
    if subprocess.run([program("Rscript"), "-e", "library(edgeR)"], capture_output=True).returncode:
        pytest.skip("needs edgeR")
    subprocess.run(["Rscript", "-e", script, file], cwd=folder, check=True)
    return (pd.read_csv(folder / name, index_col=0) for name in ("sizes.csv", "cpm.csv"))


@pytest.mark.parametrize("kept", [1.0, 0.15])
def test_counts_map_as_edgers_log_cpm_does(tmp_path, counts, kept):
    """With most counts zero, edgeR chooses its reference sample another way."""
    lost = np.random.default_rng(2).uniform(size=counts.shape) > kept
    lost[:32] = False
    file = saved(counts.mask(lost, 0), tmp_path / "e.tsv")
    sizes, cpm = in_edger(file, tmp_path)
    ours = fit(tmp_path / "ours", genes=file, transform="counts", gene=CIS["gene"])
    np.testing.assert_allclose(ours.library_sizes["norm_factor"], sizes["norm.factors"], rtol=1e-6)
    theirs = fit(tmp_path / "theirs", genes=saved(cpm, tmp_path / "cpm.tsv"), gene=CIS["gene"])
    assert len(ours.coefficients)
    pd.testing.assert_frame_equal(ours.coefficients, theirs.coefficients, rtol=1e-4)


@pytest.mark.long
def test_real_counts_map_as_they_are(tmp_path):
    file, hapmap = outside("HETQTL_DATA", "counts/counts.tsv.gz"), outside("HETQTL_DATA", "hapmap")
    files = {
        "genes": file,
        "gene_positions": file.with_name("genes_chr21.tsv"),
        "markers": hapmap / "genotypes_chr21.parquet",
        "marker_positions": hapmap / "markers_chr21.tsv",
    }
    given = words(**files, transform="counts", cis_window=50_000, out=tmp_path / "out", jobs=1)
    assert invoke("fit", *given).returncode == 0
    run = load_run(tmp_path / "out")
    assert run.info["summary"]["ok"] > 150
    sizes, _ = in_edger(file, tmp_path)
    np.testing.assert_allclose(run.library_sizes["norm_factor"], sizes["norm.factors"], rtol=1e-6)


def test_a_run_begun_before_min_count_keeps_its_filter(tmp_path, counts):
    shallow = counts.apply(lambda reads: np.random.default_rng(0).binomial(reads, 0.01))
    given = {"genes": saved(shallow, tmp_path / "e.tsv"), "transform": "counts", **CIS}
    assert (fit(tmp_path / "new", **given).genes["status"] == "ok").all()
    fit(tmp_path / "old", shard="1/2", min_count=6, **given)
    manifest = tmp_path / "old/checkpoint/manifest.json"
    stored = json.loads(manifest.read_text())
    del stored["options"]["min_count"]
    manifest.write_text(json.dumps(stored | {"format_version": 9, "begun_in_format": 9}))
    fit(tmp_path / "old", shard="2/2", **given)
    assert invoke("merge", tmp_path / "old").returncode == 0
    assert (load_run(tmp_path / "old").genes["status"] == "skipped").all()
