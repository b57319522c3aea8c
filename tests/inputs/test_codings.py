"""From what a file has for a genotype to copies of a named allele."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, markers_of
from small_study import (
    EXPRESSION,
    GENOTYPES,
    PLACES,
    SAMPLES,
    assert_whole,
    read,
    spelt,
    vcf_text,
    with_gaps,
)

from hetqtl import InputError

GAPPED = with_gaps(GENOTYPES)
NUCLEOTIDES = ["AG", "CT", "AC", "GT"] * 2
IUPAC = {"AG": "R", "CT": "Y", "AC": "M", "GT": "K"}


@pytest.mark.parametrize(
    ("cells", "counts", "description"),
    [
        ("0 1 2 NA", [0, 1, 2, np.nan], "0/1/2"),
        ("0 1 2 -9", [0, 1, 2, np.nan], "0/1/2, -9 missing"),
        ("0 1 2 -1", [0, 1, 2, np.nan], "0/1/2, -1 missing"),
        ("-1 0 1 -9", [0, 1, 2, np.nan], "-1/0/1, -9 missing"),
        ("1 2 2 1", [0, 1, 1, 0], "1/2"),
        ("0 1 1 0", [0, 1, 1, 0], "0/1"),
        ("AA AB BB -", [0, 1, 2, np.nan], "letters, counting B"),
        ("A H B NA", [0, 1, 2, np.nan], "letters, counting B"),
        ("0.1 1.9 -9 1", [0.1, 1.9, np.nan, 1], "allele dosages, -9 missing"),
        ("7.5 -9 -1 0.2", [7.5, -9, -1, 0.2], "continuous"),
    ],
)
def test_one_marker(file, cells, counts, description):
    path = file("g.txt", f"marker {' '.join(SAMPLES[:12])}\nm {cells} {cells} {cells}\n")
    genotypes = markers_of(path, SAMPLES[:12])
    assert genotypes.coding.description == description
    np.testing.assert_array_equal(genotypes.read(np.arange(1))[0], counts * 3)


@pytest.mark.parametrize("name", ["g.csv", "turned.csv", "g.parquet"])
@pytest.mark.parametrize(
    ("calls", "missing", "counted"),
    [
        ("B H D", "U", "D"),
        ("BB SB SS", "-", "S"),
        ("C H L", "NA", "L"),
        ("A/A G/A G/G", "./.", "G"),
        ("AA AB BB", "not AA", "B"),
        ("A H B", "C", "B"),
        ("AA Aa aa", "NA", "a"),
    ],
)
def test_two_alleles_in_letters(file, name, calls, missing, counted):
    letters = spelt(GAPPED, calls.split(), missing)
    seen = read(markers=file(name, letters.T if "turned" in name else letters))
    assert_whole(seen, genotypes=GAPPED)
    assert {*seen.sites.effect_allele} == {counted}
    assert seen.accounts["--markers"]["missing"] == {missing: 2}


@pytest.mark.parametrize("codes", ["D,H,B", "low,mid,high", "1,2,3", "2,1,0", "0,0.5,1"])
def test_declared_codes(file, codes):
    path = file("g.csv", spelt(GAPPED, codes.split(",")))
    assert_whole(read(markers=path, genotype_codes=codes), genotypes=GAPPED)


def test_what_the_declared_codes_lack_is_refused(file):
    with pytest.raises(InputError, match="the value 2"):
        read(genotype_codes="0,1")
    with pytest.raises(InputError, match="'H' is not a genotype"):
        read(markers=file("g.csv", spelt(GENOTYPES, "BHD")), genotype_codes="B,D")


def test_founder_states_are_refused(file):
    calls = spelt(GENOTYPES, ["AA", "AB", "BB"])
    calls.iloc[0, :3] = "EF", "FF", "BE"
    with pytest.raises(InputError, match="more than two alleles"):
        read(markers=file("g.csv", calls))


def nucleotides(single):
    rows = []
    for (a, b), (_, row) in zip(NUCLEOTIDES, GAPPED.iterrows(), strict=True):
        calls = [a, IUPAC[a + b], b] if single else [a + a, b + a, b + b]
        rows.append(spelt(row, calls, "N" * (2 - single)))
    return pd.DataFrame(rows).rename_axis("marker")


@pytest.mark.parametrize("single", [False, True])
def test_nucleotides_and_hapmap(file, single):
    calls = nucleotides(single)
    seen = read(markers=file("g.tsv", calls))
    assert_whole(seen, genotypes=GAPPED)
    assert seen.sites.effect_allele.tolist() == [pair[1] for pair in NUCLEOTIDES]

    sites = PLACES.assign(strand="+")
    sites.insert(0, "alleles", [f"{b}/{a}" for a, b in NUCLEOTIDES])
    sites[["assembly#", "center", "protLSID", "assayLSID", "panelLSID", "QCcode"]] = "NA"
    seen = read(markers=file("g.hmp.txt", sites.join(calls).rename_axis("rs#")))
    assert_whole(seen, genotypes=2 - GAPPED)
    assert seen.sites.effect_allele.tolist() == [pair[0] for pair in NUCLEOTIDES]
    assert seen.sites.pos.tolist() == PLACES["pos"].tolist()


def test_genenetwork(file):
    sites = pd.DataFrame(
        {"Chr": PLACES["chrom"], "Locus": PLACES.index, "cM": [0.5, 9, 14, 20] * 2}
    )
    frame = sites.assign(Mb=PLACES["pos"] / 10_000).join(spelt(GAPPED, "DHB", "U"))
    top = "# a comment\n@name:DXB\n@type:riset\n@mat:D\n@pat:B\n@het:H\n@unk:U\n"
    path = file("cross.geno", top + frame.to_csv(sep="\t", index=False))
    seen = read(markers=path)
    assert_whole(seen, genotypes=GAPPED)
    assert (seen.sites.effect_allele[0], seen.study.genotypes.unit) == ("B", "Mb")
    assert read(markers=path, map_unit="cM").sites.pos[0] == 500_000


@pytest.mark.parametrize("ending", ["\n", "\r\n"], ids=["quick", "htslib"])
class TestPloidy:
    def read(self, file, ending, cells, format, **settings):
        return read(
            markers=file("g.vcf", vcf_text(cells, format).replace("\n", ending)), **settings
        )

    @pytest.mark.parametrize("most", [1, 2])
    def test_a_haploid_dosage_is_on_the_scale_of_its_call(self, file, ending, most):
        cells, expected = spelt(GENOTYPES, ["0|0:0", "0|1:1", "1|1:2"]), GENOTYPES.copy()
        males = GENOTYPES[SAMPLES[:12]].clip(upper=1)
        cells[SAMPLES[:12]] = spelt(males, ["0:0", f"1:{0.875 * most}"])
        expected[SAMPLES[:12]] = 1.75 * males
        assert_whole(self.read(file, ending, cells, "GT:DS"), genotypes=expected)

    @pytest.mark.parametrize("format", ["GT", "GT:DS", "DS"])
    def test_tetraploids_count_copies(self, file, ending, format):
        copies = GENOTYPES + GENOTYPES.to_numpy()[::-1]
        fields = [{"GT": "/".join("0" * (4 - k) + "1" * k), "DS": str(k)} for k in range(5)]
        cells = spelt(copies, [":".join(map(each.get, format.split(":"))) for each in fields])
        codes = {"genotype_codes": "0,1,2,3,4"} if format == "DS" else {}
        seen = self.read(file, ending, cells, format, **codes)
        assert_whole(seen, genotypes=copies)
        assert seen.study.genotypes.coding.ploidy == 4
        if codes:
            with pytest.raises(InputError, match="Give the ploidy"):
                self.read(file, ending, cells, format)


def test_a_marker_needs_a_copy_of_its_minor_allele(tmp_path, file):
    markers = GENOTYPES.copy()
    markers.iloc[:3] = np.array([[0.0], [2], [0]])
    markers.iloc[:3, 0] = 0.004, 1.2, 1
    files = {"genes": file("e.tsv", EXPRESSION), "markers": file("g.tsv", markers)}
    absent = dict.fromkeys(["covariates", "gene_positions", "marker_positions"])
    run = fit(tmp_path / "out", method="marginal", **files | absent)
    assert run.info["dropped"]["markers"] == {"with under one copy of the minor allele": 2}
    assert {*run.tests["term"]} == {*markers.index[2:]}


@pytest.mark.parametrize("line", ["{}", '"{}"', "   {}"])
def test_a_geno_s_declarations_may_be_quoted_or_indented(file, line):
    declared = "".join(line.format(each) + "\n" for each in ("@mat:L", "@pat:C", "@het:H"))
    calls = spelt(GENOTYPES, "LHC").to_csv(sep="\t")
    assert_whole(read(markers=file("g.geno", declared + calls)))
