"""Messages that name more new symbols than can be started without holding up other ticks."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import filterfalse
from typing import NamedTuple, TypeVar

from streamvol.runners.daemon.storage.durable_engine import DELIVERIES, DurableEngine
from streamvol.runners.daemon.storage.journal import Batch, symbols_in
from streamvol.runners.daemon.turns import in_turns
from streamvol_connectors.source import MixedBatch, Source

NEW_SYMBOLS_PER_GROUP = 20  # One takes 0.2 ms to start, or 2 ms to bring back from the disk.
MOST_MESSAGES = 30_000
MOST_TICKS = 200_000

T = TypeVar("T")


class Arrival(NamedTuple):
    source: Source
    batch: Batch
    """As the source yielded it, to be acknowledged."""
    ticks: Batch | None
    """None if they have gone ahead, so that only the acknowledgement waits."""


class WaitingRoom:
    """A message waits here until its symbols are started, a few in each turn of the loop.

    Then `release` gets it. So it is still committed whole, and each symbol's ticks keep their order.
    """

    def __init__(self, durable: DurableEngine, release: Callable[[Arrival], None]) -> None:
        self._durable, self._release = durable, release
        self._is_known = durable.engine.instruments.__contains__
        self._symbols = durable.roster.awaited
        self._arrivals: deque[Arrival] = deque()
        self._sources: Counter[Source] = Counter()
        self._ticks = 0
        self._new_in_group: set[str] = set()
        self._occupied, self._emptied = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._arrivals)

    def is_needed(self, source: Source, ticks: Batch) -> bool:
        """Whether the message must `enter`, and cannot simply join the next group."""
        if not self._arrivals and self._knows_all(ticks):
            return False
        symbols = symbols_in([ticks])
        if self._arrivals and (self._sources[source] or not self._symbols.keys().isdisjoint(symbols)):
            return True
        self._new_in_group.update(filterfalse(self._is_known, symbols))
        if is_crowded := len(self._new_in_group) > NEW_SYMBOLS_PER_GROUP:
            self._new_in_group.difference_update(symbols)
        return is_crowded

    def note_commit(self) -> None:
        self._new_in_group.clear()

    def lets_pass(self, batch: Batch, ticks: Batch) -> bool:
        """Whether these ticks may go ahead of earlier messages of their source.

        Receipts tell which MQTT messages are stored, in any order. But pairs and books depend on the order.
        """
        symbols, derived = symbols_in([ticks]), self._durable.engine.derived
        if type(batch) not in DELIVERIES or derived or derived.listener:
            return False
        return self._symbols.keys().isdisjoint(symbols) and all(map(self._is_known, symbols))

    async def enter(self, arrival: Arrival) -> None:
        """Returns when its source may be read on."""
        self._arrivals.append(arrival)
        self._sources[arrival.source] += 1
        if arrival.ticks is not None:
            self._symbols.update(symbols_in([arrival.ticks]))
            self._ticks += len(arrival.ticks)
        self._occupied.set()
        is_full = len(self._arrivals) >= MOST_MESSAGES or self._ticks >= MOST_TICKS
        if is_full or type(arrival.batch) not in DELIVERIES:
            await self.emptied()

    async def emptied(self) -> None:
        if self._arrivals:
            self._emptied.clear()
            await self._emptied.wait()

    async def run(self) -> None:
        while await self._occupied.wait():
            await in_turns(lambda job: job(), self._jobs())
            if not self._arrivals:
                self._occupied.clear()

    def release_all(self) -> None:
        """At once, for a daemon that stops."""
        while self._arrivals:
            self._release_first()

    def _knows_all(self, ticks: Batch) -> bool:
        if isinstance(ticks, MixedBatch):
            return self._durable.engine.slots.find(ticks) is not None
        return self._is_known(ticks.symbol)

    def _jobs(self) -> Iterator[Callable[[], None]]:
        for _ in range(len(self._arrivals)):
            if (ticks := self._arrivals[0].ticks) is not None:
                for symbol in filterfalse(self._is_known, symbols_in([ticks])):
                    yield partial(self._durable.admit, symbol, time.time_ns())
            yield self._release_first

    def _release_first(self) -> None:
        arrival = self._arrivals.popleft()
        _count_down(self._sources, arrival.source)
        if arrival.ticks is not None:
            self._ticks -= len(arrival.ticks)
            for symbol in symbols_in([arrival.ticks]):
                _count_down(self._symbols, symbol)
        if not self._arrivals:
            self._emptied.set()
        self._release(arrival)


def _count_down(counts: Counter[T], key: T) -> None:
    if left := counts.pop(key) - 1:
        counts[key] = left
