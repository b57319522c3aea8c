"""Turn a run's journals into its tables."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.errors import InputError
from hetqtl.inference.tails import false_discovery_rates
from hetqtl.io.results import TableWriter, atomic_write, write_sample_table
from hetqtl.io.schema import ALWAYS_WRITTEN, TABLES, VARIANCE_CLASSES, Columns, row_count
from hetqtl.io.shared import remove_shared
from hetqtl.io.units import run_unit
from hetqtl.run.folder import Description, RunFolder, write_json
from hetqtl.run.identity import differences
from hetqtl.run.journal import Place, read_journal
from hetqtl.run.migration import upgraded
from hetqtl.run.records import Record, Task
from hetqtl.run.shards import array_spec

SUMMARY_FDR = 0.05
CAUTION = "p_breusch_pagan is not calibrated: it flags many shuffled genes too."


@dataclass(frozen=True)
class _Index:
    """Where each finished task is stored."""

    folder: RunFolder
    manifest: Description
    places: dict[Task, Place]

    def records(self, gene: int) -> Iterator[Record]:
        with self.folder.journal(self.manifest["gene_shards"][gene]).open("rb") as stream:
            for part in range(self.manifest["gene_parts"][gene]):
                place = self.places[Task(gene, part)]
                stream.seek(place.offset)
                yield Record.decode(stream.read(place.length))


def merge(path: Path, wall_seconds: float | None = None) -> Description:
    folder = RunFolder(path)
    manifest = folder.manifest()
    if manifest is None:
        if finished := folder.description():
            return finished
        raise InputError(f"{path}: holds no run. Give the folder that the shards had as --out.")
    with folder.exclusively():
        index = _index(folder, manifest)
        folder.make_way(manifest)
        summary, dropped, seconds = _write_tables(index)
        description = {k: v for k, v in upgraded(manifest).items() if not k.startswith("gene_")}
        for name, columns in description.pop("sample_tables", {}).items():
            write_sample_table(columns, path / f"{name}.{manifest['options']['format']}")
        description["dropped"]["markers"] |= dropped
        timings = {
            "gene_seconds": round(seconds, 3),
            "wall_seconds": wall_seconds,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        description |= {"summary": summary, "caution": CAUTION, "timings": timings}
        write_json(folder.run_file, description)
        if not summary["failed"]:
            remove_shared(folder.shared)
    return description


def _index(folder: RunFolder, manifest: Description) -> _Index:
    places: dict[Task, Place] = {}
    shard_of, parts = manifest["gene_shards"], manifest["gene_parts"]
    for shard in sorted(set(shard_of)):
        contents = read_journal(folder.journal(shard))
        if contents.identity and (changes := differences(manifest, contents.identity)):
            raise InputError(
                f"{folder.journal(shard)}: comes from another run ({'; '.join(changes)}). "
                "Run that shard again with this run's options and inputs."
            )
        places |= {t: place for t, place in contents.places.items() if shard_of[t.gene] == shard}
    unfinished = {
        shard
        for gene, shard in enumerate(shard_of)
        if any(Task(gene, part) not in places for part in range(parts[gene]))
    }
    if not unfinished:
        return _Index(folder, manifest, places)
    if manifest["options"]["shards"] is None:
        raise InputError(f"{folder.path}: the run is unfinished; repeat its fit command to resume.")
    tasks = [shard - 1 + manifest["first_task"] for shard in sorted(unfinished)]
    raise InputError(
        f"{folder.path}: {len(tasks)} of {manifest['options']['shards']} shards are missing or "
        f"unfinished. Run them again: sbatch --array={array_spec(tasks)}"
    )


def _write_tables(index: _Index) -> tuple[dict[str, int], dict[str, int], float]:
    """All the tables take their names together, at the end."""
    format = index.manifest["options"]["format"]
    genes: list[dict[str, Any]] = []
    dropped: Counter[str] = Counter()
    classes: list[list[str]] = []  # of each gene's variance loci
    seconds = 0.0
    with contextlib.ExitStack() as stack:
        writers: dict[str, TableWriter] = {}

        def writer(table: str) -> TableWriter:
            if table not in writers:
                stream = stack.enter_context(atomic_write(index.folder.path / f"{table}.{format}"))
                writers[table] = TableWriter(stream, table, format, run_unit(index.manifest))
            return writers[table]

        for table in ALWAYS_WRITTEN:
            writer(table)
        for gene, name in enumerate(index.manifest["gene_names"]):
            records = list(index.records(gene))
            seconds += sum(record.seconds for record in records)
            dropped.update(records[0].dropped)
            summary, tables = _joined([table for record in records for table in record.tables])
            genes.append({"gene": name} | summary)
            classes.append([c for _, rows in tables for c in rows.get("variance_class", [])])
            for table, rows in tables:
                writer(table).add(rows | {"gene": [name] * row_count(rows)})
        columns = _gene_columns(genes)
        writer("genes").add(columns)
        for each in writers.values():
            each.close()
            each.stream.flush()
    return (
        _summary(columns) | _class_counts(columns, classes),
        dict(sorted(dropped.items())),
        seconds,
    )


def _joined(tables: list[tuple[str, Columns]]) -> tuple[dict[str, Any], list[tuple[str, Columns]]]:
    """A gene's row, and its other tables with the parts of its tests made one."""
    rows = [{name: v[0] for name, v in rows.items()} for table, rows in tables if table == "genes"]
    summary = next((row for row in rows if row["status"] != "ok"), rows[0])
    if summary["status"] != "ok":
        return summary, []
    others = [(table, rows) for table, rows in tables if table not in ("genes", "tests")]
    if parts := [rows for table, rows in tables if table == "tests"]:
        tests: Columns = {
            name: np.concatenate([part[name] for part in parts])
            if isinstance(column, np.ndarray)
            else [value for part in parts for value in part[name]]
            for name, column in parts[0].items()
        }
        p = tests["p_value"]
        tests |= {"p_bonferroni": np.minimum(p * len(p), 1), "q_value": false_discovery_rates(p)}
        others.append(("tests", tests))
    return summary, others


def _gene_columns(genes: list[dict[str, Any]]) -> Columns:
    columns: Columns = {c.name: [gene.get(c.name) for gene in genes] for c in TABLES["genes"]}
    for component in ("mean", "variance"):
        p = np.array(columns[f"p_{component}"], dtype=float)
        columns[f"q_{component}"] = false_discovery_rates(p)
    return columns


def _summary(columns: Columns) -> dict[str, int]:
    summary = {status: columns["status"].count(status) for status in ("ok", "skipped", "failed")}
    summary["not_converged"] = columns["converged"].count(False)
    for component in ("mean", "variance"):
        summary[f"{component}_genes"] = int(np.sum(columns[f"q_{component}"] < SUMMARY_FDR))
        summary[f"{component}_terms"] = sum(filter(None, columns[f"n_{component}"]))
    return summary | {"outliers": sum(filter(None, columns["n_outliers"]))}


def _class_counts(columns: Columns, classes: list[list[str]]) -> dict[str, int]:
    """Variance loci by class: all of them, and those in genes that pass the FDR."""
    counts = {}
    for name in VARIANCE_CLASSES:
        by_gene = np.array([own.count(name) for own in classes])
        counts[f"{name}_terms"] = int(by_gene.sum())
        counts[f"{name}_terms_passing"] = int(by_gene[columns["q_variance"] < SUMMARY_FDR].sum())
    return counts
