"""Tables of positions, their units, and which chromosomes are the same."""

import pandas as pd
import pytest
from helpers import fit, invoke, refusal, table
from small_study import EXPRESSION, GENOTYPES, PLACES, as_vcf, assert_whole, read

from hetqtl import InputError
from hetqtl.io.inputs.position_tables import read_positions
from hetqtl.io.rules import Rules
from hetqtl.io.tables.positions import Span
from hetqtl.prepare.load.chromosomes import spellings

BIOMART = "Gene stable ID,Gene start (bp),Gene end (bp),Strand,Chromosome/scaffold name\n"
CATALOGUE = "phenotype_id quant_id gene_id chromosome gene_start gene_end strand phenotype_pos\n"
MINUS = Span("2", 100, 900, minus=True)


@pytest.mark.parametrize(
    ("name", "content", "span"),
    [
        ("a.txt", "geneid\tchr\ts1\ts2\ng\tchr1\t100\t200\n", Span("chr1", 100, 200)),
        ("a.csv", 'Position,Chromosome,SNP\n"1,234,567",X,g\n', Span("X", 1234567, 1234567)),
        ("a.tsv", "gene\tchrom\tstart\tend\ng\t2\t900\t100\n", MINUS),
        ("a.bed", "1\t99\t200\tg\t0\t-\n1\t5\t9\th\t0\t+\n", Span("1", 100, 200, minus=True)),
        ("a.bim", "3\tg\t0\t55\tA\tG\n", Span("3", 55, 55)),
        ("a.txt", "snp chr pos\ng 1 1e+05\n", Span("1", 100_000, 100_000)),
        ("a.txt", "gene chr start end feature_strand\ng 2 100 900 -\n", MINUS),
        ("a.txt", "gene chr start end direction\ng 2 100 900 -\n", MINUS),
        ("a.txt", "gene chr start end tss\ng 2 100 900 900\n", MINUS),
        ("a.txt", "gene chr start end tss\ng 2 100 900 150\n", Span("2", 100, 900, site=150)),
        ("a.csv", BIOMART + "g,100,900,-1,2\n", MINUS),
        ("a.txt", CATALOGUE + "g q x 2 100 900 -1 900\n", MINUS),
        ("a.csv", '"","chr","pos","gene"\n"1",2,100,"g"\n"2",2,7,"h"\n', Span("2", 100, 100)),
    ],
)
def test_tables_of_positions(file, name, content, span):
    assert read_positions(file(name, content), Rules("gene-positions"))[0]["g"] == span


def test_unused_columns_are_named(file):
    path = file("a.txt", "gene chr start end coding\ng 2 100 900 yes\n")
    assert "Ignored: 'coding'" in read_positions(path, Rules("gene-positions"))[1].sentence()


@pytest.mark.parametrize(
    ("name", "heading", "cell", "asked", "unit", "steps"),
    [
        ("map.csv", "pos", "3.25", None, "cM", 3_250_000),
        ("map.csv", "pos", "3", None, "bp", 3),
        ("map.csv", "pos", "3", "cM", "cM", 3_000_000),
        ("map.csv", "cM", "3", None, "cM", 3_000_000),
        ("map.csv", "pos_Mb", "3.125", None, "Mb", 3_125_000),
        ("cross_pmap.csv", "pos", "3.125", None, "Mb", 3_125_000),
        ("cross_gmap.csv", "pos", "3", None, "cM", 3_000_000),
    ],
)
def test_units(file, name, heading, cell, asked, unit, steps):
    path = file(name, f"marker,chr,{heading}\nm,1,{cell}\n")
    spans, account = read_positions(path, Rules("marker-positions", map_unit=asked))
    assert (account.unit, spans["m"].start) == (unit, steps)


def test_a_dot_that_may_group_thousands_is_refused(file):
    with pytest.raises(InputError, match="thousands separator, or a position in cM"):
        read_positions(file("a.txt", "marker chr pos\nm 1 3.125\n"), Rules("marker-positions"))


