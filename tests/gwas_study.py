"""A small study in files, with alleles, and a GWAS of it in several programs' layouts."""

import numpy as np
import pandas as pd

from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.coloc import summary_statistics

N, P, SPACING = 250, 120, 5000
FIRST, SECOND, SPREAD, ELSEWHERE = 20, 70, 95, 45
ALLELES = np.resize(
    np.array([[*"AG"], [*"CT"], [*"GT"], [*"AT"], ["C", "CA"], [*"TC"], [*"GA"]]), (P, 2)
)
SITES = pd.DataFrame(
    {"chrom": "chr7", "pos": 1000 + SPACING * np.arange(P), "id": [f"rs{j}" for j in range(P)]}
    | {"ref": ALLELES[:, 0], "alt": ALLELES[:, 1]}
)
SAMPLES = [f"s{i:03d}" for i in range(N)]
_random = np.random.default_rng(0)
X = linked_genotypes(_random, N, _random.uniform(0.25, 0.5, P))
AGE, _noise = _random.normal(size=N), _random.normal(size=(6, N))
GENES = {
    "two": 1.2 * X[:, FIRST] + 0.8 * X[:, SECOND] + AGE + _noise[0],
    "lowered": -X[:, SECOND] + _noise[1],
    "apart": X[:, ELSEWHERE] + _noise[2],
    "spread": np.exp(0.7 * X[:, SPREAD]) * _noise[3],
    "null": _noise[4],
    "gaps": np.where(np.arange(N) % 20, X[:, SECOND] + _noise[5], np.nan),
    "constant": np.ones(N),
}


def write_study(folder, header=""):
    """Returns the options of its fit."""
    calls = pd.DataFrame(np.array(["0/0", "0/1", "1/1"])[X.T.astype(int)], columns=SAMPLES)
    rows = SITES.assign(QUAL=".", FILTER=".", INFO=".", FORMAT="GT").join(calls)
    rows.columns = ["#CHROM", *rows.columns[1:5].str.upper(), *rows.columns[5:]]
    opening = (
        f'##fileformat=VCFv4.2\n{header}##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    )
    (folder / "calls.vcf").write_text(opening + rows.to_csv(sep="\t", index=False))
    places = {"#chr": "chr7", "start": 60 * SPACING, "end": 60 * SPACING + 1, "gene_id": [*GENES]}
    bed = pd.DataFrame(places).join(pd.DataFrame([*GENES.values()], columns=SAMPLES))
    bed.to_csv(folder / "genes.bed", sep="\t", index=False, na_rep="NA")
    pd.DataFrame({"sample": SAMPLES, "age": AGE}).to_csv(folder / "age.csv", index=False)
    files = {"markers": "calls.vcf", "genes": "genes.bed", "covariates": "age.csv"}
    options = {"cis_window": 10**6, "gene_positions": None, "marker_positions": None}
    return {name: folder / file for name, file in files.items()} | options


def gwas(causal=SECOND, z=9):
    """In GWAS-SSF's columns. ALT raises the trait."""
    found = summary_statistics(np.random.default_rng(1), X, causal, z)
    columns = {
        "chromosome": 7,
        "base_pair_location": SITES["pos"],
        "effect_allele": SITES["alt"],
        "other_allele": SITES["ref"],
        "beta": found["BETA"],
        "standard_error": found["SE"],
        "effect_allele_frequency": found["AF1"],
        "rsid": SITES["id"],
        "n": found["N"],
    }
    return pd.DataFrame(columns)


def swapped(table, rows=slice(None)):
    """The same results, with these rows counting the other allele."""
    table, pair = table.copy(), ["effect_allele", "other_allele"]
    table.loc[rows, pair] = table.loc[rows, pair[::-1]].to_numpy()
    table.loc[rows, "beta"] *= -1
    table.loc[rows, "effect_allele_frequency"] = 1 - table.loc[rows, "effect_allele_frequency"]
    return table
