"""A run's folder: who may write there, and the files that describe the run."""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from hetqtl.errors import InputError
from hetqtl.io.results.files import atomic_write, partial_files, sample_tables, table_files
from hetqtl.io.results.ownership import is_own_report, is_own_table
from hetqtl.io.results.proposals import own_proposals
from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.io.shard_cache.store import SharedWork, remove_shared
from hetqtl.locks import locked
from hetqtl.run.identity import Identity, differences, stored_paths
from hetqtl.run.info import Manifest, RunInfo

Info = TypeVar("Info", bound=RunInfo)


class Outputs(NamedTuple):
    """The names of what one command writes. They differ, so that commands can share a folder."""

    other: str  # what a message calls the results of a different run
    info: str
    checkpoint: str
    # The tables in a folder that a run with these stored options would write or replace.
    tables: Callable[[Path, dict[str, Any]], Iterable[Path]]
    reports: tuple[str, ...] = ()  # made later from the tables, and outdated with them


def _fit_tables(folder: Path, options: dict[str, Any]) -> list[Path]:
    """A file with the name of a table of samples is the user's own, unless the run writes one."""
    own = [folder / f"{name}.{options['format']}" for name in sample_tables(options)]
    return [*table_files(folder), *own, *own_proposals(folder)]


def _named(names: Iterable[str], folder: Path, _: dict[str, Any]) -> list[Path]:
    return [folder / name for name in names]


def _outputs(other: str, stem: str, *files: str) -> Outputs:
    return Outputs(other, f"{stem}.json", f"{stem}-checkpoint", partial(_named, files))


EVALUATION_TABLES = ("evaluation", "splits", "held_out", "shared_loci")
FIT = Outputs("another run", "run.json", "checkpoint", _fit_tables, ("report.html",))
EVALUATION = _outputs("an evaluation", "evaluation", *(f"{t}.tsv" for t in EVALUATION_TABLES))
COLOC = _outputs("another colocalisation", "coloc", "coloc.tsv", "coloc_variants.tsv")
WEIGHTS = _outputs(
    "other weights",
    "weights",
    *("weights.tsv", "models.tsv", "folds.tsv", "predictdb.db", "covariances.txt.gz"),
)
EXPORTED_TABLES = ("all", "credible_sets", "lbf_variable")
EXPORT = _outputs(
    "another export",
    "export",
    *(f"{c}.{table}.parquet" for c in ("mean", "variance") for table in EXPORTED_TABLES),
)
REPLICATION = _outputs(
    "another replication",
    "replication",
    *("replication.tsv", "replication_summary.tsv", "replication.png"),
)
COMBINATION = _outputs(
    "another combination",
    "combination",
    *(f"{t}.tsv" for t in ("genes", "effects", "credible_sets", "sharing", "patterns")),
    *(f"mashr_{kind}_{part}.tsv" for kind in ("strong", "random") for part in ("bhat", "shat")),
    "mashr_correlation.tsv",
)._replace(reports=FIT.reports)
EVERY_OUTPUT = (FIT, EVALUATION, COLOC, WEIGHTS, EXPORT, REPLICATION, COMBINATION)


