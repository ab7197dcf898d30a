"""A worker's events on their way to Kafka."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import msgspec

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import (
    ESTIMATE_COLUMNS,
    ESTIMATE_ROW,
    Alert,
    Covolatility,
    Estimate,
    Forecast,
    Jump,
    SettledJump,
)
from streamvol.engine.outcome import Outcome, Step
from streamvol.protocol.encoding import SCHEMA, encode_event, encode_forecasts
from streamvol.protocol.kafka_topics import (
    OFFSET_HEADER,
    ORIGIN_HEADER,
    SEQ_HEADER,
    WorkerEvent,
    book_topics,
    event_topic,
    key_of,
    spans_topic,
    states_topic,
)
from streamvol.runners.worker.stage.state import StageEvents
from streamvol_connectors.kafka.cluster import Cluster, from_extra
from streamvol_connectors.kafka.records import CLOCK_VALUE
from streamvol_connectors.times import format_rfc3339

KINDS = (Estimate, Jump, Forecast, Alert, SettledJump)
PRODUCER_DEFAULTS = {"message.timeout.ms": 60_000, "queue.buffering.max.kbytes": 65_536}
SPANS_PARTITION = 0

_LONGEST_ARRAY_BYTES = 900_000  # By default Kafka takes records of 1 MB.

Headers = list[tuple[str, bytes]]

_COLUMNS = ESTIMATE_COLUMNS.names or ()
_TIME = _COLUMNS.index("time_ns")
_EstimateMessage = msgspec.defstruct(
    "_EstimateMessage", ["type", "schema", "time", "symbol", *_COLUMNS], gc=False
)
_encode = msgspec.json.Encoder().encode


class EventWriter:
    """Every event is written, in order. When 64 MB or 100,000 records wait, so does the worker."""

    def __init__(
        self, cluster: Cluster, prefix: str, tick_topic: str, group: str, written: Counter[str]
    ) -> None:
        """`written` counts the records of each topic."""
        self._estimates, self._jumps, self._forecasts, self._alerts, self._settled_jumps = (
            event_topic(prefix, kind) for kind in KINDS
        )
        self._ticks, self._states = tick_topic, states_topic(prefix)
        self._spans = spans_topic(group)
        self._covolatility, self._of_books = event_topic(prefix, Covolatility), book_topics(prefix)
        self._written = written
        self._faults: list[Any] = []
        fixed = {
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: self._faults.append(error),
        }
        self._producer = cluster.producer(PRODUCER_DEFAULTS, **fixed)

    def write(self, outcome: Outcome, origin: int, offsets: Mapping[str, int]) -> None:
        """The events that came of each symbol's record, which is at its place in `offsets`."""
        for step in outcome.steps:
            if len(step.estimates):
                self._write_estimates(step, origin)
            for _, forecasts in step.forecasts:
                headers = [*_headers(origin), (OFFSET_HEADER, b"%d" % offsets[forecasts[0].symbol])]
                self._send(self._forecasts, encode_forecasts(forecasts), forecasts[0].symbol, headers=headers)
        if outcome.jumps:
            self._write(self._jumps, (jump for _, jump in outcome.jumps), origin)
        if outcome.settled_jumps:
            self._write(self._settled_jumps, (jump for _, jump in outcome.settled_jumps), origin)
        if outcome.alerts:
            self._write(self._alerts, outcome.alerts, origin)

    def write_reports(self, reports: Iterable[bytes]) -> None:
        for report in reports:
            self._send(self._spans, report, None, [], SPANS_PARTITION)

    def write_of_stage(self, events: StageEvents, origin: int) -> None:
        values, books, first_risk = events
        self._write(self._covolatility, values, origin)
        for book in books.dropped:
            self._send(self._of_books[Risk], b"", book, _headers(origin))
        for seq, risks in enumerate(books.risks, first_risk):
            headers, arrays = [*_headers(origin), (SEQ_HEADER, b"%d" % seq)], [encode_forecasts(risks)]
            if len(arrays[0]) > _LONGEST_ARRAY_BYTES:
                arrays = [encode_forecasts([risk]) for risk in risks]
            for array in arrays:
                self._send(self._of_books[Risk], array, key_of(risks[0]), headers)
        self._write(self._of_books[CommonJump], books.common_jumps, origin)
        self._write(self._of_books[Alert], books.alerts, origin)

    def write_states(self, publisher: str, messages: Iterable[bytes]) -> None:
        for message in messages:
            self._send(self._states, message, publisher, [])

    def write_clock(self, partition: int) -> None:
        """Put the time into the ticks' own partition, where whoever takes it over finds it too."""
        self._send(self._ticks, CLOCK_VALUE, None, [], partition)

    def poll(self) -> None:
        """Raises `KafkaException` if Kafka has not taken a record."""
        self._producer.poll(0)
        if self._faults:
            raise from_extra().KafkaException(self._faults[0])

    def flush(self) -> None:
        """Like `poll`, once no record waits."""
        self._producer.flush()
        self.poll()

    def _write_estimates(self, step: Step, origin: int) -> None:
        """The bytes of `encode_event`, without its objects. Nearly all events are estimates."""
        headers, slots, symbols = _headers(origin), step.slots, step.symbols
        rows = ESTIMATE_ROW.iter_unpack(step.estimates.tobytes())
        for place, row in zip(step.estimate_at.tolist(), rows, strict=True):
            symbol = symbols[slots.item(place)]
            message = _EstimateMessage("estimate", SCHEMA, format_rfc3339(row[_TIME]), symbol, *row)
            self._send(self._estimates, _encode(message), symbol, headers)

    def _write(self, topic: str, events: Iterable[WorkerEvent], origin: int) -> None:
        headers = _headers(origin)
        for event in events:
            self._send(topic, encode_event(event), key_of(event), headers=headers)

    def _send(self, topic: str, value: bytes, key: str | None, headers: Headers, partition: int = -1) -> None:
        self._written[topic] += 1
        try:
            self._producer.produce(topic, value, key, partition, headers=headers)
        except BufferError:
            self.flush()
            self._producer.produce(topic, value, key, partition, headers=headers)


@lru_cache(maxsize=1_024)
def _headers(origin: int) -> Headers:
    return [(ORIGIN_HEADER, b"%d" % origin)]
