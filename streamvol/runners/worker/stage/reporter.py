"""What one partition of ticks tells the stage: all symbols' closed spans, and the ticks of pairs' legs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, cast

from streamvol.engine.ordering import Change
from streamvol.engine.outcome import Step
from streamvol.engine.pairs import leg_of
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.runners.worker.stage import reports
from streamvol.runners.worker.stage.reports import SECOND_NS, Input, LegChange, LegTicks, Place, Report

SPANS_PER_ENTRY = 500
REPORT_BYTES = 128 * 1024
"""A report ends with the entry that takes it past this, since by default Kafka takes records of 1 MB."""


class Reporter:
    """It listens to an engine. Its only lasting state is each symbol's open span, in `cutter`."""

    def __init__(self, settings: EngineSettings, cutter: SpanCutter | None) -> None:
        self._cutter = cutter
        self._legs = frozenset(symbol for key in settings.derived for symbol in key.names)
        self._spans: defaultdict[str, list[Input]] = defaultdict(list)
        self._of_legs: defaultdict[str, list[Input]] = defaultdict(list)
        self._entries: list[tuple[int, Place, list[Input]]] = []
        self._second = self._reported_second = 0

    def take(self, step: Step) -> None:
        if self._cutter and len((spans := self._cutter.cut(step)).rows):
            for span in spans.values():
                self._spans[span.symbol].append(span)
        for slot in set(step.slots.tolist()) if self._legs else ():
            if (symbol := step.symbols[slot]) in self._legs:
                time_ns, price, roll_at, named_rolls = leg_of(step, slot)
                estimates = step.estimates[step.slots[step.estimate_at] == slot]
                variances = estimates[["time_ns", "variance_per_second"]].tolist()
                columns = time_ns.tobytes(), price.tobytes(), roll_at, named_rolls.tolist(), variances
                self._of_legs[symbol].append(LegTicks(symbol, time_ns.item(0), *columns))

    def follow(self, symbol: str, change: Change) -> None:
        if self._cutter and change in (Change.REWOUND, Change.RESUMED):
            self._cutter.restart(symbol)
        if symbol in self._legs:
            self._of_legs[symbol].append(LegChange(symbol, cast(Any, change.name)))

    def end_records(self, offsets: Mapping[str, int], arrival_ns: int) -> None:
        """All since the last call came of records of that arrival, at each symbol's place in `offsets`."""
        self._second = arrival_ns // SECOND_NS
        for offset, symbol in sorted((offsets[each], each) for each in {*self._spans, *self._of_legs}):
            spans = self._spans.pop(symbol, [])
            parts = [
                spans[first : first + SPANS_PER_ENTRY] for first in range(0, len(spans), SPANS_PER_ENTRY)
            ]
            for number, part in enumerate([self._of_legs.pop(symbol, []), *parts]):
                if part:
                    self._entries.append((self._second, (offset, symbol, number), part))

    def reports(self, partition: int, origin: int, now_ns: int, *, at_once: bool) -> Iterator[bytes]:
        """Nothing until a record arrives in a new second, unless they are wanted `at_once`."""
        latest = now_ns // SECOND_NS + 1  # or a producer's wrong clock would keep its ticks waiting
        reached = min(self._second, latest)
        if reached <= self._reported_second and not (at_once and self._entries):
            return
        entries, self._entries, self._reported_second = self._entries, [], reached
        horizons_s = self._cutter.horizons_s if self._cutter else ()
        report, size_bytes = Report(partition, origin, reached, [], reached, horizons_s), 0
        for second, place, inputs in entries:
            if report.entries and (min(second, latest) != report.second or size_bytes > REPORT_BYTES):
                report.reached_second = report.second
                yield reports.encode(report)
                report.entries, report.reached_second, size_bytes = [], reached, 0
            report.second = min(second, latest)
            report.entries.append((place, inputs))
            size_bytes += len(reports.encode(report.entries[-1]))
        yield reports.encode(report)
