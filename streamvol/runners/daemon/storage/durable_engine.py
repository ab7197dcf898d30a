"""Keep the engine and the store in step, so that whatever is seen outside would be seen after a crash too.

A commit runs the engine and stores its input without giving way to other tasks. Checkpoints only shorten the
journal: each byte of them is paid for by two bytes of its growth, the longest unsaved first, which spreads
them evenly and bounds their cost.
"""

from collections import Counter, OrderedDict
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from streamvol.engine.engine import Engine, Outcome
from streamvol.engine.instrument import Instrument
from streamvol.runners.daemon.storage import recovery
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.daemon.storage.history import Addition
from streamvol.runners.daemon.storage.journal import Entry, encode_entry, pack
from streamvol.runners.daemon.storage.recovery import Unit
from streamvol.runners.daemon.storage.store import Checkpoint, Store
from streamvol.runners.daemon.storage.unsaved_history import UnsavedHistory
from streamvol.runners.settings import Settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import Delivery
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.source import TickBatch

JOURNAL_BYTES = 16 << 20
"""How much journal may follow a symbol's oldest unsaved tick before its checkpoint is due."""

_TRANSACTION_BYTES = 4 << 20


class _Mark(NamedTuple):
    """A place in the journal."""

    position: int
    offset_bytes: int


