"""The checkpoint: one append-only file for each shard.

A frame carries its length and checksum, so a write is atomic in effect: a frame cut short by a
kill or a full disk is ignored, and its task is done again. The first frame names the run.
"""

import contextlib
import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hetqtl.errors import InputError
from hetqtl.locks import locked, reading
from hetqtl.run.identity import Identity
from hetqtl.run.migration import stored_identity
from hetqtl.run.records import Outcome, Task

_HEAD = struct.Struct("<4siI?Q")  # magic, gene, part, failed, length
_CHECKSUM = struct.Struct("<I")  # CRC-32 of the head and the payload
_MAGIC = b"hqtl"
# The task of the frame that names the run. No gene has a negative number.
_IDENTITY = Task(-1, 0)
# Syncing after every task would hold up quick genes. This trades that wait against the work that a
# power cut can lose.
SECONDS_BETWEEN_SYNCS = 5.0


class Place(NamedTuple):
    """Where a task's payload lies in a journal, in bytes, and whether the task failed."""

    offset: int
    length: int
    failed: bool

    def payload(self, descriptor: int) -> bytes:
        """Read it from the open journal. One call gives at most 2 GB."""
        found = b""
        while part := os.pread(descriptor, self.length - len(found), self.offset + len(found)):
            if len(found := found + part) == self.length:
                break
        return found


@dataclass(frozen=True)
class Contents:
    """What a journal holds: the run that it names, and the latest frame of each task."""

    identity: Identity | None
    places: dict[Task, Place]
    size: int  # up to the end of the last whole frame


def read_journal(path: Path) -> Contents:
    """Index a journal up to its first damaged frame. A missing file counts as empty."""
    identity, places, size = None, {}, 0
    with contextlib.suppress(FileNotFoundError), reading(path) as descriptor:
        total = os.fstat(descriptor).st_size
        while len(head := os.pread(descriptor, _HEAD.size, size)) == _HEAD.size:
            magic, gene, part, failed, length = _HEAD.unpack(head)
            place = Place(size + _HEAD.size, length, failed)
            if magic != _MAGIC or (end := place.offset + length) + _CHECKSUM.size > total:
                break
            payload = place.payload(descriptor)
            if os.pread(descriptor, _CHECKSUM.size, end) != _checksum(head, payload):
                break
            if Task(gene, part) == _IDENTITY:
                identity = stored_identity(json.loads(payload))
            else:
                places[Task(gene, part)] = place
            size = end + _CHECKSUM.size
    return Contents(identity, places, size)


def _checksum(head: bytes, payload: bytes) -> bytes:
    return _CHECKSUM.pack(zlib.crc32(payload, zlib.crc32(head)))


class Journal:
    """A journal open for appending. `done` has the tasks that had succeeded when it was opened."""

    def __init__(self, descriptor: int, contents: Contents) -> None:
        self._descriptor, self._synced = descriptor, time.monotonic()
        self.done = {task for task, place in contents.places.items() if not place.failed}

    def append(self, outcome: Outcome) -> None:
        """Write an outcome as one frame, and sync the file if that is due."""
        head = _HEAD.pack(_MAGIC, *outcome.task, outcome.failed, len(outcome.payload))
        frame = head + outcome.payload + _checksum(head, outcome.payload)
        while frame:
            frame = frame[os.write(self._descriptor, frame) :]
        if time.monotonic() - self._synced > SECONDS_BETWEEN_SYNCS:
            self.sync()

    def sync(self) -> None:
        os.fsync(self._descriptor)
        self._synced = time.monotonic()


@contextlib.contextmanager
def open_journal(path: Path, identity: Identity) -> Iterator[Journal]:
    """Lock a journal for this process, and cut off any damaged end.

    A journal of another run is started afresh. Raises if another process has the lock.
    """
    with locked(path, wait=False) as descriptor:
        if descriptor is None:
            raise InputError(
                f"{path}: another process is running this same job. Wait for it, or stop it."
            )
        contents = read_journal(path)
        if contents.identity != identity:
            contents = Contents(None, {}, 0)
        os.ftruncate(descriptor, contents.size)
        journal = Journal(descriptor, contents)
        if contents.identity is None:
            journal.append(Outcome(_IDENTITY, False, json.dumps(identity._asdict()).encode()))
        yield journal
        journal.sync()
