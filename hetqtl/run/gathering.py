"""Bring together shards that ran in folders of their own, as under Nextflow."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.results.files import atomic_write
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.run.folder import EVERY_OUTPUT, RunFolder
from hetqtl.run.identity import differences
from hetqtl.run.info import Manifest
from hetqtl.run.journal import open_journal, read_journal


def gather(paths: Sequence[Path], out: Path) -> None:
    """Copy the shards in these folders into `out`, which may be one of them, for its merge.

    The other folders are only read. Of two copies of a shard, the one that got further is kept.
    """
    found = [RunFolder(path, outputs) for outputs in EVERY_OUTPUT for path in paths]
    begun = [(folder, manifest) for folder in found if (manifest := folder.manifest())]
    if empty := [path for path in paths if all(path != folder.path for folder, _ in begun)]:
        raise InputError(
            f"{empty[0]}: holds no shard. Give the folders that the shards had as --out."
        )
    for outputs in EVERY_OUTPUT:
        if alike := [each for each in begun if each[0].outputs is outputs]:
            _gather(alike, RunFolder(out, outputs))


def _gather(sources: list[tuple[RunFolder, Manifest]], target: RunFolder) -> None:
    first, manifest = sources[0]
    held = [(target, own)] if (own := target.manifest()) else []
    for folder, other in sources + held:
        changes = differences(manifest.identity, other.identity)
        if (other.gene_names, other.gene_shards) != (manifest.gene_names, manifest.gene_shards):
            changes = changes or ["its genes are divided differently"]
        if changes:
            raise InputError(
                f"{folder.path}: holds another run than {first.path} ({'; '.join(changes)}). "
                "Merge only the shards of one command, and into a folder without another run."
            )
    target.claim(manifest, False, SharedWork.key)
    for folder, other in sources:
        # One shard surveys the markers for all, and only its manifest has what that found.
        target.update_manifest(other.warnings, **{"copies": other.copies} if other.copies else {})
        for shard in sorted({*manifest.gene_shards}):
            if folder.journal(shard).exists():
                _copy_if_further(folder.journal(shard), target.journal(shard), manifest)


def _copy_if_further(source: Path, target: Path, manifest: Manifest) -> None:
    def progress(path: Path) -> tuple[int, int]:
        places = read_journal(path).places.values()
        return sum(not place.failed for place in places), len(places)

    if not target.exists() or progress(source) > progress(target):
        # The lock refuses to replace the journal of a shard that is still running.
        with open_journal(target, manifest.identity):
            pass
        with source.open("rb") as stream, atomic_write(target) as copy:
            shutil.copyfileobj(stream, copy)
