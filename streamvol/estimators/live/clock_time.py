"""A clean tick's way through the clock: measure each minute, remember it, and check the ranges.

Both methods take it. All that tick time tells the clock comes through `note_estimate` and `note_jump`.
"""

from typing import Any

import numpy as np

from streamvol.core.compiling import hot_step, kernel, shared_step, step
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.live import forecast
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.clock import History, Levels, Meter, history, levels, meter
from streamvol.estimators.live.forecast import Ranges, ranges
from streamvol.estimators.live.settings import EstimatorSettings


class ClockTime(Record):
    meter: Meter
    ranges: Ranges
    history: History


class Scratch(Record):
    """Room for a forecast to finish the open minute on copies."""

    meter: Meter
    levels: Levels


SCRATCH = Scratch.dtype


def start(state: ClockTime, settings: EstimatorSettings) -> None:
    """Forget the recent market. What earlier days taught is kept, unless the next tick goes back to them."""
    clear(state.meter)
    history.start(state.history, settings)
    ranges.start(state.ranges, state.history)


@hot_step
def take(state: ClockTime, tick: CleanTick) -> bool:
    """Take a clean tick. False if the price is frozen. The tick that ends that is marked as after a gap."""
    if not meter.has_reached(state.meter, tick) and not _advance(state, tick):
        return False
    meter.add_tick(state.meter, tick)
    return True


@hot_step
def note_estimate(state: ClockTime, variance: float, window_variance: float, noise_variance: float) -> None:
    """The newest estimate and the rolling window's own, both per second, and the noise of a tick."""
    state.history.levels.spot = variance
    state.meter.window_variance, state.meter.noise_variance = window_variance, noise_variance


@step
def note_jump(state: ClockTime, size: float) -> None:
    """Keep a flagged jump out of the estimate, from the minute before until the clock's returns lose it."""
    meter.note_jump(state.meter, size)
    history.leave_out_jump(state.history)


@shared_step
def _advance(state: ClockTime, tick: CleanTick) -> bool:
    """Bring the clock to the tick. False if the price is frozen."""
    unbroken = meter.follows_on(state.meter, tick)
    while meter.is_running(state.meter):
        if meter.close_interval(state.meter) or not unbroken:
            _end_minute(state, unbroken)
        if not unbroken:
            break
        if meter.has_reached(state.meter, tick):
            return True
    if state.meter.frozen and not meter.thaws(state.meter, tick):
        return False
    _resume(state, tick)
    return True


@step
def _end_minute(state: ClockTime, unbroken: bool) -> None:
    if meter.has_span(state.meter):
        history.remember(state.history, meter.measure(state.meter))
        moves_per_minute, move_share = levels.pace(state.history.levels)
        meter.end_span(state.meter, moves_per_minute, move_share)
    if unbroken:
        history.begin_minute(state.history, meter.now_s(state.meter))
        ranges.check(state.ranges, state.history, meter.mean_log_price(state.meter))


@step
def _resume(state: ClockTime, tick: CleanTick) -> None:
    from_s = meter.now_s(state.meter)
    move = meter.reopen(state.meter, tick)
    to_s = meter.now_s(state.meter)
    if history.goes_back(state.history, to_s):
        history.unlearn(state.history)
        ranges.unlearn(state.ranges)
    if state.history.started and tick.after_gap:
        history.note_closure(state.history, from_s, to_s, bool(tick.after_halt))
    history.resume(state.history, to_s, float(to_s - from_s), move)
    ranges.cancel_checks(state.ranges)


@step
def forecast_into(state: ClockTime, copy: Scratch, time_ns: int, open_spans: Any, rows: Any) -> bool:
    """Fill in `rows` as `forecast.write_forecasts` does. False in warm-up. The state does not change."""
    if not state.history.levels.spot:
        return False
    copy.meter, copy.levels = state.meter, state.history.levels
    if meter.is_running(copy.meter):
        meter.close_interval(copy.meter)
        if meter.has_span(copy.meter):
            span = meter.measure(copy.meter)
            levels.remember(copy.levels, span, span.minutes)
    now_s = meter.now_s(copy.meter)
    forecast.write_forecasts(state.history, copy.levels, now_s, state.ranges, time_ns, open_spans, rows)
    return True


@kernel
def write_forecasts(states: Array[ClockTime], time_ns: int, open_spans: Any, rows: Any) -> bool:
    """`forecast_into`, for Python."""
    room = np.empty(1, SCRATCH)
    # The room must outlive its last use.
    return forecast_into(states[0], room[0], time_ns, open_spans, rows) and len(room) > 0
