"""A long column of text in one piece, which goes from a journal to a table without being split."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any


class Cells(Sequence[str]):
    """`size` texts, held as their UTF-8 bytes with a zero between each two."""

    def __init__(self, joined: bytes, size: int) -> None:
        self.joined, self.size = joined, size

    @classmethod
    def of(cls, column: Sequence[Any]) -> "Cells | None":
        """Join a `column`, unless it is empty, has anything but text, or has a zero byte."""
        if isinstance(column, Cells):
            return column
        try:
            joined = "\0".join(column).encode()
        except TypeError:
            return None
        return cls(joined, len(column)) if joined.count(0) == len(column) - 1 else None

    @classmethod
    def repeated(cls, text: str, size: int) -> "Cells":
        """The same `text`, once or more. A zero byte in it becomes a space, as in any table."""
        return cls(((text.replace("\0", " ").encode() + b"\0") * size)[:-1], size)

    @cached_property
    def _texts(self) -> list[str]:
        return self.joined.decode().split("\0")

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __getitem__(self, place: Any) -> Any:
        return self._texts[place]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._texts == list(other)
