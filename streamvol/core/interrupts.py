"""End a replay on Ctrl-C without tearing a line of its output."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Stopper:
    """Turns SIGINT and SIGTERM into `KeyboardInterrupt`, but never inside a `held` block."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._holding = False

    @contextmanager
    def installed(self) -> Iterator[None]:
        before = {number: signal.signal(number, self._hear) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        """The first signal waits for the end of the block. A second does not."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.check()

    def check(self) -> None:
        """Raise for a signal that has come. One that lands in a finaliser or a C callback is swallowed."""
        if self.received:
            raise KeyboardInterrupt

    def _hear(self, number: int, _: FrameType | None) -> None:
        is_first, self.received = self.received is None, number
        if not (self._holding and is_first):
            raise KeyboardInterrupt
