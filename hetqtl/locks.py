"""Locks between processes, which the system lifts when their holder dies."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[int | None]:
    """Hold an exclusive lock on the file `path`, and yield a descriptor that appends to it.

    The file is created if need be. If another holder has the lock and `wait` is false, None is
    yielded instead. On a file system without locks, the caller goes ahead unlocked.
    """
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    try:
        busy = False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            busy = error.errno in (errno.EAGAIN, errno.EACCES)
        yield None if busy else descriptor
    finally:
        os.close(descriptor)
