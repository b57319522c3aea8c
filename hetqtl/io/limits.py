"""Limits on text, so that a file without end is refused before it fills the memory or the day."""

import logging
import time
from pathlib import Path

from hetqtl.errors import InputError

# In characters. It leaves room for a header of ten million markers.
LONGEST_LINE = 2**28
# A line may be this long whatever stands above it, or else so many times the longest there.
ALWAYS_ALLOWED, MOST_GROWTH = 2**23, 100
# No table has so few different lines among so many. They are counted a stretch at a time.
FEWEST_DIFFERENT, STRETCH = 100, 50_000
SECONDS_BETWEEN_REPORTS = 10.0  # often enough to show life in a log, without filling it


class Progress:
    """Tells the package's log that a long reading goes on."""

    def __init__(self, name: object, unit: str) -> None:
        self._name, self._unit = name, unit
        self._started = time.monotonic()
        self._due = self._started + SECONDS_BETWEEN_REPORTS

    def reached(self, count: int) -> None:
        if (now := time.monotonic()) >= self._due:
            logging.getLogger("hetqtl").info(f"Reading {self._name}: {count:,} {self._unit} so far")
            # Reports thin out, to keep a long job's log short.
            self._due = now + max(SECONDS_BETWEEN_REPORTS, (now - self._started) / 4)


class LineWatch:
    """Follows the lines of a file. The reader asks for at most one character more than `room`."""

    def __init__(self, path: Path) -> None:
        self.number, self.room = 0, LONGEST_LINE
        self._path, self._progress, self._longest = path, Progress(path, "lines"), 0
        self._different, self._counted, self._looks = set[int](), 0, 0

    def saw(self, line: str | bytes, lines: int = 1, is_blank: bool = False) -> None:
        """Take note of the next so many `lines`, of which `line` is the last."""
        self.number += lines
        self._progress.reached(self.number)
        if len(line) > self.room:
            fault = f"is over {MOST_GROWTH} times as long as any line above it"
            if self.room == LONGEST_LINE:
                fault = f"is longer than the limit of {LONGEST_LINE:,} characters"
            raise InputError(
                f"{self._path}, line {self.number}: {fault}. Check that the file's line breaks "
                "are whole, and that nothing stands above a very long header."
            )
        if is_blank:
            return
        # Comments say nothing of how wide the table is.
        if len(line) > self._longest and line[:2] not in ("##", "# ", b"##"):
            self._longest = len(line)
            self.room = min(max(ALWAYS_ALLOWED, MOST_GROWTH * len(line)), LONGEST_LINE)
        if len(self._different) < FEWEST_DIFFERENT:
            self._different.add(hash(line))
        self._counted, self._looks = self._counted + lines, self._looks + 1
        if self._counted >= STRETCH and self._looks >= 2 * FEWEST_DIFFERENT:
            if len(self._different) < FEWEST_DIFFERENT:
                raise InputError(
                    f"{self._path}, line {self.number}: the same few rows have come again and "
                    f"again for {self._counted:,} lines. Keep one of each."
                )
            self._different, self._counted, self._looks = set(), 0, 0
