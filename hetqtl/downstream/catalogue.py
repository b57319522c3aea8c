"""The eQTL Catalogue's tables (Kerimov et al. 2021), as Parquet, with one data set a component."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hetqtl.inference.fitting.loci import COMPONENTS
from hetqtl.io.results.files import atomic_write
from hetqtl.io.results.schema import Columns
from hetqtl.io.results.table_writer import ROWS_PER_GROUP

# The Catalogue has a column of Bayes factors for each of this many loci, used or not.
USUAL_LOCI = 10
_TEXT, _COUNT, _REAL = pa.string(), pa.int64(), pa.float64()
PAIRS = {
    "molecular_trait_id": _TEXT,
    "chromosome": _TEXT,
    "position": _COUNT,
    "ref": _TEXT,
    "alt": _TEXT,
    "variant": _TEXT,
    "ma_samples": _COUNT,
    "maf": _REAL,
    "pvalue": _REAL,
    "beta": _REAL,
    "se": _REAL,
    "type": _TEXT,
    "ac": _COUNT,
    "an": _COUNT,
    "r2": _REAL,
    "molecular_trait_object_id": _TEXT,
    "gene_id": _TEXT,
    "median_tpm": _REAL,
    "rsid": _TEXT,
}
SETS = {name: kind for name, kind in PAIRS.items() if name != "an"} | {
    "cs_id": _TEXT,
    "cs_size": _COUNT,
    "pip": _REAL,
    "z": _REAL,
    "cs_min_r2": _REAL,
    "region": _TEXT,
}
_OF_BAYES_FACTORS = ("molecular_trait_id", "region", "variant", "chromosome", "position")

Exported = tuple[str, str, list[tuple[str, Columns]]]  # a gene, its group and its record's tables


def write_catalogue(folder: Path, genes: Iterable[Exported], most_loci: int) -> dict[str, int]:
    """Write the six tables, a gene at a time, and return the counts of pairs and sets."""
    variables = [f"lbf_variable{k + 1}" for k in range(max(most_loci, USUAL_LOCI))]
    factors = {name: SETS[name] for name in _OF_BAYES_FACTORS} | dict.fromkeys(variables, _REAL)
    schemas = {"all": PAIRS, "credible_sets": SETS, "lbf_variable": factors}
    counts = {"pairs": 0, "sets": 0}
    with contextlib.ExitStack() as stack:
        files = {
            (c, table): stack.enter_context(_File.at(folder / f"{c}.{table}.parquet", schema))
            for c in COMPONENTS
            for table, schema in schemas.items()
        }
        for gene, group, tables in genes:
            if (markers := dict(tables).get("markers")) is None:
                continue
            described, loci = _described(gene, group, markers), [r for t, r in tables[1:]]
            for c in COMPONENTS:
                tests = {name: _array(markers[f"{c}_{name}"]) for name in ("pvalue", "beta", "se")}
                pairs = pa.table(described | tests)
                files[c, "all"].add(tested := pairs.filter(pairs["pvalue"].is_valid()))
                own = [locus for locus in loci if locus["component"] == [c]]
                for locus in own:
                    files[c, "credible_sets"].add(_set(pairs, locus))
                for table in _bayes_factors(pairs, own, variables):
                    files[c, "lbf_variable"].add(table)
                counts["pairs"] += len(tested) * (c == "mean")
                counts["sets"] += len(own)
    return counts


class _File:
    """Gathers rows into row groups."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer, self._held = writer, list[pa.Table]()

    @classmethod
    @contextlib.contextmanager
    def at(cls, path: Path, schema: dict[str, Any]) -> Iterator["_File"]:
        with atomic_write(path) as stream, pq.ParquetWriter(stream, pa.schema(schema)) as writer:
            yield (file := cls(writer))
            file._write()

    def add(self, table: pa.Table) -> None:
        schema = self._writer.schema
        self._held.append(table.select(schema.names).cast(schema))
        if sum(map(len, self._held)) >= ROWS_PER_GROUP:
            self._write()

    def _write(self) -> None:
        if self._held:
            self._writer.write_table(pa.concat_tables(self._held))
        self._held = []


def _array(values: Any) -> pa.Array:
    """NaN and empty text are missing."""
    if isinstance(values, np.ndarray):
        return pa.array(values, from_pandas=True)
    texts = pa.array(values, _TEXT)
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _described(gene: str, group: str, markers: Columns) -> dict[str, pa.Array]:
    columns = {name: _array(values) for name, values in markers.items() if name in PAIRS}
    count, both = (
        len(columns["rsid"]),
        pc.binary_join_element_wise(columns["ref"], columns["alt"], " "),
    )
    is_dna = pc.match_substring_regex(both, "^[ACGT]+ [ACGT]+$").fill_null(False)
    ref, alt = (pc.binary_length(columns[name]).fill_null(0) for name in ("ref", "alt"))
    kinds = pc.if_else(
        pc.not_equal(ref, alt), "INDEL", pc.if_else(pc.equal(ref, 1), "SNP", "OTHER")
    )
    return columns | {
        "chromosome": pc.replace_substring_regex(columns["chromosome"], "^chr", ""),
        "type": pc.if_else(is_dna, kinds, "OTHER"),
        "molecular_trait_id": pa.repeat(gene, count),
        **dict.fromkeys(("molecular_trait_object_id", "gene_id"), pa.repeat(group, count)),
        **dict.fromkeys(("r2", "median_tpm"), pa.nulls(count, _REAL)),
    }


def _with(table: pa.Table, columns: dict[str, Any]) -> pa.Table:
    for name, values in columns.items():
        each = pa.repeat(values, len(table)) if np.isscalar(values) else values
        table = table.append_column(name, [each])
    return table


def _region(pairs: pa.Table, locus: Columns) -> str:
    """Such as chr20:37304150-39304150, or its first and last variants if they have no positions."""
    first, last = pairs.take(locus["places"][[0, -1]].astype(int)).to_pylist()
    if first["position"] is None:
        return f"{first['variant']}-{last['variant']}"
    return f"chr{first['chromosome']}:{first['position']:.0f}-{last['position']:.0f}"


def _set(pairs: pa.Table, locus: Columns) -> pa.Table:
    rows = pairs.take(locus["members"].astype(int))
    return _with(
        rows,
        {
            "cs_id": f"{rows['molecular_trait_id'][0].as_py()}_L{locus['number'][0]}",
            "cs_size": len(rows),
            "pip": locus["pip"],
            "z": pc.divide(rows["beta"], rows["se"]).combine_chunks(),
            "cs_min_r2": locus["least_r2"][0],
            "region": _region(pairs, locus),
        },
    )


def _bayes_factors(
    pairs: pa.Table, loci: list[Columns], variables: list[str]
) -> Iterator[pa.Table]:
    """Yield a table for each region. A locus that lies elsewhere has zeros there, as if unused."""
    by_region: dict[str, list[Columns]] = {}
    for locus in loci:
        by_region.setdefault(_region(pairs, locus), []).append(locus)
    for region, own in by_region.items():
        columns = dict.fromkeys(variables, 0.0) | {"region": region}
        columns |= {variables[locus["number"][0] - 1]: locus["log_bfs"] for locus in own}
        yield _with(pairs.take(own[0]["places"].astype(int)), columns)
