"""Cut each symbol's ticks or bars into closed spans: all that the market's other parts know of it.

A symbol's first tick in each ten seconds closes a span, and so does a flagged jump or a forecast. The spans
follow from that symbol's own stream, so any worker can make them.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.book_events import SPAN_NS
from streamvol.core.compiling import entry_point, hot_step, kernel, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live import clean
from streamvol_connectors.errors import InputError
from streamvol_connectors.source import ROLL

Ints = NDArray[np.int64]
Rows = NDArray[np.void]


# Bounds: the pause that ends a session, and how long a price may stand before it is stale.
_LONGEST_PAUSE_SECONDS = 3_600.0
_STALE_SECONDS, _STALE_WAITS = 300.0, 10.0
_WAIT_MEMORY = 32


class ClosedSpan(NamedTuple):
    """One symbol's move up to `time_ns`, in values that JSON can hold."""

    symbol: str
    time_ns: int
    log_return: float | None
    """From the mean log price of the span before to that of this one. None after a night or a roll."""
    stale_ns: int
    """When the symbol will be stale, unless its price moves."""
    jump_seq: int
    jump_time_ns: int
    jump_size: float
    """Of the jump that was flagged at `time_ns`, or zero."""
    variances: Sequence[float] | None
    """The forecast made at `time_ns`, for each horizon. There is one a minute."""


@cache
def span_columns(horizons: int) -> np.dtype[np.void]:
    """`ClosedSpan` as a row, with a number for the symbol and NaN for None."""
    kinds = ["<i8", "<i8", "<f8", "<i8", "<i8", "<i8", "<f8", ("<f8", (horizons,))]
    return np.dtype(list(zip(ClosedSpan._fields, kinds, strict=True)))


class Spans(NamedTuple):
    """Rows of `span_columns`, whose `symbol` is a place in `symbols`. Each symbol's are in order."""

    symbols: Sequence[str]
    rows: Rows

    @classmethod
    def of(cls, spans: Iterable[ClosedSpan], horizons: int) -> Self:
        numbers: dict[str, int] = {}
        rows = []
        for symbol, time_ns, log_return, *rest, variances in spans:
            if variances and len(variances) != horizons:
                raise InputError(f"a span of {symbol} has {len(variances)} forecasts, and not {horizons}")
            number = numbers.setdefault(symbol, len(numbers))
            rows.append((number, time_ns, log_return, *rest, variances or [math.nan] * horizons))
        return cls(list(numbers), np.array(rows, span_columns(horizons)))

    def values(self) -> list[ClosedSpan]:
        spans = []
        for number, time_ns, log_return, *rest, variances in self.rows.tolist():
            forecast = variances.tolist() if len(variances) and variances[0] >= 0 else None
            known = None if math.isnan(log_return) else log_return
            spans.append(ClosedSpan._make((self.symbols[number], time_ns, known, *rest, forecast)))
        return spans


class OpenSpan(Record):
    """A symbol since its last closed span, which ended at `closed_ns` and at the log price `origin`.

    `total` sums its `ticks` log prices less `origin`. The last span's mean was `lag` below `origin`.
    `wait_seconds` is the mean time between spans in which the price moved.
    """

    newest_ns: int
    closed_ns: int
    after_gap: bool
    log_price: float
    origin: float
    total: float
    ticks: int
    lag: float
    moves: int
    moved_ns: int
    wait_seconds: float
    stale_ns: int
    filter: clean.Filter


def without_forecasts(rows: Rows) -> Rows:
    """A view of contiguous rows that has one type, whatever the horizons. So one kernel serves all."""
    return np.ndarray(len(rows), span_columns(0), rows, strides=rows.strides)


@cache
def compiled_cut() -> Callable[..., int]:
    ints, spans = np.empty(0, np.int64), without_forecasts(np.empty(2, span_columns(1)))
    ticks = ints, ints, np.empty(0), ints, False
    return entry_point(_cut, np.empty(0, OpenSpan.dtype), ints, ints, ints, *ticks, ints, ints, spans, ints)


