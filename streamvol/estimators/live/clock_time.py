"""A clean tick's way through the clock: measure each minute, remember it, and check the ranges.

Both methods take it. All that tick time tells the clock comes through `note_estimate` and `note_jump`.
"""

import math
from typing import Any

import numpy as np

from streamvol.core.compiling import hot_step, kernel, shared_step, step
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.live import forecast
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.clock import (
    Bars,
    History,
    Levels,
    Meter,
    bar_levels,
    history,
    levels,
    meter,
    releases,
)
from streamvol.estimators.live.forecast import Ranges, TrackRecord, ranges
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings


class ClockTime(Record):
    price: float
    meter: Meter
    bars: Bars
    track_record: TrackRecord
    ranges: Ranges
    history: History


class Scratch(Record):
    """Room for a forecast to finish the open minute on copies."""

    meter: Meter
    levels: Levels


SCRATCH = Scratch.dtype


def start(state: ClockTime, settings: EstimatorSettings) -> None:
    """Forget the recent market. What earlier days taught is kept, unless the next tick goes back to them."""
    clear(state.meter, state.bars, state.track_record)
    state.bars.false_jumps_per_second = settings.false_jumps_per_day / SECONDS_PER_DAY
    history.start(state.history, settings)
    ranges.start(state.ranges, state.history)


@hot_step
def take(state: ClockTime, tick: CleanTick) -> bool:
    """Take a clean tick. False if the price is frozen. The tick that ends that is marked as after a gap."""
    if not meter.has_reached(state.meter, tick) and not _advance(state, tick):
        return False
    if tick.time_ns > state.ranges.next_ns:
        ranges.check_short(state.ranges, state.history.levels.spot, tick.time_ns, state.meter.grid.log_price)
    meter.add_tick(state.meter, tick)
    state.price = tick.price
    return True


@hot_step
def note_estimate(state: ClockTime, variance: float, window_variance: float, noise_variance: float) -> None:
    """The newest estimate and the rolling window's own, both per second, and the noise of a tick."""
    state.history.levels.spot = variance * state.history.releases.quiet_share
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
    if state.bars.running:
        tick.after_gap, tick.after_halt, tick.wait_seconds = True, False, 0.0
    log_price = math.nan if tick.after_roll else tick.log_price
    resume(state, meter.start_s(tick), log_price, bool(tick.after_gap), bool(tick.after_halt))
    meter.reopen(state.meter, tick)
    state.bars.running = False
    return True


@step
def _end_minute(state: ClockTime, unbroken: bool) -> None:
    if meter.has_span(state.meter):
        span = history.without_news(state.history, meter.measure(state.meter), meter.now_s(state.meter), True)
        history.remember(state.history, span)
        moves_per_minute, move_share = levels.pace(state.history.levels)
        meter.end_span(state.meter, moves_per_minute, move_share)
    if unbroken:
        state.history.bounce_share = meter.learn_reversals(state.meter)
        history.begin_minute(state.history, meter.now_s(state.meter))
        # At a release, a thin market may gap by any amount.
        is_due = state.history.releases.is_due
        meter.limit_steps(state.meter, math.inf if is_due else levels.step_variance(state.history.levels))
        ranges.check(state.ranges, state.history, state.bars, meter.mean_log_price(state.meter))


@shared_step
def resume(state: ClockTime, time_s: int, log_price: float, was_closed: bool, in_session: bool) -> None:
    """Go on at this time and price after a gap, or begin there. The caller then reopens its meter.

    The price is NaN after a roll, whose step is no move.
    """
    from_s, from_price = meter.now_s(state.meter), state.meter.grid.log_price
    if state.bars.running:
        from_s, from_price = state.bars.meter.end_ns // 10**9, state.bars.meter.close
    if history.goes_back(state.history, time_s):
        history.unlearn(state.history)
        ranges.unlearn(state.ranges)
    if state.history.started and was_closed:
        history.note_closure(state.history, from_s, time_s, in_session)
    history.resume(state.history, time_s, float(time_s - from_s), log_price - from_price)
    ranges.cancel_checks(state.ranges)


@hot_step
def hand_to_bars(state: ClockTime) -> None:
    if not state.bars.running:
        meter.stop(state.meter)
        levels.forget_pace(state.history.levels)
        state.history.bounce_share = 0.0
        bar_levels.begin(state.bars)


@shared_step
def forecast_into(state: ClockTime, copy: Scratch, time_ns: int, open_spans: Any, rows: Any) -> bool:
    """Fill in `rows` as `forecast.write_forecasts` does. False in warm-up. The state does not change."""
    if not state.history.levels.spot:
        return False
    copy.meter, copy.levels = state.meter, state.history.levels
    if meter.is_running(copy.meter):
        meter.close_interval(copy.meter)
        if meter.has_span(copy.meter):
            span = history.without_news(
                state.history, meter.measure(copy.meter), meter.now_s(copy.meter), False
            )
            levels.remember(copy.levels, span, span.minutes)
    now_s = state.bars.meter.end_ns // 10**9 if state.bars.running else meter.now_s(copy.meter)
    outlook = forecast.outlook_at(now_s, copy.levels, state.bars)
    forecast.write_forecasts(state.history, outlook, state.ranges, state.price, time_ns, open_spans, rows)
    return True


@kernel
def write_forecasts(states: Array[ClockTime], time_ns: int, open_spans: Any, rows: Any) -> bool:
    """`forecast_into`, for Python."""
    room = np.empty(1, SCRATCH)
    # The room must outlive its last use.
    return forecast_into(states[0], room[0], time_ns, open_spans, rows) and len(room) > 0


@kernel
def release_effect(states: Array[ClockTime], number: int) -> tuple[float, float]:
    """What a release adds: in minutes of usual trading, and as a variance."""
    past = states[0].history
    minutes = releases.whole_minutes(past.releases, number)
    return minutes, 60 * history.news_variance(past) * minutes
