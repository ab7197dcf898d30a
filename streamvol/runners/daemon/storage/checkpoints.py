"""Decide when each symbol is saved, and save it.

Checkpoints only shorten the journal: each byte of them is paid for by two bytes of its growth, or by four
under load. The longest unsaved go first, which spreads them evenly and bounds their cost.
"""

import json
from collections import Counter, OrderedDict, deque
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import NamedTuple

import msgspec

from streamvol.core.events import Alert
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome, Pair
from streamvol.runners.daemon.slot_queue import SlotQueue
from streamvol.runners.daemon.storage.history import Addition
from streamvol.runners.daemon.storage.journal import Entry
from streamvol.runners.daemon.storage.store import Checkpoint, Kind, Store
from streamvol.runners.daemon.storage.unsaved_history import UnsavedHistory
from streamvol.runners.settings import Settings
from streamvol_connectors.mqtt import RECEIPTS_NEEDED

JOURNAL_BYTES = 16 << 20
"""How much journal may follow a symbol's oldest unsaved tick before its checkpoint is due."""

_TRANSACTION_BYTES = 4 << 20

# What has a checkpoint: a symbol, a pair, or (None) the daemon's own `Counters`.
Unit = str | Pair | None


@dataclass
class Counters:
    """What the daemon stores besides the engine."""

    drops: Counter[str] = field(default_factory=Counter)
    """Those that belong to no symbol."""
    receipts: deque[int] = field(default_factory=lambda: deque(maxlen=RECEIPTS_NEEDED))
    """Of the newest MQTT messages, by which the source knows those that the broker sends again."""
    bookmarks: dict[str, int] = field(default_factory=dict)
    """Where to go on in each Kafka partition."""

    def add(self, entry: Entry) -> None:
        self.receipts += entry.receipts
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


class _Mark(NamedTuple):
    """A place in the journal."""

    position: int
    offset_bytes: int


class Checkpoints:
    """Knows what the journal holds that the checkpoints lack."""

    def __init__(self, engine: Engine, counters: Counters, store: Store, settings: Settings) -> None:
        self.unsaved_history = UnsavedHistory(settings.history_step_seconds)
        self.history_hours = settings.history_hours
        self._engine, self._counters, self._store = engine, counters, store
        self._end = _Mark(0, 0)
        self._unsaved: OrderedDict[str | None, _Mark] = OrderedDict()
        self._unsaved_slots = SlotQueue()
        """Some of `_unsaved`, so that a commit need not look up each of its symbols."""
        self._unspent_bytes = 0
        """Of the journal's growth since the last `tidy`."""
        self._credit_bytes = 0

    @property
    def position(self) -> int:
        """That of the journal's newest entry."""
        return self._end.position

    @property
    def journal_bytes(self) -> int:
        """How much a restart would have to replay."""
        return self._end.offset_bytes - self._oldest().offset_bytes

    @property
    def unsaved_symbols(self) -> list[str]:
        return [unit for unit in self._unsaved if unit is not None]

    def keep_from_ns(self, instrument: Instrument) -> int | None:
        """The time before which the estimates of the symbol's present run expire."""
        end_ns = instrument.history_end_ns
        return None if end_ns is None else end_ns - round(self.history_hours * 3_600e9)

    def advance(self, position: int, size: int, symbols: Iterable[str], saved: Container[Unit] = ()) -> None:
        """Note an entry that changed `symbols`."""
        start, unsaved = _Mark(position - 1, self._end.offset_bytes), self._unsaved
        for unit in filterfalse(unsaved.__contains__, (None, *symbols)):
            if unit not in saved:
                unsaved[unit] = start
        self._end = _Mark(position, start.offset_bytes + size)
        self._unspent_bytes += size

    def append(self, size: int, outcome: Outcome) -> None:
        """`advance` by the entry that gave `outcome`."""
        symbols = map(self._engine.slots.symbols.__getitem__, self._unsaved_slots.add(outcome.slots))
        self.advance(self.position + 1, size, (*symbols, *outcome.started, *outcome.woken))

    def skip_to(self, position: int) -> None:
        self._end = self._end._replace(position=max(self._end.position, position))

    def tidy(self, *, busy: bool = False) -> None:
        """Write the checkpoints that are due and paid for."""
        self._credit_bytes += self._unspent_bytes // (4 if busy else 2)
        self._unspent_bytes = 0
        if self.journal_bytes <= JOURNAL_BYTES:
            self._credit_bytes = min(self._credit_bytes, 0)
        elif self._credit_bytes > 0:
            due_bytes = self._end.offset_bytes - JOURNAL_BYTES
            due = (unit for unit, mark in self._unsaved.items() if mark.offset_bytes < due_bytes)
            self._credit_bytes -= self._save_some(due, self._credit_bytes)

    def empty_journal(self) -> None:
        self.save(list(self._unsaved))

    def save(self, units: Sequence[Unit]) -> None:
        rest = iter(units)
        while self._save_some(rest, _TRANSACTION_BYTES):
            pass

    def of(self, unit: Unit) -> Checkpoint:
        if unit is None:
            return Checkpoint("daemon", "", self.position, self._counters.save())
        if isinstance(unit, str):
            return Checkpoint("symbol", unit, self.position, self._engine.save(unit))
        return Checkpoint("pair", json.dumps(unit), self.position, self._engine.pairs[unit].save())

    def write(
        self,
        checkpoints: Sequence[Checkpoint],
        *,
        dropped: Iterable[tuple[Kind, str]] = (),
        alerts: Iterable[Alert] = (),
    ) -> None:
        """One transaction, which also adds the symbols' new history."""
        additions = []
        for kind, name, *_ in checkpoints:
            if kind == "daemon":
                self._unsaved.pop(None, None)
            elif kind in ("symbol", "retired"):
                self._unsaved.pop(name, None)
                instrument = self._engine.instruments[name]
                self._unsaved_slots.discard(instrument.slot)
                rows, keep_from_ns = self.unsaved_history.rows(instrument), self.keep_from_ns(instrument)
                additions.append(Addition(name, instrument.run, rows, keep_from_ns))
                self.unsaved_history.begin(instrument)
        self._store.save(checkpoints, additions, self._oldest().position + 1, dropped, alerts)

    def _oldest(self) -> _Mark:
        """Where the first entry starts that some checkpoint lacks."""
        return next(iter(self._unsaved.values()), self._end)

    def _save_some(self, units: Iterable[Unit], budget_bytes: int) -> int:
        """Checkpoint units in one transaction until the budget is spent, and return the bytes written."""
        spent_bytes = 0
        checkpoints: dict[Unit, Checkpoint] = {}
        for unit in units:
            # Recovery feeds a pair from its legs' replay, so the pair must never be older than a leg.
            for member in (unit, *(self._engine.pairs_of(unit) if isinstance(unit, str) else ())):
                if member not in checkpoints:
                    checkpoints[member] = self.of(member)
                    spent_bytes += len(checkpoints[member].body)
            if spent_bytes >= budget_bytes:
                break
        if checkpoints:
            self.write(list(checkpoints.values()))
        return spent_bytes
