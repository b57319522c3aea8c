"""Find a finished run's inputs again, and make sure that they are still the same."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hetqtl.errors import InputError
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.options import flag
from hetqtl.run.identity import fingerprints_of, stored_paths
from hetqtl.run.info import RunInfo
from hetqtl.settings import File, Inputs

_SUBSETS = {"gene", "gene_list"}


def inputs_of(run: RunInfo, moved_to: File | Mapping[str, Any] | None) -> Inputs:
    """The run's inputs, for all its file's genes.

    `moved_to` is their folder if they moved, or else some of the inputs themselves, by name.
    """
    given = dict(moved_to) if isinstance(moved_to, Mapping) else {}
    folder = None if isinstance(moved_to, Mapping) else moved_to
    if unknown := sorted(given.keys() - (names := run.inputs.keys() - _SUBSETS)):
        raise InputError(f"The run had no input {unknown[0]!r}; it had {', '.join(sorted(names))}.")
    for name in sorted(names - given.keys()):
        files = [path or "" for path in stored_paths(run.inputs[name])]
        if not all(files):
            raise InputError(
                f"This run's inputs were data frames, such as its {name}. Fit it from files, or "
                "give a Python function the same frames as `inputs`."
            )
        stays = folder is None or files == ["auto"]
        given[name] = [f if stays else str(Path(folder or "", Path(f).name)) for f in files]
    return Inputs(**given)


def verified(run: RunInfo, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
    """The fingerprints of `inputs`. Raises if one is missing, or is not the run's."""
    try:
        found = fingerprints_of(inputs, shared)
    except InputError as error:
        raise InputError(f"{error} If the run's inputs have moved, give --inputs DIR.") from None
    for name in sorted(found.keys() - _SUBSETS):
        if found[name] != run.identity.fingerprints[name]:
            given = getattr(inputs, name)
            each = given if isinstance(given, list) else [given]
            files = ", ".join(
                str(one) if isinstance(one, str | Path) else "A frame" for one in each
            )
            raise InputError(
                f"{files}: has changed since it was this run's {flag(name)}. Put it back, or fit "
                "the run again."
            )
    return found
