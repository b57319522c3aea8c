"""Files that cannot be read: the message names their real form, and an endless one ends at once."""

import gzip
import logging

import pytest
from small_study import AGES, EXPRESSION, GENOTYPES, PLACES, SAMPLES, as_vcf, assert_whole, read

from hetqtl import InputError
from hetqtl.io import limits

LONG = EXPRESSION.stack().rename_axis(["Assay", "SampleID"]).rename("NPX").reset_index()
LONG = LONG[["SampleID", "Assay", "NPX"]]
BED = (
    EXPRESSION.to_csv(sep="\t")
    .replace("\ng", "\n1\t0\t9\tg")
    .replace("gene", "#chr\tstart\tend\tid")
)
for _gene in EXPRESSION.index:
    BED = BED.replace(_gene, f"{_gene}\tgroup\t+")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LONG.assign(Panel="cardio").to_csv(index=False), "long table.*'SampleID' and 'Assay'"),
        (LONG.to_csv(index=False), "long table"),
        (EXPRESSION.map("{:.0f}/12".format).to_csv(sep=" "), "ratios of counts"),
        ("%%MatrixMarket matrix coordinate integer general\n3 30 1\n1 1 4\n", "Matrix Market"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "an R object"),
        (BED, "the header is 2 fields short"),
    ],
    ids=["Olink", "long", "leafcutter", "10x", "h5ad", "rds", "short header"],
)
def test_the_message_names_the_form(tmp_path, content, cause):
    (tmp_path / "genes").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"genes.*{cause}"):
        read(tmp_path / "genes")


TEXTS = {
    "genes": EXPRESSION.to_csv(),
    "markers": GENOTYPES.to_csv(),
    "markers in a VCF": as_vcf(GENOTYPES),
    "covariates": AGES.to_csv(),
    "marker_positions": PLACES.to_csv(),
    "sample_map": "".join(f"{sample},{sample}\n" for sample in SAMPLES),
    "kinship": EXPRESSION.corr().to_csv(),
    "groups": "g1,a\ng2,b\n",
}


def endless(path, start, more):
    """Two gigabytes stand for no end."""
    block = gzip.compress(more.encode() * (2**22 // len(more)), 9)
    path.write_bytes(gzip.compress(start.encode()) + block * 500)
    return path


@pytest.mark.parametrize("kind", TEXTS)
def test_a_line_without_end_is_refused(tmp_path, kind):
    path = endless(tmp_path / "a.gz", TEXTS[kind], "1\t" if "VCF" in kind else "1,")
    line = TEXTS[kind].count("\n") + 1
    with pytest.raises(InputError, match=f"a.gz, line {line}: is over 100 times as long"):
        read(**{kind.split()[0]: path})


@pytest.mark.parametrize("kind", TEXTS)
def test_so_is_a_row_that_comes_without_end(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "STRETCH", 1000)
    path = endless(tmp_path / "a.gz", TEXTS[kind], TEXTS[kind].splitlines(keepends=True)[-1])
    with pytest.raises(InputError, match=r"a.gz, line \d+: .*Keep one of each"):
        read(**{kind.split()[0]: path})


def test_a_first_line_has_a_limit_too(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LONGEST_LINE", 10**6)
    with pytest.raises(InputError, match="line 1: is longer than the limit of 1,000,000"):
        read(endless(tmp_path / "a.gz", "", "s1,"))


@pytest.mark.parametrize("kind", ["markers", "markers in a VCF"])
def test_long_reading_shows_progress(file, monkeypatch, kind):
    said = []
    monkeypatch.setattr(limits, "SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr(logging.getLogger("hetqtl"), "info", said.append)
    assert_whole(read(markers=(path := file("g.txt", TEXTS[kind]))))
    assert f"Reading {path}: 1 lines so far" in said


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("option", ["genes", "covariates", "marker_positions"])
def test_r_s_header_shifted_by_a_spreadsheet_is_refused_with_a_fix(file, option, numbered):
    frame = {"genes": EXPRESSION, "covariates": AGES.assign(dose=range(30))}.get(option, PLACES)
    text = (frame.reset_index() if numbered else frame).to_csv(index_label=False)
    with pytest.raises(InputError, match=r"one column too far left.*move them right"):
        read(**{option: file("t.csv", text.replace("\n", ",\n", 1))})
    assert_whole(read(**{option: file("t.csv", f",{text}")}))
