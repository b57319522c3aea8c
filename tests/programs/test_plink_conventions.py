"""What PLINK takes its own files to mean, asked of PLINK."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import fit, program
from small_study import (
    AGES,
    EXPRESSION,
    GENOTYPES,
    PLACES,
    SAMPLES,
    as_vcf,
    assert_same,
    read,
    spelt,
    vcf_text,
    with_gaps,
)

ALT = "--vcf g.vcf --double-id"


@pytest.fixture
def plink(tmp_path, file):
    file("g.vcf", as_vcf(GENOTYPES))

    def run(command):
        name, *arguments = command.split()
        line = [program(name), *arguments, "--memory", "1000", "--threads", "1"]
        result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


def per_alt(seen):
    calls = seen.genotypes.loc[[name for name in GENOTYPES.index if name in seen.genotypes.index]]
    counts_ref = seen.sites.name[seen.sites.effect_allele == "A"]
    calls.loc[counts_ref] = 2 - calls.loc[counts_ref]
    return calls


def spans(*places):
    return pd.DataFrame(places, EXPRESSION.index, ["chrom", "start"])


def test_minus_nine_and_eigenvectors_give_plinks_regression(tmp_path, file, plink):
    pairs = pd.MultiIndex.from_arrays([SAMPLES] * 2, names=["FID", "IID"])
    genes = file("pheno.txt", with_gaps(EXPRESSION, -9)[1:2].T.set_axis(pairs))
    ages = AGES.assign(age=[-9, *AGES["age"][1:]]).set_axis(pairs)
    plink(f"plink1.9 {ALT} --make-bed --pca 2 --out g")
    vectors = pd.read_csv(tmp_path / "g.eigenvec", sep=" ", header=None, index_col=[0, 1])
    file("all.txt", ages.join(vectors.set_axis(pairs).add_prefix("PC")))
    regression = "--allow-no-sex --pheno pheno.txt --covar all.txt --linear hide-covar"
    plink(f"plink1.9 --bfile g {regression} --out g")
    theirs = pd.read_csv(tmp_path / "g.assoc.linear", sep=r"\s+")
    run = fit(
        tmp_path / "out",
        genes=genes,
        markers=tmp_path / "g",
        covariates=[file("covar.txt", ages), tmp_path / "g.eigenvec"],
        gene_positions=None,
        marker_positions=None,
        method="marginal",
        no_variance_covariates=True,
    )
    ours = run.tests
    assert run.genes["n_samples"].tolist() == [theirs["NMISS"][0]] == [27]
    np.testing.assert_allclose(ours["estimate"], theirs["BETA"], rtol=1e-3)
    np.testing.assert_allclose(ours["p_value"], theirs["P"], rtol=1e-3)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plink1.9 --make-bed", "cow.bed"),
        ("plink1.9 --recode A-transpose", "cow.traw"),
        ("plink2 --make-pgen vzs", "cow.pgen"),
        ("plink2 --make-bed --output-chr 26", "cow"),
    ],
)
def test_cattle(tmp_path, file, plink, command, name):
    file("g.vcf", as_vcf(GENOTYPES, PLACES.assign(chrom=["23"] * 4 + ["X"] * 4)))
    file("sex.txt", "".join(f"{sample} {sample} 2\n" for sample in SAMPLES))
    plink(f"{command} {ALT} --cow --update-sex sex.txt --out cow")
    genes = spans(("23", 40_000), ("X", 40_000), ("chrX", 80_000))
    seen = read(markers=tmp_path / name, gene_positions=genes, cis_window=10)
    assert seen.windows == {"g1": ["m2"], "g2": ["m6"], "g3": ["m8"]}
    assert_same(per_alt(seen), GENOTYPES)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("plink2 --split-par 50000 130000 --make-pgen", "split.pgen"),
        ("plink2 --split-par 50000 130000 --make-bed", "split.bed"),
        ("plink1.9 --split-x 50000 130000 --make-bed", "split.bed"),
    ],
)
def test_the_pseudoautosomal_regions_are_on_x(tmp_path, file, plink, command, name):
    file("g.vcf", as_vcf(GENOTYPES, PLACES.assign(chrom="X", pos=np.arange(1, 9) * 20_000)))
    file("sex.txt", "".join(f"{sample} {sample} 2\n" for sample in SAMPLES))
    plink(f"{command} {ALT} --update-sex sex.txt --out split")
    genes = spans(("X", 50_000), ("chrX", 130_000), ("X", 90_000))
    seen = read(markers=tmp_path / name, gene_positions=genes, cis_window=10_000)
    assert seen.windows == {"g1": ["m2", "m3"], "g2": ["m6", "m7"], "g3": ["m4", "m5"]}
    assert_same(per_alt(seen), GENOTYPES)


def test_a_negative_position_excludes_its_marker(tmp_path, plink):
    plink(f"plink1.9 {ALT} --make-bed --out g")
    bim = tmp_path / "g.bim"
    bim.write_text(bim.read_text().replace("\t40000", "\t-40000", 1))
    plink("plink2 --bfile g --write-snplist --out kept")
    seen = read(markers=bim)
    assert seen.sites.name.tolist() == (tmp_path / "kept.snplist").read_text().split()
    assert_same(per_alt(seen), GENOTYPES.drop("m2"))
    assert sum(seen.study.log.dropped["markers"].values()) == 1


def test_haploid_dosages_are_scaled_as_plink_scales_them(tmp_path, file, plink):
    cells = spelt(GENOTYPES, ["0|0:0.125", "0|1:1", "1|1:1.75"])
    cells[SAMPLES[:12]] = spelt(GENOTYPES[SAMPLES[:12]], ["0:0", "0:0.25", "1:0.875"])
    path = file("g.vcf", vcf_text(cells, "GT:DS", PLACES.assign(chrom="X", pos=range(1, 9))))
    file("sex.txt", "".join(f"{s} {s} {1 + (j >= 12)}\n" for j, s in enumerate(SAMPLES)))
    options = "--double-id --update-sex sex.txt --make-pgen --out x"
    plink(f"plink2 --vcf g.vcf dosage=DS {options}")
    assert_same(read(markers=path).genotypes, read(markers=tmp_path / "x.pgen").genotypes)
