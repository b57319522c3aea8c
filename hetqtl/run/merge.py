"""Turn a run's journals into its tables."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.shard_cache.store import remove_shared
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import RunFolder, write_info
from hetqtl.run.info import RunInfo
from hetqtl.run.job import Job


def merge(kind: type[Job], path: Path, wall_seconds: float | None = None) -> RunInfo:
    """Write the tables and the description of a job's run in the folder `path`."""
    folder = RunFolder(path, kind.outputs)
    if (manifest := folder.manifest()) is None:
        if finished := folder.finished():
            return finished
        raise InputError(f"{path}: holds no run. Give the folder that the shards had as --out.")
    with folder.exclusively():
        (checkpoint := Checkpoint.of(folder, manifest)).refuse_unfinished()
        genes, dropped, versions, seconds = [], Counter[str](), Counter[str](), 0.0
        for gene, name in enumerate(manifest.gene_names):
            records = list(checkpoint.records(gene, kind.outlined))
            seconds += sum(record.seconds for record in records)
            dropped.update(records[0].dropped)
            versions.update({record.version or manifest.program_version for record in records})
            genes.append(kind.outline(name, records))
        markers = manifest.dropped["markers"] | dict(sorted(dropped.items()))
        found = {"dropped": manifest.dropped | {"markers": markers}, "fitted_by": dict(versions)}
        info = kind.finish(checkpoint, genes, RunInfo.of(manifest.as_json() | found))
        timings = {
            "gene_seconds": round(seconds, 3),
            "wall_seconds": wall_seconds,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        notes = [*info.notes, *filter(None, [info.versions_note])]
        write_info(folder.run_file, info := replace(info, notes=notes, timings=timings))
        if not info.summary["failed"]:
            remove_shared(folder.shared)
    return info
