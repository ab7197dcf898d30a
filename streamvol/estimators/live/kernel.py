"""The default method from end to end: the order of the stages, and the kernels that take raw ticks.

tick -> clean -> clock_time: meter -> span -> history, ranges
             `-> tick_time: jumps, spot -> Jump, Estimate -> clock_time, for the minutes to come
bar  -> clean -> bar_time: bar_meter -> span -> history, ranges -> Jump, Estimate

Ticks that come minutes apart take the bars' way, as closes.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import brief_kernel, hot_step, kernel, record_at, step
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record
from streamvol.estimators.live import bar_time, clean, clock_time, jumps, spot, tick_time
from streamvol.estimators.live.clock import bar_levels, bursts, meter
from streamvol.estimators.live.clock_time import ClockTime
from streamvol.estimators.live.emitter import Emitter, write_estimate, write_jump, write_settled_jump
from streamvol.estimators.live.params import FITTED
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.tick_time import NEW_ESTIMATE, NEW_JUMP, NEW_SETTLED_JUMP, TickTime

Counts = tuple[int, int, int]
"""Of estimates, jumps and settled jumps."""

_LOGS_AHEAD = 256
_FEW_TICKS = 32  # whose spare room is not worth the time that giving it back takes


class State(Record):
    emitter: Emitter
    filter: clean.Filter
    tick_time: TickTime
    clock_time: ClockTime


state_at = record_at(State)


def start(state: State, settings: EstimatorSettings) -> None:
    tick_time.start(state.tick_time, settings)
    clock_time.start(state.clock_time, settings)


def resume(state: State) -> None:
    """Make a restored state ready. Format 1 holds the recent ticks, but nothing that today's scan learns."""
    scan = state.tick_time.scan
    if scan.recent.ticks and not scan.shifts.ticks:
        jumps.catch_up(scan.rows)


def warm_up(state: State) -> float:
    bars = state.clock_time.bars
    return max(spot.warm_up(state.tick_time.spot), min(bars.meter.spans / bar_levels.WARM_UP_SPANS, 1.0))


