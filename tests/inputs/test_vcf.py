"""The quick reader of VCF text against htslib, bit for bit."""

import gzip
import subprocess

import cyvcf2
import numpy as np
import pytest
from helpers import program

from hetqtl import InputError
from hetqtl.io.genotypes import vcf, vcf_text
from hetqtl.io.genotypes.vcf import VcfGenotypes

SAMPLES = 7
HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="">
##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t""" + "\t".join("abcdefg")
CALLS = ["0/0", "0|1", "1/0", "1|1", "./.", ".", "0", "1", "./1", "0/.", "12/0", "2|1"]
DOSAGES = [".", "0", "2", "-0", "-1", "-0.01", "-0.0100001", "1.", ".5", "1e-04", "2.5E-7", "0.3,1"]


def record(number, format, cells, site="rs\tA\tG"):
    return f"1\t{10 * (number // 2 + 1)}\t{site}\t.\tPASS\tAF=0.1;X\t{format}\t" + "\t".join(cells)


def random_records(seed, count):
    random = np.random.default_rng(seed)
    spell = {
        "GT": lambda: random.choice(CALLS),
        "AD": lambda: random.choice([".", "3,14"]),
        "DS": lambda: random.choice(
            [random.choice(DOSAGES), f"{random.uniform(0, 2):.{random.integers(13)}f}"]
        ),
    }
    for number in range(count):
        keys = random.choice(["GT", "DS", "GT:DS", "GT:AD:DS", "DS:AD", "GT:AD"]).split(":")
        lengths = [len(keys), *random.integers(1, 2 * len(keys), SAMPLES - 1)]
        cells = [":".join(spell[key]() for key in keys[:length]) for length in lengths]
        site = random.choice([".\tA\tG", f"rs{number};x\tAT\t.", "y\tC\tG,<DEL>"])
        yield record(number, ":".join(keys), cells, site)


def written(path, records, header=HEADER, ending="\n"):
    content = ("\n".join([header, *records]) + ending).encode()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def by_htslib(path):
    """The manual's rules, a sample at a time."""
    rows = []
    for variant in cyvcf2.VCF(str(path)):
        row = np.full(SAMPLES, np.nan, np.float32)
        calls = [call[:-1] for call in variant.genotypes] if "GT" in variant.FORMAT else []
        for j, alleles in enumerate(calls):
            row[j] = np.nan if -1 in alleles else 2 * np.mean([a > 0 for a in alleles])
        listed = enumerate(variant.format("DS")[:, 0] if "DS" in variant.FORMAT else [])
        dosages = {j: dosage for j, dosage in listed if dosage >= np.float32(-0.01)}
        haploid = [j for j in dosages if calls and len(calls[j]) == 1]
        telling = [dosages[j] for j in haploid if calls[j] != [-1]]
        if not telling and any((len(alleles) == 1) != (-1 in alleles) for alleles in calls):
            telling = [dosages[j] for j in haploid]
        for j, dosage in dosages.items():
            row[j] = dosage * (1 + (j in haploid and max(dosage, *telling or [2]) <= 1.01))
        rows.append(row)
    return np.array(rows, dtype=float)


def read(path, markers=None, **settings):
    genotypes = VcfGenotypes(path, **settings)
    markers = np.arange(len(genotypes.sites)) if markers is None else markers
    genotypes.stage(markers)
    return genotypes.read(markers)


def assert_same_bits(ours, theirs):
    np.testing.assert_array_equal(ours, theirs)
    assert (np.signbit(ours) == np.signbit(theirs))[~np.isnan(ours)].all()


@pytest.mark.parametrize("name", ["a.vcf", "a.vcf.gz"])
def test_ordinary_text_is_read_without_htslib(tmp_path, monkeypatch, name):
    path = written(tmp_path / name, random_records(0, 400))
    expected, some = by_htslib(path), np.arange(3, 390, 7)
    monkeypatch.setattr(vcf_text, "BYTES_PER_READ", 1000)
    monkeypatch.delattr(vcf, "dosages_of")
    assert_same_bits(read(path), expected)
    assert_same_bits(read(path, some, few=True), expected[some])
    quick, slow = VcfGenotypes(path), VcfGenotypes(path, few=True)
    np.testing.assert_equal(vars(quick.sites), vars(slow.sites))
    np.testing.assert_equal(quick.unusable, slow.unusable)


