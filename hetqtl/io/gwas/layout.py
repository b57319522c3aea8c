"""What the columns of a GWAS hold, by the names of GWAS-SSF, PLINK, REGENIE, SAIGE and fastGWA."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from hetqtl.errors import InputError, examples
from hetqtl.io.headings import label
from hetqtl.io.text import clean, read_lines

# The headings of each role, as `label` spells them. The first that a file has is taken.
ROLES = {
    "chrom": ("chromosome", "chrom", "chr"),
    "pos": ("basepairlocation", "pos", "bp", "position", "genpos"),
    "id": ("rsid", "snp", "id", "markerid"),
    "second_id": ("variantid", "snpid"),
    "beta": ("beta",),
    "ratio": ("oddsratio", "or", "hazardratio"),
    "se": ("standarderror", "se", "logorse"),
    # SAIGE's Tstat and fastGWA's T are scores, and not test statistics. Both files have an SE.
    "z": ("zstat", "stat", "z", "zscore"),
    "lower": ("cilower", "l95"),
    "upper": ("ciupper", "u95"),
    "p": ("pvalue", "p", "pval"),
    "neg_log10_p": ("neglog10pvalue", "log10p", "neglog10p"),
    "frequency": ("effectallelefrequency", "a1freq", "af1", "afallele2"),
    "n": ("n", "obsct", "nmiss"),
    "cases": ("ncase", "ncases"),
    "test": ("test",),
    "ref": ("ref",),  # PLINK 2's other allele is whichever of these two is not A1
    "alt": ("alt",),
}
# The headings of the effect allele and the other one. SAIGE alone counts its second allele.
ALLELES = (
    ("effectallele", "otherallele"),
    ("allele1", "allele0"),
    ("a1", "a2"),
    ("a1", "omitted"),
    ("a1", "ax"),
    ("effectallele", ""),
    ("a1", ""),
)
OF_SAIGE = {"afallele2", "acallele2", "markerid"}
_BUILDS = {
    "NCBI36": r"ncbi36|hg18|b(?:uild)?_?36",
    "GRCh37": r"grch37|hg19|hs37d5|g1k_v37|b(?:uild)?_?37",
    "GRCh38": r"grch38|hg38|hs38(?:dh)?|assembly38|b(?:uild)?_?38",
    "T2T-CHM13": r"chm13",
}


def build_in(text: str) -> str:
    """The one build of the human genome that a text names, or ""."""
    edged = "(?<![a-z0-9])(?:{})(?![0-9])".format
    found = [name for name, spelt in _BUILDS.items() if re.search(edged(spelt), text.lower())]
    return found[0] if len(found) == 1 else ""


@dataclass(frozen=True)
class Layout:
    """How one file is read."""

    path: Path
    line: int  # the header's number
    header: str
    delimiter: str  # a space stands for any run of spaces and tabs
    headings: list[str]
    columns: dict[str, int]  # the place of each role that the file has
    described: dict[str, str]  # the entries of GWAS-SSF's metadata, if they lie beside the file

    @classmethod
    def of(cls, path: Path) -> "Layout":
        """Read the header. Raises `InputError` unless it names variants and their effects."""
        lines = ((number, text) for number, text in read_lines(path) if not _is_comment(text))
        if (first := next(lines, None)) is None:
            raise InputError(f"{path}: is empty.")
        number, header = first
        delimiter = next((each for each in "\t,;" if each in header.strip()), " ")
        fields = next(csv.reader([header], delimiter=delimiter, skipinitialspace=True))
        headings = [clean(each) for each in fields if each or delimiter != " "]
        columns = _columns(path, headings)
        return cls(path, number, header, delimiter, headings, columns, _described(path))

    @property
    def build(self) -> str:
        """The genome build that its metadata state, or ""."""
        return build_in(self.described.get("genome_assembly", ""))

    @property
    def has_positions(self) -> bool:
        return {"chrom", "pos"} <= self.columns.keys()

    @property
    def has_cases(self) -> bool:
        """Whether it says that the trait is a disease."""
        return "cases" in self.columns or self.described.get("case_control_study") == "true"


def _is_comment(line: str) -> bool:
    return line.startswith(("##", "# "))


def _columns(path: Path, headings: list[str]) -> dict[str, int]:
    places = {label(heading): j for j, heading in reversed([*enumerate(headings)])}
    if "hmeffectallele" in places:  # The GWAS Catalog's older files have both codings of an effect.
        signed = {"beta", "oddsratio", "hazardratio", "cilower", "ciupper", "z"}
        harmonised = {name[2:]: j for name, j in places.items() if name.startswith("hm")}
        places = {name: j for name, j in places.items() if name not in signed} | harmonised
    columns = {
        role: places[found]
        for role, names in ROLES.items()
        if (found := next(filter(places.__contains__, names), ""))
    }
    pairs = [("allele2", "allele1")] * bool(OF_SAIGE & places.keys()) + [*ALLELES]
    pair = next((each for each in pairs if {*each} - {""} <= places.keys()), ())
    columns |= {r: places[n] for r, n in zip(("effect", "other"), pair, strict=False) if n}
    has = f"Its headings are {examples(headings, 12)}."
    if not ({"chrom", "pos"} <= columns.keys() or columns.keys() & {"id", "second_id"}):
        raise InputError(
            f"{path}: has neither chromosomes and positions nor variants' IDs. {has} Give the "
            "results of PLINK, REGENIE, SAIGE or fastGWA, or a table with GWAS-SSF's headings."
        )
    if not columns.keys() & {"beta", "ratio"}:
        raise InputError(f"{path}: has no column of effects, such as beta or odds_ratio. {has}")
    if not columns.keys() & {"se", "z", "upper", "p", "neg_log10_p"}:
        raise InputError(f"{path}: has neither a standard_error nor a p_value. {has}")
    if not pair and "allele1" in places:
        raise InputError(
            f"{path}: programs differ in whether an effect counts Allele1 or Allele2. Name those "
            "columns effect_allele and other_allele."
        )
    return columns


def metadata_file(path: Path) -> Path | None:
    """The file of GWAS-SSF's metadata beside a GWAS, if there is one."""
    names = (f"{name}-meta.yaml" for name in (path.name, path.name + ".gz", path.stem))
    return next(filter(Path.is_file, (path.parent / name for name in names)), None)


def _described(path: Path) -> dict[str, str]:
    """The few entries that are used are plain words, so this needs no library for YAML."""
    if (file := metadata_file(path)) is None:
        return {}
    entries = (re.match(r"[\s-]*(\w+):\s*['\"]?([\w.-]+)", text) for _, text in read_lines(file))
    return {entry[1]: entry[2].lower() for entry in entries if entry}
