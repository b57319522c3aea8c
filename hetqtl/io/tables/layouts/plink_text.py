"""PLINK's text: .raw, .traw, and its tables of phenotypes, covariates and eigenvectors."""

from pathlib import PurePath

from hetqtl.io.headings import label, names_ids
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import is_fraction, is_word
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.table import Table

RAW, TRAW, TABLE = "PLINK .raw", "PLINK .traw", "PLINK table"
HEADERLESS_ENDINGS = (".eigenvec", ".pheno", ".phen", ".covar", ".qcovar", ".cov")


def recognise(table: Table, rules: Rules) -> Layout | None:
    """The layout of a .raw, a .traw or a table that leads with FID and IID, or IID; else None."""
    names, width = [label(heading) for heading in table.header[:6]], len(table.header)
    if names == ["fid", "iid", "pat", "mat", "sex", "phenotype"]:
        return Layout(RAW, table, 1, range(6, width), "rows", {"family": 0})
    if names == ["chr", "snp", "cm", "pos", "counted", "alt"]:
        alleles = {"counted": 4, "other": 5}
        return Layout(TRAW, table, 1, range(6, width), "columns", alleles, (0, 2, 3))
    if rules.scope in ("genes", "covariates") and _lacks_its_header(table):
        stem = "PC" if ".eigenvec" in table.name else "column "
        numbers = range(1, width - 1) if stem == "PC" else range(3, width + 1)
        table, names = table.under(["FID", "IID", *(f"{stem}{k}" for k in numbers)]), ["fid", "iid"]
    if names[:2] != ["fid", "iid"] and names[:1] != ["iid"]:
        return None
    ids = names.index("iid")
    pedigree = [j for j, name in enumerate(names) if name in ("sid", "pat", "mat")]
    values = [j for j in range(ids + 1, width) if j not in pedigree]
    missing = () if rules.scope in ("markers", "kinship") else ("-9", "NONE")
    return Layout(TABLE, table, ids, values, "rows", {"family": 0} if ids else {}, missing=missing)


def _lacks_its_header(table: Table) -> bool:
    """Whether a table has two columns of IDs and then numbers, from its first line on."""
    header = table.header
    if table.container in ("Parquet", "data frame") or len(header) < 3 or not header[0]:
        return False
    if names_ids(header[0]) or names_ids(header[1]) or any(map(is_word, header[2:])):
        return False
    families, own = ([header[j], *table.top(j)] for j in (0, 1))
    if any(map(is_fraction, own)):
        return False
    if PurePath(table.name.removesuffix(".gz")).suffix in HEADERLESS_ENDINGS:
        return True
    paired = families == own or all(map(is_word, own)) or len(set(families)) < len(families)
    return paired and (families == own or any(map(is_fraction, header[2:])))
