"""Sample maps and covariates, as labs keep them and as people type them."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, refusal, table, table_bytes
from small_study import AGES, EXPRESSION, GENOTYPES, SAMPLES, assert_whole, read

from hetqtl import InputError

DONORS = [f"d{sample[1:]}" for sample in SAMPLES[::-1]]
BY_DONOR = GENOTYPES.set_axis(DONORS, axis=1)
SITES = AGES.assign(site=["Zürich", "Lyon", "San José"] * 10, rin=np.linspace(6, 9, 30) ** 2 % 9)


@pytest.mark.parametrize(
    "columns",
    [
        {"sample_id": SAMPLES, "genotype_id": DONORS, "qtl_group": "liver"},
        {"tissue": "liver", "Donor": DONORS, "dna_plate": 3, "RNA-seq ID": SAMPLES},
        {"library": SAMPLES, "rin": 7.5, "individual": DONORS},
    ],
    ids=" ".join,
)
def test_a_sample_map_is_found_among_more_columns(file, columns):
    assert_whole(
        read(markers=BY_DONOR, sample_map=file("m.csv", pd.DataFrame(columns), index=False))
    )


def test_a_wide_map_without_such_headings_is_refused_with_a_fix_that_works(file):
    frame = pd.DataFrame({"a": SAMPLES, "b": DONORS, "c": "liver"})
    with pytest.raises(InputError, match=r"has 3 columns.*rna_id and the genotypes' dna_id"):
        read(markers=BY_DONOR, sample_map=file("m.csv", frame, index=False))
    headed = file("m.csv", frame, index=False, header=["rna_id", "dna_id", "c"])
    assert_whole(read(markers=BY_DONOR, sample_map=headed))


@pytest.mark.parametrize("ignored", [[], ["covariates:donor"]])
def test_covariates_may_name_the_donor_before_the_sample(file, ignored):
    donors = np.repeat(DONORS[:15], 2)
    frame = pd.DataFrame({"donor": donors, "sample": SAMPLES, "treated": [0, 1] * 15})
    study = read(
        markers=BY_DONOR,
        sample_map=file("m.tsv", frame[["sample", "donor"]], index=False),
        covariates=file("c.tsv", frame, index=False),
        ignore_column=ignored,
    ).study
    assert (study.samples, study.covariate_names) == (SAMPLES, ["treated"])
    assert study.covariates.tolist() == [[0, 1] * 15]


@pytest.mark.parametrize("header", [False, True])
def test_an_interaction_may_be_a_file(tmp_path, file, header):
    known = table("covariates")
    treated = pd.DataFrame({"treated": np.arange(len(known)) % 2}, known.index)
    options = {"gene": "gene01", "cis_window": 50_000}
    alone = file("treated.txt", treated[::-1], header=header)
    run = fit(tmp_path / "file", interaction=alone, **options)
    both = file("c.tsv", known.join(treated))
    named = fit(tmp_path / "name", covariates=both, interaction="treated", **options)
    assert run.genes["p_gxe"].notna().all()
    assert table_bytes(run.path) == table_bytes(named.path)
    assert "one of those names as --interaction" in refusal(tmp_path, interaction=both)


@pytest.mark.parametrize(
    ("usual", "typed"),
    [("Lyon", "LYON"), ("Lyon", "Lyon."), ("Zürich", "Zu\u0308rich"), ("San José", "San  josé")],
)
def test_spellings_of_a_level_are_one_level(file, usual, typed):
    expected, frame = read(covariates=SITES).study, SITES.copy()
    frame.loc[(frame["site"] == usual).idxmax(), "site"] = typed
    seen = read(covariates=file("c.csv", frame))
    assert seen.study.covariate_names == expected.covariate_names
    np.testing.assert_allclose(seen.study.covariates, expected.covariates)
    assert "differ only in how they are typed" in seen.said
    apart = read(covariates=file("c.csv", frame), categorical=["site"])
    assert len(apart.study.covariates) == len(expected.covariates) + 1
    assert "kept apart" in apart.said


def test_the_case_of_a_genotype_is_its_meaning():
    seen = read(covariates=AGES.assign(agouti=["AA", "Aa", "aa"] * 10))
    assert len(seen.study.covariates) == 3


@pytest.mark.parametrize("units", [",years,,score", "units,y,-,", "(none),(years),(name),(1-10)"])
def test_a_row_of_units_is_no_data(file, units):
    study = read(covariates=file("c.csv", SITES.to_csv().replace("\n", f"\n{units}\n", 1))).study
    np.testing.assert_allclose(study.covariates, read(covariates=SITES).study.covariates)


def test_nor_is_it_among_traits(file):
    assert_whole(read(file("e.csv", EXPRESSION.T.to_csv().replace("\n", "\n,,mg/l,g\n", 1))))


def test_time_points_are_offered_as_categories(file):
    covariates = file("c.tsv", AGES.assign(time=["0", "0", "24h"] * 10))
    with pytest.raises(InputError, match=r"'24h' is not a number.*--categorical time") as error:
        read(covariates=covariates)
    assert "--missing" not in str(error.value)
    study = read(covariates=covariates, categorical=["time"]).study
    assert (study.samples, study.covariate_names) == (SAMPLES, ["age", "time=24h"])
