"""Put all symbols' messages in order: in compiled code where ticks simply follow on, else one by one."""

from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from streamvol.engine.instrument import Instrument
from streamvol.engine.ordering import Boundary, Passed, Stream
from streamvol.engine.rows import Row
from streamvol.engine.slots import Slots
from streamvol.engine.table import follow_streams
from streamvol.engine.ticks import Ticks

Ordered = Iterator[Ticks | tuple[Instrument, Boundary]]
"""Ticks for the estimators, with the changes of streams between. Act on each before asking for the next."""


class Sequencer:
    """Sends ticks through their symbols' windows, and then through their streams."""

    def __init__(self, slots: Slots, instruments: Mapping[str, Instrument]) -> None:
        self._slots, self._instruments = slots, instruments
        self._leaps_due_ns: dict[str, int] = {}

    def add(self, instrument: Instrument) -> None:
        self._settle(instrument, instrument.stream)

    def remove(self, symbol: str) -> None:
        self._leaps_due_ns.pop(symbol, None)

    def admit(self, ticks: Ticks, message_lengths: Sequence[int], arrival_ns: int) -> Ordered:
        """`ticks` are messages of those lengths, end to end."""
        ticks, causes = self._slots.windows.take(ticks, arrival_ns)
        if len(causes):
            message_lengths = np.diff(causes.searchsorted(np.cumsum(message_lengths)), prepend=0).tolist()
        return self._through_streams(ticks, message_lengths, arrival_ns)

    def due_ns(self) -> dict[str, int]:
        """When each symbol's waiting ticks go on, if no more come."""
        slots, due_ns = self._slots.windows.due_ns()
        symbols = map(self._slots.symbols.__getitem__, slots.tolist())
        return self._leaps_due_ns | dict(zip(symbols, due_ns.tolist(), strict=True))

    def due(self, now_ns: int, skip: Container[object] = ()) -> list[str]:
        """The symbols whose ticks have waited long enough."""
        return [symbol for symbol, due_ns in self.due_ns().items() if due_ns <= now_ns and symbol not in skip]

    def release(self, symbols: Sequence[str], now_ns: int) -> Ordered:
        instruments = [self._instruments[symbol] for symbol in symbols]
        ticks = self._slots.windows.empty(np.array([each.slot for each in instruments], np.int64))
        yield from self._through_streams(ticks, [len(ticks.slots)], now_ns)
        streams = [(each, each.stream) for each in instruments if each.symbol in self._leaps_due_ns]
        yield from self._pass_on([(each, stream, stream.release(now_ns)) for each, stream in streams])

    def _through_streams(self, ticks: Ticks, message_lengths: Sequence[int], arrival_ns: int) -> Ordered:
        if not len(doubtful := follow_streams(self._slots.table, *ticks, arrival_ns)):
            yield ticks
            return
        yield ticks.part(np.delete(np.arange(len(ticks.slots)), doubtful))
        ticks, places = ticks.part(doubtful), np.cumsum(message_lengths).searchsorted(doubtful, "right")
        messages_of: dict[int, dict[int, list[Row]]] = {}
        for slot, place, row in zip(ticks.slots.tolist(), places.tolist(), ticks.rows(), strict=True):
            messages_of.setdefault(slot, {}).setdefault(place, []).append(row)
        passed = []
        for slot, messages in messages_of.items():
            instrument = self._instruments[self._slots.symbols[slot]]
            stream, items = instrument.stream, []
            for rows in messages.values():
                items += stream.admit(rows, arrival_ns)
            passed.append((instrument, stream, items))
        yield from self._pass_on(passed)

    def _pass_on(self, passed: Sequence[tuple[Instrument, Stream, Passed]]) -> Ordered:
        """What the streams let through, in one piece unless one of them changes."""
        ignoring = [(each, stream, each.estimator.time_ns) for each, stream, _ in passed if stream.ignored]
        slots: list[int] = []
        rows: list[Row] = []
        for instrument, stream, items in passed:
            self._settle(instrument, stream)
            for item in items:
                if isinstance(item, Row):
                    slots.append(instrument.slot)
                    rows.append(item)
                    continue
                if rows:
                    yield Ticks.of_rows(slots, rows)
                    slots, rows = [], []
                yield instrument, item
        if rows:
            yield Ticks.of_rows(slots, rows)
        for instrument, stream, before_ns in ignoring:
            if instrument.estimator.time_ns != before_ns:  # It has found the newer stamps wrong.
                stream.timeline.used_ns = stream.arrival_ns
                instrument.settle()

    def _settle(self, instrument: Instrument, stream: Stream) -> None:
        instrument.settle()
        if (due_ns := stream.leap_due_ns) is None:
            self._leaps_due_ns.pop(instrument.symbol, None)
        else:
            self._leaps_due_ns[instrument.symbol] = due_ns
