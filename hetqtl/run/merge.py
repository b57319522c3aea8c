"""Turn a run's journals into its tables."""

import contextlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from hetqtl.catalog import CATALOG
from hetqtl.errors import InputError
from hetqtl.inference.output.marker_tests import completed
from hetqtl.io.results.files import atomic_write, write_sample_table
from hetqtl.io.results.schema import ALWAYS_WRITTEN, TABLES, Columns, row_count
from hetqtl.io.results.table_writer import TableWriter
from hetqtl.io.shard_cache.store import remove_shared
from hetqtl.io.units import run_unit
from hetqtl.run.across_genes import GeneOutline, gene_columns, group_columns, summary_of
from hetqtl.run.folder import Description, RunFolder, write_json
from hetqtl.run.identity import differences, stored_options
from hetqtl.run.journal import Place, read_journal
from hetqtl.run.migration import first_format, upgraded
from hetqtl.run.records import Record, Task
from hetqtl.run.shards import array_spec

CAUTION = "p_breusch_pagan ignores selection, so it flags many shuffled genes too."


@dataclass(frozen=True)
class _Index:
    """Where each finished task is stored."""

    folder: RunFolder
    manifest: Description
    places: dict[Task, Place]

    def records(self, gene: int, only: Container[str] = TABLES) -> Iterator[Record]:
        with self.folder.journal(self.manifest["gene_shards"][gene]).open("rb") as stream:
            for part in range(self.manifest["gene_parts"][gene]):
                place = self.places[Task(gene, part)]
                stream.seek(place.offset)
                yield Record.decode(stream.read(place.length), only)


def merge(path: Path, wall_seconds: float | None = None) -> Description:
    """Write the tables and run.json of the run in the folder `path`, and give the latter."""
    folder = RunFolder(path)
    manifest = folder.manifest()
    if manifest is None:
        if finished := folder.description():
            return finished
        raise InputError(f"{path}: holds no run. Give the folder that the shards had as --out.")
    with folder.exclusively():
        index = _index(folder, manifest)
        folder.make_way(manifest, _tables_of(manifest))
        genes, dropped, seconds = _outlines(index)
        summary = _write_tables(index, genes)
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


def _outlines(index: _Index) -> tuple[list[GeneOutline], dict[str, int], float]:
    """With the counts of dropped markers, and the seconds that the genes took."""
    genes, dropped, seconds = [], Counter[str](), 0.0
    for gene, name in enumerate(index.manifest["gene_names"]):
        records = list(index.records(gene, ("genes", "coefficients")))
        seconds += sum(record.seconds for record in records)
        dropped.update(records[0].dropped)
        genes.append(GeneOutline.of(name, records))
    return genes, dict(sorted(dropped.items())), seconds


def _tables_of(manifest: Description) -> list[str]:
    """Those that are written even without a row."""
    options = stored_options(manifest)
    entry = CATALOG[options["method"]]
    others = {
        "credible_sets": first_format(manifest) >= 5 and entry.selects,
        "groups": manifest.get("gene_groups"),
        "tests": options["max_p"] is not None,
    }
    return [*ALWAYS_WRITTEN, *filter(others.get, others)]


def _write_tables(index: _Index, genes: list[GeneOutline]) -> dict[str, int]:
    """A gene at a time. All the tables take their names together, at the end."""
    manifest, columns = index.manifest, gene_columns(genes)
    format, max_p = manifest["options"]["format"], manifest["options"].get("max_p")
    groups = group_columns(
        manifest.get("gene_groups", {}), columns, lambda gene: next(index.records(gene, ())).nulls
    )
    begun = first_format(manifest)
    later = {table: {c.name for c in TABLES[table] if c.since > begun} for table in TABLES}
    with contextlib.ExitStack() as stack:
        writers: dict[str, TableWriter] = {}

        def writer(table: str) -> TableWriter:
            if table not in writers:
                stream = stack.enter_context(atomic_write(index.folder.path / f"{table}.{format}"))
                writers[table] = TableWriter(stream, table, format, run_unit(manifest))
            return writers[table]

        def add(table: str, rows: Columns) -> None:
            if row_count(kept := {n: c for n, c in rows.items() if n not in later[table]}):
                writer(table).add(kept)

        for table in _tables_of(manifest):
            writer(table)
        for gene in (number for number, outline in enumerate(genes) if outline.has_rows):
            for table, rows in _joined(index.records(gene), max_p):
                count = row_count(rows)
                if table == "coefficients" and (q := f"q_{rows['component'][0]}") in columns:
                    rows["q_gene"] = [float(columns[q][gene])] * count
                add(table, rows | {"gene": [columns["gene"][gene]] * count})
        add("genes", columns)
        add("groups", groups)
        for each in writers.values():
            each.close()
            each.stream.flush()
    return summary_of(genes, columns, groups)


def _joined(records: Iterable[Record], max_p: float | None) -> list[tuple[str, Columns]]:
    """A gene's tables but its own row, with the parts of its tests made one."""
    tables = [table for record in records for table in record.tables if table[0] != "genes"]
    parts = [rows for table, rows in tables if table == "tests"]
    if not parts or "q_value" in parts[0]:
        return tables
    return [*(each for each in tables if each[0] != "tests"), ("tests", completed(parts, max_p))]
