"""A row of numbers for each symbol, so that one compiled call can serve ticks of thousands of them.

The kernels are called without numba's check of types, which would cost more than a tick does. So their
arrays must be contiguous, and of the types stated.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import entry_point, kernel
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record
from streamvol.engine.rows import CLOCK_SKEW_NS, DAY_NS, MINUTE_NS, NO_SEQ

Ints = NDArray[np.int64]
Rows = NDArray[np.void]
NONE: Ints = np.empty(0, np.int64)
"""Stands for a column in which no tick has a value."""


class _Stream(Record):
    """The fields of a `Stream` that an ordinary tick changes."""

    passed: int
    newest_ns: int
    newest_ticks: int
    price: float
    used_ns: int
    last_seq: int
    arrival_ns: int


class Counts(Record):
    """How many of each there have been, under any settings. Its fields are a stored format."""

    ticks: int
    estimates: int
    jumps: int
    restarts: int
    """The times that time went back. Each begins a run of that number."""
    run: int
    """The present one. The stream may have returned to an earlier one."""
    heard_time_ns: int
    heard_seq: int


class SymbolRow(Record):
    stream: _Stream
    counts: Counts
    unsettled: bool
    """While it is, its ticks go through its `Stream` one by one. So do those after `settled_until_ns`."""
    settled_until_ns: int
    day_start_ns: int
    """A first stamp, or the first of a date, of which its `Stream` has yet to hear. Else 0."""
    first_seq: int
    messages: int
    edits: int
    """How often Python has changed the symbol, as against ticks that simply followed on."""
    forecast_minute: int
    has_estimate: bool
    estimate: Annotated[Any, ESTIMATE_COLUMNS]


def with_room(rows: Rows, slot: int) -> Rows:
    """`rows`, or a longer copy if that has no row `slot`."""
    if slot < len(rows):
        return rows
    return np.concatenate([rows, np.zeros((max(slot + 1, 16), *rows.shape[1:]), rows.dtype)])


def follow_streams(
    table: Rows, slots: Ints, time_ns: Times, price: Floats, lost: Ints, seq: Ints, arrival_ns: int
) -> Ints:
    """Do what `Stream` would for the ticks that simply follow on, and return the places of the others."""
    doubtful = np.empty(len(slots), np.int64)
    count = _compiled(_follow_streams)(table, slots, time_ns, price, seq, lost, arrival_ns, doubtful)
    return doubtful[:count] if count else NONE


def follow_minutes(table: Rows, slots: Ints, time_ns: Times) -> Ints:
    """The places of the ticks whose minute is not that of their symbol's tick before."""
    places = np.empty(len(slots), np.int64)
    count = _compiled(_follow_minutes)(table, slots, time_ns, places)
    return places[:count] if count else NONE


def number_events(
    table: Rows, slots: Ints, estimates: Rows, estimate_at: Ints, jumps: Rows, jump_at: Ints
) -> tuple[Ints, Ints]:
    """Number events by their symbol, which outlives an estimator, and note the newest estimates.

    Returns the number of each tick, and the run of each estimate.
    """
    ticks, runs = (
        np.empty(len(slots), np.int64),
        np.empty(len(estimates), np.int64) if len(estimates) else NONE,
    )
    _compiled(_number_events)(table, slots, ticks, estimates, estimate_at, runs, jumps, jump_at)
    return ticks, runs


@cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    estimates, jumps = np.empty(0, ESTIMATE_COLUMNS), np.empty(0, JUMP_COLUMNS)
    examples: dict[object, tuple[object, ...]] = {
        _follow_streams: (NONE, np.empty(0), NONE, NONE, 0, NONE),
        _follow_minutes: (NONE, NONE),
        _number_events: (NONE, estimates, NONE, NONE, jumps, NONE),
    }
    return entry_point(function, np.empty(0, SymbolRow.dtype), NONE, *examples[function])


@kernel
def _follow_streams(
    table: Array[SymbolRow],
    slots: Any,
    time_ns: Any,
    price: Any,
    seq: Any,
    lost: Any,
    arrival_ns: int,
    doubtful: Any,
) -> int:
    count = 0
    for i in range(len(slots)):
        row, number = table[slots[i]], max(seq[i], NO_SEQ) if len(seq) else NO_SEQ
        stream, now_ns = row.stream, time_ns[i]
        row.messages += 1
        row.counts.heard_time_ns, row.counts.heard_seq = now_ns, number
        is_first = not (stream.passed or stream.newest_ns) and stream.last_seq == NO_SEQ and now_ns > 0
        is_next = (
            stream.passed > 0
            and (number == NO_SEQ or (stream.last_seq != NO_SEQ and number - 1 == stream.last_seq))
            and 0 <= now_ns - stream.newest_ns < CLOCK_SKEW_NS
        )
        starts_day = is_first or now_ns // DAY_NS != stream.newest_ns // DAY_NS
        follows_on = (
            not row.unsettled
            and (is_first or is_next)
            and 0 < price[i] < np.inf
            and not (len(lost) and lost[i])
            and not (starts_day and (row.day_start_ns or not now_ns))
            and now_ns <= row.settled_until_ns
        )
        if not follows_on:
            row.unsettled, doubtful[count] = True, i
            count += 1
            continue
        if starts_day:
            row.day_start_ns = now_ns
        if is_first:
            row.first_seq = number
        if now_ns != stream.newest_ns or price[i] != stream.price:
            stream.used_ns = arrival_ns
        stream.newest_ticks = stream.newest_ticks + 1 if now_ns == stream.newest_ns else 1
        stream.passed += 1
        stream.last_seq, stream.newest_ns, stream.price = max(number, stream.last_seq), now_ns, price[i]
        stream.arrival_ns = arrival_ns
    return count


@kernel
def _follow_minutes(table: Array[SymbolRow], slots: Any, time_ns: Any, places: Any) -> int:
    count = 0
    for i in range(len(slots)):
        row, minute = table[slots[i]], time_ns[i] // MINUTE_NS
        if minute != row.forecast_minute:
            row.forecast_minute, places[count] = minute, i
            count += 1
    return count


@kernel
def _number_events(
    table: Array[SymbolRow],
    slots: Any,
    ticks: Any,
    estimates: Any,
    estimate_at: Any,
    runs: Any,
    jumps: Any,
    jump_at: Any,
) -> None:
    for i in range(len(slots)):
        counts = table[slots[i]].counts
        ticks[i] = counts.ticks
        counts.ticks += 1
    for i in range(len(estimates)):
        row, estimate = table[slots[estimate_at[i]]], estimates[i]
        estimate.seq, estimate.tick = row.counts.estimates, ticks[estimate_at[i]]
        row.counts.estimates += 1
        runs[i] = row.counts.run
        row.estimate, row.has_estimate = estimate, True
    for i in range(len(jumps)):
        counts, jump = table[slots[jump_at[i]]].counts, jumps[i]
        jump.seq, jump.tick = counts.jumps, jump.tick + ticks[jump_at[i]] - jump.detected_tick
        jump.detected_tick = ticks[jump_at[i]]
        counts.jumps += 1
