"""Each program's layout must give the same evidence at the same markers."""

import gzip

import numpy as np
import pandas as pd
import pytest
from gwas_study import GENES, SAMPLES, SITES, P, X, gwas, swapped, write_study
from helpers import run_in
from scipy import stats

from hetqtl import InputError
from hetqtl.downstream.builds import build_of
from hetqtl.downstream.matching import Counts, Gwas
from hetqtl.io import text
from hetqtl.io.genotypes.sites import Sites

MARKERS = Sites.placed(
    SITES["id"], SITES["chrom"], 1.0 * SITES["pos"].to_numpy(), SITES["alt"], SITES["ref"]
)
TABLE = gwas()
Z = (TABLE["beta"] / TABLE["standard_error"]).to_numpy()
P_VALUES = 2 * stats.norm.sf(np.abs(Z))
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def named(headings, **more):
    """`headings` has the program's name for each of TABLE's columns, or a dash."""
    table = swapped(TABLE, TABLE.index % 3 == 0).set_axis(headings.split(), axis=1)
    return table.drop(columns="-", errors="ignore").assign(**more)


LAYOUTS = {
    "GWAS-SSF": (TABLE, "\t"),
    "fastGWA": (named("CHR POS A1 A2 BETA SE AF1 SNP N", P=P_VALUES), "\t"),
    "REGENIE": (
        named("CHROM GENPOS ALLELE1 ALLELE0 BETA SE A1FREQ ID N", TEST="ADD", EXTRA="NA"),
        " ",
    ),
    "SAIGE": (named("CHR POS Allele2 Allele1 BETA SE AF_Allele2 MarkerID N", Tstat=99), "\t"),
    "harmonised": (
        named("hm_chrom hm_pos hm_effect_allele hm_other_allele hm_beta standard_error - hm_rsid n")
        .assign(effect_allele="n", other_allele="n", beta=1.0)
        .pipe(lambda t: t.assign(hm_effect_allele=t["hm_effect_allele"].str.lower())),
        "\t",
    ),
    "p-values alone": (TABLE.assign(standard_error="#NA", p_value=P_VALUES), ","),
    "logs of p": (TABLE.assign(standard_error=None, neg_log_10_p_value=-np.log10(P_VALUES)), "\t"),
    "fractions": (TABLE.astype({"chromosome": float, "base_pair_location": float}), ","),
    "IDs alone": (TABLE.iloc[::-1, 2:], "\t"),
    "positions alone": (TABLE.drop(columns="rsid").assign(chromosome="chr07"), "\t"),
}


@pytest.fixture
def read(file):
    def of(table, by_id=False, build="", markers=MARKERS, name="gwas.tsv", sep="\t"):
        settings = {} if isinstance(table, str) else {"index": False, "sep": sep}
        return Gwas.read(file(name, table, **settings), markers, by_id, build, None)

    return of


def counts(found):
    return {name: n for name, n in Counts(*found.counts.tolist())._asdict().items() if n}


def assert_whole(found, z=Z, tolerance=1e-6):
    np.testing.assert_array_equal(found.numbers, np.arange(P))
    np.testing.assert_allclose(np.abs(found.z) * found.signs, z, tolerance, tolerance)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["gwas.txt", "gwas.txt.gz"])
