"""Where Quix Streams hands over each record, and asks at each checkpoint for what is to be stored."""

import logging
import time
from dataclasses import replace
from functools import partial
from typing import Any

from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from streamvol.engine.outcome import Outcome
from streamvol.runners.shared.news_file import NewsFile
from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.shared.settings import Settings
from streamvol.runners.worker.holdings import Held, Holdings, arrival_of
from streamvol.runners.worker.partition import Partition
from streamvol.runners.worker.state_rounds import StateRounds
from streamvol.runners.worker.status import Statistics, WorkerStatus
from streamvol.runners.worker.stored import Record
from streamvol.runners.worker.writer import EventWriter
from streamvol_connectors.drops import count_drop
from streamvol_connectors.kafka.records import CLOCK_VALUE, decode_record
from streamvol_connectors.logs import RateLimitedLog

MOST_GATHERED = 128
"""Records that have queued up are decoded, estimated and written so many at a time, which is faster."""

_MARKER_OFFSETS = 4  # The last few may be markers of transactions, which never arrive.
_USUAL_WAIT_SECONDS = 30.0

_logger = logging.getLogger(__name__)
_log = RateLimitedLog(_logger)


class EngineSink(BaseSink):
    """Runs an engine for each partition that this worker holds."""

    def __init__(
        self,
        frame: StreamingDataFrame,
        settings: Settings,
        news_file: NewsFile,
        group: str,
        writer: EventWriter,
        notifier: Notifier,
        status: WorkerStatus,
    ) -> None:
        super().__init__()
        self._context = frame.processing_context
        self._settings, self._engine_settings = settings, replace(settings.engine, news=news_file.news)
        self._news_file = news_file
        self._writer, self._notifier, self._status = writer, notifier, status
        self._topic, self._group = settings.tick_prefix, group
        self._listed = frozenset(settings.symbols)
        self._holdings = Holdings(
            frame, partial(Partition, self._engine_settings), self._adopt, status, has_markers=True
        )
        self._rounds: dict[int, StateRounds] = {}
        self._ready_at = time.monotonic()
        self._current: Held[Partition] | None = None
        self._gathered: list[tuple[int, int, bytes | None, bytes | None]] = []
        self._gather_until = -1
        self._clocked: dict[int, Any] = {}
        """The stores for which a record of the clock is on its way, or needless until a tick comes."""

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        if key is None and value == CLOCK_VALUE:
            self._clocked.pop(partition, None)
        if not (held := self._holdings.receive(partition, offset, arrival_ns := arrival_of(timestamp))):
            return
        if held is not self._current:
            self._process()
            self._current, self._gather_until = held, -1
        self._gathered.append((offset, arrival_ns, key, value))
        if offset >= self._gather_until:
            self._process()
            end = self._context.consumer.get_watermark_offsets(held.place, cached=True)[1]
            self._gather_until = min(offset + MOST_GATHERED, end - _MARKER_OFFSETS)

    def flush(self) -> None:
        """Quix calls this first at a checkpoint. Then it writes the changelog, and last the offsets."""
        self._holdings.drop_revoked()
        self._process()
        for held in self._holdings.current().values():
            self._report(held, at_once=True)
        self._writer.flush()
        self._holdings.store()

    def on_statistics(self, statistics: Statistics) -> None:
        """Call this about twice a second, between records."""
        status, stores = self._status, self._holdings.stores
        self._process()
        self._writer.poll()
        current = self._holdings.current()
        states = {partition: held.state for partition, held in current.items()}
        self._rounds = {p: self._rounds[p] for p, held in current.items() if held.is_adopted}
        self._follow_news([states[partition] for partition in self._rounds])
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
            if rounds := self._rounds.get(partition):
                self._writer.write_states(rounds.publisher, rounds.beat(status.symbols))
            if self._clocked.get(partition) is store:
                continue
            if partition not in states:
                self._clocked[partition] = store  # so that a silent partition's state is read only once
            if self._needs_clock(partition, states.get(partition)):
                self._clocked[partition] = store
                self._writer.write_clock(partition)

    def _adopt(self, held: Held[Partition]) -> None:
        state, partition, settings = held.state, held.place.partition, self._settings
        cleared = state.adopt(self._engine_settings, renew=settings.adopt_settings)
        self._emit(Outcome(alerts=cleared), state, {})
        self._rounds[partition] = StateRounds(
            state.engine, f"{self._group}/{partition}", settings.stale_seconds
        )
        self._clocked.pop(partition, None)

    def _follow_news(self, states: list[Partition]) -> None:
        if self._news_file.poll(state.engine for state in states):
            self._engine_settings = replace(self._engine_settings, news=self._news_file.news)
            for state in states:
                self._emit(Outcome(alerts=state.configure(self._engine_settings)), state, {})

    def _needs_clock(self, partition: int, state: Partition | None) -> bool:
        if state:
            return state.engine.is_due(time.time_ns())
        watches_silence = any(rule.when == "stale" for rule in self._settings.alerts)
        return watches_silence or self._holdings.stored_state(partition).engine.last_due_ns is not None

    def _process(self) -> None:
        if not self._gathered or not (held := self._current):
            return
        state, status, records = held.state, self._status, list[Record]()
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
        rounds = self._rounds[held.place.partition]
        for outcome, offsets in state.take(records):
            self._emit(outcome, state, offsets)
            self._writer.write_states(rounds.publisher, rounds.after(outcome))
        self._report(held, at_once=False)

    def _report(self, held: Held[Partition], *, at_once: bool) -> None:
        if reporter := held.state.reporter:
            source = held.place.partition, held.state.origin
            self._writer.write_reports(reporter.reports(*source, time.time_ns(), at_once=at_once))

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
            if sum(symbol in held.state.engine.instruments for held in self._holdings.current().values()) > 1:
                _log.warning("split", "%s is in two partitions: give all producers one partitioner", symbol)
