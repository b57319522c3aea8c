"""LOD scores against R/qtl's own, on X and the autosomes, for crosses with both sexes."""

import numpy as np
import pandas as pd
import pytest
from helpers import written_by_rqtl

from hetqtl import Options, map_genes

# R/qtl leaves out an individual without a call, where hetqtl imputes. So no call is missing here.
SCRIPT = """
library(qtl)
set.seed(1)
map <- sim.map(c(80, 80, 80), 8, include.x = TRUE)
simulated <- function(type, sex, pgm = NULL) {
    cross <- sim.cross(map, type = type, n.ind = 160)
    cross$pheno <- data.frame(sex = factor(rep_len(sex, 160), 0:1, c("female", "male")))
    cross$pheno$pgm <- if (length(pgm)) rep_len(pgm, 160)
    cross
}
data(fake.f2)
fake.f2 <- fill.geno(subset(fake.f2, chr = c(1, 13, "X")), method = "argmax")
fake.f2$pheno <- fake.f2$pheno[c("sex", "pgm")]
crosses <- list(
    intercross = simulated("f2", 0:1, c(0, 0, 1, 1)),
    one_direction = simulated("f2", 0:1, 0),
    reversed = simulated("f2", 0:1, 1),
    females = simulated("f2", 0, 0:1),
    males = simulated("f2", 1, 0:1),
    backcross = simulated("bc", 0:1),
    fake = fake.f2
)
for (name in names(crosses)) {
    cross <- crosses[[name]]
    n <- nind(cross)
    male <- getsex(cross)$sex
    effect <- cross$geno$X$data[, 2] * (1 + male) + (cross$geno[[1]]$data[, 2] == 2)
    cross$pheno <- cbind(trait = effect + 2 * male + rnorm(n), cross$pheno, id = paste0("i", 1:n))
    for (layout in c("csv", "csvr", "csvs", "csvsr", "tidy"))
        write.cross(cross, layout, paste(name, layout, sep = "_"))
    known <- cbind(male, if (!is.null(cross$pheno$pgm)) cross$pheno$pgm * !male)
    known <- known[, apply(known, 2, var) > 0, drop = FALSE]
    scan <- function(chr, ...) scanone(cross, chr, pheno.col = "trait", method = "mr", ...)
    lods <- rbind(scan("-X", addcovar = if (ncol(known)) known), scan("X"))
    write.csv(lods, paste0(name, "_lod.csv"))
}
"""
CROSSES = ["intercross", "one_direction", "reversed", "females", "males", "backcross", "fake"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return written_by_rqtl(tmp_path_factory.mktemp("sexes"), SCRIPT)


def assert_same_lods(folder, cross, genes, markers, **given):
    files = (folder / f"{cross}_{name}.csv" for name in (genes, markers))
    found = map_genes(*files, Options(method="marginal"), jobs=1, **given).tests.set_index("term")
    expected = pd.read_csv(folder / f"{cross}_lod.csv", index_col=0)
    assert expected.query("chr == 'X'")["lod"].max() > 2
    assert len(found) == len(expected)
    np.testing.assert_allclose(found["lod"][expected.index], expected["lod"], 1e-5, 1e-5)


@pytest.mark.parametrize("cross", CROSSES)
def test_lod_scores_are_those_of_scanone(folder, cross):
    assert_same_lods(folder, cross, "csv", "csv")


@pytest.mark.parametrize("cross", ["intercross", "backcross"])
def test_sex_and_direction_are_found_in_every_layout(folder, cross):
    assert_same_lods(folder, cross, "csvr", "csvr")
    for layout in ("csvs", "csvsr"):
        assert_same_lods(folder, cross, f"{layout}_phe", f"{layout}_gen")
    positions = folder / f"{cross}_tidy_map.csv"
    assert_same_lods(folder, cross, "tidy_phe", "tidy_gen", marker_positions=positions)
