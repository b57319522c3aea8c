"""A temporary folder that lasts as long as this process."""

import atexit
import contextlib
import fcntl
import functools
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hetqtl.errors import RunError


@functools.cache
def scratch_folder() -> Path:
    """Return this process's temporary folder, which is made on first use and removed at exit."""
    remove_abandoned()
    folder = Path(tempfile.mkdtemp(prefix=_prefix()))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    descriptor = os.open(folder / "owner", os.O_RDWR | os.O_CREAT, 0o600)  # open until the end
    with contextlib.suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        os.write(descriptor, b"locked\n")
    return folder


def scratch_file(suffix: str) -> Path:
    """Create an empty file in the scratch folder, with this `suffix`, and return its path."""
    with writing_scratch():
        descriptor, name = tempfile.mkstemp(suffix=suffix, dir=scratch_folder())
    os.close(descriptor)
    return Path(name)


@contextlib.contextmanager
def writing_scratch() -> Iterator[None]:
    """Turn an `OSError` in the block into a `RunError` that names the temporary folder.

    The system's own error for a full disk does not say which disk is full.
    """
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{tempfile.tempdir or 'the temporary folder'}: a scratch file could not be written "
            f"({error.strerror}). Set TMPDIR to a folder with more room"
        ) from error


def _prefix() -> str:
    """Some network file systems keep locks for one host only, so each host has its own folders."""
    return f"hetqtl-job-{socket.gethostname()}-"


def remove_abandoned() -> None:
    """Remove the scratch folders of killed jobs on this host, which could not tidy up.

    A folder is abandoned if its owner's lock has lapsed. A process ID would not tell that, since
    each container numbers its own processes.
    """
    try:
        owners = [*Path(tempfile.gettempdir()).glob(f"{_prefix()}*/owner")]
    except OSError:  # no temporary folder, which a job may do without
        return
    for owner in owners:
        with contextlib.suppress(OSError), owner.open("r+b") as stream:
            if stream.read():
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(owner.parent, ignore_errors=True)
