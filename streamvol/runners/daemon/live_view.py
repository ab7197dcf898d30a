"""The running daemon as the dashboard, the API and the metrics see it."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS, Covolatility, Estimate, Jump
from streamvol.engine.engine import Pair
from streamvol.engine.instrument import Instrument
from streamvol.protocol.encoding import Event
from streamvol.runners.daemon.event_publisher import EventPublisher
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.storage import history
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.daemon.web.view import SymbolStatus
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource, Publisher
from streamvol_connectors.source import Source, SourceHealth

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LiveView:
    """Implements `web.view.DaemonView`. History is that of each symbol's newest run."""

    name: str
    _durable: DurableEngine
    _states: SymbolStates
    _commits: GroupCommit
    _events: EventPublisher
    _publisher: Publisher
    _mqtt: MqttSource
    _sources: Mapping[str, Source]
    _stopping: asyncio.Event

    def unready(self) -> Sequence[str]:
        reasons = [f"{name} is not connected" for name, s in self._sources.items() if not s.health.connected]
        if not self._publisher.connected:
            reasons.append("the publisher is not connected to the broker")
        return [*reasons, "the daemon is stopping"] if self._stopping.is_set() else reasons

    def symbols(self) -> Sequence[SymbolStatus]:
        self._check()
        return self._states.statuses()

    def symbol(self, symbol: str) -> SymbolStatus | None:
        instrument = self._instrument(symbol)
        return self._states.status(instrument, time.time_ns()) if instrument else None

    def pairs(self) -> Mapping[Pair, Covolatility | None]:
        self._check()
        return {legs: pair.latest for legs, pair in self._durable.engine.pairs.items()}

    def thinned_ticks(self) -> Mapping[Pair, int]:
        return {legs: pair.drops.get("too_far_ahead", 0) for legs, pair in self._durable.engine.pairs.items()}

    def sources(self) -> Mapping[str, SourceHealth]:
        return {name: source.health for name, source in self._sources.items()}

    def drops(self) -> Mapping[str, int]:
        self.symbols()
        return self._states.drops(self._commits.drops())

    def queue_depths(self) -> Mapping[str, int]:
        return {
            "inbox": self._mqtt.waiting,
            "group": len(self._commits),
            "journal_bytes": self._durable.journal_bytes,
            "estimates": self._events.waiting_estimates,
            "outbox": self._events.undelivered_jumps,
            "publisher": self._publisher.waiting,
        }

    async def estimates(self, symbol: str, *, since_ns: int | None, limit: int) -> Sequence[Estimate]:
        if not (instrument := self._instrument(symbol)):
            return []
        where, unsaved = self._span(instrument, since_ns, None), self._unsaved(instrument)
        return await self._ask(lambda db: history.newest_estimates(db, where, unsaved, limit))

    async def overview(
        self, symbol: str, *, since_ns: int | None, until_ns: int | None, points: int
    ) -> Sequence[Estimate]:
        if not (instrument := self._instrument(symbol)):
            return []
        where, unsaved = self._span(instrument, since_ns, until_ns), self._unsaved(instrument)
        return await self._ask(lambda db: history.spread_estimates(db, where, unsaved, points))

    async def jumps(self, symbol: str, *, since_ns: int | None, limit: int) -> Sequence[Jump]:
        if not (instrument := self._instrument(symbol)):
            return []
        where = self._span(instrument, since_ns, None)
        return await self._ask(lambda db: history.newest_jumps(db, where, limit))

    @contextmanager
    def listen(self, hear: Callable[[Event], None]) -> Iterator[None]:
        self._events.listeners.append(hear)
        try:
            yield
        finally:
            self._events.listeners.remove(hear)

    def _check(self) -> None:
        if self._durable.failed:
            raise StreamvolError("the daemon could not store its state, and is stopping")

    def _instrument(self, symbol: str) -> Instrument | None:
        self._check()
        return self._durable.engine.instruments.get(symbol)

    def _span(self, instrument: Instrument, since_ns: int | None, until_ns: int | None) -> history.Span:
        """Rows are deleted only at checkpoints, so retention applies here too."""
        starts = [t for t in (since_ns, self._durable.keep_from_ns(instrument)) if t is not None]
        return history.span(instrument.symbol, instrument.run, max(starts, default=None), until_ns)

    async def _ask(self, query: Callable[[sqlite3.Connection], T]) -> T:
        def answer() -> T:
            database = self._durable.store.database
            with database.explained(), database.reader() as connection:
                return query(connection)

        return await asyncio.to_thread(answer)

    def _unsaved(self, instrument: Instrument) -> NDArray[np.void]:
        """The history that is not in the database yet, ending on the newest estimate."""
        rows = self._durable.unsaved_history.rows(instrument).get(instrument.run, history.NO_ROWS)
        if instrument.estimate and not (len(rows) and rows["seq"][-1] == instrument.estimate.seq):
            return np.append(rows, np.array([astuple(instrument.estimate)[1:]], ESTIMATE_COLUMNS))
        return rows
