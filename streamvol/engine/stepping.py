"""Ticks of any symbols through their estimators: one compiled call, unless a forecast falls due in it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import Forecast
from streamvol.core.inputs import Floats, Times
from streamvol.engine.instrument import Instrument, Slots
from streamvol.engine.outcome import Step
from streamvol.engine.rows import NO_SEQ, Row
from streamvol.engine.table import NONE, Ints, follow_minutes, number_events
from streamvol_connectors.source import MixedBatch, TickBatch

Batch = TickBatch | MixedBatch

_SORTED_FROM_SYMBOLS = 32
_SORTED_FROM_TICKS = 1_000
_SHORT_RUN_TICKS = 4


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

    def part(self, rows: slice | Ints) -> "Ticks":
        lost = self.lost[rows] if len(self.lost) else NONE
        return Ticks(self.slots[rows], self.time_ns[rows], self.price[rows], lost)

    def without(self, places: Ints) -> "Ticks":
        kept = np.ones(len(self.slots), bool)
        kept[places] = False
        return self.part(np.flatnonzero(kept))


def columns_of(batch: Batch, slots: Ints) -> tuple[Ticks, Ints]:
    """The batch's ticks, and their `seq`, as compiled code needs them."""
    lost = NONE
    if isinstance(batch, TickBatch) and batch.lost > 0 and len(slots):
        lost = np.zeros(len(slots), np.int64)
        lost[0] = min(batch.lost, 2**62)
    time_ns, price = (
        np.ascontiguousarray(batch.time_ns, np.int64),
        np.ascontiguousarray(batch.price, np.float64),
    )
    seq = NONE if batch.seq is None else np.ascontiguousarray(batch.seq, np.int64)
    return Ticks(slots, time_ns, price, lost), seq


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
    rows = map(Row, ticks.time_ns[places].tolist(), ticks.price[places].tolist(), numbers, lost)
    messages = np.cumsum(lengths).searchsorted(places, "right").tolist()
    grouped: dict[tuple[int, int], list[Row]] = {}
    for message, slot, row in zip(messages, ticks.slots[places].tolist(), rows, strict=True):
        grouped.setdefault((message, slot), []).append(row)
    return [(slot, own) for (_, slot), own in grouped.items()]


def estimate(
    slots: Slots, instruments: Mapping[str, Instrument], ticks: Ticks, horizons: Sequence[float]
) -> Step:
    """A large mixture goes symbol by symbol, so that each state is fetched from memory once."""
    if not _is_large_mixture(ticks.slots, len(slots.symbols)):
        return _estimate_in_order(slots, instruments, ticks, horizons)
    # numpy sorts short integers in linear time.
    order = ticks.slots.astype(np.min_scalar_type(len(slots.symbols))).argsort(kind="stable")
    step = _estimate_in_order(slots, instruments, ticks.part(order), horizons)
    numbers, estimate_at, jump_at = np.empty_like(order), order[step.estimate_at], order[step.jump_at]
    numbers[order], by_estimate, by_jump = step.ticks, estimate_at.argsort(), jump_at.argsort()
    return Step(
        slots.symbols,
        *ticks,
        numbers,
        *(step.estimates.take(by_estimate), estimate_at[by_estimate], step.estimate_runs[by_estimate]),
        *(step.jumps.take(by_jump), jump_at[by_jump]),
        sorted((order.item(at), made) for at, made in step.forecasts),
    )


def _is_large_mixture(slots: Ints, symbols: int) -> bool:
    if len(slots) < _SORTED_FROM_TICKS or symbols < _SORTED_FROM_SYMBOLS:
        return False
    return len(slots) < _SHORT_RUN_TICKS * int(np.count_nonzero(slots[1:] != slots[:-1]))


def _estimate_in_order(
    slots: Slots, instruments: Mapping[str, Instrument], ticks: Ticks, horizons: Sequence[float]
) -> Step:
    forecasts: list[tuple[int, tuple[Forecast, ...]]] = []
    if horizons and (cuts := follow_minutes(slots.table, ticks.slots, ticks.time_ns)):
        parts, first = [], 0
        for last in [*cuts, len(ticks.slots) - 1]:
            rows, at, jumps, jump_at = slots.estimators.take(*ticks.part(slice(first, last + 1)))
            parts.append((rows, at + first, jumps, jump_at + first))
            if len(parts) <= len(cuts):
                instrument = instruments[slots.symbols[ticks.slots[last]]]
                now_ns = ticks.time_ns.item(last)
                if instrument.estimator.time_ns == now_ns and (made := instrument.forecasts(horizons)):
                    forecasts.append((last, made))
            first = last + 1
        estimates, estimate_at, jumps, jump_at = map(_end_to_end, zip(*parts, strict=True))
    else:
        estimates, estimate_at, jumps, jump_at = slots.estimators.take(*ticks)
    numbers, runs = number_events(slots.table, ticks.slots, estimates, estimate_at, jumps, jump_at)
    return Step(slots.symbols, *ticks, numbers, estimates, estimate_at, runs, jumps, jump_at, forecasts)


def _end_to_end(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """`np.concatenate` would compare the fields of structured arrays one by one, in Python."""
    return np.frombuffer(bytearray().join([array.tobytes() for array in arrays]), arrays[0].dtype)
