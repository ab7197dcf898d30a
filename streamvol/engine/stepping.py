"""Ticks of any symbols through their estimators: one compiled call, unless a forecast falls due in it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import Forecast
from streamvol.engine.instrument import Instrument, Slots
from streamvol.engine.outcome import Step
from streamvol.engine.table import Ints, follow_minutes, number_events
from streamvol.engine.ticks import Ticks

_SORTED_FROM_SYMBOLS = 32
_SORTED_FROM_TICKS = 1_000
_SHORT_RUN_TICKS = 4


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
        *ticks.without_seq,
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
            rows, at, jumps, jump_at = slots.estimators.take(*ticks.part(slice(first, last + 1)).without_seq)
            parts.append((rows, at + first, jumps, jump_at + first))
            if len(parts) <= len(cuts):
                instrument = instruments[slots.symbols[ticks.slots[last]]]
                now_ns = ticks.time_ns.item(last)
                if instrument.estimator.time_ns == now_ns and (made := instrument.forecasts(horizons)):
                    forecasts.append((last, made))
            first = last + 1
        estimates, estimate_at, jumps, jump_at = map(_end_to_end, zip(*parts, strict=True))
    else:
        estimates, estimate_at, jumps, jump_at = slots.estimators.take(*ticks.without_seq)
    numbers, runs = number_events(slots.table, ticks.slots, estimates, estimate_at, jumps, jump_at)
    return Step(
        slots.symbols, *ticks.without_seq, numbers, estimates, estimate_at, runs, jumps, jump_at, forecasts
    )


def _end_to_end(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """`np.concatenate` would compare the fields of structured arrays one by one, in Python."""
    return np.frombuffer(bytearray().join([array.tobytes() for array in arrays]), arrays[0].dtype)
