"""A bar's way through the clock: test it for a jump, measure it, remember it, and estimate the spot.

A bar in which the price stood still counts as a missing one. Its time goes to the next bar's span, unless the
silence lasts so long that the market was closed.
"""

import math

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.estimators.live import clock_time
from streamvol.estimators.live.clean import CleanBar
from streamvol.estimators.live.clock import LARGEST_STEP_SDS, NEWS_RATIO, bar_levels, bar_meter, history
from streamvol.estimators.live.clock.bar_meter import BarMeter
from streamvol.estimators.live.clock_time import ClockTime
from streamvol.estimators.live.emitter import Emitter, write_estimate
from streamvol.estimators.live.forecast import ranges, track_record
from streamvol.estimators.live.params import SMALLEST_VARIANCE
from streamvol.estimators.live.tick_time import NEW_ESTIMATE, NEW_JUMP

# Bounds.
_LONGEST_SILENCE_NS = 1_800 * 10**9
_LOWEST_SCORE = 3.0
_SCALE_BARS = 200.0

_DEGREES_OF_FREEDOM = 20.0  # of the spot that a return is held against
_MEAN_RANGE_SQUARE = 4 * math.log(2)  # of a random walk with unit variance (Parkinson, 1980)


@shared_step
def take(state: ClockTime, emitter: Emitter, bar: CleanBar, now_tick: int, now_ns: int) -> int:
    """Take a bar that became known with that tick, at that time. Says which of the events are new."""
    bars, close = state.bars, math.log(bar.close)
    state.price = bar.close
    meter, follows_on = bars.meter, bars.running and not bar.after_gap
    if follows_on and stands_still(meter, bar, close):
        return 0
    if not follows_on or ends_silence(meter, bar):
        _resume(state, bar, close)
        if not bar.open > 0:
            return 0
    outcome = 0
    score = _jump_score(state, bar.end_ns, close)
    if score:
        row, meter.has_jump, outcome = emitter.jump, True, NEW_JUMP
        row.seq, row.tick, row.time_ns, row.size = emitter.jumps, bar.tick, bar.end_ns, close - meter.close
        row.score, row.detected_tick, row.detected_time_ns = score, now_tick, now_ns
        emitter.jumps += 1
        if _opens_with_roll(state, bar):
            bar_meter.shift(meter, math.log(bar.open) - meter.close)
    if not bar_meter.add_bar(meter, bar.end_ns, math.log(bar.high), math.log(bar.low), close):
        return outcome
    _end_span(state)
    if not bar_levels.is_warm(bars):
        return outcome
    _emit_estimate(state, emitter, bar.close, now_tick, now_ns)
    track_record.check(state.track_record, state.history, bars)
    ranges.check(state.ranges, state.history, bars, close)
    return outcome | NEW_ESTIMATE


@hot_step
def stands_still(meter: BarMeter, bar: CleanBar, log_close: float) -> bool:
    return log_close == meter.close and not bar.high > bar.low


@hot_step
def ends_silence(meter: BarMeter, bar: CleanBar) -> bool:
    """Whether no bar has moved for so long that the market was closed."""
    return bar.start_ns - meter.end_ns > _LONGEST_SILENCE_NS


@step
def _opens_with_roll(state: ClockTime, bar: CleanBar) -> bool:
    """A roll or a split is a huge step between two bars, after which trading is as calm as before."""
    meter, spot = state.bars.meter, state.history.levels.spot
    step_size, seconds = math.log(bar.open) - meter.close, 60 + (bar.start_ns - meter.end_ns) * 1e-9
    is_huge = step_size**2 > LARGEST_STEP_SDS**2 * spot * seconds
    range_variance = math.log(bar.high / bar.low) ** 2 / _MEAN_RANGE_SQUARE
    is_wild = range_variance > NEWS_RATIO * spot * max((bar.end_ns - bar.start_ns) * 1e-9, 60.0)
    return is_huge and not (is_wild or state.history.releases.is_due)


