"""How a run tells its caller what it is doing. This base says nothing."""

import contextlib
from collections.abc import Callable, Iterator


class Reporter:
    """Takes a run's news, warnings and progress. Subclasses show them; this one is silent."""

    def say(self, message: str) -> None:
        """Report one line of news."""

    def warn(self, warning: str) -> None:
        self.say(f"Warning: {warning}")

    @contextlib.contextmanager
    def progress(self, done: int, total: int, unit: str) -> Iterator[Callable[[], None]]:
        """Follow `total` units of work, of which `done` are done already.

        Yields what to call as each unit ends. `unit` is their name, in the plural.
        """
        yield lambda: None
