"""Gather what all sources have ready, commit it as one group, and acknowledge it once it is on the disk."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Container
from contextlib import aclosing
from typing import Any

import numpy as np

from streamvol.core.inputs import as_ticks
from streamvol.engine.outcome import Outcome
from streamvol.engine.table import NONE, Ints
from streamvol.runners.daemon import positions_intake
from streamvol.runners.daemon.storage.durable_engine import DELIVERIES, DurableEngine
from streamvol.runners.daemon.storage.journal import Batch
from streamvol.runners.daemon.waiting_room import Arrival, WaitingRoom
from streamvol_connectors.errors import InputError
from streamvol_connectors.mqtt import PositionsDelivery
from streamvol_connectors.source import MixedBatch, Source, TickBatch

MAX_GROUP_MESSAGES = 2_000
MAX_GROUP_TICKS = 50_000  # Larger groups make resident memory swing by more than 5%.

_BUSY_MESSAGES = 4  # in one group: ticks are waiting their turn
_WIDE_TICKS = 400  # in a message: its text may take several reads of the socket
_TURNS_PER_READ = 2  # one to read a socket, and one for its source to yield
_READS_PER_WIDE_MESSAGE = 4
_RETIRING_PAUSE_SECONDS = 0.001


class GroupCommit:
    """A group is whatever arrived during the previous commit: one message when idle, many under load.

    `on_commit` hears each outcome, and whether the intake is under load.
    """

    def __init__(self, durable: DurableEngine, on_commit: Callable[[Outcome, bool], None]) -> None:
        self.count = 0
        self._durable = durable
        self.waiting_room = WaitingRoom(durable, self._release)
        self._sources: list[Source] = []
        self._on_commit = on_commit
        self._group: list[Batch] = []
        self._group_ticks = 0
        self._last_of: dict[Source, Batch] = {}
        self._unsynced: dict[Source, Batch] = {}
        self._syncing: dict[Source, Batch] = {}
        self._stored_drops: Counter[str] = Counter()
        self._news, self._committed = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._group)

    def add(self, source: Source) -> None:
        self._sources.append(source)

    def remove(self, source: Source) -> None:
        """Commit what has been read from it, and keep its drops."""
        self.commit()
        self.store_drops()
        self._sources.remove(source)
        self._stored_drops -= source.health.drops

    async def pump(self, source: Source, unwanted: Container[str] = ()) -> None:
        """Read `source` to its end. It is not read during a commit, which is the back-pressure."""
        room = self.waiting_room
        async with aclosing(source.batches()) as batches:
            async for batch in batches:
                if isinstance(batch, PositionsDelivery):
                    await self._take_positions(source, batch)
                    continue
                ticks = batch if type(batch) in DELIVERIES else _checked(source, batch)
                if unwanted:
                    ticks = _without(ticks, unwanted)
                if not room.is_needed(source, ticks):
                    self._last_of[source] = batch
                    self._join(ticks)
                elif room.lets_pass(batch, ticks):
                    self._join(ticks)
                    await room.enter(Arrival(source, batch, None))
                else:
                    await room.enter(Arrival(source, batch, ticks if len(ticks) else None))
                if self._is_full():
                    self.commit()
                    await asyncio.sleep(0)
            await room.emptied()
            self.settle()  # while the source can still take an acknowledgement

    def _join(self, ticks: Batch | None) -> None:
        if ticks is not None and (count := len(ticks)):
            self._group.append(ticks)
            self._group_ticks += count
        self._news.set()

    def _is_full(self) -> bool:
        return self._group_ticks >= MAX_GROUP_TICKS or len(self._group) >= MAX_GROUP_MESSAGES

    def _release(self, arrival: Arrival) -> None:
        self._last_of[arrival.source] = arrival.batch
        self._join(arrival.ticks)
        if self._is_full():
            self.commit()

    async def _take_positions(self, source: Source, delivery: Any) -> None:
        """They hold for the ticks that came after them, so those before are committed first."""
        await positions_intake.prepare(self._durable)
        await self.waiting_room.emptied()
        self.commit()
        if not self._durable.failed:
            self._on_commit(positions_intake.commit(self._durable, delivery, source.health.drops), False)
            self._last_of[source] = delivery  # The next commit acknowledges it.
            self._news.set()
            await asyncio.sleep(0)

    async def run(self) -> None:
        while True:
            await self._news.wait()
            # Under load, a commit's fixed cost is better shared with all that the sockets still hold.
            while self._news.is_set() and (reads := self._reads_to_await()):
                self._news.clear()
                for _ in range(reads * _TURNS_PER_READ):
                    await asyncio.sleep(0)
            self.commit()
            while self._durable.roster.leaving and not (self._news.is_set() or self._durable.failed):
                self._on_commit(self._durable.commit((), time.time_ns()), False)  # which retires some
                await asyncio.sleep(_RETIRING_PAUSE_SECONDS)

    def _reads_to_await(self) -> int:
        if self.waiting_room:  # It makes each turn long.
            return 0
        if self._group and self._group_ticks >= _WIDE_TICKS * len(self._group):
            return _READS_PER_WIDE_MESSAGE
        return len(self._group) >= _BUSY_MESSAGES

    async def keep_syncing(self) -> None:
        """Wait for the disk on a thread, so that neither ticks nor estimates do."""
        while True:
            await self._committed.wait()
            self._committed.clear()
            self._syncing, self._unsynced = self._unsynced, {}
            await asyncio.to_thread(self._durable.sync)
            _acknowledge(self._syncing)

    def settle(self) -> None:
        """Commit, sync and acknowledge all that has been read, now."""
        self.commit()
        if not self._durable.failed:
            self._durable.sync()
            _acknowledge(self._syncing)
            _acknowledge(self._unsynced)

    def commit(self) -> None:
        self._news.clear()
        if not (self._last_of or self._group) or self._durable.failed:
            return
        group, last_of = self._group, self._last_of
        busy = len(group) >= _BUSY_MESSAGES or self._group_ticks >= MAX_GROUP_TICKS
        self._group, self._last_of, self._group_ticks = [], {}, 0
        self.waiting_room.note_commit()
        bookmarks: dict[str, int] = {}
        for batch in last_of.values():
            bookmarks |= getattr(batch, "bookmarks", None) or {}
        outcome = self._durable.commit(group, time.time_ns(), self._take_drops(), bookmarks=bookmarks)
        self.count += 1
        self._on_commit(outcome, busy)
        if self._durable.syncs:
            self._unsynced |= last_of
            self._committed.set()
        else:
            _acknowledge(last_of)
        self._durable.tidy(busy=busy)

    def wake(self) -> None:
        """Let the engine do what only the clock brings about: release waiting ticks, and judge silence."""
        self.commit()
        if not self._durable.failed and self._durable.engine.is_due(now_ns := time.time_ns()):
            self._on_commit(self._durable.commit((), now_ns, wake=True), False)
            self._durable.tidy()

    def store_drops(self) -> None:
        """Make the sources' counts durable even if no good tick follows."""
        if not self._durable.failed and (drops := self._take_drops()):
            self._durable.commit((), time.time_ns(), drops)
            self._durable.tidy()

    def drops(self) -> Counter[str]:
        """Those that belong to no symbol, stored or not."""
        return self._durable.counters.drops + self._unstored_drops()

    def _unstored_drops(self) -> Counter[str]:
        return sum((source.health.drops for source in self._sources), Counter[str]()) - self._stored_drops

    def _take_drops(self) -> Counter[str] | None:
        if sum(source.health.drops.total() for source in self._sources) == self._stored_drops.total():
            return None
        drops = self._unstored_drops()
        self._stored_drops += drops
        return drops


