"""One data set, written by the real programs in each of their formats."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, refusal, run_in, table

GENES = ["gene01", "gene03", "gene04", "gene06"]
RENAMED = "id_{}".format  # an underscore, which FID_IID must survive
FORMATS = [
    "plain.vcf", "indexed.vcf.gz", "calls.bcf", "dosage.vcf",
    "one", "one.bim", "one.raw", "one.traw", "dominance.raw", "commas.csv",
    "two.pgen", "two.raw", "two.traw", "two_bed.bed", "two.vcf", "from_dosage.psam",
    "rows.parquet", "columns.parquet",
]  # fmt: skip


def vcf(genotypes, field, spell):
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=1>", "##contig=<ID=2>"]
    kind = "String" if field == "GT" else "Float"
    lines.append(f'##FORMAT=<ID={field},Number=1,Type={kind},Description="Genotype">')
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *genotypes]))
    for (name, site), calls in zip(table("markers").iterrows(), genotypes.to_numpy(), strict=True):
        fixed = f"{site['chrom']}\t{site['pos']}\t{name}\tG\tT\t.\t.\t.\t{field}"
        lines.append("\t".join([fixed, *map(spell, calls)]))
    return "\n".join(lines) + "\n"


def call(dosage):
    return "./." if np.isnan(dosage) else ["0/0", "1|0", "1/1"][int(dosage)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    genotypes = table("genotypes").rename(columns=RENAMED)
    genotypes.iloc[::2] = 2 - genotypes.iloc[::2]  # ALT is the major allele, so PLINK 1.9 flips it
    genotypes.to_parquet(folder / "columns.parquet")
    genotypes.T.to_parquet(folder / "rows.parquet")
    table("expression").rename(columns=RENAMED).to_csv(folder / "expression.csv")
    (folder / "plain.vcf").write_text(vcf(genotypes, "GT", call))
    (folder / "dosage.vcf").write_text(vcf(genotypes, "DS", lambda d: "." if d != d else f"{d:g}"))
    for command in (
        "bcftools view plain.vcf -Oz -o indexed.vcf.gz",
        "bcftools index --tbi indexed.vcf.gz",
        "bcftools view plain.vcf -Ob -o calls.bcf",
        "plink1.9 --vcf plain.vcf --double-id --make-bed --out one",
        "plink1.9 --bfile one --recode A --out one",
        "plink1.9 --bfile one --recode A-transpose --out one",
        "plink1.9 --bfile one --recode AD include-alt --out dominance",
        "plink2 --vcf plain.vcf --make-pgen --out two",
        "plink2 --vcf dosage.vcf dosage=DS --make-pgen --out from_dosage",
        "plink2 --pfile two --make-bed --out two_bed",
        "plink2 --pfile two --export A --out two",
        "plink2 --pfile two --export A-transpose --out two",
        "plink2 --pfile two --export vcf --out two",
    ):
        run_in(folder, command)
    (folder / "commas.csv").write_text((folder / "one.raw").read_text().replace(" ", ","))
    return folder


def loci(folder, name, out):
    options = {"genes": folder / "expression.csv", "covariates": None, "cis_window": 400_000}
    if not name.endswith(("raw", "csv", "parquet")) or name.endswith("traw"):
        options["marker_positions"] = None  # the file has its own
    rows = fit(out, markers=folder / name, gene=GENES, **options).coefficients
    assert rows["effect_allele"].isin(["G", "T"]).all() or name.endswith("parquet")
    counts_ref = (rows["effect_allele"] == "G").fillna(False).to_numpy(bool)
    return rows[["gene", "component", "term", "pos"]].assign(
        per_alt=rows["estimate"] * np.where(counts_ref, -1, 1),
        alt_frequency=np.where(counts_ref, 1 - rows["af"], rows["af"]),
    )


@pytest.mark.parametrize("name", FORMATS)
def test_same_loci_and_effect_per_alt_allele(folder, tmp_path, name):
    expected = loci(folder, "columns.parquet", tmp_path / "expected")
    assert set(expected["component"]) == {"mean", "variance"}
    pd.testing.assert_frame_equal(loci(folder, name, tmp_path / "out"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["one.bed", "two.pgen", "indexed.vcf.gz", "calls.bcf", "plain.vcf"]
)
def test_a_truncated_file_is_refused(folder, tmp_path, name):
    for file in folder.glob(name.split(".")[0] + ".*"):
        content = file.read_bytes()
        (tmp_path / file.name).write_bytes(content[:-301] if file.name == name else content)
    options = {"genes": folder / "expression.csv", "covariates": None}
    assert name in refusal(tmp_path / "out", markers=tmp_path / name, **options)


def test_multi_allelic_sites_are_counted_and_haploid_calls_read(folder, tmp_path):
    text = (folder / "plain.vcf").read_text().replace("snp002\tG\tT", "snp002\tG\tT,C")
    text = text.replace("\t0/0", "\t0").replace("\t1/1", "\t1")
    (tmp_path / "mixed.vcf").write_text(text)
    options = {"genes": folder / "expression.csv", "covariates": None, "gene": "gene01"}
    mixed = fit(tmp_path / "a", markers=tmp_path / "mixed.vcf", **options)
    plain = fit(tmp_path / "b", markers=folder / "plain.vcf", **options)
    assert mixed.info["dropped"]["markers"] == {"multi-allelic": 1}
    assert mixed.coefficients["estimate"].tolist() == plain.coefficients["estimate"].tolist()
