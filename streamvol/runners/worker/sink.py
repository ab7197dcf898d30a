"""Where Quix Streams hands over each record, and asks at each checkpoint for what is to be stored."""

import logging
import time
from dataclasses import dataclass, replace
from typing import Any

from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from streamvol.core.news import News
from streamvol.engine.outcome import Outcome
from streamvol.runners.notify.notifier import Notifier
from streamvol.runners.settings import Settings
from streamvol.runners.worker.gaps import Gap, find_gap, go_back
from streamvol.runners.worker.partition import Partition
from streamvol.runners.worker.state_rounds import StateRounds
from streamvol.runners.worker.status import Statistics, WorkerStatus
from streamvol.runners.worker.stored import Record
from streamvol.runners.worker.writer import EventWriter
from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import from_extra, was_deleted
from streamvol_connectors.kafka.records import CLOCK_VALUE, decode_record
from streamvol_connectors.logs import RateLimitedLog

MOST_GATHERED = 128
"""Records that have queued up are decoded, estimated and written so many at a time, which is faster."""
ARRIVAL_STEP_MS = 20
"""Arrivals are rounded up to this, since the engine takes the records of one arrival in one call."""

_MARKER_OFFSETS = 4  # The last few may be markers of transactions, which never arrive.
_USUAL_WAIT_SECONDS = 30.0
_LAST_MS = (2**63 - 1) // 10**6 - ARRIVAL_STEP_MS

_logger = logging.getLogger(__name__)
_log = RateLimitedLog(_logger)


class Rejoin(Exception):
    """What was done since the last commit must be dropped, and the group joined afresh."""


@dataclass(slots=True)
class _Assigned:
    store: Any
    """Quix opens a new one at each assignment, and `state` is good only for as long as this one is in use."""
    state: Partition
    rounds: StateRounds
    place: Any
    next_offset: int
    """That of the record after the last that Quix handed over."""
    is_adopted: bool = False
    is_touched: bool = False
    """Whether Quix has an offset of this partition that it has yet to commit."""


