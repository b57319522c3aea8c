"""A temporary folder that lasts as long as this process."""

import atexit
import functools
import os
import shutil
import socket
import tempfile
from pathlib import Path


@functools.cache
def scratch_folder() -> Path:
    prefix = f"hetqtl-scratch-{socket.gethostname()}-"
    _remove_abandoned(prefix)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def scratch_file(suffix: str) -> Path:
    descriptor, name = tempfile.mkstemp(suffix=suffix, dir=scratch_folder())
    os.close(descriptor)
    return Path(name)


def _remove_abandoned(prefix: str) -> None:
    """A killed job cannot tidy up, so the next one on its host does."""
    for folder in Path(tempfile.gettempdir()).glob(f"{prefix}[0-9]*-*"):
        try:
            os.kill(int(folder.name.removeprefix(prefix).partition("-")[0]), 0)
        except ProcessLookupError:
            shutil.rmtree(folder, ignore_errors=True)
        except (PermissionError, ValueError):
            continue
