"""What makes two runs the same run: their options and the content of their inputs."""

import hashlib
import json
import time
from collections.abc import Iterable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hetqtl.io.genotypes.bgen import bgen_files
from hetqtl.io.genotypes.plink import fileset_files
from hetqtl.io.gwas.layout import metadata_file
from hetqtl.io.inputs.control_file import ControlFile
from hetqtl.io.inputs.kinship import kinship_files
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.shard_cache.store import SharedWork, short_digest
from hetqtl.io.states import FileStates
from hetqtl.io.tables.parquet import parquet_parts
from hetqtl.io.text import as_path, first_bytes
from hetqtl.options import SCOPES, TEXT_LISTS, Options, flag
from hetqtl.settings import Inputs, Source, is_control_file
from hetqtl.version import VERSION

# Hundreds of shards should not each read a larger file whole just to name it.
LARGEST_HASHED_WHOLE = 2**30
# A larger file is known by its size, its time and these evenly spaced blocks. That reads a quarter
# of LARGEST_HASHED_WHOLE, however large the file; more would notice smaller changes.
SAMPLED_BLOCKS, BLOCK_BYTES = 256, 2**20
# A file written more recently could be written again without its times changing.
SETTLED_SECONDS = 2.0


class Identity(NamedTuple):
    """A run's `resolved` options with its "format" and "shards", and its inputs' fingerprints."""

    options: dict[str, Any]
    fingerprints: dict[str, str]


def fingerprints_of(inputs: Inputs, shared: SharedWork | None = None) -> dict[str, str]:
    """A digest of each input, by its option. `shared` may have them from another shard."""
    fingerprints = {}
    for spec in fields(inputs):
        source = getattr(inputs, spec.name)
        if spec.name == "gene":
            if source:
                fingerprints["gene"] = _digest(
                    name.encode() + b"\n" for name in sorted(set(source))
                )
        elif source is not None:
            each = [
                fingerprint(s, spec.name, shared or SharedWork()) for s in _named(inputs, spec.name)
            ]
            fingerprints[spec.name] = _digest(map(str.encode, each)) if each[1:] else each[0]
    return fingerprints


def resolved(options: Options, fingerprints: dict[str, str]) -> dict[str, Any]:
    """The options as JSON holds them, with their defaults resolved for these inputs."""
    has_covariates = bool(
        fingerprints.keys() & {"covariates", "condition"} or options.hidden_factors
    )
    uses_design = options.cross_design is not False
    in_force = {
        "cross_design": uses_design,
        "tune": options.rule,
        "shared_permutations": options.most_shared_permutations,
        "pairs": options.pairs and not options.entry.tests_markers,
        "joint_start": options.starts_jointly,
        "gene_test": "average" if options.averages else "max",
        "variance_covariates": options.covariates_in_variance and has_covariates,
    }
    # Only the files can tell whether a cross brings its sex as a covariate.
    if not has_covariates and options.variance_covariates is None and uses_design:
        del in_force["variance_covariates"]
    return dict(json.loads(json.dumps(asdict(options) | in_force)))


def spelt_options(options: dict[str, Any], besides: dict[str, Any]) -> str:
    """Those of the `resolved` options that differ from `besides`, as a command line."""
    return " ".join(
        flag(name if value else f"no_{name}") if isinstance(value, bool) else f"{flag(name)} {each}"
        for name, value in options.items()
        if value != besides.get(name, value)
        for each in (value if name in TEXT_LISTS else [value])
    )


def run_key(identity: Identity, begun_in_format: int) -> str:
    """The key of the work that this run's shards share, which no other release may take."""
    return short_digest(json.dumps([VERSION, identity, begun_in_format], sort_keys=True))


def input_states(inputs: Inputs, further: Iterable[Path] = ()) -> FileStates:
    """The present state of the input files, by which to tell later that none has changed.

    A missing file is reported elsewhere.
    """
    return FileStates([*input_files(inputs), *further])


