"""One partition's states on their way to Kafka, which retains nothing for a reader that joins late."""

import math
import time
from collections import deque
from collections.abc import Iterator

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome
from streamvol.protocol.states import HEARTBEAT_SECONDS
from streamvol.runners.shared.state_changes import StateChanges

REVIEWS_PER_SECOND = 2_000
REPEATS_PER_SECOND = 200
"""Of a whole worker, whose partitions share them by their number of symbols."""


class StateRounds:
    """Goes round the symbols twice over: quickly to find changes, and slowly to say all again."""

    def __init__(self, engine: Engine, publisher: str, stale_seconds: float) -> None:
        self.publisher = publisher
        self._instruments, self._stale_seconds = engine.instruments, stale_seconds
        self._changes = StateChanges(engine, publisher)
        self._to_review, self._to_repeat = deque[Instrument](), deque[Instrument]()
        self._beat_at = 0.0

    def after(self, outcome: Outcome) -> Iterator[bytes]:
        """The messages that cannot wait."""
        return (self._message(each) for each in self._changes.urgent(outcome) if self._has_changed(each))

    def beat(self, symbols_of_worker: int) -> Iterator[bytes]:
        """Call this often. Once a second it gives some states, and then the heartbeat."""
        if time.monotonic() < self._beat_at:
            return
        self._beat_at = max(self._beat_at + HEARTBEAT_SECONDS, time.monotonic())
        share = HEARTBEAT_SECONDS * len(self._instruments) / max(symbols_of_worker, 1)
        repeated = self._next(self._to_repeat, share * REPEATS_PER_SECOND)
        reviewed = self._next(self._to_review, share * REVIEWS_PER_SECOND)
        changed = filter(self._has_changed, [*repeated, *reviewed])
        yield from map(self._message, dict.fromkeys([*changed, *repeated]))
        yield self._changes.heartbeat()

    def _next(self, waiting: deque[Instrument], count: float) -> list[Instrument]:
        if not waiting:
            waiting += self._instruments.values()
        return [waiting.popleft() for _ in range(min(math.ceil(count), len(waiting)))]

    def _has_changed(self, instrument: Instrument) -> bool:
        return self._changes.has_changed(instrument, self._stale_seconds)

    def _message(self, instrument: Instrument) -> bytes:
        return self._changes.message(instrument, with_numbers=True)
