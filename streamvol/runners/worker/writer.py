"""A worker's events on their way to Kafka."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import (
    ESTIMATE_ROW,
    Alert,
    Covolatility,
    Estimate,
    Forecast,
    Jump,
    SettledJump,
)
from streamvol.engine.outcome import Outcome, Step
from streamvol.engine.table import Ints
from streamvol.protocol.encoding import (
    encode_estimate_row,
    encode_event,
    encode_forecast_rows,
    encode_forecasts,
)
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

KINDS = (Estimate, Jump, Forecast, Alert, SettledJump)
PRODUCER_DEFAULTS = {"message.timeout.ms": 60_000, "queue.buffering.max.kbytes": 65_536}
SPANS_PARTITION = 0

_LONGEST_ARRAY_BYTES = 900_000  # By default Kafka takes records of 1 MB.

Headers = list[tuple[str, bytes]]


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
            if len(step.forecast_at):
                self._write_forecasts(step, origin, offsets)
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
        headers, rows = _headers(origin), ESTIMATE_ROW.iter_unpack(step.estimates.tobytes())
        for symbol, row in zip(_symbols_at(step, step.estimate_at), rows, strict=True):
            self._send(self._estimates, encode_estimate_row(symbol, row), symbol, headers)

    def _write_forecasts(self, step: Step, origin: int, offsets: Mapping[str, int]) -> None:
        for symbol, rows in zip(
            _symbols_at(step, step.forecast_at), step.forecast_rows.tolist(), strict=True
        ):
            headers = [*_headers(origin), (OFFSET_HEADER, b"%d" % offsets[symbol])]
            self._send(self._forecasts, encode_forecast_rows(symbol, rows), symbol, headers)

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


def _symbols_at(step: Step, places: Ints) -> Iterable[str]:
    return map(step.symbols.__getitem__, step.slots[places].tolist())


@lru_cache(maxsize=1_024)
def _headers(origin: int) -> Headers:
    return [(ORIGIN_HEADER, b"%d" % origin)]