def test_each_layout_gives_the_effects_of_the_markers_own_alleles(read, layout, name, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    table, sep = LAYOUTS[layout]
    assert_whole(found := read(table, name=name, sep=sep))
    assert found.prior == pytest.approx(0.15, rel=1e-3)


@pytest.mark.parametrize(
    ("command", "output"),
    [
        ("plink2 --glm --pheno y.txt", "plink2.PHENO1.glm.linear"),
        ("plink2 --glm log10 cols=+a1freq --pheno y.txt", "plink2.PHENO1.glm.linear"),
        ("plink2 --glm --pheno cases.txt", "plink2.PHENO1.glm.logistic.hybrid"),
        ("plink1.9 --linear --allow-no-sex --pheno y.txt", "plink.assoc.linear"),
        ("plink1.9 --logistic --allow-no-sex --pheno cases.txt", "plink.assoc.logistic"),
    ],
)
def test_what_plink_writes(tmp_path, command, output):
    write_study(tmp_path)
    y, known = GENES["lowered"], np.arange(len(SAMPLES)) % 7
    for name, values in {"y": y, "cases": 1 + (y > np.median(y)), "known": known}.items():
        rows = pd.DataFrame({"family": SAMPLES, "sample": SAMPLES, "value": values})
        rows.to_csv(tmp_path / f"{name}.txt", sep=" ", header=False, index=False)
    run_in(tmp_path, f"{command} --vcf calls.vcf --double-id --covar known.txt")
    found = Gwas.read(tmp_path / output, MARKERS, False, "", None)
    assert counts(found)["variants"] == counts(found)["matched"] == P
    rows = np.column_stack([np.ones(len(y)), known])
    left = (both := np.column_stack([y, X])) - rows @ np.linalg.lstsq(rows, both)[0]
    r = np.corrcoef(left.T)[0, 1:]
    z = r * np.sqrt((len(y) - 3) / (1 - r**2))
    if "cases" in command:
        assert np.corrcoef(np.abs(found.z) * found.signs, z)[0, 1] > 0.8
        assert found.prior == 0.2
    else:
        assert_whole(found, z, 1e-3)


def test_every_variant_is_counted_once(read):
    table = swapped(TABLE, [0, 1, 4])
    for column in ("effect_allele", "other_allele"):
        table.loc[[2, 5], column] = table.loc[[2, 5], column].str.translate(COMPLEMENT)
    table.loc[6, "effect_allele"], table.loc[7, "beta"] = "T", np.nan
    table.loc[8, ["base_pair_location", "rsid"]] = 5, "other"
    table.loc[9, ["effect_allele", "other_allele"]] = "I", "D"
    found = read(pd.concat([table, table.loc[[11]], table.loc[[12]].assign(beta=1.0)]))
    ambiguous = np.flatnonzero((SITES["ref"] == "A") & (SITES["alt"] == "T"))
    assert counts(found) == {
        "variants": P + 2,
        "matched": P - 4,
        "flipped": 3,
        "other_strand": 2,
        "ambiguous": len(ambiguous),
        "without_alleles": 1,
        "different_alleles": 1,
        "repeated": 3,
        "without_statistics": 1,
        "unmatched": 1,
    }
    assert {*range(P)} - {*found.numbers} == {6, 7, 8, 12}
    signs = np.sign(Z)
    signs[[9, *ambiguous]] = 0  # since strands differ in this file
    np.testing.assert_array_equal(found.signs, signs[found.numbers])


def test_two_markers_at_one_position_are_told_apart_by_their_alleles(read):
    pos = MARKERS.pos.copy()
    pos[1] = pos[0]
    markers = Sites(
        MARKERS.name, MARKERS.chrom, pos, MARKERS.effect_allele.copy(), MARKERS.other_allele.copy()
    )
    markers.other_allele[1], markers.effect_allele[1] = "A", "C"
    table = TABLE.drop(columns="rsid").assign(
        base_pair_location=pos,
        effect_allele=markers.effect_allele,
        other_allele=markers.other_allele,
    )
    assert_whole(read(table[::-1], markers=markers))


def test_x_may_be_a_number(read):
    markers = Sites.placed(SITES["id"], ["chrX"] * P, MARKERS.pos, SITES["alt"], SITES["ref"])
    assert_whole(read(TABLE.drop(columns="rsid").assign(chromosome=23), markers=markers))


def test_a_p_value_beyond_a_double_keeps_its_variant(read):
    table = TABLE.drop(columns="standard_error").assign(p_value=P_VALUES.astype(str))
    table.loc[[0, 1], "p_value"] = "1e-1000", "0"
    logs = (np.log(2) + stats.norm.logsf(np.abs(read(table).z[:2]))) / np.log(10)
    np.testing.assert_allclose(logs, [-1000, -323])


def test_files_of_several_chromosomes_may_be_joined_with_their_headers(read):
    parts = (part.to_csv(sep=" ", index=False) for part in (TABLE[:50], TABLE[50:]))
    assert_whole(read("##MASKS=<>\n" + "".join(parts).replace("\n", "\r\n") + "  \n"))


@pytest.mark.parametrize("unit", [1e-3, 1, 60])
@pytest.mark.parametrize("lacking", [[], ["effect_allele_frequency"]])
def test_the_traits_unit_hardly_matters(read, unit, lacking):
    table = TABLE.assign(beta=TABLE["beta"] * unit, standard_error=TABLE["standard_error"] * unit)
    log_bfs = (read(each).log_bfs(np.arange(P)) for each in (table.drop(columns=lacking), TABLE))
    np.testing.assert_allclose(*log_bfs, atol=0.3 if lacking else 1e-6)


def test_the_metadata_say_how_positions_count_and_whether_there_are_cases(read, file):
    file(
        "gwas.tsv-meta.yaml", "coordinate_system: 0-based\nsamples:\n  - case_control_study: true\n"
    )
    found = read(TABLE.assign(base_pair_location=SITES["pos"] - 1).drop(columns="rsid"))
    assert_whole(found)
    assert found.prior == 0.2


MOVED = TABLE.assign(base_pair_location=SITES["pos"] + 31_337)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (MOVED, "120 lie elsewhere. Lift one of them over, or give --by-id"),
        (MOVED.drop(columns="rsid"), "no more than chance"),
        (TABLE.assign(base_pair_location=SITES["pos"] - 1), "count from 0"),
        (TABLE.drop(columns="rsid").assign(effect_allele="GG"), "have other alleles"),
    ],
)
def test_another_build_is_refused_by_name(read, table, said):
    with pytest.raises(InputError, match=rf"genome build \(GRCh38\) from .* \(GRCh37\).*{said}"):
        read(table, build="GRCh37", name="height_hg38.tsv")


