"""Where Quix Streams hands over the records of the spans topic, and those of positions."""

import logging
import time
from functools import partial
from typing import Any

from quixstreams.dataframe import StreamingDataFrame
from quixstreams.sinks import BaseSink

from streamvol.engine.settings import EngineSettings
from streamvol.estimators.market.covariance import as_positions
from streamvol.protocol.positions import decode_positions
from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.worker.holdings import Held, Holdings, arrival_of
from streamvol.runners.worker.stage import reports
from streamvol.runners.worker.stage.reports import SECOND_NS, Positions, Report
from streamvol.runners.worker.stage.state import Stage
from streamvol.runners.worker.status import WorkerStatus
from streamvol.runners.worker.stored import PART_BYTES
from streamvol.runners.worker.writer import SPANS_PARTITION, EventWriter
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.logs import RateLimitedLog, excerpt

_ASK_AGAIN_SECONDS = 3
_USUAL_WAIT_SECONDS = 60

_logger = logging.getLogger(__name__)
_log = RateLimitedLog(_logger)


class StageSink(BaseSink):
    """Every worker has one. It works in that which holds the spans topic."""

    def __init__(
        self,
        frame: StreamingDataFrame,
        settings: EngineSettings,
        tick_partitions: int,
        writer: EventWriter,
        notifier: Notifier,
        status: WorkerStatus,
    ) -> None:
        super().__init__()
        self._holdings = Holdings(
            frame, partial(Stage, tick_partitions), self._adopt, status, has_markers=False
        )
        self._settings, self._writer, self._notifier, self._status = settings, writer, notifier, status
        self._asked_seconds = [0] * tick_partitions
        """When a record of the clock was last written to each partition of ticks."""
        self._needed_second: int | None = None
        self._needed_since = 0.0

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        if not (held := self._holdings.receive(partition, offset, timestamp_ns := arrival_of(timestamp))):
            return
        stage = held.state
        self._writer.write_of_stage(events := stage.take(offset, timestamp_ns, value or b""), stage.origin)
        if events.books.alerts:
            self._notifier.tell(events.books.alerts)

    def flush(self) -> None:
        self._holdings.drop_revoked()
        self._writer.flush()
        self._holdings.store()

    def ask_for_reports(self) -> None:
        """Call this about twice a second. A silent partition reports when it reads a record of the clock."""
        held = self._holdings.current().get(SPANS_PARTITION)
        now_second = time.time_ns() // SECOND_NS
        if not held:
            self._status.stage_behind_seconds = None
            if (
                SPANS_PARTITION in self._holdings.stores
                and now_second >= self._asked_seconds[0] + _ASK_AGAIN_SECONDS
            ):
                self._ask(0, now_second)  # Its report has the stage taken up, with all that was waiting.
            return
        needed = held.state.merge.needed_second
        if needed != self._needed_second:
            self._needed_second, self._needed_since = needed, time.monotonic()
        self._status.stage_behind_seconds = 0 if needed is None else max(now_second - needed, 0)
        if needed is None or now_second < needed:
            return
        behind = {p: second for p, second in enumerate(held.state.merge.reached_seconds) if second < needed}
        for partition, reached in behind.items():
            asked = self._asked_seconds[partition]
            if reached >= asked or now_second >= asked + _ASK_AGAIN_SECONDS:
                self._ask(partition, now_second)
        if time.monotonic() - self._needed_since > _USUAL_WAIT_SECONDS:
            remedy = "do all workers run, and with the same settings?"
            _log.warning("behind", "books and pairs wait for the partitions %s: %s", list(behind), remedy)

    def _adopt(self, held: Held[Stage]) -> None:
        _logger.info("making the books and pairs of the group")
        held.state.adopt(self._settings)

    def _ask(self, partition: int, now_second: int) -> None:
        self._asked_seconds[partition] = now_second
        self._writer.write_clock(partition)


class PositionsSink(BaseSink):
    """Copies positions into the spans topic, which so settles their place among the spans."""

    def __init__(self, writer: EventWriter, status: WorkerStatus) -> None:
        super().__init__()
        self._writer, self._status = writer, status

    def add(
        self, value: Any, key: Any, timestamp: int, headers: Any, topic: str, partition: int, offset: int
    ) -> None:
        try:
            positions = _positions(key or b"", value)
        except InputError as error:
            self._status.drops["bad_positions"] += 1
            _log.warning("positions", "the book %s stays as it was: %s", excerpt(key or b""), error)
            return
        second = min(arrival_of(timestamp), time.time_ns()) // SECOND_NS
        report = Report(partition, 0, second, [((offset, "", 0), [positions])])
        self._writer.write_reports([reports.encode(report)])

    def flush(self) -> None:
        self._writer.flush()


def _positions(key: bytes, value: bytes | None) -> Positions:
    if not valid_symbol(book := key.decode(errors="surrogateescape")):
        raise InputError("the record's key must be the name of a book")
    if value and len(value) > PART_BYTES:
        raise InputError(f"the record has more than {PART_BYTES:,} bytes")
    return Positions(book, as_positions(decode_positions(value)) if value else None)
