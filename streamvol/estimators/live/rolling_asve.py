"""The paper's own rules, live: ASVE is run again on a rolling window, and its last value is the estimate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import array_step, brief_kernel, entry_point, kernel, record_at, step
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.asve.rolling import RERUN_TICKS, WINDOW_TICKS, Kept, all_weights, last_value
from streamvol.estimators.live import clean, clock_time
from streamvol.estimators.live.clock_time import ClockTime
from streamvol.estimators.live.emitter import Emitter, write_estimate
from streamvol.estimators.live.kernel import Counts, keep_events
from streamvol.estimators.live.params import SMALLEST_VARIANCE
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.tick_time import NEW_ESTIMATE, NEW_JUMP

# Bounds: on what an estimate may rest on.
WARM_UP_TICKS = 256
_INTENSITY_TICKS = 512


class WindowTick(Record):
    """`move` is the tick's log return, or zero after a gap."""

    tick: int
    time_ns: int
    price: float
    move: float
    wait_seconds: float


class Window(Record):
    """A ring of the last of all `ticks`. Jumps among the first `flagged_ticks` are not flagged again."""

    ticks: int
    flagged_ticks: int
    log_price: float
    tick: Annotated[Array[WindowTick], WINDOW_TICKS]
    kept: Kept


class State(Record):
    emitter: Emitter
    filter: clean.Filter
    window: Window
    clock_time: ClockTime


_state_at = record_at(State)


def start(state: State, settings: EstimatorSettings) -> None:
    clear(state.window)
    clock_time.start(state.clock_time, settings)


def resume(state: State) -> None:
    """A restored state is ready as it is."""


def warm_up(state: State) -> float:
    return min(state.window.ticks / WARM_UP_TICKS, 1.0)


def take_ticks(
    state: State, time_ns: Times, price: Floats, settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void], NDArray[np.void]]:
    """The estimates and the jumps that raw ticks cause, and no settled jumps."""
    sessions, room = clean.sessions_of(time_ns, settings.hours()), len(price) // RERUN_TICKS + 2
    estimates, jumps = np.empty(room, ESTIMATE_COLUMNS), np.empty(room, JUMP_COLUMNS)
    settled = np.empty(0, SETTLED_JUMP_COLUMNS)
    made, flagged, _ = _take_ticks(
        all_weights(),
        settings.block_ticks or 0,
        state.rows,
        time_ns,
        price,
        sessions,
        estimates,
        jumps,
        settled,
    )
    return estimates[:made], jumps[:flagged].copy(), settled


def compiled_take_tick(settings: EstimatorSettings) -> Callable[[int, int, float, int], int]:
    """What `kernel.take_tick` is to the default method."""
    fixed = all_weights(), settings.block_ticks or 0
    return partial(entry_point(_take_tick, *fixed, 0, 0, 0.0, 0), *fixed)


@brief_kernel
def _take_tick(
    weights: Floats, block_ticks: int, address: int, time_ns: int, price: float, session: int
) -> int:
    return _take(_state_at(address), time_ns, price, session, weights, block_ticks)


@kernel
def _take_ticks(
    weights: Floats,
    block_ticks: int,
    states: Any,
    time_ns: Times,
    price: Floats,
    sessions: Any,
    estimates: Any,
    jumps: Any,
    settled: Any,
) -> Counts:
    state, counts = states[0], (0, 0, 0)
    for i in range(len(price)):
        outcome = _take(
            state, time_ns[i], price[i], sessions[i] if len(sessions) else 0, weights, block_ticks
        )
        counts = keep_events(state, outcome, counts, estimates, jumps, settled)
    return counts


@array_step
def _take(state: State, time_ns: int, price: float, session: int, weights: Floats, block_ticks: int) -> int:
    """Take a raw tick. The bits `NEW_ESTIMATE` and `NEW_JUMP` say which of the emitter's events are new."""
    clean.push(state.filter, time_ns, price, math.log(price), session)
    window, outcome = state.window, 0
    while clean.ready(state.filter):
        tick = clean.pop(state.filter)
        if clock_time.take(state.clock_time, tick):
            _append(window, tick)
            if window.ticks % RERUN_TICKS == 0 and window.ticks >= WARM_UP_TICKS:
                outcome = _rerun(state, time_ns, weights, block_ticks)
    return outcome


@step
def _append(window: Window, tick: clean.CleanTick) -> None:
    row = _numbered(window, window.ticks)
    row.tick, row.time_ns, row.price, row.wait_seconds = (
        tick.tick,
        tick.time_ns,
        tick.price,
        tick.wait_seconds,
    )
    row.move = 0.0 if tick.after_gap else tick.log_price - window.log_price
    window.ticks, window.log_price = window.ticks + 1, tick.log_price


@step
def _numbered(window: Window, number: int) -> WindowTick:
    return window.tick[number & (WINDOW_TICKS - 1)]


@array_step
def _rerun(state: State, time_ns: int, weights: Floats, block_ticks: int) -> int:
    window, history = state.window, state.clock_time.history
    log_price, total = np.empty(min(window.ticks, WINDOW_TICKS)), 0.0
    first = window.ticks - len(log_price)
    for i in range(len(log_price)):
        log_price[i] = total = total + _numbered(window, first + i).move
    variance, error_variance, noise, block_ticks, jumps = last_value(
        window.kept, log_price, weights, block_ticks
    )
    outcome = NEW_JUMP * _flag_jump(state, jumps, first, time_ns)
    rate = _ticks_per_second(window, _INTENSITY_TICKS) or _ticks_per_second(window, WINDOW_TICKS)
    if not rate:
        return outcome
    variance = max(variance, SMALLEST_VARIANCE)
    write_estimate(
        state.emitter,
        state.filter.ticks - 1,
        time_ns,
        _numbered(window, window.ticks - 1).price,
        variance,
        error_variance,
        rate,
        math.sqrt(noise),
        block_ticks,
        history.coarse.usual,
        history.year.seconds,
    )
    clock_time.note_estimate(state.clock_time, variance * rate, variance * rate, noise)
    return outcome | NEW_ESTIMATE


@step
def _ticks_per_second(window: Window, most_ticks: int) -> float:
    ticks, seconds = min(window.ticks, most_ticks), 0.0
    for number in range(window.ticks - ticks, window.ticks):
        seconds += _numbered(window, number).wait_seconds
    return ticks / seconds if seconds else 0.0


@step
def _flag_jump(state: State, jumps: Any, first: int, time_ns: int) -> bool:
    """Flag the strongest jump near the window's end that was not there to see at the last flag."""
    window, emitter, best = state.window, state.emitter, -1
    oldest = max(window.flagged_ticks, window.ticks - 2 * RERUN_TICKS)
    for i in range(len(jumps)):
        if first + jumps[i].tick >= oldest and (best < 0 or jumps[i].score > jumps[best].score):
            best = i
    if best < 0:
        return False
    row, place = emitter.jump, _numbered(window, first + jumps[best].tick)
    row.seq, row.tick, row.time_ns = emitter.jumps, place.tick, place.time_ns
    row.detected_tick, row.detected_time_ns = state.filter.ticks - 1, time_ns
    row.size, row.score = jumps[best].size, jumps[best].score
    window.flagged_ticks, emitter.jumps = window.ticks, emitter.jumps + 1
    return True
