"""A cross's sex, direction and IDs, and the warning where X is mapped without sex."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_shards_agree, assert_within, fit, invoke, refusal, study_of, words
from small_cross import MAP, ON_X, Cross
from small_study import as_vcf

from hetqtl import Options, map_genes
from hetqtl.prepare.load.checks import cautions

ALONE = dict.fromkeys(["covariates", "gene_positions", "marker_positions"])
CROSSES = {"intercross": {}, "one direction": {"directions": (0,)}, "backcross": {"kind": "bc"}}


def run_of(path, options=None, **given):
    return map_genes(path, path, Options(**options or {}), jobs=1, **given)


def noise(genes, n=200, seed=1):
    return np.random.default_rng(seed).normal(size=(genes, n))


def share_on_x(run, component):
    loci = run.coefficients.query(f"chrom == 'X' and component == '{component}'")
    return loci["gene"].nunique() / len(run.genes)


def null_traits(cross, genes):
    """The sexes differ in their means and their noise, and the females by their direction."""
    random, n = np.random.default_rng(2), len(cross.male)
    values = noise(genes, n) * random.choice([1, 0.3, 3], (genes, 1)) ** cross.male
    values[::4] = np.exp(values[::4] / values[::4].std())
    shifts = random.choice([0.5, 2, 20], (2, genes, 1))
    return cross.traits(values + shifts[0] * cross.male + shifts[1] * (cross.pgm & ~cross.male))


@pytest.mark.parametrize("genes", [60, pytest.param(1200, marks=pytest.mark.verify)])
@pytest.mark.parametrize("name", CROSSES)
def test_traits_that_differ_by_sex_get_no_locus_on_x(tmp_path, name, genes):
    cross = Cross.of(0, **CROSSES[name])
    run = run_of(cross.csv(tmp_path / "cross.csv", null_traits(cross, genes).join(cross.design)))
    for component in ("mean", "variance"):
        assert_within(f"{name}: {component} loci on X", share_on_x(run, component), high=0.051)


def test_they_do_without_the_design(tmp_path):
    cross = Cross.of(0, directions=(0,))
    file = cross.csv(tmp_path / "cross.csv", null_traits(cross, 20).join(cross.design))
    run = run_of(file, {"cross_design": False})
    assert share_on_x(run, "mean") > 0.5
    assert "no covariate is named sex" in " ".join(run.info["warnings"])


@pytest.mark.parametrize("options", [{}, {"screen": 30}, {"cis_window": 20}])
@pytest.mark.parametrize(("males", "females"), [(0.5, 0.5), (0.7, 0), (0, 1.4), (0.5, -1)])
def test_an_effect_on_x_is_found_in_either_sex(tmp_path, males, females, options):
    cross, causal = Cross.of(1), ON_X[10]
    effect = cross.copies[causal].to_numpy() * np.where(cross.male, males, females)
    traits = cross.traits(effect + 3 * cross.male + noise(6))
    homes = pd.DataFrame({"chr": "X", "cM": MAP["pos"][causal]}, pd.Index([*traits], name="gene"))
    given = {"gene_positions": homes} if "cis_window" in options else {}
    run = run_of(cross.csv(tmp_path / "cross.csv", traits.join(cross.design)), options, **given)
    assert (run.genes["p_mean"] < 0.02).all()
    assert share_on_x(run, "mean") == 1
    assert run.coefficients.query("chrom == 'X'")["dominance"].isna().all()


@pytest.mark.parametrize(
    ("heading", "female", "male"),
    [("Sex", "F", "M"), ("sex", 0, 1), ("sex", 1, 0), ("SEX", 2, 1), ("gender", "w", "m")],
)
def test_any_coding_of_the_sexes_is_understood(tmp_path, heading, female, male):
    cross = Cross.of(2, directions=(0,))
    phenotypes = cross.traits(noise(1)).assign(**{heading: np.where(cross.male, male, female)})
    study = study_of(file := cross.csv(tmp_path / "cross.csv", phenotypes), file)
    assert (study.genes, study.covariate_names) == (["t0"], ["sex=male"])
    np.testing.assert_array_equal(study.covariates[0], cross.male)
    assert not cautions(study)


def test_males_written_as_heterozygotes_are_the_same(tmp_path):
    cross = Cross.of(3, kind="bc")
    traits = cross.traits(cross.copies[ON_X[4]].to_numpy() + noise(2)).join(cross.design)
    expected = run_of(cross.csv(tmp_path / "homozygous.csv", traits)).coefficients
    cross.copies.loc[cross.male, ON_X] //= 2
    found = run_of(cross.csv(tmp_path / "heterozygous.csv", traits)).coefficients
    assert ON_X[4] in {*expected["term"]}
    pd.testing.assert_frame_equal(found, expected)


def test_males_keep_their_heterozygotes_only_where_y_has_the_marker_too(tmp_path):
    cross = Cross.of(3)
    cross.copies[ON_X[-1]] = cross.copies["c1m0"].to_numpy()[::-1]
    cross.copies.loc["i0001", ON_X[0]] = 1
    file = cross.csv(tmp_path / "cross.csv", cross.traits(noise(1)).join(cross.design))
    study = study_of(file, file)
    calls = study.reader.read(np.array([40, 59]), study.true_places[cross.male])
    assert calls[0, 0] not in (0, 1, 2)
    np.testing.assert_array_equal(calls[1], cross.copies[ON_X[-1]][cross.male])


def test_a_gap_on_x_gets_the_mean_of_its_own_sex(tmp_path):
    """The mean of both would make a gap a sign of sex."""
    cross = Cross.of(4, directions=(0,))
    cross.copies = cross.copies.mask(noise(200, len(MAP)) > 0.7)
    traits = cross.traits(noise(1) + 30 * cross.male).join(cross.design)
    run = run_of(cross.csv(tmp_path / "cross.csv", traits), {"method": "marginal"})
    calls = cross.copies[ON_X[0]].groupby(cross.male)
    centred = (cross.copies[ON_X[0]] - calls.transform("mean")).fillna(0)
    estimate = run.tests.set_index("term")["estimate"][ON_X[0]]
    assert estimate == pytest.approx(centred @ traits["t0"] / (centred @ centred), rel=1e-4)


def test_doubtful_sexes_and_directions_are_told(tmp_path):
    cross = Cross.of(5)
    phenotypes = cross.traits(noise(1)).join(cross.design)
    female = cross.copies[ON_X].eq(1).sum(axis=1).idxmax()
    phenotypes.loc[female, "sex"], phenotypes.loc["i0001", "sex"] = "male", np.nan
    study = study_of(file := cross.csv(tmp_path / "cross.csv", phenotypes), file)
    assert study.log.dropped["samples"] == {"without a sex or direction of cross": 1}
    assert f"1 sample ({female!r}) do not fit their sex" in cautions(study)[0]
    study = study_of(file, file, ignore_column=["pgm"])
    assert "both directions of a cross" in " ".join(cautions(study))
    phenotypes.loc[["i0002", "i0004"], "pgm"] = 2
    file = cross.csv(tmp_path / "cross.csv", phenotypes)
    assert "'pgm' has" in refusal(tmp_path / "out", genes=file, markers=file, **ALONE)


def test_ids_are_no_traits_and_messages_name_the_column(tmp_path):
    cross = Cross.of(6)
    others = {"cage_id": np.arange(200) // 4, "lipid": np.rint(50 + 9 * noise(1, seed=3)[0])}
    others |= {"": np.arange(200) + 7, "tag": [f"tag{j % 199}" for j in range(200)]}
    file = cross.csv(
        tmp_path / "cross.csv", cross.traits(noise(1)).join(cross.design).assign(**others)
    )
    file.write_text(file.read_text().replace("id,", "mouseid,", 1))
    study = study_of(file, file)
    assert (study.genes, study.samples[0]) == (["t0", "lipid"], "i0000")
    assert study_of(file, file, gene=["cage_id"]).genes == ["cage_id"]
    given = ALONE | {"genes": file, "markers": file, "covariates": file}
    assert "of them; --ignore-column" in (said := refusal(tmp_path / "out", **given))
    assert "'tag' gives" in said
    assert invoke("check", *words(**given, ignore_column=["tag", "column 7"])).returncode == 0


def test_shards_agree_and_a_shuffle_keeps_the_sexes(tmp_path):
    cross = Cross.of(7)
    traits = cross.traits(cross.copies[ON_X[:4]].T + noise(4) + 5 * cross.male)
    file = cross.csv(tmp_path / "cross.csv", traits.join(cross.design))
    given = ALONE | {"genes": file, "markers": file}
    assert_shards_agree(tmp_path / "shards", fit(tmp_path / "whole", **given), **given)
    study = study_of(file, file, shuffle=1)
    assert np.mean(study.tested_places == study.true_places) < 0.1
    np.testing.assert_array_equal(cross.male[study.tested_places], cross.male)


@pytest.mark.parametrize(
    ("chromosomes", "covariate", "is_warned"),
    [
        (("1", "2", "X"), None, True),
        (("chr1", "chr2", "chrX"), "age", True),
        (("1", "22", "23"), None, True),
        (("1", "2", "X"), "sex", False),
        (("1", "2", "X"), "cov3", False),  # it holds the sex
        (("I", "IX", "X"), None, False),
        (("1", "23", "29"), None, False),
    ],
)
@pytest.mark.parametrize(("frequency", "dose"), [(0.4, 2), (0.4, 1), (0.02, 2)])
def test_a_cohort_is_warned_if_x_is_mapped_without_sex(
    file, chromosomes, covariate, is_warned, frequency, dose
):
    """With rare alleles alone, the calls cannot show that a covariate holds the sex."""
    is_warned |= covariate == "cov3" and frequency < 0.1
    random, male = np.random.default_rng(8), np.arange(120) % 2
    copies = random.binomial(2, frequency, (90, 120))
    copies[60:, male == 1] = dose * random.binomial(1, frequency, (30, 60))
    samples, markers = pd.Index([f"s{j}" for j in range(120)], name="sample"), np.arange(90)
    places = pd.DataFrame({"chrom": np.repeat(chromosomes, 30), "pos": 1000 * (1 + markers)})
    places, copies = (t.rename(index="rs{}".format) for t in (places, pd.DataFrame(copies)))
    vcf = file("cohort.vcf", as_vcf(copies.set_axis(samples, axis=1), places))
    values = random.normal(size=120) if covariate == "age" else male
    given = {"covariates": pd.DataFrame({covariate: values}, samples)} if covariate else {}
    study = study_of(pd.DataFrame({"g": noise(1, 120)[0]}, samples), vcf, **given)
    assert ("no covariate is named sex" in " ".join(cautions(study))) == is_warned
