"""A run's folder: who may write there, and the files that describe the run."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hetqtl.errors import InputError
from hetqtl.io.results.files import atomic_write, partial_files, sample_tables, table_files
from hetqtl.io.results.ownership import is_own_report, is_own_table
from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.io.shard_cache.store import SharedWork, remove_shared
from hetqtl.locks import locked
from hetqtl.run.identity import Identity, differences, stored_paths

Description = dict[str, Any]


@dataclass(frozen=True)
class RunFolder:
    """The folder of --out, with the places of a run's files and the rules for replacing them."""

    path: Path
    # The manifest is long and often looked at, so what it last held is kept, parsed.
    _parsed: dict[bytes, Description] = field(default_factory=dict, compare=False, repr=False)

    @property
    def run_file(self) -> Path:
        """run.json, which is written last, so its presence means that the tables are complete."""
        return self.path / "run.json"

    @property
    def checkpoint(self) -> Path:
        """The folder of the manifest, the journals and the shared work."""
        return self.path / "checkpoint"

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

    def description(self) -> Description | None:
        """The content of run.json, or None if no finished run is here."""
        return _read(self.run_file, {})

    def manifest(self) -> Description | None:
        """The content of the checkpoint's manifest, or None if there is none."""
        return _read(self.manifest_file, self._parsed)

    def _sample_files(self, run: Identity | None) -> list[Path]:
        """The tables of samples here that `run` writes.

        To any other run, a file with such a name is the user's own.
        """
        options = run["options"] if run else {}
        paths = (self.path / f"{name}.{options['format']}" for name in sample_tables(options))
        return [path for path in paths if path.exists()]

    def _results(self) -> list[Path]:
        """The tables of the run that is here."""
        stored = None
        with contextlib.suppress(InputError):
            stored = self.manifest() or self.description()
        return [*table_files(self.path), *self._sample_files(stored)]

    def holds_other_run(self, identity: Identity, overwrite: bool) -> bool:
        """Whether something here would have to go. If so, raises unless `overwrite` allows it."""
        try:
            stored = self.manifest() or self.description()
        except InputError:
            if overwrite:
                return True
            raise
        if stored is None:
            strays = [*table_files(self.path), *self._sample_files(identity)]
            changes = [f"{path.name} is not from this run" for path in strays]
        else:
            changes = differences(stored, identity)
        if changes and not overwrite:
            raise InputError(
                f"{self.path}: holds another run ({'; '.join(changes)}). "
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
        for file in [*self._results(), *self._sample_files(identity)]:
            if any(Path(p).resolve() == file.resolve() for p in _paths(inputs)):
                raise InputError(
                    f"{file}: is an input, and would be replaced. Choose another --out."
                )

    def claim(
        self, identity: Identity, describe: Callable[[], Description], overwrite: bool, key: str
    ) -> Description:
        """Make the folder this run's, and return the manifest in force. Shards race to do this.

        The first calls `describe` to make the manifest. Of the shared work, only that under `key`
        and the fingerprints stay.
        """
        self.create(self.checkpoint)
        with self.exclusively():
            if self.holds_other_run(identity, overwrite):
                self._clear(identity)
            if stored := self.manifest():
                return stored
            remove_shared(self.shared, keep=(key, SharedWork.key))
            write_json(self.manifest_file, manifest := describe())
            return manifest

    def add_to_manifest(self, key: str, lines: list[str]) -> None:
        """Add to the manifest's list under `key` those lines that it lacks."""
        with self.exclusively():
            if manifest := self.manifest():
                manifest[key] = list(dict.fromkeys([*manifest.get(key, []), *lines]))
                write_json(self.manifest_file, manifest)

    @contextlib.contextmanager
    def exclusively(self) -> Iterator[None]:
        """Hold the checkpoint's lock, waiting for any other process that has it."""
        with locked(self.checkpoint / "lock"):
            yield

    def make_way(self, run: Identity, tables: list[str]) -> None:
        """Remove the earlier results before this run's `tables` are written.

        Whatever hetqtl did not write stays, and raises if it has the name of a table.
        """
        suffix = f".{run['options']['format']}"
        same_format = [p for p in self._results() if p.suffix == suffix]
        for path in [
            *same_format,
            *filter(Path.exists, (self.path / (t + suffix) for t in tables)),
        ]:
            if path.stat().st_size and not is_own_table(path):
                raise InputError(
                    f"{path}: was not written by hetqtl, and has the name of one of its tables. "
                    "Move it and give the same command again; the fitted genes are kept."
                )
        self._remove_results(same_format)

    def _remove_results(self, tables: list[Path]) -> None:
        reports = filter(is_own_report, [self.path / "report.html"])
        for path in [self.run_file, *tables, *reports, *partial_files(self.path)]:
            path.unlink(missing_ok=True)

    def remove_checkpoint(self) -> None:
        """Delete the checkpoint's files, and its folder if nothing else is in it."""
        remove_shared(self.shared)
        for path in [self.manifest_file, *self._journals(), self.checkpoint / "lock"]:
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.checkpoint.rmdir()

    def _journals(self) -> list[Path]:
        return sorted(self.checkpoint.glob("shard-*.journal"))

    def _clear(self, coming: Identity) -> None:
        for journal in self._journals():
            with locked(journal, wait=False) as descriptor:
                if descriptor is None:
                    raise InputError(
                        f"{self.path}: another run is still writing here; stop it first."
                    )
        self._remove_results([*self._results(), *self._sample_files(coming)])
        for path in [self.manifest_file, *self._journals()]:
            path.unlink(missing_ok=True)


def _paths(inputs: dict[str, Any]) -> list[str]:
    named = (stored_paths(each) for option, each in inputs.items() if option != "gene")
    return [path for paths in named for path in paths if path]


def write_json(path: Path, content: Description) -> None:
    """Write a JSON file that is either whole or absent."""
    with atomic_write(path) as stream:
        stream.write(json.dumps(content, indent=1).encode() + b"\n")


def _read(path: Path, parsed: dict[bytes, Description]) -> Description | None:
    try:
        text = path.read_bytes()
        content = parsed.get(text) or json.loads(text)
        version, _, _ = content["format_version"], content["options"], content["fingerprints"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is damaged, or not hetqtl's. Remove it, or fit again with --overwrite."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}, from a later hetqtl; upgrade to read it.")
    parsed.clear()
    parsed[text] = content
    return dict(content)
