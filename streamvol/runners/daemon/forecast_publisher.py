"""Publish each symbol's forecasts after its ticks. They are made here, since only the newest matters."""

import asyncio
import time
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamvol.core.events import Forecast
from streamvol.core.horizons import Horizon
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Outcome
from streamvol.protocol.encoding import encode_forecast_rows
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.event_publisher import EventPublisher
from streamvol.runners.daemon.slot_queue import SlotQueue
from streamvol.runners.daemon.turns import turn
from streamvol_connectors.mqtt import Publisher

ROUND_SECONDS = 0.2
"""From the start of one round to the next, at least."""
SHARE_UNDER_LOAD = 0.05
"""Of the daemon's time, while ticks leave it no idle moment."""

_SYMBOLS_PER_TURN = 100
_PROBE_SECONDS = 0.001


class ForecastPublisher:
    """Goes round the symbols that have had a tick. The listeners of `events` hear each forecast."""

    def __init__(self, engine: Engine, publisher: Publisher, topics: Topics, events: EventPublisher) -> None:
        self._engine, self._publisher, self._topics, self._events = engine, publisher, topics, events
        self._topic_of = lru_cache(maxsize=1 << 16)(topics.forecasts)
        self._horizons: tuple[Horizon, ...] = ()
        self._slots = SlotQueue()
        self._news = asyncio.Event()

    @property
    def waiting(self) -> int:
        return len(self._slots)

    def of(self, symbol: str) -> tuple[Forecast, ...]:
        """None before the symbol's first estimate, so nothing is told of what it only learned from."""
        instrument = self._engine.instruments.get(symbol)
        return instrument.forecasts(self._horizons) if instrument and instrument.estimate else ()

    def set_horizons(self, horizons: tuple[Horizon, ...]) -> None:
        if horizons == self._horizons:
            return
        self._horizons = horizons
        instruments = self._engine.instruments
        if horizons:
            self._slots.add(np.array([instrument.slot for instrument in instruments.values()], np.int64))
        else:
            for symbol in instruments:
                self._publisher.retain(self._topics.forecasts(symbol), b"")
        self._news.set()

    def offer(self, outcome: Outcome) -> None:
        if self._horizons:
            for step in outcome.steps:
                self._slots.add(step.slots)
                self._news.set()

    async def run(self) -> None:
        next_round = 0.0
        while True:
            await self._news.wait()
            await asyncio.sleep(max(next_round - time.monotonic(), _PROBE_SECONDS))
            next_round = time.monotonic() + ROUND_SECONDS
            self._news.clear()
            for _ in range(0, len(self._slots), _SYMBOLS_PER_TURN):
                started = time.thread_time()
                self._publish(self._slots.take(_SYMBOLS_PER_TURN))
                spent_seconds = time.thread_time() - started
                await _idle_moment(spent_seconds / SHARE_UNDER_LOAD if self._news.is_set() else 0)

    def hurry(self, slot: int) -> None:
        """Publish a symbol's forecasts now, if they are waiting."""
        if slot in self._slots:
            self._slots.discard(slot)
            self._publish([slot])

    def finish(self) -> None:
        self._publish(self._slots.take(len(self._slots)))

    def _publish(self, slots: Sequence[int]) -> None:
        if not (slots and self._horizons):
            return
        made, forecasts = self._engine.forecasts(np.array(slots, np.int64), self._horizons)
        symbols = map(self._engine.slots.symbols.__getitem__, made.tolist())
        for symbol, rows in zip(symbols, forecasts.tolist(), strict=True):
            self._publisher.retain(self._topic_of(symbol), encode_forecast_rows(symbol, rows))
            for row in rows if self._events.listeners else ():
                self._events.tell(Forecast(symbol, *row))
        self._publisher.push()


async def _idle_moment(most_cpu_seconds: float) -> None:
    """Return once the loop has had nothing to do for a short sleep, or has done so much other work.

    By the wall clock, a loop that waits for a busy machine's processor would seem idle.
    """
    deadline = time.thread_time() + most_cpu_seconds
    await asyncio.sleep(0)
    while time.thread_time() < deadline:
        async with turn():  # Only ticks count, and not the status or the page.
            began = time.thread_time()
            await asyncio.sleep(_PROBE_SECONDS)
        if time.thread_time() - began < _PROBE_SECONDS / 4:
            return
