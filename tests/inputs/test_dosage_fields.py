"""Which field of a VCF gives the dosage, by the quick reader, by htslib and from BCF."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import program
from small_study import GENOTYPES, MARKERS, PLACES, SAMPLES, assert_same, read, spelt, vcf_text

from hetqtl import InputError
from hetqtl.io.genotypes import vcf

# Each haplotype's chance of ALT, in sixteenths, which single precision holds exactly.
ONE, OTHER = np.random.default_rng(0).integers(1, 16, (2, *GENOTYPES.shape)) / 16
DOSAGES = pd.DataFrame(ONE + OTHER, GENOTYPES.index, SAMPLES)
CHANCES = [(1 - ONE) * (1 - OTHER), ONE * (1 - OTHER) + OTHER * (1 - ONE), ONE * OTHER]
IS_MALE = np.arange(len(SAMPLES)) % 3 == 0


def joined(*arrays, by=","):
    cells = np.vectorize(lambda *each: by.join(map(str, each)), otypes=[object])(*arrays)
    return pd.DataFrame(cells, GENOTYPES.index, SAMPLES)


CALLS = joined((ONE > 0.5) * 1, (OTHER > 0.5) * 1, by="|")
FIELDS = {
    "DS": ("DS", joined(DOSAGES), {}),
    "DS of each allele": ("DS", joined(2 - DOSAGES, DOSAGES), {"DS": "R"}),
    "HDS": ("HDS", joined(ONE, OTHER), {}),
    "GP": ("GP", joined(*CHANCES), {}),
    "Phred GP": ("GP", joined(*(-10 * np.log10(CHANCES)).round(5)), {}),
    "log GP": ("GP", joined(*np.log10(CHANCES).round(6)), {}),
}


@pytest.fixture(params=["quick", "htslib", "bcf"])
def seen(request, file, monkeypatch):
    """Reads the text of a VCF in one of the three ways."""

    def unusual(*_):
        raise vcf.Unusual

    def reading(text, **settings):
        path = file("g.vcf", text)
        if request.param == "bcf":
            command = [program("bcftools"), "view", path, "-Ob", "-o", path.with_suffix(".bcf")]
            subprocess.run(command, check=True, capture_output=True)
        return read(
            markers=path.with_suffix(".bcf") if request.param == "bcf" else path, **settings
        )

    if request.param == "htslib":
        monkeypatch.setattr(vcf, "read_records", unusual)
    return reading


@pytest.mark.parametrize("name", FIELDS)
def test_a_dosage_beats_the_call(seen, name):
    key, cells, numbers = FIELDS[name]
    found = seen(vcf_text(CALLS + ":" + cells, f"GT:{key}", **numbers))
    np.testing.assert_allclose(found.genotypes, DOSAGES, atol=1e-5)
    assert found.accounts["--markers"]["dosages"].startswith(
        "from DS, or else " + key * (key != "DS")
    )


def test_each_sample_gets_the_best_field_that_it_has(seen):
    has = np.random.default_rng(1).random((4, *DOSAGES.shape)) < 0.5
    values = [ONE, ONE + OTHER, CHANCES[1] + 2 * CHANCES[2], (ONE > 0.5) * 1 + (OTHER > 0.5)]
    fields = [joined(ONE), joined(ONE, OTHER), joined(*CHANCES), CALLS]
    ds, hds, gp, gt = (cells.where(own, ".") for cells, own in zip(fields, has, strict=True))
    found = seen(vcf_text(joined(gt, gp, ds, hds, by=":"), "GT:GP:DS:HDS"))
    np.testing.assert_allclose(found.genotypes, np.select(has, values, np.nan))


def test_more_values_than_the_header_explains_are_refused(seen):
    with pytest.raises(InputError, match="declare DS with Number=R"):
        seen(vcf_text(joined(2 - DOSAGES, DOSAGES), "DS", DS="."))


@pytest.mark.parametrize("key", ["DS", "HDS", "GP"])
@pytest.mark.parametrize("sure", [0.0, 0.5])
def test_a_haploid_is_known_by_its_ploidy_called_or_not(seen, key, sure):
    """As PLINK 2 writes X: a sure male has only a call, and an unsure one has none."""
    is_sure = np.random.default_rng(2).random(ONE.shape) < sure
    own = joined(1 - ONE, ONE) if key == "GP" else joined(ONE)
    males = (".:" + own).mask(is_sure, joined((ONE > 0.5) * 1))
    cells = (CALLS + ":" + FIELDS[key][1]).mask(np.tile(IS_MALE, (len(ONE), 1)), males)
    found = seen(vcf_text(cells, f"GT:{key}", PLACES.assign(chrom="X", pos=range(1, 9)), HDS="."))
    expected = np.where(IS_MALE, 2 * np.where(is_sure, ONE > 0.5, ONE), DOSAGES)
    np.testing.assert_allclose(found.genotypes, expected)


def test_a_lone_dot_on_an_autosome_is_only_a_missing_call(seen):
    cells = CALLS.mask(DOSAGES < 1, ".") + ":" + joined(DOSAGES)
    assert_same(seen(vcf_text(cells, "GT:DS")).genotypes, DOSAGES)


@pytest.mark.parametrize("seen", ["quick", "htslib"], indirect=True)
def test_a_call_may_begin_with_its_phase(seen):
    text = vcf_text(spelt(GENOTYPES, ["/0/0", "|0/1", "|1|1"]), version="4.4")
    assert_same(seen(text).genotypes, GENOTYPES)


@pytest.mark.parametrize("seen", ["quick", "htslib"], indirect=True)
def test_positions_hold_64_bits(seen):
    places = PLACES.assign(chrom="3B", pos=7 + 900_000_000 * np.arange(8))
    genes = pd.DataFrame({"chrom": "3B", "start": [4_500_000_000]}, pd.Index(["g2"], name="gene"))
    found = seen(vcf_text(CALLS, places=places), gene_positions=genes, cis_window=10)
    assert found.sites.pos.tolist() == places["pos"].tolist()
    assert found.windows["g2"] == ["m6"]


@pytest.mark.parametrize("key", ["R2", "DR2", "INFO"])
def test_poorly_imputed_markers_are_counted_and_kept(seen, key):
    declared = "".join(
        f'##INFO=<ID={name},Number=1,Type=Float,Description="">\n' for name in (f"E{key}", key)
    )
    text = vcf_text(CALLS).replace("#CHROM", declared + "#CHROM")
    for quality in ("0.29", "0.3", "1e-3", ".", "0.95", "0"):
        text = text.replace("\t.\tGT\t", f"\tE{key}=0.1;{key}={quality}\tGT\t", 1)
    found = seen(text)
    assert found.accounts["--markers"]["poorly_imputed"] == 3
    assert f"3 markers with an imputation quality ({key}) under 0.3" in found.said
    assert found.genotypes.index.tolist() == MARKERS
    assert "imputation" not in seen(vcf_text(CALLS)).said
