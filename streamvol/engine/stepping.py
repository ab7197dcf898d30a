"""Ticks of any symbols through their estimators: one compiled call, unless a forecast falls due in it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamvol.core.events import Forecast
from streamvol.core.inputs import Floats, Times
from streamvol.engine.instrument import Instrument, Slots
from streamvol.engine.ordering import NO_SEQ, Row
from streamvol.engine.outcome import Step
from streamvol.engine.table import Ints, number_events
from streamvol_connectors.source import MixedBatch, TickBatch

Batch = TickBatch | MixedBatch
NONE: Ints = np.empty(0, np.int64)
"""Stands for a column in which no tick has a value."""

_MINUTE_NS = 60 * 10**9


class Ticks(NamedTuple):
    slots: Ints
    time_ns: Times
    price: Floats
    lost: Ints

    @classmethod
    def of_rows(cls, rows: Sequence[tuple[int, Row]]) -> Self:
        lost = [row[3] for _, row in rows]
        return cls(
            np.array([slot for slot, _ in rows], np.int64),
            np.array([row[0] for _, row in rows], np.int64),
            np.array([row[1] for _, row in rows], np.float64),
            np.array(lost, np.int64) if any(lost) else NONE,
        )

    def part(self, rows: slice) -> "Ticks":
        return Ticks(self.slots[rows], self.time_ns[rows], self.price[rows], self.lost[rows])

    def without(self, places: Ints) -> "Ticks":
        kept = np.ones(len(self.slots), bool)
        kept[places] = False
        return Ticks(
            self.slots[kept], self.time_ns[kept], self.price[kept], self.lost[kept[: len(self.lost)]]
        )


def joined(parts: Sequence[tuple[Ticks, Ints]]) -> tuple[Ticks, Ints]:
    """Ticks and their `seq`, end to end."""
    if len(parts) == 1:
        return parts[0]
    slots, time_ns, price, lost = zip(*(ticks for ticks, _ in parts), strict=True)

    def filled(columns: Sequence[Ints], blank: int) -> Ints:
        if not any(map(len, columns)):
            return NONE
        pairs = zip(columns, slots, strict=True)
        return np.concatenate([column if len(column) else np.full(len(own), blank) for column, own in pairs])

    ticks = Ticks(np.concatenate(slots), np.concatenate(time_ns), np.concatenate(price), filled(lost, 0))
    return ticks, filled([seq for _, seq in parts], NO_SEQ)


def rows_by_message(ticks: Ticks, seq: Ints, places: Ints, lengths: list[int]) -> list[tuple[int, list[Row]]]:
    """The ticks at `places`, as a slot and its rows for each symbol in each message of those `lengths`."""
    numbers = np.maximum(seq[places], NO_SEQ).tolist() if len(seq) else [NO_SEQ] * len(places)
    lost = ticks.lost[places].tolist() if len(ticks.lost) else [0] * len(places)
    rows = zip(ticks.time_ns[places].tolist(), ticks.price[places].tolist(), numbers, lost, strict=True)
    messages = np.cumsum(lengths).searchsorted(places, "right").tolist()
    grouped: dict[tuple[int, int], list[Row]] = {}
    for message, slot, row in zip(messages, ticks.slots[places].tolist(), rows, strict=True):
        grouped.setdefault((message, slot), []).append(row)
    return [(slot, own) for (_, slot), own in grouped.items()]


def estimate(
    slots: Slots, instruments: Mapping[str, Instrument], ticks: Ticks, horizons: Sequence[float]
) -> Step:
    forecasts: list[tuple[int, tuple[Forecast, ...]]] = []
    if horizons and (cuts := _new_minutes(slots, instruments, ticks)):
        parts, first = [], 0
        for last in [*cuts, len(ticks.slots) - 1]:
            rows, at, jumps, jump_at = slots.estimators.take(*ticks.part(slice(first, last + 1)))
            parts.append((rows, at + first, jumps, jump_at + first))
            if len(parts) <= len(cuts):
                instrument = instruments[slots.symbols[ticks.slots[last]]]
                instrument.forecast_minute = (now_ns := ticks.time_ns.item(last)) // _MINUTE_NS
                if instrument.estimator.time_ns == now_ns and (made := instrument.forecasts(horizons)):
                    forecasts.append((last, made))
            first = last + 1
        estimates, estimate_at, jumps, jump_at = (np.concatenate(each) for each in zip(*parts, strict=True))
    else:
        estimates, estimate_at, jumps, jump_at = slots.estimators.take(*ticks)
    numbers, runs = np.empty(len(ticks.slots), np.int64), np.empty(len(estimates), np.int64)
    number_events(slots.table, ticks.slots, numbers, estimates, estimate_at, runs, jumps, jump_at)
    return Step(slots.symbols, *ticks, numbers, estimates, estimate_at, runs, jumps, jump_at, forecasts)


def _new_minutes(slots: Slots, instruments: Mapping[str, Instrument], ticks: Ticks) -> list[int]:
    """The places of the ticks whose minute is not that of their symbol's tick before."""
    minutes = ticks.time_ns // _MINUTE_NS
    if len(minutes) == 1:
        return [0] if instruments[slots.symbols[ticks.slots.item()]].forecast_minute != minutes.item() else []
    order = ticks.slots.argsort(kind="stable")
    owners, minutes = ticks.slots[order], minutes[order]
    new = np.diff(minutes, prepend=0) != 0
    for first in np.flatnonzero(np.diff(owners, prepend=-1)).tolist():
        new[first] = instruments[slots.symbols[owners[first]]].forecast_minute != minutes[first]
    return sorted(order[new].tolist())
