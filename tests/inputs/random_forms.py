"""The small study, written down in a way that a seed chooses."""

import gzip
import itertools

import numpy as np
import pandas as pd
from helpers import saved
from small_study import AGES, EXPRESSION, GENOTYPES, PLACES, as_vcf, spelt, with_gaps

TRUE_EXPRESSION, TRUE_GENOTYPES = with_gaps(EXPRESSION), with_gaps(GENOTYPES)
TRUE_COVARIATES = AGES.assign(batch=[*"abc"] * 10)
NUMBERS = {(0, 1, 2): ["NA", "", ".", "-9", "-1", "9"], (-1, 0, 1): ["NA", "NaN", "-9"]}
LETTERS = {
    ("A", "H", "B"): ["-", "NA", "U"],
    ("AA", "AB", "BB"): ["--", "NA", "not AA"],
    ("B", "H", "D"): ["U", "-"],
    ("A/A", "A/G", "G/G"): ["./.", "NA"],
    ("CC", "TC", "TT"): ["NN", "--"],
}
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
        text = as_vcf(part).encode()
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


MARKER_WRITERS = (_matrix, _matrix, _matrix, _vcf, _bed, _raw, _hapmap, _geno)


def _expression(stem, random):
    frame, form = shuffled(TRUE_EXPRESSION, random), random.integers(4)
    if form == 0:
        pairs = pd.MultiIndex.from_arrays([frame.columns] * 2, names=["FID", "IID"])
        missing = pick(random, ["-9", "NA", "NONE"])
        return saved(frame.T.set_axis(pairs), stem, na_rep=missing), None
    if form == 1:
        return any_table(frame.fillna(-999), stem, random), "genes:-999"
    return any_table(frame, stem, random), None


def written(folder, seed):
    """The options that name its files."""
    random = np.random.default_rng(seed)
    edges = [0, *sorted(random.choice([2, 4, 6], random.integers(3), replace=False)), 8]
    parts = [
        (folder / f"part{start}", shuffled(TRUE_GENOTYPES[start:stop], random))
        for start, stop in itertools.pairwise(edges)
    ]
    genes, missing = _expression(folder / "genes", random)
    covariates = [
        any_table(shuffled(TRUE_COVARIATES[names].T, random), folder / names[0], random)
        for names in pick(random, [[["age", "batch"]], [["age"], ["batch"]]])
    ]
    return {
        "genes": genes,
        "markers": [*MARKER_WRITERS[seed % len(MARKER_WRITERS)](parts, random)],
        "covariates": covariates,
        "marker_positions": any_table(PLACES, folder / "places", random, turn=False),
        "gene_positions": None,
        "missing": missing,
    }
