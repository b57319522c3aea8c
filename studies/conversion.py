"""From R's data files to tables that hetqtl reads, without R."""

import gzip
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.errors import import_extra
from hetqtl.io.results.files import atomic_write, write_frame

# The original names most genes by their common names. The HHR paper's get the IDs that it uses.
PAPER_IDS = {"FLO1": "YAR050W", "MFA2": "YNL145W", "QDR1": "YIL120W", "ELP6": "YMR312W"}
POPULATIONS = {"CEU": 60, "CHB": 45, "JPT": 45, "YRI": 60}  # in the order of the expression's rows
CCT8_START, CCT8_END, CCT8_FLANK = 30_428_648, 30_446_010, 1_000_000  # GRCh37
# An R object's flags end in its type, and its length follows.
_RAW_FLAGS, _INTEGER_FLAGS = b"\x00\x01\x03\x18", b"\x00\x01\x03\x0d"


def _read(path: Path, content: bytes | None = None) -> Any:
    rdata = import_extra("rdata", "studies", "Converting the data")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes that need no constructor here
        parsed = rdata.parser.parse_data(content or path.read_bytes(), extension=".rda")
        (value,) = rdata.conversion.convert(parsed).values()
    return value


def _snp_matrix(path: Path) -> pd.DataFrame:
    """rdata cannot read R's raw vectors, so the one in the file is widened to integers first."""
    content = gzip.decompress(path.read_bytes())
    head, _, rest = content.partition(_RAW_FLAGS)
    end = 4 + struct.unpack_from(">i", rest)[0]
    widened = np.frombuffer(rest[4:end], np.uint8).astype(">i4").tobytes()
    calls = _read(path, head + _INTEGER_FLAGS + rest[:4] + widened + rest[end:]).to_pandas()
    return calls.where(calls > 0) - 1


def _by_sample(frame: pd.DataFrame) -> pd.DataFrame:
    return (
        frame.rename(index=str, columns=str)
        .rename_axis(index="sample", columns=None)
        .copy()
        .reset_index()
    )


def _yeast(upstream: Path) -> list[pd.DataFrame]:
    cross = _read(upstream / "yeast.rda")
    source = [str(name) for name in cross["exp"].dim_0.to_numpy()]
    genes = [PAPER_IDS.get(name, name) for name in source]
    samples = [f"seg{i + 1:03}" for i in range(cross["marker"].shape[1])]
    markers = [f"m{j + 1:04}" for j in range(len(cross["marker"]))]
    chrom, first, last = cross["exp.pos"].to_numpy(int).T
    spans = {"start": np.minimum(first, last), "end": np.maximum(first, last)}
    return [
        _by_sample(pd.DataFrame(cross["exp"].to_numpy().T, samples, genes, np.float32)),
        _by_sample(pd.DataFrame(cross["marker"].T, samples, markers).astype(np.int8)),
        pd.DataFrame({"gene": genes, "chrom": chrom, **spans}).assign(
            strand=np.where(first > last, "-", "+"), source_name=source
        ),
        pd.DataFrame(cross["marker.pos"], markers, ["chrom", "pos"]).reset_index(names="marker"),
    ]


def _hapmap(upstream: Path) -> list[pd.DataFrame]:
    expression = _read(upstream / "SangerData2.rda").astype(np.float32)
    calls = pd.concat([_snp_matrix(upstream / f"{name}_21.rda") for name in ("ceu", "yri")])
    calls = calls.loc[expression.index.intersection(calls.index)]  # without the trios' children
    places = _read(upstream / "snpLocs_21.rda")
    positions = pd.Series(places.ranges.unlistData.start, places.values.unlistData.listData["name"])
    positions = positions[~positions.index.duplicated()].reindex(calls.columns).sort_values()
    near = positions.between(CCT8_START - CCT8_FLANK, CCT8_END + CCT8_FLANK)
    populations = np.repeat(list(POPULATIONS), list(POPULATIONS.values()))
    return [
        _by_sample(expression),
        _by_sample(calls[positions.index[near]]),
        pd.DataFrame({"snp": positions.index, "chrom": 21, "pos": positions.to_numpy()}),
        pd.DataFrame({"sample": expression.index, "population": populations}),
    ]


def _weo(upstream: Path) -> list[pd.DataFrame]:
    long = _read(upstream / "data_2510.rda").rename(columns={"ref_area": "country"})
    countries = long[long["country"].str.len() == 3].astype({"year": int})  # not their groups
    panel = countries.pivot(index=["country", "year"], columns="concept", values="value")
    panel = panel.astype(float).rename_axis(columns=None).reset_index()
    panel.insert(0, "sample", panel["country"] + "_" + panel["year"].astype(str))
    return [panel]


CONVERSIONS = {
    "yeast": (_yeast, ("expression.parquet", "genotypes.parquet", "genes.tsv", "markers.tsv")),
    "hapmap": (
        _hapmap,
        ("expression.parquet", "genotypes_cct8.parquet", "markers_chr21.tsv", "samples.tsv"),
    ),
    "weo": (_weo, ("panel.parquet",)),
}


def convert(name: str, upstream: Path, folder: Path) -> None:
    read, files = CONVERSIONS[name]
    folder.mkdir(parents=True, exist_ok=True)
    for file, frame in zip(files, read(upstream), strict=True):
        if file.endswith(".tsv"):
            write_frame(frame, folder / file)
            continue
        with atomic_write(folder / file) as stream:
            frame.to_parquet(stream, index=False)