@pytest.mark.parametrize("few", [False, True])
@pytest.mark.parametrize(
    ("format", "cell", "settings"),
    [
        ("DS", "0.12345678901234567890123", {}),
        ("DS", "1e0", {}),
        ("DS", "1e-50", {}),
        ("DS", "+1", {}),
        ("GT:DS", "0/1:nan", {}),
        ("DS:GT", ".:0/1", {}),
        ("GT", "0/100", {}),
        ("GT", "0/1", {"ending": ""}),
        ("DS", "0.25", {"ending": "\r\n"}),
        ("DS", "1", {"header": HEADER.replace("Float", "Integer")}),
    ],
)
def test_unusual_text_is_left_to_htslib(tmp_path, format, cell, settings, few):
    records = [record(0, "GT", ["0/1"] * SAMPLES), record(1, format, [cell] * SAMPLES)]
    path = written(tmp_path / "a.vcf", records, **settings)
    # cyvcf2 lists no calls unless they come first.
    expected = np.ones((2, SAMPLES)) if format == "DS:GT" else by_htslib(path)
    assert_same_bits(read(path, few=few), expected)


@pytest.mark.parametrize(
    ("format", "cells", "header", "message"),
    [
        ("GT", ["0/1"] * 6, HEADER, "after 1:10 is malformed"),
        ("GT", ["0/x"] * 7, HEADER, "after 1:10 is malformed"),
        ("GT", ["0/1:2"] * 7, HEADER, "after 1:10 is malformed"),
        ("DS", ["1.2.3"] * 7, HEADER, "after 1:10 is malformed"),
        ("AD", ["1,2"] * 7, HEADER, "1:10: has neither DS nor GT"),
        ("AD:GT", ["1,2"] * 7, HEADER, "1:10: has neither DS nor GT"),
        ("DS", ["1"] * 7, HEADER.replace("Float", "String"), "declare DS with Type=Float"),
    ],
    ids=["short", "call", "extra field", "dosage", "neither", "left off", "undeclared"],
)
def test_bad_records_are_refused(tmp_path, format, cells, header, message):
    records = [record(0, "GT", ["0/1"] * SAMPLES), record(1, format, cells)]
    with pytest.raises(InputError, match=message):
        read(written(tmp_path / "a.vcf", records, header))


def test_a_legacy_code_page_matters_only_in_a_sample_id(tmp_path):
    path = written(tmp_path / "a.vcf", [record(0, "DS", ["1"] * SAMPLES)])
    path.write_bytes(path.read_bytes().replace(b'""', b'"\xe9"'))
    assert read(path).tolist() == [[1] * SAMPLES]
    path.write_bytes(path.read_bytes().replace(b"\tg\n", b"\t\xe9\n"))
    with pytest.raises(InputError, match="sample ID is not UTF-8"):
        read(path)


def test_a_blank_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="after 1:10 is malformed"):
        read(written(tmp_path / "a.vcf", [record(0, "GT", ["0/1"] * SAMPLES), ""]))


@pytest.mark.parametrize(("kind", "name"), [("z", "a.vcf.gz"), ("b", "a.bcf")])
def test_a_few_markers_come_through_the_index(tmp_path, monkeypatch, kind, name):
    records = [line.replace("AF=0.1;X", ".") for line in random_records(1, 200)]
    text, path = written(tmp_path / "a.vcf", records), tmp_path / name
    subprocess.run([program("bcftools"), "view", text, f"-O{kind}", "-o", path], check=True)
    subprocess.run(["bcftools", "index", path], check=True)
    expected, some = by_htslib(path), np.arange(101, 110)
    assert_same_bits(read(path), expected)
    monkeypatch.delattr(VcfGenotypes, "_quick_copy")
    assert_same_bits(read(path, some, few=True), expected[some])
