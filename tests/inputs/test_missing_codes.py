"""A code for missing is never fitted as a value without a word."""

import numpy as np
import pandas as pd
import pytest
from small_study import AGES, EXPRESSION, GENOTYPES, SAMPLES, assert_whole, read, with_gaps

from hetqtl import InputError

KEPT = [name for j, name in enumerate(SAMPLES) if j not in (3, 11)]


def plink_table(frame):
    return frame.set_axis(pd.MultiIndex.from_arrays([frame.index] * 2, names=["FID", "IID"]))


def ages_with(code):
    return AGES.assign(age=[age if name in KEPT else code for name, age in AGES["age"].items()])


@pytest.mark.parametrize("code", [-9, "-9", "NONE"])
def test_plinks_tables(file, code):
    seen = read(file("pheno.txt", plink_table(with_gaps(EXPRESSION, code).T), sep=" "))
    assert_whole(seen, with_gaps(EXPRESSION))
    assert [*seen.accounts["--genes"]["missing"].values()] == [2]
    study = read(covariates=file("covar.txt", plink_table(ages_with(code)))).study
    assert study.samples == KEPT


def test_plinks_code_can_be_a_value(file):
    path = file("pheno.txt", plink_table(with_gaps(EXPRESSION, -9).T))
    assert_whole(read(path, not_missing=["-9"]), with_gaps(EXPRESSION, -9))


def test_plinks_cases_and_controls_are_doubted(file):
    path = file("pheno.txt", plink_table(GENOTYPES[:1].T.set_axis(["ill"], axis=1)))
    assert "--missing genes:0" in read(path).said


def test_tassels_tables(file):
    traits = with_gaps(EXPRESSION, -999).T
    assert_whole(read(file("a.txt", traits.rename_axis("<Trait>"))), with_gaps(EXPRESSION))
    body = traits.assign(plot=[1, 2, 3] * 10).rename_axis("Taxa").to_csv(sep="\t")
    path = file("b.txt", "<Phenotype>\ntaxa\tdata\tdata\tdata\tfactor\n" + body)
    seen = read(path, covariates=path)
    assert_whole(seen, with_gaps(EXPRESSION))
    assert "'plot=2', 'plot=3'" in seen.said


@pytest.mark.parametrize("name", ["e.tsv", "e.parquet", "e.xlsx", None])
@pytest.mark.parametrize("code", [-9, -99, -999, 9999])
def test_a_plain_code_among_measurements_must_be_settled(file, name, code):
    genes = with_gaps(EXPRESSION, code)
    source = file(name, genes) if name else genes
    with pytest.raises(InputError, match=f"'g2'.*--missing genes:{code}"):
        read(source)
    assert_whole(read(source, missing=[str(code)]), with_gaps(EXPRESSION))
    assert_whole(read(source, not_missing=[f"genes:{code}"]), genes)


def test_the_same_among_covariates_and_continuous_predictors(file):
    with pytest.raises(InputError, match="--missing covariates:-999"):
        read(covariates=ages_with(-999))
    assert read(covariates=ages_with(-999), missing=["covariates:-999"]).study.samples == KEPT
    with pytest.raises(InputError, match="--missing markers:-999"):
        read(markers=with_gaps(EXPRESSION.set_axis([*"abc"]), -999))


def test_a_code_applies_only_to_the_input_that_it_names():
    genes = with_gaps(EXPRESSION, 2)
    assert_whole(read(genes, missing=["genes:2"]), with_gaps(EXPRESSION))


@pytest.mark.parametrize("seed", range(3))
def test_counts_that_happen_to_equal_a_code_pass(seed):
    random = np.random.default_rng(seed)
    means = np.exp(random.uniform(0, 9, (3000, 1)))
    counts = random.negative_binomial(2, 2 / (2 + means), (3000, 30))
    assert np.isin([9, 99, 999], counts).all()
    assert not read(
        pd.DataFrame(counts, [f"g{j}" for j in range(3000)], SAMPLES)
    ).study.log.warnings


@pytest.mark.parametrize("code", [-9, -1, 9, -999, 99])
def test_codes_among_genotypes(file, code):
    seen = read(markers=file("g.tsv", with_gaps(GENOTYPES, code)))
    assert_whole(seen, genotypes=with_gaps(GENOTYPES))
    assert seen.accounts["--markers"]["missing"] == {str(code): 2}
    assert bool(seen.study.log.warnings) == (abs(code) > 9)


def test_a_rare_minus_one_in_a_backcross():
    backcross = GENOTYPES.clip(upper=1)
    assert "give --missing markers:-1" in read(markers=with_gaps(backcross, -1)).said
    seen = read(markers=with_gaps(backcross, -1), missing=["markers:-1"])
    assert_whole(seen, genotypes=with_gaps(backcross))
    assert not read(markers=GENOTYPES - 1).study.log.warnings


def test_minus_is_a_category_beside_plus():
    study = read(covariates=AGES.assign(age=["+", "+", "-"] * 10)).study
    assert (study.samples, len(study.covariates)) == (SAMPLES, 1)
    assert read(covariates=ages_with("-")).study.samples == KEPT
