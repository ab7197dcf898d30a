"""Keep the engine and the store in step, so that whatever is seen outside would be seen after a crash too.

A commit runs the engine and stores its input without giving way to other tasks.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from tempfile import TemporaryDirectory

from streamvol.core.news import News
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Outcome
from streamvol.runners.daemon.storage import earlier_runs, journal, recovery
from streamvol.runners.daemon.storage.checkpoints import Checkpoints, Counters
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.daemon.storage.durable_books import DurableBooks, Message
from streamvol.runners.daemon.storage.roster import Roster
from streamvol.runners.daemon.storage.store import Store, append
from streamvol.runners.shared.changed_settings import refuse_changes
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import BarDelivery, Delivery, MixedDelivery
from streamvol_connectors.recorder import Recorder

DELIVERIES = Delivery, MixedDelivery, BarDelivery


class DurableEngine:
    """Locks the state folder when made. Call `recover`, then `commit` and `tidy` in turn, then `close`."""

    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(settings.engine)
        self.counters = Counters()
        self.recovered_entries = 0
        self.news: News | None = None
        """It comes into force with the next `configure`."""
        self.syncs = settings.durability == "power_loss"
        self.settings, self._feed_symbols = settings, list[str]()
        self._writing = self._sync_failed = self._recovered = False
        with ExitStack() as stack:
            directory = settings.state_path
            if settings.durability == "off":
                directory = Path(stack.enter_context(TemporaryDirectory(prefix="streamvol-")))
            database = Database(directory)
            stack.callback(database.close)
            self.store = Store(database)
            stack.callback(self.store.close)
            self._recorder = None
            if settings.record:
                self._recorder = Recorder(settings.record, keep_days=settings.record_days)
                stack.callback(self._recorder.close)
            self._resources = stack.pop_all()
        self.books = DurableBooks(self.store)
        self.checkpoints = Checkpoints(self.engine, self.counters, self.books, self.store, settings)
        self.roster = Roster(self.engine, self.checkpoints, self.store)

    @property
    def failed(self) -> bool:
        """Whether a write did not complete. The engine may then be ahead of the store, and is of no use."""
        return self._writing or self._sync_failed

    def recover(
        self,
        feed_symbols: Iterable[str] = (),
        read_news: Callable[[News | None], News | None] = lambda _: None,
    ) -> None:
        """Resume where the last commit left off. If that is refused, nothing has been written.

        The journal is replayed under its own news. `read_news` gets that, and gives today's.
        """
        engine, checkpoints = self.engine, self.checkpoints
        saved = recovery.restore(engine, self.counters, self.books, self.store)
        for instrument in engine.instruments.values():
            checkpoints.unsaved_history.begin(instrument)
        last, first_jumps = Outcome(), dict[str, int]()
        for entry, size in recovery.entries(engine, self.store, saved):
            last = recovery.replay(engine, self.counters, entry, saved)
            checkpoints.unsaved_history.add(last.steps)
            self.books.replay(last)
            changed = filterfalse(saved.__contains__, (None, *entry.symbols(), *last.woken))
            checkpoints.schedule.advance(saved.position, size, changed)
            for _, jump in last.jumps:
                first_jumps.setdefault(jump.symbol, jump.seq)
            self.recovered_entries += 1
        checkpoints.schedule.advance(max(saved.positions.values(), default=0))
        if not self.settings.adopt_settings:
            refuse_changes(engine, self.settings.engine)
        self.news = read_news(engine.settings.news)

        self.store.begin_writing(self.settings.durability)
        if self._recorder:  # It is flushed after every commit, so it can lack only the last.
            self._recorder.catch_up(each for step in last.tick_steps for each in step.batches())
        with self.store.transaction() as connection:
            for symbol in filter(None, checkpoints.schedule):
                recovery.follow_published(engine, connection, symbol, first_jumps.get(symbol))
        checkpoints.empty_journal()
        checkpoints.write([], dropped=[("forgotten", symbol) for symbol in saved.forgotten])
        self.roster.retired, self.roster.journal_settings = saved.retired, saved.journal_settings
        self.roster.left += saved.forgotten
        self._recovered = True
        if self.books.keeper:
            for symbol in saved.forgotten:
                self.books.keeper.forget(symbol)
        self.configure(self.settings, feed_symbols)

    def configure(self, settings: Settings, feed_symbols: Iterable[str] = (), *, books: bool = False) -> None:
        """Go on under `settings`, and see the `roster` for what came of that. `books` starts their keeper."""
        assert not self._writing
        books = self.books.are_wanted(settings.engine) or books
        self._writing = True
        self.settings, self._feed_symbols = settings, list(feed_symbols)
        self.books.minutes.rows = math.ceil(settings.history_hours * 60)
        self.checkpoints.history_hours = settings.history_hours
        self.roster.stale_seconds = settings.stale_seconds
        if self._recorder:
            self._recorder.keep_days = settings.record_days
        wanted, expected = settings.engine, {*settings.symbols, *self._feed_symbols}
        # Only the newest forecast is published, so it is made then. But books need each minute's.
        horizons = wanted.risk_horizons_s if books else ()
        wanted = replace(wanted, news=self.news, listed=wanted.listed | expected, forecast_horizons=horizons)
        if books and not self.books.keeper:
            self.checkpoints.empty_journal()
        self.roster.configure(wanted, expected, time.time_ns())
        self.roster.alerts += self.books.configure(wanted, wanted=books)
        self.sync()
        self._writing = False

    def take_positions(self, message: Message, receipt: int) -> Outcome:
        """Commit what came on a book's topic. It may get a refusal."""
        if message.positions is not None and not self.books.keeper:
            self.configure(self.settings, self._feed_symbols, books=True)
        return self.commit((), time.time_ns(), positions=(message, receipt))

    def admit(self, symbol: str, now_ns: int) -> None:
        """Start a symbol or bring it back, ahead of the commit of its ticks."""
        assert not self._writing
        self._writing = True
        self.roster.admit([symbol], now_ns)
        if self.roster.alerts:
            self.sync()
        self._writing = False

    def commit(
        self,
        batches: Sequence[journal.Batch],
        arrival_ns: int,
        drops: Mapping[str, int] | None = None,
        *,
        bookmarks: dict[str, int] | None = None,
        wake: bool = False,
        positions: tuple[Message, int] | None = None,
    ) -> Outcome:
        """Process and store `batches`. Then the outcome may be shown; acknowledging needs a `sync` too."""
        assert self._recovered
        assert not self._writing
        self._writing = True
        known, checkpoints = self.engine.instruments, self.checkpoints
        awaited = self.roster.awaited if wake else ()
        outcome = self.engine.take(
            batches,
            arrival_ns,
            awaited,
            wake=wake,
            welcome=lambda: self.roster.admit(journal.symbols_in(batches), arrival_ns),
        )
        checkpoints.unsaved_history.add(outcome.steps)

        refused = set(filterfalse(known.__contains__, journal.symbols_in(batches))) if outcome.refused else ()
        entry = journal.Entry.of(batches, arrival_ns, refused)
        entry.refused += awaited
        entry.receipts = [b.receipt for b in batches if isinstance(b, DELIVERIES) and b.receipt]
        message, receipt = positions or (None, 0)
        entry.receipts += [receipt] if receipt else ()
        entry.drops = dict(Counter(drops) + Counter(outcome.refused)) if drops else outcome.refused
        entry.wake, entry.bookmarks = wake, bookmarks or {}
        self.counters.add(entry)
        body, jumps = journal.encode(entry), outcome.jumps + outcome.settled_jumps
        with self.store.transaction() as connection:
            self.books.take(connection, outcome, message)
            append(connection, checkpoints.position + 1, body, jumps, outcome.alerts)
        checkpoints.append(len(body), outcome)
        if self.roster.leaving and not wake:  # A wake may have raised an alert that this would clear.
            self.roster.retire_some()
        # An estimate is soon replaced, but the seq of a jump or an alert must never be given to another.
        if jumps or outcome.alerts or self.roster.alerts or self.books.posted:
            self.sync()
        if self._recorder:
            for step in outcome.tick_steps:
                symbols = map(step.symbols.__getitem__, step.slots.tolist())
                self._recorder.write_mixed(symbols, step.time_ns, step.price, step.ticks, step.lost)
            self._recorder.flush()
        self._writing = False
        return outcome

    def sync(self) -> None:
        """Wait until the commits so far would survive a power cut, if `syncs`. Any thread may call this."""
        if self.syncs:
            try:
                self.store.database.sync()
            except StreamvolError:
                self._sync_failed = True  # for good: the system may report a lost write only once
                raise

    def tidy(self, *, busy: bool = False) -> None:
        self._writing = True
        self.checkpoints.tidy(busy=busy)
        self.books.tidy()
        self._writing = False

    def expire_runs(self, now_ns: int) -> None:
        with self.store.transaction() as connection:
            earlier_runs.expire(connection, now_ns - round(self.settings.earlier_runs_days * 86_400e9))

    def close(self) -> None:
        """Save every symbol, which empties the journal, and release the folder."""
        with self._resources:
            if self._recovered and not self.failed and self.settings.durability != "off":
                self.checkpoints.empty_journal()
                self.books.empty_journal()
            self._recovered = False