def test_a_run_in_centimorgans_is_the_run_in_base_pairs_scaled(tmp_path, file):
    def in_cm(name, columns):
        frame = table(name)
        frame[columns] /= 1e6
        return file(f"{name}.tsv", frame.rename(columns={each: f"{each}_cM" for each in columns}))

    genes = ["gene01", "gene04"]
    maps = {"marker_positions": in_cm("markers", ["pos"])}
    assert "in one unit" in refusal(tmp_path / "mixed", **maps)
    maps["gene_positions"] = in_cm("genes", ["start", "end"])
    assert "the map is in cM" in refusal(tmp_path / "wide", cis_window=250_000, **maps)
    genetic = fit(tmp_path / "cm", gene=genes, cis_window=0.25, **maps)
    physical = fit(tmp_path / "bp", gene=genes, cis_window=250_000)
    assert (genetic.info["position_unit"], physical.info["position_unit"]) == ("cM", "bp")
    for name in ("genes", "coefficients"):
        expected = getattr(physical, name).copy()
        places = expected.filter(regex="^(pos|distance|start_site|interval_(start|end))$").columns
        assert len(places)
        expected[places] = expected[places].astype(float) / 1e6
        pd.testing.assert_frame_equal(getattr(genetic, name), expected, rtol=1e-9)
    assert invoke("report", genetic.path).returncode == 0
    assert " cM" in (genetic.path / "report.html").read_text()
    assert invoke("plot", genetic.path, "--gene", "gene04").returncode == 0


@pytest.mark.parametrize(
    ("markers", "genes", "autosomes", "met"),
    [
        ("chr1 chrX", "1 X", None, "chr1 chrX"),
        ("1 22 23", "chr1 chrX", None, "1 23"),
        ("23 X", "X 23", None, "X 23"),
        ("1 23 29 30", "23 29 X", None, "23 29 30"),
        ("19 20", "19 X", None, "19 20"),
        ("23 30", "X", 29, "30"),
        ("chrI chrX", "chrX", None, "chrX"),
        ("chrI chrX", "1 10", None, "chrI chrX"),
        ("1 10", "I X", None, "1 10"),
        ("PAR1 X PAR2", "chrX", None, "X"),
        ("chr01 MT", "1 chrM", None, "chr01 MT"),
    ],
)
def test_which_chromosomes_meet(markers, genes, autosomes, met):
    of_markers, of_genes = spellings(markers.split(), genes.split(), autosomes)
    assert [of_genes[name] for name in genes.split()] == [of_markers[name] for name in met.split()]
    apart = [name for name in markers.split() if not name.startswith("PAR")]
    assert len({of_markers[name] for name in apart}) == len(apart)


def test_23_beside_x_is_another_chromosome(file):
    places = PLACES.assign(chrom=["23"] * 4 + ["X"] * 4)
    spans = pd.DataFrame({"chrom": ["23", "X", "X"], "start": 40_000}, EXPRESSION.index)
    markers = file("g.vcf", as_vcf(GENOTYPES, places))
    seen = read(markers=markers, gene_positions=spans, cis_window=100)
    assert (seen.windows["g1"], seen.windows["g2"]) == (["m2"], ["m6"])
    assert seen.sites.chrom.tolist() == places["chrom"].tolist()


def test_a_bed_with_spans_is_told_of_qtltools_windows(file):
    spans = pd.DataFrame({"#chr": "1", "start": 19_999, "end": 60_000}, EXPRESSION.index)
    bed = spans.assign(pid=spans.index).join(EXPRESSION)
    files = file("e.bed", bed, index=False), file("g.vcf", as_vcf(GENOTYPES))
    seen = read(*files, cis_window=10)
    assert (seen.windows["g1"], "--cis-anchor body" in seen.said) == (["m1"], True)
    assert read(*files, cis_window=10, cis_anchor="body").windows["g1"] == ["m1", "m2", "m3"]


@pytest.mark.parametrize(
    ("headings", "word", "expected"),
    [
        (("effect_allele", "other_allele"), None, "AG"),
        (("REF", "ALT"), "alt", "GA"),
        (("REF", "ALT"), "REF", "AG"),
        (("A1", "A2"), "A2", "GA"),
        (("A1", "A2"), None, ""),
        (None, "A1", "AG"),
        (None, "REF", "GA"),
        (None, None, ""),
    ],
)
def test_a_numeric_matrix_gets_the_listed_alleles_that_it_is_said_to_count(
    file, headings, word, expected
):
    if headings:
        places = file("places.tsv", PLACES.assign(**dict(zip(headings, "AG", strict=True))))
    else:
        rows = (f"{row.chrom} {row.Index} 0 {row.pos} A G\n" for row in PLACES.itertuples())
        places = file("places.bim", "".join(rows))
    seen = read(marker_positions=places, genotype_codes=word)
    assert {*(seen.sites.effect_allele + seen.sites.other_allele)} == {expected}
    assert ("say which one" in seen.said) == (not expected)
    assert_whole(seen)


def test_a_counted_allele_that_nothing_lists_is_refused(file):
    for places, cause in ((None, "needs --marker-positions"), (PLACES, "has no such column")):
        with pytest.raises(InputError, match=cause):
            read(marker_positions=places, genotype_codes="ALT")
