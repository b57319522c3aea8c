import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, invoke, refusal, run_in, saved, table, words

from hetqtl.io.inputs.kinship import read_kinship

IDS = list(table("genotypes").columns)
# In sixteenths, which single precision and six digits both hold exactly.
FAMILIES = np.random.default_rng(0).permutation(200) // 5
KINSHIP = (FAMILIES[:, None] == FAMILIES) * (1 + FAMILIES % 3) / 4 + np.eye(200) / 2
LOWER = np.tril_indices(200)


def whole(file):
    return file.among(np.arange(file.count))


def labelled(folder):
    frame = pd.DataFrame(KINSHIP, IDS, IDS).sample(frac=1, random_state=0)
    return saved(frame.iloc[:, ::-1], folder / "k.csv", sep=",")


def parquet(folder):
    pd.DataFrame(KINSHIP, IDS, IDS).to_parquet(folder / "k.parquet")
    return folder / "k.parquet"


def gemma(folder):
    np.savetxt(folder / "k.cXX.txt", KINSHIP, delimiter="\t")
    return folder / "k.cXX.txt"


def from_a_spreadsheet(folder):
    return saved(
        pd.DataFrame(KINSHIP), folder / "k.csv", sep=";", decimal=",", header=False, index=False
    )


def with_ids(folder, kind, name, content):
    (folder / f"k.{kind}.id").write_text("".join(f"family\t{sample}\n" for sample in IDS))
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def gcta_prefix(folder):
    return with_ids(folder, "grm", "k.grm.bin", KINSHIP[LOWER].astype("<f4").tobytes()).with_name(
        "k"
    )


def gcta_text(folder):
    lines = "".join(f"{i + 1}\t{j + 1}\t99\t{KINSHIP[i, j]}\n" for i, j in np.transpose(LOWER))
    return with_ids(folder, "grm", "k.grm.gz", gzip.compress(lines.encode()))


def gcta_sparse(folder):
    lines = "".join(f"{i}\t{j}\t{KINSHIP[i, j]}\n" for i, j in np.argwhere(np.tril(KINSHIP)))
    return with_ids(folder, "grm", "k.grm.sp", lines)


def plink_triangle(folder):
    lines = "".join("\t".join(map(str, row[: i + 1])) + "\n" for i, row in enumerate(KINSHIP))
    return with_ids(folder, "rel", "k.rel", lines).with_name("k.rel.id")


@pytest.fixture(scope="module")
def related(tmp_path_factory):
    folder = tmp_path_factory.mktemp("related")
    shared = np.linalg.cholesky(KINSHIP) @ np.random.default_rng(1).normal(0, 2, (200, 2))
    genes = saved(table("expression")[:2] + shared.T, folder / "e.tsv")
    return genes, fit(folder / "out", genes=genes, kinship=labelled(folder))


@pytest.mark.parametrize(
    "write",
    [parquet, gemma, from_a_spreadsheet, gcta_prefix, gcta_text, gcta_sparse, plink_triangle],
)
def test_every_format_gives_the_same_run(tmp_path, related, write):
    genes, expected = related
    run = fit(tmp_path / "out", genes=genes, kinship=write(tmp_path))
    assert (run.genes["heritability"] > 0.2).all()
    pd.testing.assert_frame_equal(run.genes, expected.genes)
    assert ("order of the genotype file" in run.info["notes"][-1]) == (
        write in (gemma, from_a_spreadsheet)
    )


def test_a_run_with_kinship_plots_and_notices_a_changed_matrix(tmp_path, related):
    prefix = gcta_prefix(tmp_path)
    fit(tmp_path / "out", genes=related[0], kinship=prefix)
    assert invoke("plot", tmp_path / "out", "--gene", "gene01").returncode == 0
    (tmp_path / "k.grm.bin").write_bytes(np.eye(200)[LOWER].astype("<f4").tobytes())
    assert "--kinship changed" in refusal(tmp_path / "out", genes=related[0], kinship=prefix)