class EngineSink(BaseSink):
    """Runs an engine for each partition that this worker holds."""

    def __init__(
        self,
        frame: StreamingDataFrame,
        settings: Settings,
        news: News | None,
        group: str,
        writer: EventWriter,
        notifier: Notifier,
        status: WorkerStatus,
    ) -> None:
        super().__init__()
        frame.register_store()
        self._context, self._stream_id = frame.processing_context, frame.stream_id
        self._store = self._context.state_manager.get_store(frame.stream_id)
        self._settings, self._engine_settings = settings, replace(settings.engine, news=news)
        self._writer, self._notifier, self._status = writer, notifier, status
        self._topic, self._group = settings.tick_prefix, group
        self._listed = frozenset(settings.symbols)
        self._held: dict[int, _Assigned] = {}
        self._ready_at = time.monotonic()
        self._current: _Assigned | None = None
        self._gathered: list[tuple[int, int, bytes | None, bytes | None]] = []
        self._gather_until = -1
        self._clocked: dict[int, Any] = {}
        """The stores for which a record of the clock is on its way, or needless until a tick comes."""

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        held = self._held.get(partition)
        if held is None or held.store is not self._store.partitions[partition]:
            held = self._load(partition, offset)
            self._clocked.pop(partition, None)
        if held is not self._current:
            self._process()
            self._current, self._gather_until = held, -1
        if offset > held.next_offset and was_deleted(
            self._context.consumer, topic, partition, held.next_offset
        ):
            self._go_without(Gap(topic, partition, held.next_offset, offset - 1, can_be_read=False))
        held.is_touched, held.next_offset = True, offset + 1
        arrival_ns = (timestamp + -timestamp % ARRIVAL_STEP_MS) * 10**6 if 0 < timestamp <= _LAST_MS else 0
        if key is None and value == CLOCK_VALUE:
            self._clocked.pop(partition, None)
        if offset <= held.state.offset:
            self._skip(held.state, partition, arrival_ns)
            return
        self._gathered.append((offset, arrival_ns, key, value))
        if offset >= self._gather_until:
            self._process()
            end = self._context.consumer.get_watermark_offsets(held.place, cached=True)[1]
            self._gather_until = min(offset + MOST_GATHERED, end - _MARKER_OFFSETS)

    def flush(self) -> None:
        """Quix calls this first at a checkpoint. Then it writes the changelog, and last the offsets."""
        self._drop_revoked()
        self._process()
        self._writer.flush()
        for partition, held in self._held.items():
            if held.is_touched:
                held.is_touched = False
                self._status.drops.update(held.state.new_drops())
                transaction = self._context.checkpoint.get_store_transaction(self._stream_id, partition)
                for key, value in held.state.checkpoint().items():
                    if value is None:
                        transaction.delete(key, prefix=b"")
                    else:
                        transaction.set_bytes(key, value, prefix=b"")

    def on_statistics(self, statistics: Statistics) -> None:
        """Call this about twice a second, between records."""
        status, stores = self._status, self._store.partitions
        self._process()
        self._writer.poll()
        self._held = {
            p: held for p, held in self._held.items() if held.is_touched or held.store is stores.get(p)
        }
        states = {partition: held.state for partition, held in self._held.items()}
        is_recovering = self._context.state_manager.recovery_required
        unready_reason = statistics.unready_reason() or ("recovering state" if is_recovering else None)
        lag = {p: statistics.lag(self._topic, p, states[p].offset if p in states else None) for p in stores}
        if not unready_reason and (status.unready_reason or lag.keys() != status.lag.keys()):
            _logger.info("ready: holding the partitions %s of %s", sorted(stores), self._topic)
        if not unready_reason:
            self._ready_at = time.monotonic()
        elif time.monotonic() - self._ready_at > _USUAL_WAIT_SECONDS:
            _log.warning("unready", "not ready: %s", unready_reason)
        status.lag, status.unready_reason, status.polled_at = lag, unready_reason, time.monotonic()
        status.symbols = sum(len(state.engine.instruments) for state in states.values())
        for partition, store in () if unready_reason else stores.items():
            if (held := self._held.get(partition)) and held.store is store:
                self._writer.write_states(held.rounds.publisher, held.rounds.beat(status.symbols))
            if self._clocked.get(partition) is store:
                continue
            if partition not in states:
                self._clocked[partition] = store  # so that a silent partition's state is read only once
            if self._needs_clock(partition):
                self._clocked[partition] = store
                self._writer.write_clock(partition)

    def _needs_clock(self, partition: int) -> bool:
        if held := self._held.get(partition):
            return held.state.engine.is_due(time.time_ns())
        watches_silence = any(rule.when == "stale" for rule in self._settings.alerts)
        return watches_silence or self._stored_state(partition).engine.last_due_ns is not None

    def _process(self) -> None:
        if not self._gathered or not (held := self._current):
            return
        state, status, records = held.state, self._status, list[Record]()
        if not held.is_adopted:
            cleared = state.adopt(self._engine_settings, renew=self._settings.adopt_settings)
            self._emit(Outcome(alerts=cleared), state, {})
            held.is_adopted = True
        for offset, arrival_ns, key, value in self._gathered:
            if key is None and value == CLOCK_VALUE and arrival_ns:
                records.append((offset, arrival_ns, None))
            elif (ticks := decode_record(key, value, status.drops)) is None:
                state.pass_over(offset, arrival_ns)
            elif self._listed and ticks.symbol not in self._listed:
                count_drop(status.drops, "unknown_symbol", self._topic, ticks.symbol)
                state.pass_over(offset, arrival_ns)
            else:
                status.ticks += len(ticks.price)
                # The wall clock is no stand-in for a missing timestamp: a successor would read another time.
                records.append((offset, arrival_ns or ticks.time_ns.item(-1), ticks))
        status.records += len(self._gathered)
        self._gathered = []
        for outcome, offsets in state.take(records):
            self._emit(outcome, state, offsets)
            self._writer.write_states(held.rounds.publisher, held.rounds.after(outcome))

    def _emit(self, outcome: Outcome, state: Partition, offsets: dict[str, int]) -> None:
        self._writer.write(outcome, state.origin, offsets)
        if outcome.alerts:
            self._notifier.tell(outcome.alerts)
        for symbol, notice in outcome.notices:
            _log.warning("notice", "%s: %s", symbol, notice)
        if outcome.refused:
            self._status.drops.update(outcome.refused)
            _log.warning("refused", "dropped ticks of a symbol beyond max_symbols in its partition")
        for symbol in outcome.started:
            if sum(symbol in held.state.engine.instruments for held in self._held.values()) > 1:
                _log.warning("split", "%s is in two partitions: give all producers one partitioner", symbol)

    def _drop_revoked(self) -> None:
        """After an eviction Quix would still commit its old offsets, and with none of their state."""
        for partition, held in list(self._held.items()):
            if held.store is not self._store.partitions.get(partition):
                if held.is_touched:
                    raise Rejoin("this worker was evicted")
                del self._held[partition]

    def _load(self, partition: int, offset: int) -> _Assigned:
        """Take a partition's state from its store. `offset` is the first that Quix has handed over."""
        self._drop_revoked()
        store = self._store.partitions[partition]
        state = self._stored_state(partition)
        next_offset = state.offset + 1 or offset
        if offset > state.offset + 1 and (gap := self._gap(partition, state)):
            if gap.can_be_read:
                self._status.state_gaps += 1
                # Whatever set these offsets ahead did so for the other partitions too.
                gaps = (self._gap(other, self._stored_state(other)) for other in self._store.partitions)
                go_back(self._context.consumer, gaps)
                raise Rejoin(f"{gap}, which will be read again")
            self._go_without(gap)
            next_offset = gap.last + 1
        place = from_extra().TopicPartition(self._topic, partition)
        rounds = StateRounds(state.engine, f"{self._group}/{partition}", self._settings.stale_seconds)
        held = self._held[partition] = _Assigned(store, state, rounds, place, next_offset)
        return held

    def _go_without(self, gap: Gap) -> None:
        self._status.state_gaps += 1
        _logger.error("%s: going on without them", gap)

    def _stored_state(self, partition: int) -> Partition:
        store: Any = self._store.partitions[partition]
        return Partition(self._engine_settings, dict(store.iter_items(b"")))

    def _gap(self, partition: int, state: Partition) -> Gap | None:
        return find_gap(self._context.consumer, self._topic, partition, state.offset + 1)

    def _skip(self, state: Partition, partition: int, arrival_ns: int) -> None:
        """Pass over a record that the state has had, as it has when the group's offsets were set back."""
        if arrival_ns > state.latest_ns:
            raise StreamvolError(
                f"the state of partition {partition} is not that of this topic {self._topic}, which may have "
                "been made anew: give an empty --state-dir, and if that does not help another --group"
            )
        self._status.records += 1
        self._status.drops["already_taken"] += 1
        _log.warning("taken", "partition %s: skipping records that its state has already taken", partition)
