"""Save symbols with their new history, what is derived, and counters, on schedule or on demand."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import msgspec

from streamvol.core.derived import DerivedKey
from streamvol.core.events import Alert
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome
from streamvol.runners.daemon.slot_queue import SlotQueue
from streamvol.runners.daemon.storage.durable_books import DurableBooks
from streamvol.runners.daemon.storage.history import NewEstimates
from streamvol.runners.daemon.storage.journal import Entry
from streamvol.runners.daemon.storage.store import Checkpoint, Kind, Store
from streamvol.runners.daemon.storage.unsaved_history import UnsavedHistory
from streamvol.runners.shared.checkpoint_schedule import CheckpointSchedule
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.mqtt import Receipts

JOURNAL_BYTES = 16 << 20
"""How much journal may follow a symbol's oldest unsaved tick before its checkpoint is due."""

_TRANSACTION_BYTES = 4 << 20

# What has a checkpoint: a symbol, something derived, or (None) the daemon's own `Counters`.
Unit = str | DerivedKey | None


@dataclass
class Counters:
    """What the daemon stores besides the engine."""

    drops: Counter[str] = field(default_factory=Counter)
    """Those that belong to no symbol."""
    receipts: Receipts = field(default_factory=Receipts)
    """Of the newest MQTT messages, by which the source knows those that the broker sends again."""
    bookmarks: dict[str, int] = field(default_factory=dict)
    """Where to go on in each Kafka partition."""

    def add(self, entry: Entry) -> None:
        self.receipts.add_all(entry.receipts)
        self.bookmarks |= entry.bookmarks
        if entry.drops:
            self.drops.update(entry.drops)

    def save(self) -> bytes:
        entry = Entry(0, receipts=list(self.receipts), bookmarks=self.bookmarks, drops=dict(self.drops))
        return msgspec.msgpack.encode(entry)

    def restore(self, body: bytes) -> None:
        saved = msgspec.msgpack.decode(body, type=Entry | tuple[dict[str, int], list[int]])
        self.add(
            saved if isinstance(saved, Entry) else Entry(0, drops=saved[0], receipts=saved[1])
        )  # format 1


class Checkpoints:
    """Knows what the journal holds that the checkpoints lack."""

    def __init__(
        self, engine: Engine, counters: Counters, books: DurableBooks, store: Store, settings: Settings
    ) -> None:
        self.schedule = CheckpointSchedule[str | None](JOURNAL_BYTES)
        self.unsaved_history = UnsavedHistory(settings.history_step_seconds)
        self.history_hours = settings.history_hours
        self._engine, self._counters, self._books, self._store = engine, counters, books, store
        self._unsaved_slots = SlotQueue()
        """Some of those in `schedule`, so that a commit need not look up each of its symbols."""

    @property
    def position(self) -> int:
        """That of the journal's newest entry."""
        return self.schedule.position

    def keep_from_ns(self, instrument: Instrument) -> int | None:
        """The time before which the estimates of the symbol's present run expire."""
        end_ns = instrument.history_end_ns
        return None if end_ns is None else end_ns - round(self.history_hours * 3_600e9)

    def append(self, size_bytes: int, outcome: Outcome) -> None:
        """Note the entry that gave `outcome`."""
        symbols = map(self._engine.slots.symbols.__getitem__, self._unsaved_slots.add(outcome.slots))
        changed = None, *symbols, *outcome.woken
        self.schedule.advance(self.position + 1, size_bytes, changed)

    def tidy(self, *, busy: bool = False) -> None:
        """Write the checkpoints that are due: a byte for two of the journal's growth, or four under load."""
        gathered: dict[Unit, Checkpoint] = {}
        self.schedule.spend(partial(self._gather, gathered), 4 if busy else 2)
        if gathered:
            self.write(list(gathered.values()))

    def empty_journal(self) -> None:
        self.save(list(self.schedule))

    def save(self, units: Iterable[Unit]) -> None:
        gathered, size_bytes = dict[Unit, Checkpoint](), 0
        for unit in units:
            if (size_bytes := size_bytes + self._gather(gathered, unit)) >= _TRANSACTION_BYTES:
                self.write(list(gathered.values()))
                gathered, size_bytes = {}, 0
        if gathered:
            self.write(list(gathered.values()))

    def of(self, unit: Unit) -> Checkpoint:
        if unit is None:
            return Checkpoint("daemon", "", self.position, self._counters.save())
        if isinstance(unit, str):
            return Checkpoint("symbol", unit, self.position, self._engine.save(unit))
        return Checkpoint(unit.kind, json.dumps(unit.names), self.position, self._engine.derived[unit].save())

    def write(
        self,
        checkpoints: Sequence[Checkpoint],
        *,
        dropped: Iterable[tuple[Kind, str]] = (),
        alerts: Iterable[Alert] = (),
    ) -> None:
        """One transaction, which also adds the symbols' new history."""
        new_estimates, open_spans = [], []
        for kind, name, *_ in checkpoints:
            if kind == "daemon":
                self.schedule.mark_saved(None)
            elif kind in ("symbol", "retired"):
                self.schedule.mark_saved(name)
                instrument = self._engine.instruments[name]
                self._unsaved_slots.discard(instrument.slot)
                rows, keep_from_ns = self.unsaved_history.rows(instrument), self.keep_from_ns(instrument)
                new_estimates.append(NewEstimates(name, instrument.run, rows, keep_from_ns))
                self.unsaved_history.begin(instrument)
                open_spans += self._books.open_span(name, self.position)
        self._store.save(
            [*checkpoints, *open_spans], new_estimates, self.schedule.needed_position, dropped, alerts
        )

    def _gather(self, gathered: dict[Unit, Checkpoint], unit: Unit) -> int:
        """Add the unit's checkpoint to those of the next transaction, and return the bytes added."""
        # Recovery feeds what is derived from its symbols' replay, so it must never be older than they are.
        members = unit, *(self._engine.derived.keys_of(unit) if isinstance(unit, str) else ())
        new = {member: self.of(member) for member in members if member not in gathered}
        gathered |= new
        return sum(len(checkpoint.body) for checkpoint in new.values())
