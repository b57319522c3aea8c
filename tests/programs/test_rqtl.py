"""R/qtl's example crosses, written by R/qtl in each of its layouts, against plain matrices."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest
from helpers import fit, invoke, words, written_by_rqtl
from small_study import assert_whole, read

# Each cross with its traits. They are a backcross, two intercrosses and inbred lines.
CROSSES = {"hyper": 1, "listeria": 1, "fake.f2": 1, "multitrait": 2}
SCRIPT = """
library(qtl)
for (name in commandArgs(TRUE)) {
    data(list = name)
    cross <- subset(get(name), chr = "-X")
    cross$pheno$id <- paste0("i", seq_len(nind(cross)))
    for (layout in c("csv", "csvr", "csvs", "csvsr", "tidy"))
        write.cross(cross, layout, paste(name, layout, sep = "_"))
    calls <- pull.geno(cross)
    calls[calls > 3] <- NA  # "not AA" and "not BB"
    # Both homozygotes of inbred lines are two copies apart.
    calls <- (calls - 1) * ifelse(class(cross)[1] == "riself", 2, 1)
    writeLines(c(attr(cross, "alleles"), "A", "B")[2], paste0(name, "_counted.txt"))
    traits <- Filter(is.double, cross$pheno[setdiff(names(cross$pheno), c("sex", "pgm"))])
    plain <- list(geno = calls, pheno = traits)
    for (part in names(plain))
        write.csv(data.frame(sample = cross$pheno$id, plain[[part]], check.names = FALSE),
                  paste0(name, "_", part, ".csv"), row.names = FALSE)
    map <- pull.map(cross, as.table = TRUE)
    write.csv(data.frame(marker = rownames(map), chr = map$chr, cM = map$pos),
              paste0(name, "_map.csv"), row.names = FALSE)
    cross$pheno$id <- NULL
    write.cross(cross, "csv", paste0(name, "_numbered"))
}
"""
ONE_FILE = {"genes": "", "markers": ""}
TWO_FILES = {"genes": "_phe", "markers": "_gen"}
LAYOUTS = {
    "csv": ONE_FILE,
    "numbered": ONE_FILE,
    "csvr": ONE_FILE,
    "csvs": TWO_FILES,
    "csvsr": TWO_FILES,
    "tidy": TWO_FILES | {"marker_positions": "_map"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return written_by_rqtl(tmp_path_factory.mktemp("crosses"), SCRIPT, *CROSSES)


def loci(out, traits, allele=None, **files):
    """With effects per copy of `allele`, where the files name theirs."""
    absent = dict.fromkeys(["covariates", "gene_positions", "marker_positions"])
    run = fit(out, gene=traits, **absent | files)
    assert run.info["position_unit"] == "cM"
    rows = run.coefficients.copy()
    if allele:
        other = rows["effect_allele"] != allele
        assert (rows["other_allele"][other] == allele).all()
        rows.loc[other, "estimate"] *= -1
    return rows[["gene", "component", "term", "chrom", "pos", "estimate"]]


@pytest.mark.parametrize("cross", CROSSES)
def test_every_layout_gives_the_loci_of_a_plain_matrix(folder, tmp_path, cross):
    plain = {"genes": "pheno", "markers": "geno", "marker_positions": "map"}
    files = {option: folder / f"{cross}_{part}.csv" for option, part in plain.items()}
    traits = [*pd.read_csv(files["genes"], index_col=0)][: CROSSES[cross]]
    expected = loci(tmp_path / "plain", traits, **files)
    assert len(expected)
    allele = (folder / f"{cross}_counted.txt").read_text().strip()
    for layout, parts in LAYOUTS.items():
        files = {option: folder / f"{cross}_{layout}{part}.csv" for option, part in parts.items()}
        found = loci(tmp_path / layout, traits, allele, **files)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-6, obj=layout)


def test_its_sample_files_are_one_cross(folder):
    where = ["Rscript", "-e", "cat(system.file('sampledata', package = 'qtl'))"]
    samples = Path(subprocess.check_output(where, text=True))
    pairs = [("", ""), ("_rot", "_rot"), ("_phe", "_gen"), ("_phe_rot", "_gen_rot")]
    first, *others = (read(*(samples / f"listeria{part}.csv" for part in pair)) for pair in pairs)
    assert first.genotypes.shape == (133, 120)
    for seen in others:
        assert_whole(seen, first.expression, first.genotypes)


@pytest.mark.parametrize("cross", CROSSES)
def test_only_the_selectively_genotyped_cross_is_warned_of(folder, cross):
    said = invoke("check", *words(**dict.fromkeys(ONE_FILE, folder / f"{cross}_csv.csv"))).stderr
    assert ("selective genotyping" in said) == (cross == "hyper")