def input_files(inputs: Inputs) -> list[Path]:
    """All the files that the inputs stand for."""
    named = ((name, each) for name in _given(inputs) for each in _named(inputs, name))
    paths = ((name, as_path(each)) for name, each in named if not inputs.is_word(name, each))
    return [file for name, path in paths if path for file in _files(path, name)]


def input_paths(inputs: Inputs) -> dict[str, Any]:
    """Where the inputs were, so that plots can find them again. A data frame has no path."""
    paths: dict[str, Any] = {}
    for name in _given(inputs):
        each = [
            str(s) if inputs.is_word(name, s) else (path := as_path(s)) and str(path.absolute())
            for s in _named(inputs, name)
        ]
        paths[name] = each if each[1:] else each[0]
    return paths | {"gene": list(inputs.gene)}


def stored_paths(stored: str | list[str | None] | None) -> list[str | None]:
    """One input's entry from `input_paths`, as a list. None stands for a data frame."""
    return stored if isinstance(stored, list) else [stored]


def _given(inputs: Inputs) -> list[str]:
    """The options that may name files or data frames."""
    names = (spec.name for spec in fields(inputs) if spec.name != "gene")
    return [name for name in names if getattr(inputs, name) is not None]


def _named(inputs: Inputs, option: str) -> list[Source]:
    if option == "condition":
        return inputs.conditions
    given = getattr(inputs, option)
    return expanded(given) if option in ("markers", "covariates") else [given]


def differences(stored: Identity, wanted: Identity) -> list[str]:
    """A phrase for each option and input in which two runs differ; none if they are the same."""
    old, new = stored.options, wanted.options
    changed = [
        f"{'the number of shards' if name == 'shards' else flag(name)} was {old[name]}, now {value}"
        for name, value in new.items()
        if old[name] != value
    ]
    old, new = stored.fingerprints, wanted.fingerprints
    names = (n if " " in n else flag(n) for n in old | new if old.get(n) != new.get(n))
    return changed + [f"{name} changed" for name in names]


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return "sha256:" + digest.hexdigest()


def fingerprint(source: Any, option: str, shared: SharedWork) -> str:
    """The digest of one file or data frame that was given for an `option`. A word is its own."""
    if Inputs.is_word(option, source):
        return str(source)
    path = as_path(source)
    if path is None:
        import pandas as pd

        values = pd.util.hash_pandas_object(source).to_numpy().tobytes()
        return _digest([repr(list(source.columns)).encode(), values])
    files = _files(path, option)
    for file in files:
        first_bytes(file)  # for its message, if the file cannot be read
    states = [file.stat() for file in files]
    if any(time.time() - state.st_ctime < SETTLED_SECONDS for state in states):
        shared = SharedWork()
    # Whatever writes to a file moves its ctime, even a copy that keeps the modification time.
    stamps = [(s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in states]
    found = shared.arrays(
        f"fingerprint {[str(file.absolute()) for file in files]} {stamps}",
        lambda: {"digest": np.array(_digest(chunk for file in files for chunk in _content(file)))},
    )
    return str(found["digest"])


def _files(path: Path, option: str) -> list[Path]:
    if path.is_dir() and not fileset_files(path):
        return parquet_parts(path)
    if is_control_file(path) and path.is_file() and option.replace("_", "-") in SCOPES:
        return ControlFile.of(path).files()
    if option == "gwas":
        return [path, *filter(None, [metadata_file(path)])]
    if option == "kinship":
        return kinship_files(path) or [path]
    if option == "markers" and (files := bgen_files(path)):
        return files
    return (fileset_files(path) if option == "markers" or not path.exists() else []) or [path]


def _content(path: Path) -> Iterable[bytes]:
    status = path.stat()
    with path.open("rb") as stream:
        if status.st_size <= LARGEST_HASHED_WHOLE:
            yield from iter(lambda: stream.read(BLOCK_BYTES), b"")
            return
        yield f"{status.st_size} {int(status.st_mtime)}".encode()
        for block in range(SAMPLED_BLOCKS):
            stream.seek((status.st_size - BLOCK_BYTES) * block // (SAMPLED_BLOCKS - 1))
            yield stream.read(BLOCK_BYTES)
