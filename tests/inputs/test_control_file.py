"""R/qtl2's control file, against the same cross in R/qtl's csv."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import assert_shards_agree, fit, invoke, refusal
from small_cross import MAP, ON_X, Cross
from small_study import assert_whole, read

from hetqtl import load_run, map_genes

CROSS = Cross.of(0, 80)
TRAITS = CROSS.traits(
    CROSS.copies[["c1m3", ON_X[5]]].T + np.random.default_rng(0).normal(0, 0.5, (2, 80))
)
TABLES = {
    "geno": CROSS.calls(["SS", "SB", "BB"]),
    "pheno": TRAITS,
    "gmap": MAP.replace({"chr": {"X": "20"}}),
    "covar": CROSS.frame(
        kind=np.where(CROSS.male, "N", "Y"), way=np.where(CROSS.pgm, "(BxS)x(BxS)", "(SxB)x(SxB)")
    ),
}
SETTINGS = {name: f"{name}.csv" for name in TABLES} | {
    "crosstype": "f2",
    "alleles": ["S", "B"],
    "genotypes": {"SS": 1, "SB": 2, "BB": 3},
    "x_chr": 20,
    "sex": {"covar": "kind", "Y": "female", "N": "male"},
    "cross_info": {"covar": "way", "(SxB)x(SxB)": 0, "(BxS)x(BxS)": 1},
}
ALONE = dict.fromkeys(["genes", "covariates", "gene_positions", "marker_positions"])


def control(folder, name="cross.yaml", tables=None, **settings):
    """A setting of None is left out."""
    settings = {key: value for key, value in (SETTINGS | settings).items() if value is not None}
    for stem, table in (TABLES | (tables or {})).items():
        text = table.to_csv(sep=settings.get("sep", ","), na_rep="NA")
        (folder / f"{stem}.csv").write_text(f"# nrow {len(table)}\n{text}")
    (folder / name).write_text((json.dumps if "json" in name else yaml.safe_dump)(settings))
    return folder / name


def zipped(file, inside=""):
    with zipfile.ZipFile(archive := file.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as stream:
        for each in (file, *file.parent.glob("*.csv")):
            stream.write(each, inside + each.name)
    return archive


HALVES = {"g1": TABLES["geno"].iloc[:, :25], "g2": TABLES["geno"].iloc[::-1, 25:]}
FORMS = {
    "yaml": control,
    "json": lambda folder: control(folder, "cross.json", x_chr=20.0),
    "zip": lambda folder: zipped(control(folder)),
    "zipped folder": lambda folder: zipped(control(folder, "cross.json"), "study/"),
    "semicolons": lambda folder: control(folder, sep=";"),
    "transposed": lambda folder: control(
        folder,
        tables={name: TABLES[name].T.rename_axis("name") for name in ("geno", "pheno", "covar")},
        **{f"{name}_transposed": True for name in ("geno", "pheno", "covar")},
    ),
    "several files": lambda folder: control(folder, tables=HALVES, geno=["g1.csv", "g2.csv"]),
    "numbered calls": lambda folder: control(
        folder, tables={"geno": CROSS.copies + 1}, genotypes={"1": 1, "2": 2, "3": 3}
    ),
    "files of their own": lambda folder: control(
        folder,
        tables={"sex": CROSS.frame(s=np.where(CROSS.male, "m", "f")), "way": CROSS.design[["pgm"]]},
        covar=None,
        sex={"file": "sex.csv", "f": "female", "m": "male"},
        cross_info={"file": "way.csv"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_cross(tmp_path, form):
    seen = read(FORMS[form](tmp_path), None)
    assert_whole(seen, TRAITS.T, CROSS.copies.T)
    assert (seen.sites.chrom[-1], seen.study.genotypes.unit) == ("X", "cM")
    assert seen.study.covariate_names == ["sex=male", "direction=reversed"]
    np.testing.assert_array_equal(seen.study.covariates, [CROSS.male, CROSS.pgm & ~CROSS.male])


def test_it_is_the_one_input_of_every_command(tmp_path):
    csv = CROSS.csv(tmp_path / "one.txt", TRAITS.join(CROSS.design))
    given = ALONE | {"markers": zipped(control(tmp_path))}
    run, expected = fit(tmp_path / "out", **given), map_genes(csv, csv, jobs=1)
    columns = ["gene", "term", "chrom", "pos", "estimate", "se", "p_adjusted"]
    pd.testing.assert_frame_equal(run.coefficients[columns], expected.coefficients[columns])
    assert {*run.coefficients["effect_allele"]} == {"B"}
    assert_shards_agree(tmp_path / "shards", run, **given)
    assert invoke("plot", run.path, "--gene", "t1", "--out", tmp_path / "t1.png").returncode == 0
    (config := tmp_path / "run.toml").write_text(f"markers = '{given['markers']}'")
    assert invoke("fit", "--config", config, "--out", tmp_path / "again").returncode == 0
    pd.testing.assert_frame_equal(load_run(tmp_path / "again").genes, run.genes)


def test_a_change_in_a_listed_file_is_noticed(tmp_path):
    given = ALONE | {"markers": control(tmp_path)}
    fit(tmp_path / "out", shard="1/2", **given)
    control(tmp_path, tables={"pheno": TRAITS + 1})
    assert "--genes" in refusal(tmp_path / "out", shard="2/2", **given)


def test_other_tables_take_the_place_of_its_own(tmp_path):
    file = control(tmp_path, tables={"pmap": TABLES["gmap"].eval("pos = 2 * pos")}, pmap="pmap.csv")
    seen = read(-TRAITS, file, covariates=file)
    assert_whole(seen, -TRAITS.T, CROSS.copies.T)
    assert seen.study.genotypes.unit == "Mb"
    assert {name.partition("=")[0] for name in seen.study.covariate_names} >= {"kind", "way"}
    assert read(file, None, map_unit="cM").study.genotypes.unit == "cM"


def test_inbred_lines_are_two_copies_apart_and_partial_calls_are_missing(tmp_path):
    lines = 2 * (CROSS.copies > 1)
    plain = {"x_chr": None, "sex": None, "cross_info": None}
    tables = {"geno": lines.replace({0: "S", 2: "B"})}
    file = control(tmp_path, tables=tables, crosstype="riself", genotypes={"S": 1, "B": 2}, **plain)
    assert_whole(read(file, None), TRAITS.T, lines.T)
    calls, copies = TABLES["geno"].copy(), CROSS.copies.astype(float)
    calls.iloc[0, :2], copies.iloc[0, :2] = ["not SS", "?"], np.nan
    codes = {"genotypes": SETTINGS["genotypes"] | {"not SS": 5}, "na.strings": "?"}
    assert_whole(read(control(tmp_path, tables={"geno": calls}, **codes), None), TRAITS.T, copies.T)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"geno": "absent.csv"}, "lists absent.csv, which is not beside it"),
        ({"pheno": None}, "lists no pheno file"),
        ({"sex": {"covar": "Sex"}}, "takes sex from 'Sex'"),
        ({"sex": ["kind"]}, "sex must pair names with values"),
        ({"genotypes": {"SS": 1, "H": 2, "B": 3}, "alleles": ["A", "B"]}, "'SB'"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, settings, message):
    assert message in refusal(tmp_path / "out", **ALONE, markers=control(tmp_path, **settings))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", "geno: [", "not valid YAML"),
        ("a.json", "{geno", "not valid JSON"),
        ("a.json", "[1, 2]", "not R/qtl2's control file"),
        ("a.zip", "PK", "truncated or damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, file, name, text, message):
    assert message in refusal(tmp_path / "out", **ALONE, markers=file(name, text))
