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

from streamvol.daemon import history
from streamvol.daemon.census import Census
from streamvol.daemon.engine import Pair
from streamvol.daemon.intake import Intake
from streamvol.daemon.ledger import Ledger
from streamvol.daemon.outlet import Outlet
from streamvol.daemon.track import Track
from streamvol.dashboard.view import SymbolStatus
from streamvol.messaging.encoding import Event
from streamvol.records import ESTIMATE_COLUMNS, Covolatility, Estimate, Jump
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource, Publisher
from streamvol_connectors.source import Source, SourceHealth

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LiveView:
    """Implements `streamvol.dashboard.view.DaemonView`. History is that of each symbol's newest run."""

    name: str
    _ledger: Ledger
    _census: Census
    _intake: Intake
    _outlet: Outlet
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
        return self._census.statuses()

    def symbol(self, symbol: str) -> SymbolStatus | None:
        track = self._track(symbol)
        return self._census.status(track, time.time_ns()) if track else None

    def pairs(self) -> Mapping[Pair, Covolatility | None]:
        self._check()
        return {legs: pair.latest for legs, pair in self._ledger.engine.pairs.items()}

    def thinned_ticks(self) -> Mapping[Pair, int]:
        return {legs: pair.drops.get("too_far_ahead", 0) for legs, pair in self._ledger.engine.pairs.items()}

    def sources(self) -> Mapping[str, SourceHealth]:
        return {name: source.health for name, source in self._sources.items()}

    def drops(self) -> Mapping[str, int]:
        self.symbols()
        return self._census.drops(self._intake.unstored_drops())

    def queue_depths(self) -> Mapping[str, int]:
        return {
            "inbox": self._mqtt.waiting,
            "group": len(self._intake),
            "journal_bytes": self._ledger.journal_bytes,
            "estimates": self._outlet.waiting_estimates,
            "outbox": self._outlet.undelivered_jumps,
            "publisher": self._publisher.waiting,
        }

    async def estimates(self, symbol: str, *, since_ns: int | None, limit: int) -> Sequence[Estimate]:
        if not (track := self._track(symbol)):
            return []
        where, unsaved = self._span(track, since_ns, None), _unsaved(track)
        return await self._ask(lambda db: history.newest_estimates(db, where, unsaved, limit))

    async def overview(
        self, symbol: str, *, since_ns: int | None, until_ns: int | None, points: int
    ) -> Sequence[Estimate]:
        if not (track := self._track(symbol)):
            return []
        where, unsaved = self._span(track, since_ns, until_ns), _unsaved(track)
        return await self._ask(lambda db: history.spread_estimates(db, where, unsaved, points))

    async def jumps(self, symbol: str, *, since_ns: int | None, limit: int) -> Sequence[Jump]:
        if not (track := self._track(symbol)):
            return []
        where = self._span(track, since_ns, None)
        return await self._ask(lambda db: history.newest_jumps(db, where, limit))

    @contextmanager
    def listen(self, hear: Callable[[Event], None]) -> Iterator[None]:
        self._outlet.listeners.append(hear)
        try:
            yield
        finally:
            self._outlet.listeners.remove(hear)

    def _check(self) -> None:
        if self._ledger.failed:
            raise StreamvolError("the daemon could not store its state, and is stopping")

    def _track(self, symbol: str) -> Track | None:
        self._check()
        return self._ledger.engine.tracks.get(symbol)

    def _span(self, track: Track, since_ns: int | None, until_ns: int | None) -> history.Span:
        """Rows are deleted only at checkpoints, so retention applies here too."""
        starts = [t for t in (since_ns, self._ledger.keep_from_ns(track)) if t is not None]
        return history.span(track.symbol, track.facts.run, max(starts, default=None), until_ns)

    async def _ask(self, query: Callable[[sqlite3.Connection], T]) -> T:
        def answer() -> T:
            database = self._ledger.store.database
            with database.explained(), database.reader() as connection:
                return query(connection)

        return await asyncio.to_thread(answer)


def _unsaved(track: Track) -> NDArray[np.void]:
    """The history that is not in the database yet, ending on the newest estimate."""
    rows = track.trail.rows().get(track.facts.run, history.NO_ROWS)
    if track.estimate and not (len(rows) and rows["seq"][-1] == track.estimate.seq):
        return np.append(rows, np.array([astuple(track.estimate)[1:]], ESTIMATE_COLUMNS))
    return rows
