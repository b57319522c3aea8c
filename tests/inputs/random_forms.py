"""The small study, written down in a way that a seed chooses."""

import gzip
import itertools

import numpy as np
import pandas as pd
from helpers import saved
from random_kinships import KINSHIP_WRITERS, TRUE_KINSHIP
from small_study import AGES, EXPRESSION, GENOTYPES, PLACES, SAMPLES, spelt, vcf_text, with_gaps

TRUE_EXPRESSION, TRUE_GENOTYPES = with_gaps(EXPRESSION), with_gaps(GENOTYPES)
TRUE_COVARIATES = AGES.assign(batch=["north", "south", "west"] * 10)
TRUE_GROUPS = pd.DataFrame({"gene": ["g1", "g2", "g3"], "group": ["p", "p", "q"]})
_random = np.random.default_rng(0)
_STEADY = pd.DataFrame(np.outer(_random.uniform(3, 9, 40), np.ones(30)), columns=SAMPLES)
_MEANS = np.exp(pd.concat([EXPRESSION, _STEADY.rename(index="steady{}".format)]))
TRUE_COUNTS = (_MEANS * _random.uniform(0.5, 2, 30)).apply(_random.poisson).rename_axis("gene")
# A seed's study is one of these.
TRUTHS = (
    {"genes": TRUE_EXPRESSION},
    {"genes": TRUE_COUNTS, "transform": "counts", "gene": ["g1", "g2", "g3"]},
    {"genes": TRUE_EXPRESSION, "kinship": TRUE_KINSHIP, "groups": TRUE_GROUPS},
)
DONORS = {sample: f"d{number}" for number, sample in enumerate(SAMPLES[::-1])}
TALLIES = [
    ["__no_feature", "__ambiguous", "__alignment_not_unique"],
    ["no_feature", "too_low_aQual"],
    ["X__not_aligned"],
    ["N_unmapped", "N_multimapping"],
]
NUMBERS = {(0, 1, 2): ["NA", "", ".", "-9", "-1", "9"], (-1, 0, 1): ["NA", "NaN", "-9"]}
LETTERS = {
    ("A", "H", "B"): ["-", "NA", "U"],
    ("AA", "AB", "BB"): ["--", "NA", "not AA"],
    ("B", "H", "D"): ["U", "-"],
    ("A/A", "A/G", "G/G"): ["./.", "NA"],
    ("CC", "TC", "TT"): ["NN", "--"],
}
# A VCF's fields, with their cells for none, one and two copies of ALT, and for a gap.
FIELDS = [
    ("GT", {}, ["0/0", "0/1", "1/1", "./."]),
    ("GT", {"version": "4.4"}, ["|0|0", "/1/0", "|1|1", "/./."]),
    ("DS", {}, ["0", "1.0", "2", "."]),
    ("GT:DS", {"DS": "R"}, ["./.:2,0", "0/0:1,1", "0/1:0,2", "./.:."]),
    ("GT:HDS", {}, ["0|0:0,0", "0|0:0.5,0.5", "1|1:1,1", ".|.:."]),
    ("GT:GP", {}, ["0/0:1,0,0", "./.:0.25,0.5,0.25", "1/1:0,0,1", "./."]),
    ("GP", {}, ["0,255,255", "255,0,255", "255,255,0", "."]),
]
SEPARATORS = {".tsv": "\t", ".csv": ",", ".txt": " ", ".tsv.gz": "\t", ".dat": ";"}


def pick(random, choices):
    return [*choices][random.integers(len(choices))]


def shuffled(frame, random):
    return frame[random.permutation(frame.columns)].rename_axis(columns="sample")


def any_table(frame, stem, random, endings=(*SEPARATORS, ".parquet", ".xlsx"), turn=True):
    frame = frame.T if turn and random.integers(2) else frame
    path = stem.with_suffix(ending := pick(random, endings))
    if ending == ".parquet":
        frame = frame.astype({name: str for name in frame if frame[name].dtype == object})
        (frame if random.integers(2) else frame.reset_index()).to_parquet(path)
    elif ending == ".xlsx":
        frame.to_excel(path)
    else:
        separator = SEPARATORS[path.name.removeprefix(stem.name)]
        numbered = bool(random.integers(2))
        frame = frame.replace("", "NA") if separator == " " else frame
        frame = frame.reset_index().set_axis(range(1, len(frame) + 1)) if numbered else frame
        saved(frame, path, sep=separator, index_label=False if numbered else None)
    return path


