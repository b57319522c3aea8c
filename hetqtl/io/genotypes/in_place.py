"""Genotypes from a file with random access, which need no copy."""

import functools
import threading
from pathlib import Path
from typing import Any

from hetqtl.arrays import Indices
from hetqtl.io.states import FileStates

# A study may have more files than a process may open, often 1,024. Genes go in genome order, so a
# file that is closed is seldom needed again.
MOST_OPEN_FILES = 64


class InPlace:
    """The calls in the file `path`. Instances are pickled, so open readers are kept elsewhere."""

    def __init__(self, path: Path) -> None:
        self.path, self.state = path, FileStates([path])

    def opened(self) -> Any:
        """A new reader of the file, for a format that a library reads."""
        raise NotImplementedError

    def reader(self) -> Any:
        """This thread's reader, which is kept since opening a file may read its whole index."""
        return _reader(self, threading.get_ident())

    def stage(self, markers: Indices) -> None:
        """Any marker can be read at any time."""

    def make_portable(self) -> None:
        """No scratch file is used."""


@functools.lru_cache(MOST_OPEN_FILES)
def _reader(calls: InPlace, thread: int) -> Any:
    return calls.opened()
