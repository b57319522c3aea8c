"""Locks between processes, which the system lifts when their holder dies."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

_held: dict[Path, int] = {}  # the descriptors through which this process has its locks


@contextlib.contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[int | None]:
    """Hold an exclusive lock on the file `path`, and yield a descriptor that appends to it.

    The file is created if need be. If another holder has the lock and `wait` is false, None is
    yielded instead. On a file system without locks, the caller goes ahead unlocked.
    """
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    busy, key = False, path.absolute()
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            busy = error.errno in (errno.EAGAIN, errno.EACCES)
        if not busy:
            _held[key] = descriptor
        yield None if busy else descriptor
    finally:
        if _held.get(key) == descriptor:
            del _held[key]
        os.close(descriptor)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[int]:
    """Yield a descriptor of the file `path`, for `os.pread`.

    If this process has locked the file, it is the lock's own, since SMB refuses any other.
    """
    if (held := _held.get(path.absolute())) is not None:
        yield held
    else:
        with path.open("rb", buffering=0) as stream:
            yield stream.fileno()
