"""PLINK's binary filesets: .bed/.bim/.fam and .pgen/.pvar/.psam."""

import sys
from pathlib import Path

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError
from hetqtl.io.genotypes.imputation import count_poor, quality_key, quality_part
from hetqtl.io.genotypes.plink_calls import BED_MAGIC, open_calls
from hetqtl.io.genotypes.sites import Genotypes, Sites
from hetqtl.io.numbers import base_pairs, coordinates
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import is_word
from hetqtl.io.text import first_bytes, read_lines
from hetqtl.io.units import BASE_PAIRS, CENTIMORGANS, STEPS

BIM_COLUMNS = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
# A .map is a .bim without the two alleles.
MAP_COLUMNS = BIM_COLUMNS[:4]
FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO"]


def fileset_files(path: Path) -> list[Path]:
    """The genotype, variant and sample files of the fileset with `path` as prefix or member.

    The list is empty if `path` belongs to no fileset. An incomplete fileset is refused.
    """
    if path.name.endswith(".pvar.zst"):
        path = path.with_suffix("")
    suffix = path.suffix
    member = suffix in (".bed", ".bim", ".fam", ".pgen", ".pvar", ".psam")
    if path.is_file() and not member:
        return []
    if suffix == ".bed" and path.is_file() and first_bytes(path, 2) != BED_MAGIC[:2]:
        return []  # a phenotype BED
    prefix = str(path.with_suffix("") if member else path)
    has_pgen, has_bed = (Path(prefix + ending).is_file() for ending in (".pgen", ".bed"))
    if suffix in (".pgen", ".pvar", ".psam") or (has_pgen and not (member and has_bed)):
        endings = [(".pgen",), (".pvar", ".pvar.zst", ".pvar.gz", ".bim"), (".psam", ".fam")]
    elif has_bed or suffix in (".bim", ".fam"):
        endings = [(".bed",), (".bim",), (".fam",)]
    else:
        return []
    return [_member(prefix, *choices) for choices in endings]


def _member(prefix: str, *endings: str) -> Path:
    for ending in endings:
        if Path(prefix + ending).is_file():
            return Path(prefix + ending).absolute()
    raise InputError(f"{prefix}{endings[0]}: is missing; a PLINK fileset needs all three files.")


def _columns(path: Path, default: list[str], wanted: list[str]) -> list[list[str]]:
    """The wanted columns of a .bim, .fam, .pvar or .psam; one that is absent comes back empty."""
    header, declared = default, False
    columns: list[list[str]] = [[] for _ in wanted]
    places: list[tuple[list[str], int]] = []
    for number, line in read_lines(path):
        fields = line.split("\t") if declared and "\t" in line else line.split()
        if line.startswith("#"):
            if fields[0] in ("#CHROM", "#FID", "#IID"):
                header, declared = [fields[0][1:], *fields[1:]], True
            continue
        if not places:
            if header == BIM_COLUMNS and len(fields) == 5:
                header = [name for name in header if name != "CM"]
            named = zip(columns, wanted, strict=True)
            places = [(column, header.index(name)) for column, name in named if name in header]
        if len(fields) < len(header):
            raise InputError(
                f"{path}, line {number}: has {len(fields)} field{'s' * (len(fields) != 1)}, "
                f"not {len(header)}. Copy the file again if it is cut short."
            )
        for column, place in places:
            field = quality_part(fields[place]) if header[place] == "INFO" else fields[place]
            column.append(sys.intern(field) if len(field) < 6 else field)
    return columns


def is_site_list(path: Path) -> bool:
    """Whether a file is PLINK's .bim, .pvar or .map.

    Other programs also call a table with a header .map, so its first line is looked at.
    """
    if path.name.endswith((".bim", ".pvar", ".pvar.zst")):
        return True
    first = next(read_lines(path), (0, ""))[1].split() if path.suffix == ".map" else []
    return len(first) == len(MAP_COLUMNS) and not any(map(is_word, first[2:]))


def read_sites(path: Path, unit: str | None = None) -> tuple[Sites, Indices]:
    """The sites of a .bim, .pvar or .map, and the places of those with a negative position.

    PLINK excludes a marker by such a position. A .bim counts its first allele, and a .pvar ALT.
    Positions are in base pairs, unless `unit` asks for centimorgans and the file has them.
    """
    return _sites_with_info(path, unit)[:2]


def _sites_with_info(path: Path, unit: str | None) -> tuple[Sites, Indices, list[str]]:
    default = MAP_COLUMNS if path.suffix == ".map" else BIM_COLUMNS
    wanted = ["ID", "CHROM", "POS", "ALT", "REF", "INFO", *["CM"] * (unit == CENTIMORGANS)]
    names, chrom, cells, alt, ref, infos, *genetic = _columns(path, default, wanted)
    if not names or len(cells) < len(names):
        raise InputError(f"{path}: lists no marker with an ID and a position.")

    def place(row: int) -> str:
        return f"{path}, marker {names[row]!r}"

    pos, blank = base_pairs(cells, place), [""] * len(names)
    excluded = np.flatnonzero(pos < 0)
    if genetic:
        pos = np.round(coordinates(genetic[0], place, decimal=True) * STEPS[CENTIMORGANS])
        if not pos.any():
            raise InputError(f"{path}: has no positions in cM; leave out --map-unit.")
    unit = CENTIMORGANS if genetic else BASE_PAIRS
    return Sites.placed(names, chrom, pos, alt or blank, ref or blank, unit), excluded, infos


def _read_samples(path: Path) -> list[list[str]]:
    families, own = _columns(path, FAM_COLUMNS, ["FID", "IID"])
    joined = [f"{family}_{name}" for family, name in zip(families, own, strict=False)]
    return [own, joined] if families else [own]


class PlinkGenotypes(Genotypes):
    """A binary fileset, read in place. `files` are as `fileset_files` gives them."""

    def __init__(self, files: list[Path], rules: Rules | None = None) -> None:
        calls, variants, samples = files
        rules = rules or Rules()
        if rules.genotype_codes not in ((), ("0", "1", "2")):
            raise InputError(f"{calls}: has its own coding; leave out --genotype-codes.")
        self.unit = CENTIMORGANS if rules.map_unit == CENTIMORGANS else BASE_PAIRS
        self.name, self.format = str(calls), f"PLINK {calls.suffix}"
        self.sites, excluded, infos = _sites_with_info(variants, self.unit)
        if key := quality_key(infos):
            self.quality, self.poorly_imputed = key, count_poor(infos, key)
        self.sample_names = _read_samples(samples)
        alts = self.sites.effect_allele.tolist() if calls.suffix == ".pgen" else []
        self.further_alleles = indices(
            [j for j, alt in enumerate(alts) if "," in alt for _ in range(alt.count(","))]
        )
        self.unusable = {"multi-allelic": np.unique(self.further_alleles)} if alts else {}
        self.unusable["excluded by a negative position"] = excluded
        shape = len(self.sample_names[0]), len(self.sites)
        self.calls = open_calls(calls, *shape, self.further_alleles)

    def read(self, markers: Indices) -> Floats:
        return self.calls.read(markers)