def take_ticks(
    state: State, time_ns: Times, price: Floats, settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void], NDArray[np.void]]:
    """The estimates, the jumps and the settled jumps that raw ticks cause."""
    sessions = clean.sessions_of(time_ns, settings.hours())
    # Room that is never written to costs nothing. The kernel stops if it runs out.
    room = min(len(price) + 1, len(price) // 8 + 2**22)
    events = np.empty(room, ESTIMATE_COLUMNS), np.empty(4, JUMP_COLUMNS), np.empty(4, SETTLED_JUMP_COLUMNS)
    done, counts = 0, (0, 0, 0)
    while True:
        done, counts = _take_ticks(state.rows, time_ns, price, sessions, *events, done, counts)
        if done == len(price) <= _FEW_TICKS:
            return events[0][: counts[0]], events[1][: counts[1]], events[2][: counts[2]]
        for rows, count in zip(events, counts, strict=True):
            # In place: nothing else refers to them yet.
            rows.resize(count if done == len(price) else max(len(rows), 2 * count), refcheck=False)
        if done == len(price):
            return events


@brief_kernel
def take_tick(address: int, time_ns: int, price: float, session: int) -> int:
    """`take`, for Python, on the state that lies at `address`."""
    return take(state_at(address), time_ns, price, math.log(price), session)


@kernel
def _take_ticks(
    states: Array[State],
    time_ns: Any,
    price: Any,
    sessions: Any,
    estimates: Any,
    flags: Any,
    settled: Any,
    first: int,
    counts: Counts,
) -> tuple[int, Counts]:
    """Go on from tick `first` until the ticks end or an output is full, and return how far it has got."""
    state, logs = states[0], np.empty(_LOGS_AHEAD)
    for begin in range(first, len(price), _LOGS_AHEAD):
        # Every stage waits for the logarithm. Taken in a row, they cost less.
        times, prices, own = time_ns[begin:], price[begin : begin + _LOGS_AHEAD], sessions[begin:]
        for i in range(len(prices)):
            logs[i] = math.log(prices[i])
        for i in range(len(prices)):
            outcome = take(state, times[i], prices[i], logs[i], own[i] if len(own) else 0)
            if outcome:
                counts = keep_events(state, outcome, counts, estimates, flags, settled)
                if counts[0] == len(estimates) or counts[1] == len(flags) or counts[2] == len(settled):
                    return begin + i + 1, counts
    return len(price), counts


@hot_step
def take(state: State, time_ns: int, price: float, log_price: float, session: int) -> int:
    """Take a raw tick. Bits such as `NEW_ESTIMATE` say which of the emitter's events are new."""
    clean.push(state.filter, time_ns, price, log_price, session)
    scan, outcomes, from_closes = state.tick_time.scan, 0, 0
    while clean.ready(state.filter):
        tick = clean.pop(state.filter)
        if clean.is_slow(state.filter, state.clock_time.bars.running):
            close = clean.as_close(tick)
            from_closes |= bar_time.take(
                state.clock_time, state.emitter, close, state.filter.ticks - 1, time_ns
            )
            continue
        if not clock_time.take(state.clock_time, tick):
            continue
        outcome = tick_time.take(state.tick_time, tick)
        if outcome & NEW_JUMP:
            if scan.earlier.is_open:
                outcomes |= NEW_SETTLED_JUMP * write_settled_jump(state.emitter, scan.earlier, time_ns)
            _emit_jump(state, time_ns)
        outcomes |= outcome
    # Never on the tick of its own flag, so that a tick settles one jump at most, and before it flags one.
    if scan.move.is_due and not outcomes & NEW_JUMP:
        outcomes |= NEW_SETTLED_JUMP * write_settled_jump(state.emitter, scan.move, time_ns)
    if outcomes & NEW_ESTIMATE:
        _emit_estimate(state, time_ns)
    return outcomes | from_closes


@hot_step
def take_bar(state: State, bar: Any, session: int) -> int:
    """As `take`, for a raw `BAR`."""
    if not clean.accepts(state.filter, bar, session):
        return 0
    passed = clean.pass_bar(state.filter, bar, session)
    return bar_time.take(state.clock_time, state.emitter, passed, passed.tick, passed.end_ns)


def take_bars(
    state: State, bars: NDArray[np.void], settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The estimates and the jumps that raw bars cause."""
    estimates, flags = np.empty(len(bars), ESTIMATE_COLUMNS), np.empty(len(bars), JUMP_COLUMNS)
    sessions = clean.bar_sessions(bars, settings.hours())
    no_settled = np.empty(0, SETTLED_JUMP_COLUMNS)  # a bar's jump is whole when it is flagged
    estimate_count, jump_count, _ = _take_bars(state.rows, bars, sessions, estimates, flags, no_settled)
    return estimates[:estimate_count], flags[:jump_count].copy()


@kernel
def _take_bars(
    states: Array[State], bars: Any, sessions: Any, estimates: Any, flags: Any, settled: Any
) -> Counts:
    state, counts = states[0], (0, 0, 0)
    for i in range(len(bars)):
        outcome = take_bar(state, bars[i], sessions[i] if len(sessions) else 0)
        counts = keep_events(state, outcome, counts, estimates, flags, settled)
    return counts


@hot_step
def keep_events(
    state: State, outcome: int, counts: Counts, estimates: Any, flags: Any, settled: Any
) -> Counts:
    """Add the new events to their arrays, which hold so many already."""
    made, flagged, ended = counts
    if outcome & NEW_ESTIMATE:
        estimates[made] = state.emitter.estimate
        made += 1
    if outcome & NEW_JUMP:
        flags[flagged] = state.emitter.jump
        flagged += 1
    if outcome & NEW_SETTLED_JUMP:
        settled[ended] = state.emitter.settled_jump
        ended += 1
    return made, flagged, ended


@step
def note_lost(state: State, ticks: int) -> None:
    """Hear that so many ticks were lost before the next, or of a `ROLL`."""
    clean.note_lost(state.filter, ticks, spot.block_ticks(state.tick_time.spot))


@step
def _emit_jump(state: State, time_ns: int) -> None:
    emitter, event = state.emitter, state.tick_time.scan.event
    write_jump(emitter.jump, emitter.jumps, event, state.filter.ticks - 1, time_ns)
    emitter.jumps += 1
    clock_time.note_jump(state.clock_time, event.size)


@step
def _emit_estimate(state: State, time_ns: int) -> None:
    blocks, history = state.tick_time.spot, state.clock_time.history
    rate, window, noise_variance = (
        spot.ticks_per_second(blocks),
        blocks.thresholder,
        blocks.calibration.noise_variance,
    )
    variance = (
        window.variance * history.coarse.scale
        + (history.coarse.offset + history.releases.extra_variance * FITTED.news.spot_share) / rate
    )
    variance *= meter.trend_factor(state.clock_time.meter, variance * rate, bursts.burstiness(history.bursts))
    disagreement = (2 * (variance - window.variance) / (variance + window.variance)) ** 2
    relative_error = window.error_variance / window.variance**2 * max(window.tails, 1.0)
    relative_error += history.bursts.relative_error + FITTED.band.error_per_disagreement * disagreement
    write_estimate(
        state.emitter,
        state.filter.ticks - 1,
        time_ns,
        state.filter.prints.price,
        variance,
        relative_error * variance**2,
        rate,
        math.sqrt(noise_variance),
        spot.block_ticks(blocks),
        history.coarse.usual,
        history.year.seconds,
    )
    jumps.expect_release(state.tick_time.scan, history.releases.watched_s)
    clock_time.note_estimate(state.clock_time, variance * rate, window.variance * rate, noise_variance)
