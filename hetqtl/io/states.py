"""Notice an input that is replaced or rewritten while a run uses it."""

import contextlib
import socket
from collections.abc import Iterable
from pathlib import Path

from hetqtl.errors import InputError


class FileStates:
    """Remembers the inode, size and modification time that some files have now.

    Another machine may have copies of its own, so each machine compares with its own first look.
    """

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._paths = [path.absolute() for path in paths]
        self._seen = {socket.gethostname(): self._states()}

    def refuse_changed(self) -> None:
        """Raise if a file has changed.

        A file that is gone passes, since it can mislead nobody: whoever still needs it will fail.
        """
        now = self._states()
        for path, state in self._seen.setdefault(socket.gethostname(), now).items():
            if now.get(path, state) != state:
                raise InputError(
                    f"{path}: changed during the run. Put it back and give the same command to "
                    "keep the fitted genes, or fit the new file with --overwrite."
                )

    def _states(self) -> dict[Path, tuple[int, int, int]]:
        states = {}
        for path in self._paths:
            with contextlib.suppress(OSError):
                status = path.stat()
                states[path] = status.st_ino, status.st_size, status.st_mtime_ns
        return states
