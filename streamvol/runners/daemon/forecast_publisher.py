"""Publish each symbol's forecasts after its ticks. They are made here, since only the newest matters."""

import asyncio
import time
from collections.abc import Callable, Iterable
from itertools import islice

from streamvol.core.events import Forecast
from streamvol.engine.engine import Engine, Outcome
from streamvol.protocol.encoding import encode_forecasts
from streamvol.protocol.topics import Topics
from streamvol_connectors.mqtt import Publisher

ROUND_SECONDS = 0.25
SHARE_UNDER_LOAD = 0.05
"""Of the daemon's time, while ticks keep coming."""

_SYMBOLS_PER_TURN = 20


class ForecastPublisher:
    """Goes round the symbols that have had a tick. `tell` hears each forecast."""

    def __init__(
        self, engine: Engine, publisher: Publisher, topics: Topics, tell: Callable[[Forecast], None]
    ) -> None:
        self._engine, self._publisher, self._topics, self._tell = engine, publisher, topics, tell
        self._horizons: tuple[float, ...] = ()
        self._slots: set[int] = set()
        self._round: dict[str, None] = {}
        self._news = asyncio.Event()

    @property
    def waiting(self) -> int:
        return len(self._slots) + len(self._round)

    def of(self, symbol: str) -> tuple[Forecast, ...]:
        """None before the symbol's first estimate, so nothing is told of what it only learned from."""
        instrument = self._engine.instruments.get(symbol)
        return instrument.forecasts(self._horizons) if instrument and instrument.estimate else ()

    def set_horizons(self, horizons: tuple[float, ...]) -> None:
        if horizons == self._horizons:
            return
        self._horizons = horizons
        for symbol, instrument in self._engine.instruments.items():
            if horizons:
                self._slots.add(instrument.slot)
            else:
                self._publisher.retain(self._topics.forecasts(symbol), b"")
        self._news.set()

    def offer(self, outcome: Outcome) -> None:
        if self._horizons:
            for step in outcome.steps:
                self._slots.update(step.slots.tolist())
                self._news.set()

    async def run(self) -> None:
        while True:
            await self._news.wait()
            await asyncio.sleep(ROUND_SECONDS)
            self._begin_round()
            while self._round:
                started = time.thread_time()
                self._publish(list(islice(self._round, _SYMBOLS_PER_TURN)))
                spent_seconds = time.thread_time() - started
                await asyncio.sleep(spent_seconds / SHARE_UNDER_LOAD if self._news.is_set() else 0)

    def finish(self) -> None:
        self._begin_round()
        self._publish(list(self._round))

    def _begin_round(self) -> None:
        self._news.clear()
        self._round |= dict.fromkeys(self._engine.slots.symbols[slot] for slot in self._slots)
        self._slots.clear()

    def _publish(self, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            del self._round[symbol]
            if forecasts := self.of(symbol):
                self._publisher.retain(self._topics.forecasts(symbol), encode_forecasts(forecasts))
                for forecast in forecasts:
                    self._tell(forecast)