@pytest.mark.parametrize(
    ("plink", "options", "name"),
    [
        ("plink1.9", ["--make-rel"], "k.rel"),
        ("plink1.9", ["--make-rel", "square0", "gz"], "k.rel.gz"),
        ("plink1.9", ["--make-rel", "triangle", "bin4"], "k"),
        ("plink1.9", ["--make-grm-gz"], "k.grm.gz"),
        ("plink2", ["--make-rel", "square", "bin"], "k.rel.bin"),
        ("plink2", ["--make-grm-bin"], "k.grm.N.bin"),
        ("plink2", ["--make-grm-list"], "k"),
        ("plink2", ["--make-king"], "k.king"),
    ],
)
def test_what_plink_itself_writes(tmp_path, plink, options, name):
    from bed_reader import to_bed

    x = np.random.default_rng(0).binomial(2, 0.3, (60, 400)).astype(float)
    properties = {"iid": IDS[:60], "chromosome": ["1"] * 400, "bp_position": range(1, 401)}
    to_bed(tmp_path / "g.bed", x, properties={k: list(v) for k, v in properties.items()})
    run_in(tmp_path, f"{plink} {' '.join(options)} --bfile g --out k")
    read, frequency = read_kinship(tmp_path / name), x.mean(axis=0) / 2
    z = (x - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    assert read.sample_names[0] == IDS[:60]
    if name == "k.king":
        differences = ((x[:, None] - x) ** 2).sum(axis=2)
        fewer = np.minimum.outer(*[(x == 1).sum(axis=1)] * 2)
        np.testing.assert_allclose(whole(read), 0.5 - differences / (4 * fewer), atol=1e-5)
    else:
        np.testing.assert_allclose(whole(read), z @ z.T / 400, atol=1e-5)


@pytest.mark.parametrize("corner", ["", "sample"])
def test_labels_may_be_numbers(tmp_path, corner):
    frame = pd.DataFrame(KINSHIP[:3, :3], pd.Index([7, 8, 9], name=corner), [7, 8, 9])
    read = read_kinship(saved(frame, tmp_path / "k.tsv"))
    assert read.sample_names == [["7", "8", "9"]]
    np.testing.assert_array_equal(whole(read), frame)


def test_bad_matrices_are_refused_with_the_cause(tmp_path):
    frame, out = pd.DataFrame(KINSHIP, IDS, IDS), tmp_path / "out"
    frames = {
        "not symmetric": pd.DataFrame(np.tril(KINSHIP), IDS, IDS),
        "matrix of distances": 1 - frame,
        "no value in row 1, column 2": frame.mask(np.arange(40_000).reshape(200, 200) == 1),
        "same samples along both sides": frame.iloc[:, 1:],
        "Use the same IDs in both": frame.rename(index="x{}".format, columns="x{}".format),
    }
    for message, each in frames.items():
        assert message in refusal(out, kinship=saved(each, tmp_path / "k.tsv"))
    np.savetxt(tmp_path / "bare.txt", KINSHIP[1:, 1:])
    assert "must follow the 200 samples" in refusal(out, kinship=tmp_path / "bare.txt")
    assert "do not fill" in refusal(out, kinship=with_ids(tmp_path, "grm", "k.grm.bin", b"\0" * 64))
    assert "--method wcqr does not use --kinship" in refusal(out, kinship="auto", method="wcqr")
    assert not out.exists()


def test_samples_outside_the_matrix_are_counted(tmp_path):
    kinship = saved(pd.DataFrame(KINSHIP, IDS, IDS).iloc[4:, 4:], tmp_path / "k.tsv")
    run = fit(tmp_path / "out", gene="gene01", kinship=kinship)
    assert run.info["dropped"]["samples"] == {"not in --kinship": 4}


@pytest.fixture
def twice(tmp_path):
    """Two samples of each donor, a little apart. The covariates name the donors."""
    expression = table("expression")[:2]
    apart = np.random.default_rng(0).normal(0, 0.3, expression.shape)
    both = (expression + apart).add_suffix("_a").join((expression - apart).add_suffix("_b"))
    (tmp_path / "map.tsv").write_text("".join(f"{name[:-2]}\t{name}\n" for name in both))
    return {"genes": saved(both, tmp_path / "e.tsv"), "sample_map": tmp_path / "map.tsv"}


def test_all_of_a_donors_samples_are_used_and_count_as_one_donor(tmp_path, twice):
    options = {"method": "marginal", "no_variance_covariates": True}
    run = fit(tmp_path / "both", **twice, **options)
    means = fit(tmp_path / "means", gene=["gene01", "gene02"], **options)
    assert run.genes["n_samples"].tolist() == [400, 400]
    assert "400 samples come from 200 donors" in run.info["notes"][-1]
    assert not run.info["dropped"]["samples"]
    np.testing.assert_allclose(run.tests["estimate"], means.tests["estimate"], atol=1e-5)
    assert np.median(run.tests["se"] / means.tests["se"]) == pytest.approx(1, abs=0.03)


def test_a_method_for_independent_samples_takes_one_a_donor_and_says_so(tmp_path, twice):
    run = fit(tmp_path / "out", method="l1", **twice)
    assert run.info["dropped"]["samples"] == {
        "from a donor who has another, as l1 takes only one": 200
    }


def test_evaluate_keeps_a_donors_samples_together(tmp_path, twice):
    result = invoke("evaluate", *words(**FILES | twice, compare="lasso", splits=2, out=tmp_path))
    assert result.returncode == 0, result.stderr
    held_out = pd.read_csv(tmp_path / "held_out.tsv", sep="\t")
    assert set(held_out.groupby(["split", held_out["sample"].str[:-2]]).size()) == {2}
