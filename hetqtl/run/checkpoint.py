"""The records of a run's finished tasks, in the journals of all its shards."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from hetqtl.errors import InputError
from hetqtl.io.results.schema import TABLES
from hetqtl.locks import reading
from hetqtl.run.folder import RunFolder
from hetqtl.run.identity import differences
from hetqtl.run.info import Manifest
from hetqtl.run.journal import Place, read_journal
from hetqtl.run.records import Record, Task
from hetqtl.run.shards import array_spec


@dataclass(frozen=True)
class Checkpoint:
    """Where each finished task is stored."""

    folder: RunFolder
    manifest: Manifest
    places: dict[Task, Place]

    @classmethod
    def of(cls, folder: RunFolder, manifest: Manifest) -> "Checkpoint":
        """Index the journals. Raises if one of them is another run's."""
        places: dict[Task, Place] = {}
        shard_of = manifest.gene_shards
        for shard in sorted(set(shard_of)):
            found = read_journal(folder.journal(shard))
            if found.identity and (changes := differences(manifest.identity, found.identity)):
                raise InputError(
                    f"{folder.journal(shard)}: comes from another run ({'; '.join(changes)}). "
                    "Run that shard again with this run's options and inputs."
                )
            places |= {t: place for t, place in found.places.items() if shard_of[t.gene] == shard}
        return cls(folder, manifest, places)

    def records(self, gene: int, only: Container[str] = TABLES) -> Iterator[Record]:
        """Those of a gene's finished tasks, with the columns of `only` some tables."""
        with reading(self.folder.journal(self.manifest.gene_shards[gene])) as descriptor:
            for part in range(self.manifest.gene_parts[gene]):
                if place := self.places.get(Task(gene, part)):
                    yield Record.decode(place.payload(descriptor), only)

    def refuse_unfinished(self) -> None:
        """Raise, saying what to run, if any task is not done."""
        manifest, path = self.manifest, self.folder.path
        unfinished = {
            shard
            for gene, shard in enumerate(manifest.gene_shards)
            if any(Task(gene, part) not in self.places for part in range(manifest.gene_parts[gene]))
        }
        if unfinished and manifest.shards is None:
            raise InputError(f"{path}: the run is unfinished; repeat its command to resume.")
        if tasks := [shard - 1 + manifest.first_task for shard in sorted(unfinished)]:
            raise InputError(
                f"{path}: {len(tasks)} of {manifest.shards} shards are missing or "
                f"unfinished. Run them again: sbatch --array={array_spec(tasks)}"
            )