def test_stated_builds_must_agree_unless_ids_are_used(read, file, tmp_path):
    file("gwas.tsv-meta.yaml", "genome_assembly: GRCh38\n")
    vcf = write_study(tmp_path, "##contig=<ID=chr1,length=249250621>\n")["markers"]
    with pytest.raises(InputError, match=r"\(GRCh38\).*\(GRCh37\)"):
        read(TABLE, build=build_of([vcf]))
    assert_whole(read(MOVED, by_id=True, build="GRCh37"))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "is empty"),
        (TABLE[:0], "has no variants"),
        (TABLE.iloc[:, 2:7], "neither chromosomes and positions nor"),
        (TABLE.drop(columns="beta"), "no column of effects"),
        (TABLE.drop(columns="standard_error"), "neither a standard_error nor"),
        (TABLE.assign(beta=np.nan), "has no variant with"),
        (TABLE.assign(TEST="DOM"), "no additive test, only 'DOM'"),
        (TABLE.iloc[:, 2:].assign(rsid="x"), "none of its variants has the ID"),
        (named("CHR POS Allele1 Allele2 BETA SE - SNP N"), "whether an effect counts"),
        (TABLE.to_csv(sep="\t", index=False, decimal=","), "in the column beta is not a number"),
        (TABLE.to_csv(sep="\t", index=False)[:-60], "may be truncated"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(read, content, said):
    with pytest.raises(InputError, match=said):
        read(content)


def test_a_truncated_archive_is_refused(tmp_path):
    packed = gzip.compress(pd.concat([TABLE] * 30).to_csv(index=False).encode())
    (path := tmp_path / "gwas.gz").write_bytes(packed[:-30])
    with pytest.raises(InputError, match="truncated"):
        Gwas.read(path, MARKERS, False, "", None)
