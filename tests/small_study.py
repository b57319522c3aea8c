"""A study small enough to be written in any layout, and what hetqtl makes of such files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from helpers import study_of

_random = np.random.default_rng(7)
SAMPLES = [f"s{number:02}" for number in range(10, 40)]
MARKERS = [f"m{number}" for number in range(1, 9)]
GENOTYPES = pd.DataFrame(
    _random.binomial(2, 0.45, (8, 30)).astype(float), pd.Index(MARKERS, name="marker"), SAMPLES
)
EXPRESSION = pd.DataFrame(
    (5 + GENOTYPES.to_numpy()[[1, 5, 6]] + _random.normal(0, 0.4, (3, 30))).round(3),
    pd.Index(["g1", "g2", "g3"], name="gene"),
    SAMPLES,
)
PLACES = pd.DataFrame(
    {"chrom": [*"11112222"], "pos": [20_000, 40_000, 60_000, 80_000] * 2}, MARKERS
)
PLACES.index.name = "marker"
AGES = pd.DataFrame({"age": _random.integers(20, 70, 30)}, pd.Index(SAMPLES, name="sample"))


def with_gaps(frame, code=np.nan):
    """Two cells of its second row become `code`."""
    frame = frame.astype(object if isinstance(code, str) else float)
    frame.iloc[1, [3, 11]] = code
    return frame


def spelt(genotypes, calls, missing="NA"):
    return genotypes.map(lambda count: missing if count != count else calls[int(count)])


def vcf_text(cells, format="GT", places=PLACES, version="4.2", **numbers):
    """From a frame of each marker's cells. Keywords give a field another Number."""
    contigs = (f"##contig=<ID={c}>" for c in places["chrom"].unique())
    lines = [f"##fileformat=VCFv{version}", *contigs]
    for key in dict.fromkeys(["GT", "DS", *format.split(":")]):
        number = ({"HDS": 2, "GP": "G"} | numbers).get(key, 1)
        kind = "String" if key == "GT" else "Float"
        lines.append(f'##FORMAT=<ID={key},Number={number},Type={kind},Description="">')
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *cells]))
    for name, row in cells.iterrows():
        site = f"{places['chrom'][name]}\t{places['pos'][name]}\t{name}\tA\tG\t.\t.\t.\t{format}"
        lines.append("\t".join([site, *row]))
    return "\n".join(lines) + "\n"


def as_vcf(genotypes, places=PLACES):
    return vcf_text(spelt(genotypes, ["0/0", "0/1", "1/1"], "./."), places=places)


def read(genes=EXPRESSION, markers=GENOTYPES, **settings):
    study = study_of(genes, markers, **settings)
    order = study.reader.order
    sites, calls = study.genotypes.sites.take(order), study.genotypes.read(order)
    windows = zip(study.genes, study.windows, strict=True)
    return SimpleNamespace(
        study=study,
        expression=pd.DataFrame(study.expression, study.genes, study.samples),
        genotypes=pd.DataFrame(calls[:, study.true_places], sites.name, study.samples),
        sites=sites,
        windows={gene: sites.name[start:stop].tolist() for gene, (start, stop) in windows},
        accounts={account.option: vars(account) for account in study.log.accounts},
        said=" ".join(study.log.notes + study.log.warnings),
    )


def assert_same(found, expected):
    assert (found.index.tolist(), [*found]) == (expected.index.tolist(), [*expected])
    np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(float), rtol=1e-7)


def assert_whole(seen, expression=EXPRESSION, genotypes=GENOTYPES):
    assert_same(seen.expression, expression)
    assert_same(seen.genotypes, genotypes)
