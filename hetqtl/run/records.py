"""What a worker hands back for one task, and its stored form."""

import json
import struct
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hetqtl.io.results.cells import Cells
from hetqtl.io.results.schema import TABLES, Columns, Rows, row_count

_LENGTH = struct.Struct("<Q")
_NUMBERS = {"doubles": "<f8", "halves": "<f2"}
# Long columns of text are quicker joined than written as JSON, and can be skipped in decoding. For
# short ones the check is not worth making.
FEWEST_SET_ASIDE = 32


class Task(NamedTuple):
    """A gene, or one part of a gene whose work is spread over the workers."""

    gene: int
    part: int


@dataclass(frozen=True)
class Record:
    """One task's rows, as pairs of a table's name and its columns.

    `dropped` counts the markers that were left out, by reason. The worker fills in the task's
    `seconds` and its own `version`.
    """

    tables: list[tuple[str, Columns]]
    dropped: dict[str, int] = field(default_factory=dict)
    seconds: float = 0.0
    nulls: dict[str, Any] = field(default_factory=dict)  # what else the merge needs
    version: str = ""

    @classmethod
    def of(cls, tables: Iterable[Rows], dropped: dict[str, int], nulls: dict[str, Any]) -> "Record":
        """A record of typed rows, without the tables that have none."""
        stored = [(rows.table, rows.columns()) for rows in tables]
        return cls([table for table in stored if row_count(table[1])], dropped, nulls=nulls)

    @property
    def failed(self) -> bool:
        """Whether the task must be tried again. A skipped gene has not failed."""
        return any("failed" in rows.get("status", ()) for _, rows in self.tables)

    def encode(self) -> bytes:
        """The record as bytes: the length of a JSON part, that part, then columns set aside.

        Those are arrays, as little-endian doubles or halves, and long lists of text, with zeros
        between.
        """
        aside: list[bytes] = []

        def stored(column: Any) -> Any:
            if isinstance(column, np.ndarray):
                kind = "halves" if column.dtype == np.float16 else "doubles"
                aside.append(np.asarray(column, dtype=_NUMBERS[kind]).tobytes())
                return {kind: len(column)}
            if len(column) >= FEWEST_SET_ASIDE and (cells := Cells.of(column)) is not None:
                aside.append(cells.joined)
                return {"text bytes": len(cells.joined)}
            return column

        tables = [(name, {n: stored(c) for n, c in rows.items()}) for name, rows in self.tables]
        content = vars(self) | {"tables": tables}
        text = json.dumps(content, default=np.generic.item, separators=(",", ":")).encode()
        return b"".join([_LENGTH.pack(len(text)), text, *aside])

    @classmethod
    def decode(cls, payload: bytes, only: Container[str] = TABLES) -> "Record":
        """Undo `encode`. Tables that are not in `only` keep their names, but have no columns."""
        offset = _LENGTH.size + _LENGTH.unpack_from(payload)[0]
        content = json.loads(payload[_LENGTH.size : offset])
        for table, rows in content["tables"]:
            for name, column in rows.items():
                if not isinstance(column, dict):
                    continue
                start, offset = offset, offset + column.get("text bytes", 0)
                if (kind := next(iter(column))) in _NUMBERS:
                    rows[name] = np.frombuffer(payload, _NUMBERS[kind], column[kind], start)
                    offset += rows[name].nbytes
                elif table in only:
                    cells = Cells(joined := payload[start:offset], joined.count(0) + 1)
                    rows[name] = cells if table == "tests" else list(cells)
            if table not in only:
                rows.clear()
        return cls(**content)


class Outcome(NamedTuple):
    """A finished task, with its encoded `Record` as the payload."""

    task: Task
    failed: bool
    payload: bytes
