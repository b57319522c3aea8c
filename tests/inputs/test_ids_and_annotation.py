"""Which column names the samples, and which columns are no values."""

import numpy as np
import pandas as pd
import pytest
from small_study import AGES, EXPRESSION, GENOTYPES, SAMPLES, assert_same, assert_whole, read, spelt

from hetqtl import InputError

SHUFFLED = np.random.default_rng(0).permutation(30)
ANNOTATION = {"chr": "1", "start": [10, 20, 30], "symbol": ["AB1", "CD2", "EF3"], "Length": 812}


def numbered(frame, heading, first):
    """Samples in rows, as R (from one) and pandas (from zero) write them by default."""
    return frame.rename_axis(heading).reset_index().set_axis(range(first, len(frame) + first))


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize(("heading", "first"), [("id", 1), ("sample", 0), ("line", 1)])
def test_row_numbers_lose_to_ids(file, ending, heading, first):
    frames = EXPRESSION.T, GENOTYPES.T.iloc[SHUFFLED], AGES[::-1]
    settings = {"index": True}
    genes, markers, ages = (
        file(f"{k}.{ending}", numbered(frame, heading, first), **settings)
        for k, frame in enumerate(frames)
    )
    seen = read(genes, markers, covariates=ages)
    assert_whole(seen)
    np.testing.assert_array_equal(seen.study.covariates, AGES.T)
    assert {each["id_column"] for each in seen.accounts.values()} == {f"column '{heading}'"}


def test_row_numbers_lose_to_ids_that_are_numbers(file):
    names = dict(zip(SAMPLES, map(str, SHUFFLED), strict=True))
    genes, markers = (frame.rename(columns=names) for frame in (EXPRESSION, GENOTYPES))
    seen = read(
        file("e.csv", numbered(genes.T, "sample", 0)),
        file("g.csv", numbered(markers.T[::-1], "sample", 0)),
    )
    assert_whole(seen, genes.sort_index(axis=1), markers.sort_index(axis=1))


def test_matching_by_row_numbers_alone_is_a_warning(file):
    genes, markers = (
        file(f"{k}.csv", frame.T.reset_index(drop=True))
        for k, frame in enumerate([EXPRESSION, GENOTYPES])
    )
    assert "by order alone" in read(genes, markers).study.log.warnings[0]


def test_the_id_column_and_those_to_ignore_can_be_named(file):
    frame = EXPRESSION.T.assign(tube=SAMPLES[::-1], weight=1.5).rename_axis("sample")
    path = file("e.csv", frame)
    seen = read(path, id_column=["genes:tube"], ignore_column=["weight"])
    assert_same(seen.expression, EXPRESSION.set_axis(SAMPLES[::-1], axis=1)[SAMPLES])
    assert seen.accounts["--genes"]["ignored"] == ["sample", "weight"]
    with pytest.raises(InputError, match="--ignore-column wieght: no table"):
        read(path, ignore_column=["wieght"])


@pytest.mark.parametrize("ending", ["tsv", "parquet", "xlsx"])
def test_annotation_among_the_values_is_ignored_by_name(file, ending):
    genes = pd.DataFrame(ANNOTATION, EXPRESSION.index).join(EXPRESSION)
    seen = read(file(f"e.{ending}", genes), file(f"g.{ending}", GENOTYPES.assign(MAF=0.31)))
    assert_whole(seen)
    assert {*seen.accounts["--genes"]["ignored"]} == {*ANNOTATION}
    assert seen.accounts["--markers"]["ignored"] == ["MAF"]
    assert seen.accounts["--markers"]["coding"] == "0/1/2"


@pytest.mark.parametrize("name", ["e.tsv", "e.parquet"])
@pytest.mark.parametrize("leading", ["gene", "end gene", "end strand gene", "end"])
def test_tables_that_lead_with_a_position(file, name, leading):
    counts = (1000 * EXPRESSION).round().astype(int)
    spans = {"chr": "1", "start": 10, "end": 20, "strand": "+", "gene": counts.index}
    frame = pd.DataFrame(spans, counts.index)[["chr", "start", *leading.split()]].join(counts)
    assert_whole(read(file(name, frame, index="gene" not in leading)), counts)


def test_only_matched_samples_decide_the_coding():
    seen = read(markers=(GENOTYPES - 1).assign(score=np.arange(8) * 3.7))
    assert_whole(seen)


@pytest.mark.parametrize("turned", [False, True])
def test_a_total_among_genotypes_is_refused(file, turned):
    markers = pd.concat([GENOTYPES, GENOTYPES.sum().to_frame("Total").T])
    with pytest.raises(InputError, match=r"'Total' is .* total"):
        read(markers=file("g.csv", markers.T if turned else markers))