@step
def _end_span(state: ClockTime) -> None:
    bars, past = state.bars, state.history
    span, factor = bar_meter.measure(bars.meter, past.levels.spot), past.levels.factor
    calm = history.without_news(past, span, bars.meter.end_ns // 10**9, True)
    variance = history.remember(past, calm)
    quiet_share = calm.variance / span.variance if span.variance else 1.0
    factor = (factor + past.levels.factor) / 2
    bar_levels.remember(bars, calm, variance, quiet_share, factor)
    track_record.add_span(state.track_record, bars.meter, calm, quiet_share, factor)
    history.begin_minute(past, bars.meter.end_ns // 10**9)


@hot_step
def first_price(bar: CleanBar, log_close: float) -> tuple[int, float]:
    """The time and log price at which to go on after a gap: the bar's open, or without one its close."""
    return (bar.start_ns, math.log(bar.open)) if bar.open > 0 else (bar.end_ns, log_close)


@step
def _resume(state: ClockTime, bar: CleanBar, close: float) -> None:
    bars = state.bars
    if bars.running and bar_meter.has_span(bars.meter):
        _end_span(state)
    time_ns, log_price = first_price(bar, close)
    moved_to = math.nan if bar.after_roll else log_price
    clock_time.resume(state, bar.start_ns // 10**9, moved_to, True, not bar.after_gap)
    clock_time.hand_to_bars(state)
    history.begin_minute(state.history, time_ns // 10**9)
    bar_meter.reopen(bars.meter, time_ns, log_price)


@hot_step
def _jump_score(state: ClockTime, end_ns: int, close: float) -> float:
    """Zero for no jump. The return is held against the spot, scaled to what single bars make of it."""
    bars, spot = state.bars, state.history.levels.spot
    if not (spot and bars.meter.age):  # the first span after a gap cannot be told from the gap
        return 0.0
    seconds, scale = (end_ns - bars.meter.end_ns) * 1e-9, max(bars.return_scale, 1.0)
    square = (close - bars.meter.close) ** 2 / (spot * seconds * scale)
    bars.returns += 1
    capped = min(square, _LOWEST_SCORE**2) * scale
    bars.return_scale += (capped - bars.return_scale) / min(bars.returns, _SCALE_BARS)
    if square < _LOWEST_SCORE**2 or bars.returns < bar_levels.WARM_UP_SPANS:
        return 0.0
    return math.sqrt(square) if square > _threshold_square(bars.false_jumps_per_second * seconds) else 0.0


@step
def _threshold_square(chance: float) -> float:
    """What the square of Student's t exceeds with that chance, by Mills's ratio and Wallace's formula."""
    tail = -2 * math.log(min(chance, 0.01))
    normal_square, freedom = tail - math.log(tail * math.pi / 2), _DEGREES_OF_FREEDOM
    return freedom * (math.exp(normal_square * (freedom - 1.5) / (freedom - 1) ** 2) - 1)


@step
def _emit_estimate(state: ClockTime, emitter: Emitter, price: float, tick: int, time_ns: int) -> None:
    """A span stands for a tick."""
    bars, past = state.bars, state.history
    variance, relative_error = bar_levels.spot(bars, past.levels)
    past.levels.spot, seconds = max(variance, SMALLEST_VARIANCE), 60 * bars.span_minutes
    per_span = (past.levels.spot + past.releases.extra_variance) * seconds
    # Bounce adds twice its variance to the square of a return.
    bounce = max(bar_meter.inflation(bars.meter, seconds) - 1, 0.0) * per_span / 2
    write_estimate(
        emitter,
        tick,
        time_ns,
        price,
        per_span,
        relative_error * per_span**2,
        1 / seconds,
        math.sqrt(bounce),
        1,
        past.coarse.usual,
        past.year.seconds,
    )
