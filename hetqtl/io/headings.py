"""What the usual headings of columns mean. They are compared without case or punctuation."""

import re

_OWN = r"s?(stable)?(id|name)?"
SAMPLES = re.compile(rf"(sample|individual|indiv|ind|subject|donor|strain){_OWN}|iid|taxa")
FEATURES = re.compile(rf"(gene|probe|phenotype|trait|snp|marker|variant|locus|rs){_OWN}")
ANY_ID = re.compile(r"ids?|idref|name|pid|targetid|feature(id)?|ensemblgeneid|moleculartraitid")
# What R and pandas put above their row numbers.
UNNAMED = re.compile(r"|x\d?|v1|1|index|unnamed\d+|level0|indexlevel0|nulldaskindex|rownames?")

# What a cross's phenotypes say of its design: the sex, and the direction of the cross.
DESIGN_ROLES = {"sex": ("sex", "gender"), "pgm": ("pgm", "crossdirection")}
_NUMBER = "(id|no|nr|num|number|name|tag)"
_ANIMALS = re.compile(rf"(mouse|mice|rat|animal|plant|fish|fly|line|progeny|ril|f2|ear){_NUMBER}")
_HOMES = re.compile(
    rf"(cage|family|fam|dam|sire|mother|father|batch|plate|tube|array|dna|rna){_NUMBER}|litterid"
)
_SPELT_ID = re.compile(r"(?i:.*[_. -]id|id[_. -].*)|.*[a-z]I[dD]")

_GROUPS = re.compile(
    rf"(gene|phenotype|trait|intron)?(group|grp|cluster){_OWN}|gid|moleculartraitobjectid"
)
_GENES = re.compile(rf"(ensembl|entrez|hgnc|parent)?(gene{_OWN}|(gene)?symbol)")

_OF = r"(chrom|gene|tx|feature|phenotype|snp|marker|variant|physical|genetic|map)?"
_UNIT = r"(position|pos)?(bp|mbp?|cm)?"
POSITION_ROLES = {
    "chrom": re.compile(
        r"(gene|feature|snp)?(chr|chrom|chromosome)(name|scaffoldname)?|seqnames?|contig|lg"
    ),
    "tss": re.compile(rf"{_OF}(tss|transcriptionstartsite(tss)?){_UNIT}"),
    "start": re.compile(rf"{_OF}(start|begin|pos|position|location|bp|mbp?|cm){_UNIT}|left|s1"),
    "end": re.compile(rf"{_OF}(end|stop){_UNIT}|right|s2"),
    "strand": re.compile(r"[a-z]*strand|str|strd|orientation"),
}
# Columns that describe a gene or a marker, where the other columns are samples.
DESCRIPTIONS = re.compile(
    r"(gene|effective|transcript)?(length|width|symbol|description|biotype|type|title)|genename"
    r"|hgncsymbol|gc(content)?|gid|groupid|alleles?|allele[012ab]|a[012]|ref|alt"
    r"|(effect|other|major|minor|ref|alt)allele|m?af|info|qual|filter|format|(grand)?totals?|sum"
)
_GENE_NUMBERS = re.compile(
    r"((ncbi|entrez|hgnc|ensembl|refseq|mgi|omim|tax)(gene)?|gene|probe|transcript|feature)"
    r"(id|number|no)?|score"
)
_PUNCTUATION = re.compile(r"[^a-z0-9]")


def label(heading: str) -> str:
    """A heading in lower case, with only its letters and digits."""
    return _PUNCTUATION.sub("", heading.lower())


def hinted_axis(corner: str) -> str | None:
    """Where the ID column's heading `corner` puts the samples: "rows", "columns" or None."""
    if SAMPLES.fullmatch(label(corner)):
        return "rows"
    return "columns" if FEATURES.fullmatch(label(corner)) else None


def names_ids(heading: str) -> bool:
    """Whether a heading is a usual one for a column of IDs."""
    return bool(hinted_axis(heading) or ANY_ID.fullmatch(label(heading)))


def design_role(heading: str) -> str | None:
    """The key of DESIGN_ROLES that a heading matches, or None."""
    name = label(heading) if len(heading) < 20 else ""
    return next((role for role, known in DESIGN_ROLES.items() if name in known), None)


def names_animals(heading: str) -> bool:
    """Whether a heading is one for the IDs of a cross's individuals, such as mouseid."""
    return bool(_ANIMALS.fullmatch(label(heading)))


def names_any_ids(heading: str) -> bool:
    """Whether a heading is one for the IDs of anything, such as cages. Lipid is not."""
    name = label(heading)
    known = SAMPLES.fullmatch(name) or _ANIMALS.fullmatch(name) or _HOMES.fullmatch(name)
    return bool(name == "id" or known or _SPELT_ID.fullmatch(heading))


def heads_ids(heading: str) -> bool:
    """Whether a heading is one for IDs by either `names_ids` or `names_any_ids`."""
    return names_ids(heading) or names_any_ids(heading)


def may_name_values(heading: str) -> bool:
    """Whether a heading may head either IDs (in a table of many traits) or one trait's values."""
    return label(heading) in ("phenotype", "trait")


def position_role(heading: str) -> str | None:
    """The key of POSITION_ROLES that a heading matches, such as "chrom", or None."""
    name = label(heading)
    return next((role for role, known in POSITION_ROLES.items() if known.fullmatch(name)), None)


def names_groups(heading: str) -> int:
    """2 if a heading is one for groups of traits, 1 if for their genes, and otherwise 0."""
    name = label(heading)
    return 2 if _GROUPS.fullmatch(name) else int(bool(_GENES.fullmatch(name)))


def is_total(name: str) -> bool:
    """Whether a row or column is named as spreadsheets name a sum."""
    return len(name) < 16 and label(name) in ("total", "totals", "grandtotal", "sum")


def is_no_sample(heading: str) -> bool:
    """Whether a heading names annotation, or numbers that a database gives to genes."""
    return is_annotation(heading) or bool(_GENE_NUMBERS.fullmatch(label(heading)))


def is_annotation(heading: str) -> bool:
    """Whether a heading names a position or a description of genes or markers.

    S1 and S2 do not count: samples are often called so, and they are positions only in a table of
    positions.
    """
    name = label(heading)
    return name not in ("s1", "s2") and bool(position_role(name) or DESCRIPTIONS.fullmatch(name))
