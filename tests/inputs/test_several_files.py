"""A file for each chromosome, and several tables of covariates, make one study."""

import gzip

import pytest
from helpers import FILES, fit, invoke, refusal, table, table_bytes
from small_study import GENOTYPES, SAMPLES, as_vcf, assert_whole, read, spelt

import hetqtl
from hetqtl import InputError
from hetqtl.io.patterns import matching

GENES = ["gene01", "gene04", "gene20", "gene30"]
OPTIONS = {"gene": GENES, "cis_window": 300_000}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run = fit(tmp_path_factory.mktemp("whole"), **OPTIONS)
    assert {*run.coefficients["chrom"]} == {"1", "2"}
    return table_bytes(run.path)


@pytest.fixture
def parts(file):
    genotypes, covariates = table("genotypes"), table("covariates")
    return {
        "markers": [file("chr1.tsv", genotypes[:150]), file("chr2.tsv", genotypes[150:].T[::-1])],
        "covariates": [
            file("first.tsv", covariates[["sex", "age"]][::-1]),
            file("second.csv", covariates[["batch"]].T),
        ],
    }


@pytest.mark.parametrize("pattern", [None, "chr*.tsv", "chr{1..2}.tsv", "chr{2,1}.tsv"])
def test_repeated_or_by_a_pattern(tmp_path, whole, parts, pattern):
    markers = {"markers": tmp_path / pattern} if pattern else {}
    run = fit(tmp_path / "out", **parts | markers | OPTIONS)
    assert table_bytes(run.path) == whole
    options = [account["option"] for account in run.info["reading"]]
    assert (options.count("--markers"), options.count("--covariates")) == (2, 2)


def test_in_shards_and_plotted(tmp_path, whole, parts):
    out = tmp_path / "out"
    for shard in ("2/2", "1/2"):
        fit(out, shard=shard, **parts | OPTIONS)
    assert "--markers changed" in refusal(
        out, shard="1/2", **parts | OPTIONS | {"markers": parts["markers"][0]}
    )
    assert invoke("merge", out).returncode == 0
    assert table_bytes(out) == whole
    assert invoke("plot", out, "--gene", "gene20").returncode == 0


def test_from_a_config_and_from_python(tmp_path, whole, parts, file):
    lines = [f"{name} = {[*map(str, paths)]}" for name, paths in parts.items()]
    config = file("run.toml", "\n".join(lines))
    run = fit(tmp_path / "config", config=config, **dict.fromkeys(parts) | OPTIONS)
    assert table_bytes(run.path) == whole
    mixed = [table("genotypes")[:150], parts["markers"][1]]
    inputs = FILES | parts | {"markers": mixed, "gene": GENES}
    options = hetqtl.Options(cis_window=OPTIONS["cis_window"])
    run = hetqtl.map_genes(**inputs, options=options, out=tmp_path / "py", jobs=1)
    assert table_bytes(run.path) == whole


@pytest.mark.parametrize("option", ["genes", "gene_positions", "sample_map", "kinship", "config"])
def test_no_other_file_option_drops_a_repeat(tmp_path, option):
    assert "takes one file" in refusal(tmp_path, **{option: [FILES["genes"], FILES["markers"]]})


def test_formats_can_be_mixed(tmp_path, file):
    (tmp_path / "a.vcf.gz").write_bytes(gzip.compress(as_vcf(GENOTYPES[:4]).encode()))
    second = file("b.csv", spelt(GENOTYPES[4:], "AHB").T[::-1])
    assert_whole(read(markers=[tmp_path / "a.vcf.gz", second]))


def test_the_coding_is_decided_from_all_the_files(file):
    genotypes = GENOTYPES.copy()
    genotypes[4:] = genotypes[4:].clip(lower=1)  # alone, these would be taken as coded 1/2
    paths = [file("a.tsv", genotypes[:4]), file("b.tsv", genotypes[4:])]
    assert_whole(read(markers=paths), genotypes=genotypes)


def test_a_sample_that_one_file_lacks_is_left_out_and_said(file):
    seen = read(markers=[file("a.tsv", GENOTYPES[:4]), file("b.tsv", GENOTYPES[4:][SAMPLES[2:]])])
    assert seen.study.samples == SAMPLES[2:]
    assert "b.tsv lacks some samples" in seen.study.log.warnings[0]


def test_patterns(tmp_path):
    for name in ("chr10.vcf", "chr2.vcf", "chr2.vcf.tbi", "chr02.bcf"):
        (tmp_path / name).touch()
    assert [path.name for path in matching(tmp_path / "chr*.vcf*")] == ["chr2.vcf", "chr10.vcf"]
    assert [path.name for path in matching(tmp_path / "chr{01..02}.bcf")] == [
        "chr01.bcf",
        "chr02.bcf",
    ]
    with pytest.raises(InputError, match="no file matches"):
        matching(tmp_path / "chr*.pgen")