@dataclass(frozen=True)
class RunFolder:
    """The folder of --out, with the places of a run's files and the rules for replacing them."""

    path: Path
    outputs: Outputs = FIT
    # The manifest is long and often looked at, so what it last held is kept, parsed.
    _parsed: dict[bytes, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def run_file(self) -> Path:
        """The `RunInfo` is written last, so its presence means that the tables are complete."""
        return self.path / self.outputs.info

    @property
    def checkpoint(self) -> Path:
        """The folder of the manifest, the journals and the shared work."""
        return self.path / self.outputs.checkpoint

    @property
    def manifest_file(self) -> Path:
        return self.checkpoint / "manifest.json"

    @property
    def shared(self) -> Path:
        """The folder of the work that shards share."""
        return self.checkpoint / "shared"

    def journal(self, shard: int) -> Path:
        """The path of a shard's journal."""
        return self.checkpoint / f"shard-{shard}.journal"

    def done_file(self, shard: int) -> Path:
        """The path of the empty file that tells a workflow manager that a shard is done."""
        return self.checkpoint / f"shard-{shard}.done"

    def mark_done(self, shard: int) -> None:
        self.create(self.checkpoint)
        self.done_file(shard).touch()

    def finished(self) -> RunInfo | None:
        """The finished run that is here, if there is one."""
        return _read(self.run_file, RunInfo, {})

    def manifest(self) -> Manifest | None:
        """The checkpoint's manifest, if there is one."""
        return _read(self.manifest_file, Manifest, self._parsed)

    def begun(self, lenient: bool = False) -> RunInfo | None:
        """The run that is here, finished or not. If `lenient`, a damaged one counts as none."""
        with contextlib.suppress(*[InputError] * lenient):
            return self.manifest() or self.finished()
        return None

    def is_unmerged(self) -> bool:
        """Whether its shards hold work that the tables may lack."""
        manifest, finished = self.manifest(), self.finished()
        return bool(manifest and manifest.shards and (not finished or finished.summary["failed"]))

    def _tables(self, coming: Identity) -> list[Path]:
        """The tables of the run that is here, and any file with the name of one that is coming."""
        stored = self.begun(lenient=True)
        runs = [coming, stored.identity] if stored else [coming]
        paths = (path for run in runs for path in self.outputs.tables(self.path, run.options))
        return [path for path in dict.fromkeys(paths) if path.exists()]

    def holds_other_run(self, identity: Identity, overwrite: bool) -> bool:
        """Whether something here would have to go. If so, raises unless `overwrite` allows it."""
        if stored := self.begun(overwrite):
            changes = differences(stored.identity, identity)
        else:
            damaged = filter(Path.exists, [self.manifest_file, self.run_file] * overwrite)
            strays = [*self._tables(identity), *damaged]
            changes = [f"{path.name} is not from this run" for path in strays]
        if changes and not overwrite:
            raise InputError(
                f"{self.path}: holds {self.outputs.other} ({'; '.join(changes)}). "
                "Choose another --out, or add --overwrite to replace it."
            )
        return bool(changes)

    def create(self, inner: Path) -> Path:
        """Make the folder `inner` and its parents, and return its absolute path."""
        try:
            inner.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({error.strerror}). Choose another --out."
            ) from None
        return inner.absolute()

    def refuse_to_replace(self, identity: Identity, inputs: dict[str, Any]) -> None:
        """Raise if an input is a table that the run would replace. `inputs` are `input_paths`."""
        for file in self._tables(identity):
            if any(Path(p).resolve() == file.resolve() for p in _paths(inputs)):
                raise InputError(
                    f"{file}: is an input, and would be replaced. Choose another --out."
                )

    def claim(self, fresh: Manifest, overwrite: bool, key: str) -> Manifest:
        """Make the folder this run's, and return the manifest in force. Shards race to do this.

        The first stores its `fresh` manifest. Of the shared work, only that under `key` and the
        fingerprints stay.
        """
        self.create(self.checkpoint)
        with self.exclusively():
            if self.holds_other_run(fresh.identity, overwrite):
                self._clear(fresh.identity)
            if stored := self.manifest():
                return stored
            remove_shared(self.shared, keep=(key, SharedWork.key))
            write_info(self.manifest_file, fresh)
            return fresh

    def update_manifest(self, warnings: list[str], **others: Any) -> None:
        """Store the manifest in today's format, with any new `warnings` and these `others`."""
        with self.exclusively():
            if manifest := self.manifest():
                every = list(dict.fromkeys([*manifest.warnings, *warnings]))
                write_info(self.manifest_file, replace(manifest, warnings=every, **others))

    @contextlib.contextmanager
    def exclusively(self) -> Iterator[None]:
        """Hold the checkpoint's lock, waiting for any other process that has it."""
        with locked(self.checkpoint / "lock"):
            yield

    def make_way(self, run: Identity, tables: list[str], others: Iterable[str] = ()) -> None:
        """Remove the earlier results before this run's `tables` and `others` are written.

        Whatever hetqtl did not write stays, and raises if it has the name of a table.
        """
        suffix = f".{run.options['format']}"
        proposals = own_proposals(self.path) if self.outputs is FIT else []
        same_format = [p for p in self._tables(run) if p.suffix == suffix]
        coming = [self.path / name for name in (*(table + suffix for table in tables), *others)]
        for path in filter(Path.exists, same_format + coming):
            if path.stat().st_size and path not in proposals and not is_own_table(path):
                raise InputError(
                    f"{path}: was not written by hetqtl, and has the name of one of its tables. "
                    "Move it and give the same command again; the fitted genes are kept."
                )
        self._remove_results(proposals + same_format)

    def _remove_results(self, tables: list[Path]) -> None:
        reports = filter(is_own_report, (self.path / name for name in self.outputs.reports))
        for path in [self.run_file, *tables, *reports, *partial_files(self.path)]:
            path.unlink(missing_ok=True)

    def remove_checkpoint(self) -> None:
        """Delete the checkpoint's files, and its folder if nothing else is in it."""
        remove_shared(self.shared)
        for path in [self.manifest_file, *self._of_shards(), self.checkpoint / "lock"]:
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.checkpoint.rmdir()

    def _journals(self) -> list[Path]:
        return sorted(self.checkpoint.glob("shard-*.journal"))

    def _of_shards(self) -> list[Path]:
        return [*self.checkpoint.glob("shard-*.done"), *self._journals()]

    def _clear(self, coming: Identity) -> None:
        for journal in self._journals():
            with locked(journal, wait=False) as descriptor:
                if descriptor is None:
                    raise InputError(
                        f"{self.path}: another run is still writing here; stop it first."
                    )
        self._remove_results(self._tables(coming))
        for path in [self.manifest_file, *self._of_shards()]:
            path.unlink(missing_ok=True)


def _paths(inputs: dict[str, Any]) -> list[str]:
    named = (stored_paths(each) for option, each in inputs.items() if option != "gene")
    return [path for paths in named for path in paths if path]


def write_info(path: Path, info: RunInfo) -> None:
    """Write a JSON file that is either whole or absent."""
    with atomic_write(path) as stream:
        stream.write(json.dumps(info.as_json(), indent=1).encode() + b"\n")


def _read(path: Path, kind: type[Info], parsed: dict[bytes, Info]) -> Info | None:
    try:
        if (text := path.read_bytes()) not in parsed:
            content = json.loads(text)
            version = content["format_version"]
            parsed.clear()
            parsed |= {} if version > FORMAT_VERSION else {text: kind.of(content)}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is damaged, or not hetqtl's. Remove it, or fit again with --overwrite."
        ) from None
    if text not in parsed:
        raise InputError(f"{path}: has format {version}, from a later hetqtl; upgrade to read it.")
    return parsed[text]