def test_featurecounts_gives_a_window_from_its_exons(file):
    exons = {"Chr": "1;1", "Start": "39000;45000", "End": "39500;60100", "Strand": "-;-"}
    counts = (10 * EXPRESSION).round()
    frame = pd.DataFrame(exons | {"Length": 900}, counts.index).join(counts).rename_axis("Geneid")
    path = file("counts.txt", "# Program:featureCounts v2; Command:x\n" + frame.to_csv(sep="\t"))
    assert_whole(read(path), counts)
    markers = GENOTYPES.assign(chrom="1", pos=np.arange(1, 9) * 20_000)[["chrom", "pos", *SAMPLES]]
    assert read(path, file("g.tsv", markers), cis_window=500).windows["g1"] == ["m3"]


def test_a_series_matrix(file):
    body = EXPRESSION.rename_axis("ID_REF").to_csv(sep="\t", quoting=2)
    titles = "\t".join(["!Sample_title", *(f'"liver {name}"' for name in SAMPLES)])
    text = f'!Series_title\t"A, b"\n{titles}\n!series_matrix_table_begin\n{body}'
    assert_whole(read(file("series.txt", text + "!series_matrix_table_end\n")))


@pytest.mark.parametrize("family", ["0", None])
def test_eigenvectors_without_a_header(file, family):
    vectors = np.random.default_rng(0).normal(size=(30, 2)).round(4)
    rows = zip(SAMPLES, vectors, strict=True)
    text = "".join(f"{family or name} {name} {one} {two}\n" for name, (one, two) in rows)
    study = read(covariates=file("pca.eigenvec", text)).study
    np.testing.assert_array_equal(study.covariates, vectors.T)


def test_parquet_as_a_folder_of_parts(tmp_path):
    (folder := tmp_path / "genotypes").mkdir()
    for number, start in ((2, 0), (10, 4)):
        GENOTYPES[start : start + 4].to_parquet(folder / f"part.{number}.parquet")
    (folder / "_SUCCESS").touch()
    assert_whole(read(markers=folder))


def test_family_and_individual_together_name_a_sample(file):
    pairs = pd.MultiIndex.from_product(
        [[f"f{k}" for k in range(10)], [*"123"]], names=["FID", "IID"]
    )
    pedigree = pd.DataFrame({"PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": -9}, pairs)
    raw = pedigree.join(GENOTYPES.T.add_suffix("_G").set_axis(pairs)).iloc[SHUFFLED]
    seen = read(
        file("pheno.txt", EXPRESSION.T.set_axis(pairs)),
        file("g.raw", raw, sep=" "),
        covariates=file("covar.txt", AGES.set_axis(pairs)[::-1]),
    )
    names = ["_".join(pair) for pair in pairs]
    assert_whole(seen, EXPRESSION.set_axis(names, axis=1), GENOTYPES.set_axis(names, axis=1))
    np.testing.assert_array_equal(seen.study.covariates, AGES.T)


def sample_map(file, header, swapped, names):
    rows = [header, *zip(SAMPLES, names, strict=True)]
    return file("map.tsv", "".join("\t".join(row[:: 1 - 2 * swapped]) + "\n" for row in rows))


@pytest.mark.parametrize("swapped", [False, True])
def test_a_sample_map_that_fits_both_ways_needs_a_header(file, swapped):
    names = [SAMPLES[j] for j in SHUFFLED]
    markers = GENOTYPES.set_axis(names, axis=1)
    seen = read(markers=markers, sample_map=sample_map(file, ("rna", "dna"), swapped, names))
    assert_whole(seen)
    assert f"column {1 + swapped}, as its header says" in seen.said
    with pytest.raises(InputError, match="either column"):
        read(markers=markers, sample_map=sample_map(file, ("a", "b"), swapped, names))


@pytest.mark.parametrize("swapped", [False, True])
def test_a_sample_map_that_fits_one_way(file, swapped):
    names = [f"donor{j}" for j in SHUFFLED]
    path = sample_map(file, ("a", "b"), swapped, names)
    seen = read(markers=GENOTYPES.set_axis(names, axis=1), sample_map=path)
    assert_whole(seen)
    assert f"column {1 + swapped}, the only way that fits" in seen.said


def test_numbers_can_be_categories():
    batches = AGES.assign(batch=[1, 2, 7] * 10)
    assert len(read(covariates=batches).study.covariates) == 2
    assert "'batch=2', 'batch=7'" in read(covariates=batches, categorical=["batch"]).said


def test_remarks_after_many_samples_of_letters(file):
    seen = read(markers=file("g.csv", spelt(GENOTYPES, "AHB").assign(Remarks="checked")))
    assert_whole(seen)
    assert seen.accounts["--markers"]["ignored"] == ["Remarks"]