def _matrix(parts, random):
    codings = pick(random, [NUMBERS, LETTERS])
    calls = pick(random, codings)
    missing = pick(random, codings[calls])
    return [
        any_table(spelt(part, [*map(str, calls)], missing), stem, random) for stem, part in parts
    ]


def _vcf(parts, random):
    for stem, part in parts:
        keys, header, cells = pick(random, FIELDS)
        text = vcf_text(spelt(part, cells[:3], cells[3]), keys, **header).encode()
        packed = random.integers(2)
        path = stem.with_suffix(".vcf" + ".gz" * packed)
        path.write_bytes(gzip.compress(text) if packed else text)
        yield path


def _bed(parts, random):
    from bed_reader import to_bed

    for stem, part in parts:
        places = PLACES.loc[part.index]
        sites = {"chromosome": places["chrom"], "bp_position": places["pos"]}
        to_bed(
            stem.with_suffix(".bed"),
            part.T.to_numpy(copy=True),
            {"iid": [*part], "sid": part.index, **sites},
        )
        yield stem.with_suffix(pick(random, [".bed", ".fam", ""]))


def _bgen(parts, random):
    from bgen import BgenWriter

    for stem, part in parts:
        path, packing = stem.with_suffix(".bgen"), pick(random, ["zlib", "zstd"])
        if has_sample_file := random.integers(2):
            lines = "".join(f"f {name} 0\n" for name in part)
            stem.with_suffix(".sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + lines)
        own = [] if has_sample_file else [*part]
        with BgenWriter(path, 30, samples=own, compression=packing) as writer:
            for name, calls in part.iterrows():
                chances = np.vstack([np.eye(3), np.full(3, np.nan)])[calls.fillna(3).astype(int)]
                writer.add_variant(name, name, *PLACES.loc[name], [*"AG"], chances)
        yield path


def _raw(parts, random):
    for stem, part in parts:
        lead = {"FID": "f", "IID": part.columns, "PAT": 0, "MAT": 0, "SEX": 1, "PHENOTYPE": -9}
        frame = pd.DataFrame(lead, part.columns).join(spelt(part, "012").T.add_suffix("_G"))
        yield saved(frame, stem.with_suffix(".raw"), sep=pick(random, " \t"), index=False)


def _hapmap(parts, random):
    calls, missing = pick(random, [(["AA", "AG", "GG"], "NN"), ("ARG", "N")])
    unused = ["assembly#", "center", "protLSID", "assayLSID", "panelLSID", "QCcode"]
    for stem, part in parts:
        lead = PLACES.loc[part.index].assign(strand="+", **dict.fromkeys(unused, "NA"))
        lead.insert(0, "alleles", "A/G")
        frame = lead.join(spelt(part, calls, missing)).rename_axis("rs#")
        yield saved(frame, stem.with_suffix(".hmp.txt"))


def _geno(parts, random):
    for stem, part in parts:
        frame = spelt(part, "LHC", "U").rename_axis("Locus").reset_index()
        frame.insert(0, "Chr", PLACES["chrom"][part.index].to_numpy())
        frame.insert(2, "Mb", PLACES["pos"][part.index].to_numpy() / 1e6)
        path = stem.with_suffix(".geno")
        path.write_text("@mat:L\n@pat:C\n@het:H\n@unk:U\n" + frame.to_csv(sep="\t", index=False))
        yield path


MARKER_WRITERS = (_matrix, _vcf, _bed, _matrix, _raw, _vcf, _hapmap, _matrix, _geno, _bgen)


def _annotated(frame, random):
    """With columns that describe the genes, among which some are numbers."""
    columns = {
        pick(random, ["Entrez_Gene_Id", "entrezgene", "NCBI"]): random.permutation(10**5),
        pick(random, ["Length", "gene_length"]): random.integers(200, 9000, 99),
        "biotype": ["coding", "lncRNA"] * 50,
    }
    for heading in random.permutation([*columns])[: random.integers(1, 4)]:
        frame.insert(pick(random, [0, frame.shape[1]]), heading, columns[heading][: len(frame)])
    return frame


def _counts(stem, random):
    names = pick(random, TALLIES)
    tallies = pd.DataFrame(random.integers(10**3, 10**6, (len(names), 30)), names, SAMPLES)
    frame = pd.concat([TRUE_COUNTS, tallies][:: pick(random, [1, -1])]).rename_axis("gene")
    return any_table(_annotated(shuffled(frame, random), random), stem, random, turn=False), None


def _expression(stem, random):
    frame, form = shuffled(TRUE_EXPRESSION, random), random.integers(5)
    if form == 0:
        pairs = pd.MultiIndex.from_arrays([frame.columns] * 2, names=["FID", "IID"])
        missing = pick(random, ["-9", "NA", "NONE"])
        return saved(frame.T.set_axis(pairs), stem, na_rep=missing), None
    if form == 1:
        return any_table(frame.fillna(-999), stem, random), "genes:-999"
    if form == 2:
        return any_table(_annotated(frame, random), stem, random, turn=False), None
    return any_table(frame, stem, random), None


def _among_more(columns, stem, random, more):
    """A side table whose columns stand in any order, among some of `more`."""
    columns = columns | {name: more[name] for name in more if random.integers(3)}
    frame = shuffled(pd.DataFrame(columns), random).sample(frac=1, random_state=random)
    ending = pick(random, SEPARATORS)
    return saved(frame, stem.with_suffix(ending), sep=SEPARATORS[ending], index=False)


def _as_typed(covariates, random):
    """A level is spelt otherwise in one cell."""
    frame = covariates.copy()
    row, spell = random.integers(len(frame)), pick(random, [str, str.upper, "{}.".format])
    frame.iloc[row, -1] = spell(frame.iloc[row, -1])
    return frame


def written(folder, seed):
    """The options that name its files."""
    random, truth = np.random.default_rng(seed), TRUTHS[seed % len(TRUTHS)]
    options, names = dict(truth), DONORS if random.integers(2) else {}
    edges = [0, *sorted(random.choice([2, 4, 6], random.integers(3), replace=False)), 8]
    parts = [
        (
            folder / f"part{start}",
            shuffled(TRUE_GENOTYPES[start:stop].rename(columns=names), random),
        )
        for start, stop in itertools.pairwise(edges)
    ]
    genes, missing = (_counts if "transform" in truth else _expression)(folder / "genes", random)
    known = _as_typed(TRUE_COVARIATES, random)
    covariates = [
        any_table(shuffled(known[own].T, random), folder / own[0], random)
        for own in pick(random, [[["age", "batch"]], [["age"], ["batch"]]])
    ]
    if names:
        sides = pick(random, [("rna_id", "dna_id"), ("sample_id", "genotype_id"), ("RNA", "donor")])
        ids = dict(zip(sides, [[*names], [*names.values()]], strict=True))
        more = {"tissue": "liver", "rin": np.linspace(6, 9, 30).round(2), "dna_plate": 3}
        options["sample_map"] = _among_more(ids, folder / "map", random, more)
    if "kinship" in truth:
        kinship = TRUE_KINSHIP.rename(index=names, columns=names)
        options["kinship"] = pick(random, KINSHIP_WRITERS)(folder / "kinship", random, kinship)
        more = {"length": [860, 1200, 860], "strand": "+"}
        options["groups"] = _among_more(TRUE_GROUPS.to_dict("list"), folder / "sets", random, more)
    return options | {
        "genes": genes,
        "markers": [*MARKER_WRITERS[seed % len(MARKER_WRITERS)](parts, random)],
        "covariates": covariates,
        "marker_positions": any_table(PLACES, folder / "places", random, turn=False),
        "gene_positions": None,
        "missing": [missing] if missing else [],
    }
