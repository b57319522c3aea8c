"""A kinship reaches the right people in any form, and costs what the study needs."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import run_in
from random_kinships import KINSHIP_WRITERS, TRUE_KINSHIP
from small_study import SAMPLES, read

from hetqtl import InputError


def kinship_of(source, **settings):
    return read(kinship=source, **settings).study.relatedness.kinship.matrix(None)


@pytest.mark.parametrize("write", KINSHIP_WRITERS, ids=lambda write: write.__name__)
@pytest.mark.parametrize("seed", range(6))
def test_each_form_in_any_order_and_among_other_people(tmp_path, write, seed):
    path = write(tmp_path / "k", np.random.default_rng(seed))
    np.testing.assert_allclose(kinship_of(path), TRUE_KINSHIP, atol=1e-6)


@pytest.mark.parametrize(
    ("command", "name", "own"),
    [
        ("plink2 --make-king square zs", "k.king.zst", 0.5),
        ("plink2 --make-king triangle bin4", "k.king.bin", 0.5),
        ("plink2 --make-king-table", "k.kin0", 0.5),
        ("plink2 --make-king-table zs cols=fid,id,kinship", "k.kin0.zst", 0.5),
        ("plink2 --make-rel triangle zs", "k.rel.zst", None),
        ("plink2 --make-grm-list zs", "k.grm.zst", None),
        ("plink1.9 --distance ibs", "k.mibs", 1),
        ("plink1.9 --distance ibs square gz", "k.mibs.gz", 1),
        ("plink1.9 --genome", "k.genome", 1),
    ],
)
def test_plink_s_files_for_the_samples_in_another_order(tmp_path, command, name, own):
    from bed_reader import to_bed

    random = np.random.default_rng(0)
    ids = [*random.permutation([*SAMPLES, *(f"other{number}" for number in range(30))])]
    x = pd.DataFrame(random.binomial(2, 0.4, (60, 2000)).astype(float), ids)
    x.loc["s12"], x.loc["s31"] = x.loc["s25"], x.loc["s10"]
    sites = {"chromosome": ["1"] * 2000, "bp_position": [*range(1, 2001)]}
    to_bed(tmp_path / "g.bed", x.to_numpy(copy=True), {"iid": ids, **sites})
    run_in(tmp_path, f"{command} --bfile g --out k")
    found = kinship_of(tmp_path / name)
    twins = np.argwhere(np.triu(found, 1) > 0.9 * np.diag(found))
    assert twins.tolist() == [[0, 21], [2, 15]]
    np.testing.assert_allclose(np.diag(found), own or 1, atol=0 if own else 0.1)


def test_people_whom_a_list_of_relatives_omits_are_unrelated(file):
    seen = read(kinship=file("k.csv", "id1,id2,kinship\ns11,s13,0.25\nx,s10,0.25\n"))
    expected = np.eye(30) / 2
    expected[1, 3] = expected[3, 1] = 0.25
    np.testing.assert_array_equal(seen.study.relatedness.kinship.matrix(None), expected)
    assert "27 others are taken to be unrelated" in seen.said


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("s10 s11 0.5|s10 s12 0.5|s11 s12 0.2|s12 s13 0.1", "scale of its pairs is unknown"),
        ("id1 id2 kinship|s10 s11 0.25|s11 s10 0.1", "line 3.*another value than before"),
        ("id1 id2 kinship|s10 s11 NA|s11 s12 0.1", "line 2.*no value"),
        ("id1 id2 kinship|" + "|".join(f"s10 {name} 0.5" for name in SAMPLES), "but not 's11'"),
    ],
    ids=["scale", "conflict", "gap", "diagonal"],
)
def test_a_doubtful_list_is_refused(file, lines, message):
    with pytest.raises(InputError, match=message):
        read(kinship=file("k.txt", lines.replace("|", "\n") + "\n"))


def test_labels_that_fit_both_sides_of_a_map_need_a_heading(file):
    donors = np.roll(SAMPLES, 7)
    given = {
        "sample_map": file("m.tsv", pd.DataFrame({"dna_id": donors}, SAMPLES), index_label="rna_id")
    }
    with pytest.raises(InputError, match=r"fit both columns.*rna_id.*dna_id"):
        read(kinship=file("k.tsv", TRUE_KINSHIP), **given)
    for heading, ids in (("rna_id", SAMPLES), ("dna_id", donors)):
        found = kinship_of(file("k.tsv", TRUE_KINSHIP, index_label=heading), **given)
        np.testing.assert_array_equal(found, TRUE_KINSHIP.loc[ids, ids])


def test_only_the_study_s_part_of_a_cohort_s_matrix_is_held(tmp_path):
    count = 20_000
    ids = [f"other{number}" for number in range(count - 30)] + SAMPLES
    (tmp_path / "k.grm.id").write_text("".join(f"0\t{name}\n" for name in ids))
    with (tmp_path / "k.grm.bin").open("wb") as stream:  # 800 MB, nearly all a hole
        for row, place in enumerate(range(count - 30, count)):
            stream.seek(4 * (place * (place + 1) // 2 + count - 30))
            stream.write(TRUE_KINSHIP.iloc[row, : row + 1].to_numpy("<f4").tobytes())
    read()  # so that what it imports is not counted
    tracemalloc.start()
    found, peak = kinship_of(tmp_path / "k"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, TRUE_KINSHIP)
    assert peak < 2**25


@pytest.mark.parametrize(("scaffolds", "most"), [(48, 49), (400, 12)])
def test_small_scaffolds_are_left_out_in_groups(scaffolds, most):
    chrom = ["1"] * 500 + [f"scaffold{number}" for number in range(scaffolds)]
    places = pd.DataFrame({"chrom": chrom, "pos": range(1, len(chrom) + 1)}).rename(
        index="m{}".format
    )
    calls = np.random.default_rng(0).binomial(2, 0.5, (len(chrom), 30))
    markers = pd.DataFrame(calls, places.index, SAMPLES)
    study = read(markers=markers, marker_positions=places, kinship="auto").study
    kinship, parts = study.relatedness.kinship, {}
    for name in dict.fromkeys(chrom[500:]):
        parts.setdefault(kinship.left_out(name), []).append(name)
    assert most - 4 <= len(parts) < most
    for part, names in parts.items():
        rest = markers[~places["chrom"].isin(names)]
        alone = read(markers=rest, kinship="auto").study.relatedness.kinship
        np.testing.assert_allclose(kinship.matrix(part), alone.matrix(None), atol=1e-5)
        if scaffolds < 50:
            break
