"""Files that a release read rightly give the same matrices, odd ones too."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, ROOT, outside, python
from small_study import AGES, EXPRESSION, GENOTYPES, PLACES, SAMPLES, as_vcf, read, spelt, with_gaps

# Prints a digest of each part of each study.
DIGESTS = """
import hashlib, importlib, json, sys
from pathlib import Path
import numpy as np
from hetqtl import Options
from hetqtl.settings import Inputs
folder = "prepare.load" if Path("hetqtl/prepare/load").is_dir() else "prepare"
load_study = importlib.import_module(f"hetqtl.{folder}.loading").load_study
found = {}
for name, files in json.loads(sys.argv[1]).items():
    study = load_study(Inputs(**{key: Path(path) for key, path in files.items()}), Options())
    reader = getattr(study, "reader", study)
    order, places = reader.order[:5000], getattr(reader, "genotype_places", None)
    study.genotypes.stage(order)
    sites = study.genotypes.sites.take(order)
    calls = study.genotypes.read(order)[:, study.true_places if places is None else places]
    parts = {
        "samples": study.samples, "genes": study.genes, "markers": sites.name,
        "expression": study.expression, "genotypes": calls, "covariates": study.covariates,
        "chrom": sites.chrom, "pos": sites.pos, "alleles": sites.effect_allele,
        "spans": [span and (span.chrom, span.start, span.end) for span in study.spans],
    }
    for part, values in parts.items():
        values = values.tolist() if isinstance(values, np.ndarray) else list(values)
        found[f"{name}: {part}"] = hashlib.sha256(repr(values).encode()).hexdigest()
print(json.dumps(found))
"""
WHOLE = (EXPRESSION * 20).round().astype(int)
GENES = {
    "genes in columns": EXPRESSION.T.rename_axis("sample"),
    "genes named like annotation": EXPRESSION.set_axis(["MB", "length", "AF"]).T,
    "genes that are numbers": EXPRESSION.set_axis([1, 2, 3]),
    "genes counted from zero": EXPRESSION.set_axis([0, 1, 2]).rename_axis(None),
    "genes like fractions": EXPRESSION.set_axis(["1.1", "1.2", "2.1"]).rename_axis("phenotype"),
    "counts with 99": with_gaps(WHOLE, 99),
    "a real -9": with_gaps((EXPRESSION - 7) * 4, -9),
    "descriptions": EXPRESSION.assign(note=["a kinase", "a channel", "unknown"]),
    "gaps": with_gaps(EXPRESSION),
}
MARKERS = {
    "0/1": GENOTYPES.clip(upper=1),
    "1/2": GENOTYPES.clip(upper=1) + 1,
    "-1/0/1": GENOTYPES - 1,
    "-1/1": GENOTYPES.clip(upper=1) * 2 - 1,
    "dosages": with_gaps(GENOTYPES * 0.9 + 0.05, -1),
    "continuous": GENOTYPES * 1.7 - 0.3,
    "copy numbers": GENOTYPES * 2 + 1,
    "AHB": spelt(with_gaps(GENOTYPES), "AHB", "-"),
    "AH": spelt(GENOTYPES.clip(upper=1), "AH"),
    "HB": spelt(GENOTYPES.clip(lower=1), "AHB"),
    "AA AB BB": spelt(GENOTYPES, ["AA", "AB", "BB"]).T,
    "markers named like annotation": GENOTYPES.rename({"m1": "A1", "m2": "cM"}).T,
    **{f"{code} missing": with_gaps(GENOTYPES, code) for code in (-9, -1, 9)},
}
SAMPLE_NAMES = {
    "numbered": [*range(1, 31)],
    "from zero": [*range(30)],
    "wells": [f"{row}{column}" for row in "ABC" for column in range(1, 11)],
    "S1 and S2": [f"S{number}" for number in range(1, 31)],
    "initials": ["MB", "CM", "AF", "LG", *SAMPLES[4:]],
}


def assert_read_alike(release, studies, but_for=()):
    listed = json.dumps(studies, default=str)
    then, now = (json.loads(python(folder, "-c", DIGESTS, listed)) for folder in (release, ROOT))
    assert len(then) == 10 * len(studies)
    assert [part for part in then if then[part] != now[part]] == [*but_for]


def test_small_tables(release, file):
    plain = {"genes": file("e.tsv", EXPRESSION), "markers": file("g.tsv", GENOTYPES)}
    studies = {"simulated": FILES, "vcf": plain | {"markers": file("g.vcf", as_vcf(GENOTYPES))}}
    studies["placed"] = plain | {"marker_positions": file("places.csv", PLACES)}
    covariates = AGES.assign(sex=[*"FM"] * 15, batch=[1, 2, 3] * 10, dose=np.arange(30) - 9)
    others = {"covariates": {"by sample": covariates, "by covariate": covariates.T}}
    for option, frames in ({"genes": GENES, "markers": MARKERS} | others).items():
        for name, frame in frames.items():
            studies[name] = plain | {option: file(f"{len(studies)}.csv", frame)}
    for name, samples in SAMPLE_NAMES.items():
        frames = {"genes": EXPRESSION, "markers": GENOTYPES, "covariates": AGES.T}
        for turn, ending in ((pd.DataFrame.copy, "tsv"), (pd.DataFrame.transpose, "csv")):
            studies[f"{name} {ending}"] = {
                option: file(f"{name} {option}.{ending}", turn(frame.set_axis(samples, axis=1)))
                for option, frame in frames.items()
            }
    assert_read_alike(release, studies)


@pytest.mark.long
def test_real_data(release):
    names = {
        "yeast": ["expression.parquet", "genotypes.parquet", None, "genes.tsv", "markers.tsv"],
        "mice": ["traits.parquet", "genotypes.parquet", None, None, "markers.tsv"],
        "matrixeqtl": ["GE.txt", "SNP.txt", "Covariates.txt", "geneloc.txt", "snpsloc.txt"],
        "geuvadis": ["phenotypes.bed.gz", "genotypes.vcf.gz", "covariates.txt.gz", None, None],
    }
    studies = {
        study: {
            option: outside("HETQTL_DATA", study, name)
            for option, name in zip(FILES, files, strict=True)
            if name
        }
        for study, files in names.items()
    }
    # The mice's map names the counted alleles, which those releases left unknown.
    assert_read_alike(release, studies, but_for=["mice: alleles"])
    mice = studies["mice"]
    sites = read(**mice).sites
    listed = pd.read_table(mice["marker_positions"], index_col=0).loc[sites.name]
    assert sites.effect_allele.tolist() == listed["counted"].replace("0", "").fillna("").tolist()
