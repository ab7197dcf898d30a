"""The running daemon as the dashboard, the API and the metrics see it."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamvol.core.book_events import CommonJump
from streamvol.core.derived import DerivedKey
from streamvol.core.events import ESTIMATE_COLUMNS, Alert, Covolatility, Estimate, Forecast, Jump
from streamvol.core.horizons import Horizon
from streamvol.engine.derived import Derived
from streamvol.engine.instrument import Instrument
from streamvol.engine.releases import Expected, expected
from streamvol.protocol.encoding import Event
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.outlets import Outlets
from streamvol.runners.daemon.storage import alert_history, earlier_runs, history, minute_history
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.storage.minute_history import BookMinute, pair_name
from streamvol.runners.daemon.web.view import BooksNow, Survey, SymbolStatus
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource
from streamvol_connectors.source import Source, SourceHealth

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LiveView:
    """Implements `web.view.DaemonView`."""

    name: str
    _durable: DurableEngine
    _commits: GroupCommit
    _outlets: Outlets
    _mqtt: MqttSource
    _sources: Mapping[str, Source]
    _stopping: asyncio.Event

    def unready(self) -> Sequence[str]:
        reasons = [f"{name} is not connected" for name, s in self._sources.items() if not s.health.connected]
        reasons += self._outlets.publisher.faults()
        return [*reasons, "the daemon is stopping"] if self._stopping.is_set() else reasons

    async def survey(self) -> Survey:
        statuses = await self._outlets.states.survey()
        self._check()
        return Survey(statuses, self._outlets.states.drops(self._outlets.drops()))

    def symbols(self) -> Sequence[SymbolStatus]:
        self._check()
        return self._outlets.states.statuses()

    def symbol(self, symbol: str) -> SymbolStatus | None:
        instrument = self._instrument(symbol)
        return self._outlets.states.status(instrument, time.time_ns()) if instrument else None

    def retired(self) -> Collection[str]:
        return self._durable.roster.retired

    def forecasts(self, symbol: str, horizons: Sequence[Horizon] = ()) -> Sequence[Forecast]:
        instrument = self._instrument(symbol)
        if horizons and instrument and instrument.estimate:
            return instrument.forecasts(horizons)
        return self._outlets.forecasts.of(symbol)

    def releases(self, symbol: str, since_ns: int | None, until_ns: int) -> Iterable[Expected]:
        if not (instrument := self._instrument(symbol)):
            return ()
        estimator = instrument.estimator
        return expected(estimator, (estimator.time_ns or 0) if since_ns is None else since_ns, until_ns)

    def raised(self, symbol: str | None = None) -> Sequence[Alert]:
        self._check()
        instruments = self._durable.engine.instruments
        chosen = instruments.values() if symbol is None else [instruments.get(symbol)]
        of_books = keeper.raised if symbol is None and (keeper := self._durable.books.keeper) else []
        return [alert for instrument in chosen if instrument for alert in instrument.raised] + of_books

    def notifications(self) -> Mapping[str, int]:
        return self._outlets.notifier.counts()

    def derived(self) -> Mapping[DerivedKey, Derived]:
        self._check()
        return self._durable.engine.derived

    def books(self) -> BooksNow:
        self._check()
        settings, silent_seconds = self._durable.settings, self._outlets.books.silent_seconds
        keeper, patience = self._durable.books.keeper, settings.stale_seconds + settings.lateness_seconds + 60
        # Bars of an hour close their minutes only hourly, and their symbols are live meanwhile.
        are_stale = silent_seconds is None or (silent_seconds > patience and not self._holds_live_symbol())
        return BooksNow(keeper, are_stale, settings.private_books)

    def _holds_live_symbol(self) -> bool:
        held = keeper.books.positions.values() if (keeper := self._durable.books.keeper) else ()
        statuses = (self.symbol(symbol) for positions in held for symbol in positions)
        return any(status and status.state == "live" for status in statuses)

    async def book_minutes(self, book: str, *, until_ns: int, limit: int) -> Sequence[BookMinute]:
        return await self._ask(
            lambda db: minute_history.newest(db, "book", book, BookMinute, until_ns, limit)
        )

    async def pair_minutes(self, legs: Sequence[str], *, until_ns: int, limit: int) -> Sequence[Covolatility]:
        name = pair_name(legs)
        return await self._ask(
            lambda db: minute_history.newest(db, "pair", name, Covolatility, until_ns, limit)
        )

    async def common_jumps(self, *, until_ns: int | None, limit: int) -> Sequence[CommonJump]:
        return await self._ask(lambda db: minute_history.newest_common_jumps(db, until_ns, limit))

    def sources(self) -> Mapping[str, SourceHealth]:
        return {name: source.health for name, source in self._sources.items()}

    def drops(self) -> Mapping[str, int]:
        self.symbols()
        return self._outlets.states.drops(self._outlets.drops())

    def queue_depths(self) -> Mapping[str, int]:
        return {
            "inbox": self._mqtt.waiting,
            "newcomers": len(self._commits.waiting_room),
            "group": len(self._commits),
            "journal_bytes": self._durable.checkpoints.schedule.journal_bytes,
            "estimates": self._outlets.events.waiting_estimates,
            "outbox": self._outlets.events.undelivered,
            "forecasts": self._outlets.forecasts.waiting,
            "notifications": self._outlets.notifier.waiting,
            "publisher": self._outlets.publisher.waiting,
        }

    async def estimates(
        self,
        symbol: str,
        *,
        since_ns: int | None,
        until_ns: int | None = None,
        limit: int,
        run: int | None = None,
    ) -> Sequence[Estimate]:
        where, unsaved = await self._locate(symbol, run, since_ns, until_ns)
        return await self._ask(lambda db: history.newest_estimates(db, where, unsaved, limit))

    async def overview(
        self, symbol: str, *, since_ns: int | None, until_ns: int | None, points: int, run: int | None = None
    ) -> Sequence[Estimate]:
        where, unsaved = await self._locate(symbol, run, since_ns, until_ns)
        return await self._ask(lambda db: history.spread_estimates(db, where, unsaved, points))

    async def jumps(
        self,
        symbol: str,
        *,
        since_ns: int | None,
        until_ns: int | None = None,
        limit: int,
        run: int | None = None,
    ) -> Sequence[Jump]:
        where = history.span(symbol, await self._chosen_run(symbol, run), since_ns, until_ns)
        return await self._ask(lambda db: history.newest_jumps(db, where, limit))

    async def runs(self, symbol: str) -> Sequence[int]:
        instrument = self._instrument(symbol)
        rows = self._durable.checkpoints.unsaved_history.rows(instrument) if instrument else {}
        unsaved = {run for run in rows if len(rows[run])} | ({instrument.run} if instrument else set())
        return sorted(unsaved.union(await self._ask(lambda db: earlier_runs.stored_runs(db, symbol))))

    async def alerts(
        self, symbol: str | None = None, *, until_ns: int | None = None, limit: int
    ) -> Sequence[Alert]:
        self._check()
        return await self._ask(lambda db: alert_history.newest(db, symbol, limit, until_ns))

    @contextmanager
    def listen(self, hear: Callable[[Event], None]) -> Iterator[None]:
        self._outlets.events.listeners.append(hear)
        try:
            yield
        finally:
            self._outlets.events.listeners.remove(hear)

    def _check(self) -> None:
        if self._durable.failed:
            raise StreamvolError("the daemon could not store its state, and is stopping")

    def _instrument(self, symbol: str) -> Instrument | None:
        self._check()
        return self._durable.engine.instruments.get(symbol)

    async def _chosen_run(self, symbol: str, run: int | None) -> int:
        """`run`, or by default the symbol's last."""
        if run is not None:
            return run
        instrument = self._instrument(symbol)
        return instrument.run if instrument else max(await self.runs(symbol), default=0)

    async def _locate(
        self, symbol: str, run: int | None, since_ns: int | None, until_ns: int | None
    ) -> tuple[history.Span, NDArray[np.void]]:
        """Where to read estimates, and the rows that are not in the database yet."""
        checkpoints, rows = self._durable.checkpoints, history.NO_ROWS
        run = await self._chosen_run(symbol, run)
        if instrument := self._instrument(symbol):
            rows = checkpoints.unsaved_history.rows(instrument).get(run, rows)
        if instrument and run == instrument.run:
            # Rows are deleted only at checkpoints, so retention applies here too.
            starts = [t for t in (since_ns, checkpoints.keep_from_ns(instrument)) if t is not None]
            since_ns = max(starts, default=None)
            if (newest := instrument.estimate) and not (len(rows) and rows["seq"][-1] == newest.seq):
                rows = np.append(rows, np.array([astuple(newest)[1:]], ESTIMATE_COLUMNS))
        year_seconds = instrument.estimator.seconds_per_year if instrument else None
        return history.span(symbol, run, since_ns, until_ns)._replace(year_seconds=year_seconds), rows

    async def _ask(self, query: Callable[[sqlite3.Connection], T]) -> T:
        def answer() -> T:
            database = self._durable.store.database
            with database.explained(), database.reader() as connection:
                return query(connection)

        return await asyncio.to_thread(answer)
