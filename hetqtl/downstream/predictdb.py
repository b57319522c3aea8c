"""Weights as PrediXcan and S-PrediXcan read them: a database, and the markers' covariances."""

import contextlib
import gzip
import re
import shutil
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from hetqtl.errors import RunError
from hetqtl.io.genotypes.sites import variant_id
from hetqtl.io.results.files import atomic_write
from hetqtl.io.results.schema import Columns
from hetqtl.scratch import scratch_file

SCHEMA = """
CREATE TABLE weights (
    gene TEXT, rsid TEXT, varID TEXT, ref_allele TEXT, eff_allele TEXT, weight REAL
);
CREATE TABLE extra (
    gene TEXT, genename TEXT, "n.snps.in.model" INTEGER,
    "pred.perf.R2" REAL, "pred.perf.pval" REAL, "pred.perf.qval" REAL
);
CREATE TABLE sample_info (n_samples INTEGER, population TEXT);
CREATE TABLE construction (chromosome TEXT, cv_seed INTEGER);
"""
INDEXES = """
CREATE INDEX weights_rsid ON weights (rsid);
CREATE INDEX weights_gene ON weights (gene);
CREATE INDEX weights_rsid_gene ON weights (rsid, gene);
CREATE INDEX gene_model_summary ON extra (gene);
"""


class Model(NamedTuple):
    """One gene's entry."""

    gene: str
    squared_correlation: float  # of its held-out predictions
    p: float
    q: float
    weights: Columns  # as in weights.tsv
    covariances: Columns | None = None  # "values": the upper triangle, row by row


def write_predictdb(
    folder: Path, models: Iterable[Model], samples: int, seed: int
) -> dict[str, int]:
    """Write predictdb.db and covariances.txt.gz. Return how many models lack what, by its name."""
    lacking, chromosomes = {"alleles": 0, "covariances": 0}, dict[str, None]()
    file = scratch_file(".db")
    try:
        with (
            contextlib.closing(sqlite3.connect(file)) as database,
            atomic_write(folder / "covariances.txt.gz") as stream,
            gzip.GzipFile("", "wb", 4, stream, mtime=0) as text,
        ):
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;" + SCHEMA)
            text.write(b"GENE RSID1 RSID2 VALUE\n")
            for model in models:
                _add(model, database, text)
                chromosomes |= dict.fromkeys(model.weights["chrom"])
                alleles = {*model.weights["effect_allele"], *model.weights["other_allele"]}
                lacking["alleles"] += not any(re.fullmatch("[ACGT]", each) for each in alleles)
                lacking["covariances"] += model.covariances is None
            database.execute("INSERT INTO sample_info VALUES (?, NULL)", [samples])
            seeds = ((chrom or None, seed) for chrom in chromosomes)
            database.executemany("INSERT INTO construction VALUES (?, ?)", seeds)
            database.executescript(INDEXES)
        with file.open("rb") as source, atomic_write(folder / "predictdb.db") as stream:
            shutil.copyfileobj(source, stream)
    except sqlite3.OperationalError as error:
        raise RunError(f"{file}: cannot be written ({error})") from None
    finally:
        file.unlink(missing_ok=True)
    return lacking


def _add(model: Model, database: sqlite3.Connection, text: IO[bytes] | gzip.GzipFile) -> None:
    rows, (gene, *names) = model.weights, map(_one_word, [model.gene, *model.weights["term"]])
    described = zip(
        *(rows[c] for c in ("chrom", "pos", "other_allele", "effect_allele")), strict=True
    )
    entries = [
        (gene, name, variant_id(*site) or name, site[2] or None, site[3] or None, weight)
        for name, site, weight in zip(names, described, rows["weight"].tolist(), strict=True)
    ]
    database.executemany("INSERT INTO weights VALUES (?, ?, ?, ?, ?, ?)", entries)
    database.execute(
        "INSERT INTO extra VALUES (?, ?, ?, ?, ?, ?)", [gene, gene, len(names), *model[1:4]]
    )
    if model.covariances is not None:
        first, second = (each.tolist() for each in np.triu_indices(len(names)))
        cells = zip(first, second, model.covariances["values"].tolist(), strict=True)
        text.write(
            "".join([f"{gene} {names[i]} {names[j]} {v:.7g}\n" for i, j, v in cells]).encode()
        )


def _one_word(name: str) -> str:
    """The covariances' fields are separated by spaces."""
    return "_".join(name.split())
