"""What the leading columns of a matrix's header say about its kind."""

import re
from dataclasses import dataclass

SAMPLE_LABELS = re.compile(r"(sample|individual|indiv|subject|donor|strain)s?(id|name)?|iid")
FEATURE_LABELS = re.compile(r"(gene|probe|phenotype|trait|snp|marker|variant|rs)s?(id|name)?")
CHROMOSOME_LABELS = re.compile(r"chr|chrom|chromosome|seqname|seqnames|contig|chromosomename")


@dataclass(frozen=True)
class Layout:
    kind: str
    leading: int  # columns before the values
    id_column: int
    samples_in: str | None  # "rows" or "columns", where the format fixes it


def label(heading: str) -> str:
    """A heading without case or punctuation."""
    return re.sub(r"[^a-z0-9]", "", heading.lower())


def recognise(header: list[str]) -> Layout:
    names = [label(heading) for heading in header[:7]]
    if names[:6] == ["fid", "iid", "pat", "mat", "sex", "phenotype"]:
        return Layout("PLINK .raw", 6, 1, "rows")
    if names[:6] == ["chr", "snp", "cm", "pos", "counted", "alt"]:
        return Layout("PLINK .traw", 6, 1, "columns")
    if names[:2] == ["fid", "iid"]:
        return Layout("PLINK table", 2, 1, "rows")
    if len(names) > 4 and CHROMOSOME_LABELS.fullmatch(names[0]) and "start" in names[1]:
        stranded = names[5:6] in (["strand"], ["str"], ["strd"])
        return Layout("phenotype BED", 6 if stranded else 4, 3, "columns")
    return Layout("matrix", 1, 0, None)


def hinted_axis(corner: str) -> str | None:
    """Where the samples are, if the heading of the ID column says so."""
    if SAMPLE_LABELS.fullmatch(label(corner)):
        return "rows"
    return "columns" if FEATURE_LABELS.fullmatch(label(corner)) else None
