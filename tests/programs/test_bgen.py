"""BGEN as the real PLINK 2 writes it, against the dosages that it was made from."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import assert_shards_agree, fit, markers_of, refusal, run_in, table
from small_study import GENOTYPES, PLACES, SAMPLES, as_vcf, read, spelt, vcf_text, with_gaps

from hetqtl import InputError

CALLS = table("genotypes")
BLUR = np.random.default_rng(0).beta(1, 9, CALLS.shape)
DOSAGES = (CALLS + BLUR * (1 - CALLS)).round(3)
RUN = {"marker_positions": None, "cis_window": 400_000, "gene": ["gene01", "gene03", "gene30"]}
EXPORTS = {
    "zlib": "bgen-1.2 bits=8",
    "zstd": "bgen-1.3 bits=16",
    "first": "bgen-1.2 bits=16 ref-first",
    "first_zstd": "bgen-1.3 bits=8 ref-first",
    "oldest": "bgen-1.1",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bgen")
    cells = DOSAGES.map(lambda dosage: "." if dosage != dosage else f"{dosage:g}")
    (folder / "d.vcf").write_text(vcf_text(cells, "DS", table("markers")))
    run_in(folder, "plink2 --vcf d.vcf dosage=DS --make-pgen --out d")
    for name, export in EXPORTS.items():
        run_in(folder, f"plink2 --pfile d --export {export} --out {name}")
    return folder


@pytest.mark.parametrize("name", EXPORTS)
def test_the_dosages_of_alt_to_the_file_s_precision(folder, name):
    genotypes = markers_of(folder / f"{name}.bgen", CALLS.columns)
    assert genotypes.sample_names[0] == CALLS.columns.tolist()
    assert genotypes.sites.name.tolist() == CALLS.index.tolist()
    assert genotypes.sites.pos.tolist() == table("markers")["pos"].tolist()
    assert {*genotypes.sites.effect_allele} == {"G"}
    # A .pgen holds 14 bits.
    step = 2**-8 if "bits=8" in EXPORTS[name] else 2**-14
    np.testing.assert_allclose(genotypes.read(np.arange(len(CALLS))), DOSAGES, atol=step)


def test_the_tables_are_those_of_a_pgen_and_of_shards(folder, tmp_path):
    pgen, bgen = (fit(tmp_path / n, markers=folder / n, **RUN) for n in ("d.pgen", "zstd.bgen"))
    assert {*bgen.coefficients["component"]} == {"mean", "variance"}
    for name in ("genes", "coefficients", "credible_sets"):
        pd.testing.assert_frame_equal(getattr(bgen, name), getattr(pgen, name), rtol=0.01)
    assert_shards_agree(tmp_path / "shards", bgen, markers=folder / "zstd.bgen", **RUN)


def test_samples_are_named_by_the_sample_file_or_else_by_the_bgen(folder, tmp_path):
    path, names = shutil.copy(folder / "zlib.bgen", tmp_path / "g.bgen"), tmp_path / "g.sample"
    lines = (folder / "zlib.sample").read_text().splitlines(keepends=True)
    assert markers_of(path, CALLS.columns).sample_names == [CALLS.columns.tolist()]
    names.write_text("ID\n0\n" + "".join(f"new{number}\n" for number in range(200)))
    assert markers_of(path, [f"new{number}" for number in range(200)]).sample_names[0][7] == "new7"
    for text, message in {
        "".join(lines[:-1]): "each of the 200 samples",
        "".join(lines[:2] + lines[:1:-1]): "in another order",
    }.items():
        names.write_text(text)
        assert message in refusal(tmp_path / "out", markers=path, **RUN)
    nameless = shutil.copy(folder / "oldest.bgen", tmp_path / "h.bgen")
    assert "does not name its samples" in refusal(tmp_path / "out", markers=nameless, **RUN)


@pytest.mark.parametrize("kept", [10, 30, 3000, -1, -301])
def test_a_truncated_file_is_refused(folder, tmp_path, kept):
    (tmp_path / "g.bgen").write_bytes((folder / "zlib.bgen").read_bytes()[:kept])
    shutil.copy(folder / "zlib.sample", tmp_path / "g.sample")
    assert "g.bgen: is damaged" in refusal(tmp_path / "out", markers=tmp_path / "g.bgen", **RUN)


def test_haploid_males_count_twice_and_missing_calls_stay_missing(tmp_path):
    calls, is_male = with_gaps(GENOTYPES), np.arange(30) % 2 == 1
    calls.loc[:, is_male] = calls.loc[:, is_male].replace(1, 2)
    (tmp_path / "x.vcf").write_text(
        as_vcf(calls, PLACES.assign(chrom="X", pos=PLACES["pos"] * 500))
    )
    sexes = "".join(f"{name}\t{2 - male}\n" for name, male in zip(SAMPLES, is_male, strict=True))
    (tmp_path / "x.psam").write_text("#IID\tSEX\n" + sexes)
    run_in(tmp_path, "plink2 --vcf x.vcf --psam x.psam --sort-vars --make-pgen --out p")
    run_in(tmp_path, "plink2 --pfile p --export bgen-1.2 ref-first --out x")
    seen = read(markers=tmp_path / "x.bgen")
    counts_ref = seen.sites.effect_allele[0] == "A"
    found = 2 - seen.genotypes if counts_ref else seen.genotypes
    np.testing.assert_allclose(found.loc[calls.index], calls, atol=1e-4)


@pytest.mark.parametrize(("alleles", "ploidy"), [("AGT", 2), ("AG", 3)])
def test_more_alleles_are_counted_and_more_copies_refused(tmp_path, alleles, ploidy):
    """PLINK writes neither, so the library does."""
    from bgen import BgenWriter

    with BgenWriter(tmp_path / "g.bgen", 30, samples=SAMPLES) as writer:
        for name, calls in GENOTYPES.astype(int).iterrows():
            own, copies = (alleles, ploidy) if name == "m1" else ("AG", 2)
            classes = 3 if (len(own), copies) == (2, 2) else 6 if copies == 2 else 4
            site = name, name, PLACES["chrom"][name], PLACES["pos"][name], [*own]
            writer.add_variant(*site, np.eye(classes)[calls], ploidy=copies)
    if ploidy > 2:
        with pytest.raises(InputError, match="is polyploid"):
            read(markers=tmp_path / "g.bgen")
    else:
        seen = read(markers=tmp_path / "g.bgen")
        assert seen.study.log.dropped["markers"] == {"multi-allelic": 1}
        np.testing.assert_allclose(seen.genotypes, GENOTYPES[1:], atol=1e-6)


def test_a_pvar_states_the_quality_of_imputation(tmp_path):
    lines = vcf_text(spelt(GENOTYPES, "012"), "DS").splitlines(keepends=True)
    lines.insert(1, '##INFO=<ID=R2,Number=1,Type=Float,Description="">\n')
    for row, quality in zip(range(-8, 0), [0.1, 0.29, 0.3, 0.9, 1, 1, 0.05, 1], strict=True):
        lines[row] = lines[row].replace(".\tDS", f"R2={quality}\tDS")
    (tmp_path / "i.vcf").write_text("".join(lines))
    run_in(tmp_path, "plink2 --vcf i.vcf dosage=DS --make-pgen --out i")
    seen = read(markers=tmp_path / "i.pgen")
    assert "3 markers with an imputation quality (R2) under 0.3" in seen.said
    assert len(seen.genotypes) == 8
    advice = seen.said.split("--exclude-if-info ")[1].split("'")[1].replace(" ", "")
    run_in(tmp_path, f"plink2 --pfile i --exclude-if-info {advice} --make-pgen --out good")
    seen = read(markers=tmp_path / "good.pgen")
    assert (len(seen.genotypes), "imputation" in seen.said) == (5, False)