def _acknowledge(last_of: dict[Source, Batch]) -> None:
    while last_of:
        source, batch = last_of.popitem()
        source.acknowledge(batch)


def _without(batch: Batch, unwanted: Container[str]) -> Batch:
    if isinstance(batch, MixedBatch):
        return batch.only([symbol not in unwanted for symbol in batch.symbols])
    return TickBatch(batch.symbol, NONE, np.empty(0)) if batch.symbol in unwanted else batch


def _checked(source: Source, batch: Batch) -> Batch:
    """A copy in the journal's types, since a source may be anybody's and may reuse its arrays."""
    try:
        if not isinstance(batch, MixedBatch) and not (
            isinstance(batch, TickBatch) and isinstance(batch.symbol, str)
        ):
            raise InputError("it must be a TickBatch with a symbol, or a MixedBatch")
        time_ns, price = as_ticks(batch.time_ns, batch.price)
        time_ns, price = time_ns.copy(), price.copy()
        seq = None if batch.seq is None else np.array(batch.seq, np.int64)
        if seq is not None and seq.shape != price.shape:
            raise InputError("seq must have one number for each tick")
        if isinstance(batch, MixedBatch):
            return MixedBatch(*_checked_symbols(batch, len(price)), time_ns, price, seq)
        if not 0 <= (lost := int(batch.lost)) < 2**63:
            raise InputError("lost must be a count of ticks")
    except (ValueError, TypeError) as error:
        raise InputError(f"the source {source.name} yielded a batch that cannot be used: {error}") from error
    return TickBatch(batch.symbol, time_ns, price, seq, lost)


def _checked_symbols(batch: MixedBatch, ticks: int) -> tuple[list[str], Ints]:
    """Those that have a tick here, and each tick's place among them."""
    symbols, index = list(batch.symbols), np.asarray(batch.symbol_index)
    if isinstance(batch.symbols, str) or not all(isinstance(symbol, str) for symbol in symbols):
        raise InputError("symbols must be a list of text")
    is_whole = index.dtype.kind in "iu" or not ticks
    if index.shape != (ticks,) or not is_whole or ((index < 0) | (index >= len(symbols))).any():
        raise InputError("symbol_index must have a place in symbols for each tick")
    used, places = np.unique(index, return_inverse=True)
    return [str(symbols[place]) for place in used.tolist()], places.astype(np.int64)