@kernel
def _cut(
    states: Array[OpenSpan],
    number_of_slot: Any,
    first_roll_of_slot: Any,
    rolls_ns: Any,
    slots: Any,
    time_ns: Any,
    price: Any,
    lost: Any,
    are_bars: bool,
    jump_at: Any,
    forecast_at: Any,
    spans: Any,
    span_at: Any,
) -> int:
    """Take raw ticks, or the closes of bars, and say how many spans they closed.

    The slots' named rolls lie end to end in `rolls_ns`.
    `span_at` gets the place of each span's last tick. The jumps and forecasts are for the caller to add.
    """
    count = jumps = forecasts = 0
    for i in range(len(slots)):
        state, now_ns = states[number_of_slot[slots[i]]], time_ns[i]
        if len(lost) and lost[i]:
            clean.note_lost(state.filter, lost[i], 0)
        if len(rolls_ns):
            named = rolls_ns[first_roll_of_slot[slots[i]] : first_roll_of_slot[slots[i] + 1]]
            if np.searchsorted(named, state.newest_ns, "right") < np.searchsorted(named, now_ns, "right"):
                clean.note_lost(state.filter, ROLL, 0)
        is_new = _take_close(state, now_ns, price[i]) if are_bars else _take_tick(state, now_ns, price[i])
        if is_new:
            state.after_gap |= clean.seconds_apart(now_ns, state.newest_ns) > _LONGEST_PAUSE_SECONDS
            state.newest_ns = now_ns
        has_jump = jumps < len(jump_at) and jump_at[jumps] == i
        jumps += has_jump
        has_forecast = forecasts < len(forecast_at) and forecast_at[forecasts] == i
        forecasts += has_forecast
        if has_jump or (is_new and (has_forecast or now_ns // SPAN_NS != state.closed_ns // SPAN_NS)):
            spans[count].symbol, span_at[count] = number_of_slot[slots[i]], i
            _close(state, now_ns, spans[count])
            count += 1
    return count


@hot_step
def _take_tick(state: OpenSpan, time_ns: int, price: float) -> bool:
    """Whether a clean price has reached that time."""
    clean.push(state.filter, time_ns, price, math.log(price), 0)
    while clean.ready(state.filter):
        tick = clean.pop(state.filter)
        if tick.after_gap:
            state.after_gap, state.total, state.ticks = True, 0.0, 0
        state.log_price, state.ticks = tick.log_price, state.ticks + 1
        state.total += tick.log_price - state.origin
    return state.filter.order.time_ns == time_ns and bool(state.filter.prints.anchored)


@hot_step
def _take_close(state: OpenSpan, time_ns: int, price: float) -> bool:
    """A bar's close does not wait for later ones to confirm it."""
    if time_ns <= state.newest_ns or not 0 < price < math.inf:
        return False
    state.after_gap |= state.filter.after_loss != 0
    state.log_price, state.total, state.ticks, state.filter.after_loss = math.log(price), 0.0, 0, 0
    return True


@step
def _close(state: OpenSpan, time_ns: int, span: Any) -> None:
    move = state.log_price - state.origin
    mean = state.total / state.ticks if state.ticks else move
    log_return = math.nan if state.after_gap else mean + state.lag
    state.lag, state.total, state.ticks = move - mean, 0.0, 0
    if log_return != 0:
        if not math.isnan(log_return):
            state.moves = min(state.moves + 1, _WAIT_MEMORY)
            wait_seconds = clean.seconds_apart(time_ns, state.moved_ns)
            state.wait_seconds += (wait_seconds - state.wait_seconds) / state.moves
        state.moved_ns = time_ns
    state.stale_ns = state.moved_ns + int(1e9 * max(_STALE_SECONDS, _STALE_WAITS * state.wait_seconds))
    state.closed_ns, state.origin, state.after_gap = time_ns, state.log_price, False
    span.time_ns, span.log_return, span.stale_ns = time_ns, log_return, state.stale_ns
    span.jump_seq, span.jump_time_ns, span.jump_size = 0, 0, 0.0