class DurableEngine:
    """Locks the state folder when made. Call `recover`, then `commit` and `tidy` in turn, then `close`."""

    def __init__(self, settings: Settings) -> None:
        self.engine = Engine(replace(settings.engine, forecast_horizons=()))  # made when published
        self.counters = recovery.Counters()
        self.unsaved_history = UnsavedHistory(settings.history_step_seconds)
        self.recovered_entries = 0
        self._writing = self._sync_failed = False
        self.syncs = settings.durability == "power_loss"
        self._settings = settings
        self._end = _Mark(0, 0)
        self._unsaved: OrderedDict[str | None, _Mark] = OrderedDict()
        self._credit_bytes = 0
        self._recovered = False
        with ExitStack() as stack:
            directory = settings.state_path
            if settings.durability == "off":
                directory = Path(stack.enter_context(TemporaryDirectory(prefix="streamvol-")))
            database = Database(directory)
            stack.callback(database.close)
            self.store = Store(database)
            stack.callback(self.store.close)
            self._recorder = Recorder(settings.record) if settings.record else None
            if self._recorder:
                stack.callback(self._recorder.close)
            self._resources = stack.pop_all()

    @property
    def failed(self) -> bool:
        """Whether a write did not complete. The engine may then be ahead of the store, and is of no use."""
        return self._writing or self._sync_failed

    @property
    def journal_bytes(self) -> int:
        """How much a restart would have to replay."""
        return self._end.offset_bytes - self._oldest().offset_bytes

    def recover(self) -> None:
        """Resume where the last commit left off. If that is refused, nothing has been written."""
        engine, settings = self.engine, self._settings
        saved = recovery.restore(engine, self.counters, self.store)
        for instrument in engine.instruments.values():
            self.unsaved_history.begin(instrument)
        last = Outcome()
        for entry, size, outcome in recovery.replay(engine, self.counters, self.store, saved):
            self.unsaved_history.add(outcome.steps)
            self._advance(entry, saved.position, size, saved)
            self.recovered_entries += 1
            last = outcome
        self._end = self._end._replace(position=max([self._end.position, *saved.positions.values()]))
        changed = recovery.changed_symbols(engine, settings)

        self.store.begin_writing(settings.durability)
        if self._recorder:  # It is flushed after every commit, so it can lack only the last.
            self._recorder.catch_up(each for step in last.steps for each in step.batches())
        # New pairs and new settings apply from here on, and no later recovery may place them earlier.
        self._save(list(engine.pairs))
        kept = {legs: pair for legs, pair in engine.pairs.items() if not set(legs) & set(changed)}
        engine.set_pairs({legs: kept.get(legs) or engine.new_pair(legs) for legs in settings.pairs})
        self._save([legs for legs in engine.pairs if legs not in kept])
        for symbol in changed:
            engine.instruments[symbol].renew(engine.settings.estimator_for(symbol))
        self._save(changed)
        self.sync()  # The last process may have died before its own.
        self._recovered = True

    def commit(
        self, batches: Sequence[TickBatch], arrival_ns: int, drops: Mapping[str, int] | None = None
    ) -> Outcome:
        """Process and store `batches`. Then the outcome may be shown; acknowledging needs a `sync` too."""
        assert self._recovered
        assert not self._writing
        self._writing = True
        outcome = self.engine.take(batches, arrival_ns)
        self.unsaved_history.add(outcome.steps)
        entry = self._entry(batches, arrival_ns, drops, outcome)
        self.counters.add(entry.drops, entry.receipts)
        body = encode_entry(entry)
        self.store.append(self._end.position + 1, body, outcome.jumps)
        self._advance(entry, self._end.position + 1, len(body))
        if outcome.jumps:  # An estimate is soon replaced, but a jump's seq must never be given to another.
            self.sync()
        if self._recorder:
            for step in outcome.steps:
                for batch, first_tick in step.batches():
                    self._recorder.write(batch, first_tick)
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

    def tidy(self) -> None:
        """Write the checkpoints that are due and paid for."""
        if self.journal_bytes <= JOURNAL_BYTES:
            self._credit_bytes = min(self._credit_bytes, 0)
        elif self._credit_bytes > 0:
            due_bytes = self._end.offset_bytes - JOURNAL_BYTES
            due = (unit for unit, mark in self._unsaved.items() if mark.offset_bytes < due_bytes)
            self._credit_bytes -= self._save_some(due, self._credit_bytes)

    def close(self) -> None:
        """Save every symbol, which empties the journal, and release the folder."""
        with self._resources:
            if self._recovered and not self.failed and self._settings.durability != "off":
                self._save(list(self._unsaved))
            self._recovered = False

    def keep_from_ns(self, instrument: Instrument) -> int | None:
        """Where the symbol's history starts."""
        retention_ns = round(self._settings.history_hours * 3_600e9)
        return None if (end_ns := instrument.history_end_ns) is None else end_ns - retention_ns

    def _entry(
        self, batches: Sequence[TickBatch], arrival_ns: int, drops: Mapping[str, int] | None, outcome: Outcome
    ) -> Entry:
        known = self.engine.instruments
        return Entry(
            arrival_ns,
            [pack(batch) for batch in batches if batch.symbol in known],
            [batch.receipt for batch in batches if type(batch) is Delivery and batch.receipt],
            dict(Counter(drops) + Counter(outcome.refused)) if drops else outcome.refused,
            {symbol: asdict(known[symbol].estimator.settings) for symbol in outcome.started},
        )

    def _oldest(self) -> _Mark:
        """Where the first entry starts that some checkpoint lacks."""
        return next(iter(self._unsaved.values()), self._end)

    def _advance(self, entry: Entry, position: int, size: int, saved: Container[Unit] = ()) -> None:
        start, unsaved = _Mark(position - 1, self._end.offset_bytes), self._unsaved
        for unit in (None, *{message[0]: None for message in entry.messages}):
            if unit not in unsaved and unit not in saved:
                unsaved[unit] = start
        self._end = _Mark(position, start.offset_bytes + size)
        self._credit_bytes += size // 2

    def _save(self, units: Sequence[Unit]) -> None:
        rest = iter(units)
        while self._save_some(rest, _TRANSACTION_BYTES):
            pass

    def _save_some(self, units: Iterable[Unit], budget_bytes: int) -> int:
        """Checkpoint units in one transaction until the budget is spent, and return the bytes written."""
        engine, spent_bytes = self.engine, 0
        checkpoints: dict[Unit, Checkpoint] = {}
        for unit in units:
            # Recovery feeds a pair from its legs' replay, so the pair must never be older than a leg.
            for member in (unit, *(engine.pairs_of(unit) if isinstance(unit, str) else ())):
                if member not in checkpoints:
                    checkpoints[member] = recovery.checkpoint(
                        engine, self.counters, member, self._end.position
                    )
                    spent_bytes += len(checkpoints[member].body)
            if spent_bytes >= budget_bytes:
                break
        if checkpoints:
            self._write(checkpoints)
        return spent_bytes

    def _write(self, checkpoints: Mapping[Unit, Checkpoint]) -> None:
        self._writing = True
        additions = []
        for unit in checkpoints:
            if not isinstance(unit, tuple):
                self._unsaved.pop(unit, None)
            if isinstance(unit, str):
                instrument = self.engine.instruments[unit]
                additions.append(
                    Addition(
                        unit,
                        instrument.run,
                        self.unsaved_history.rows(instrument),
                        self.keep_from_ns(instrument),
                    )
                )
                self.unsaved_history.begin(instrument)
        self.store.save(checkpoints.values(), additions, self._oldest().position + 1)
        self._writing = False
