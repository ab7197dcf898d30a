"""Measuring: clean ticks in, and a `Span` for each minute out. It also notices a frozen price."""

import math

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.clean import SHORTEST_NIGHT_SECONDS, CleanTick
from streamvol.estimators.live.clock import bounce, intervals, reversals
from streamvol.estimators.live.clock.bounce import Bounce
from streamvol.estimators.live.clock.intervals import (
    INTERVAL_NS,
    INTERVAL_SECONDS,
    INTERVALS_PER_MINUTE,
    Intervals,
)
from streamvol.estimators.live.clock.reversals import Reversals
from streamvol.estimators.live.clock.span import LARGEST_STEP_SDS, LONG_GAP_SECONDS, NEWS_RATIO, Span
from streamvol.estimators.live.params import FITTED

# Bounds: the least that a frozen price has stood and missed.
_FROZEN_MINUTES = 2.0
_FROZEN_MOVES = 100.0
_LARGEST_TREND_SCORE = 5.0  # a bound


class Stillness(Record):
    """How long the price has not moved, and how often it moved before that."""

    minutes: float
    ticks: float
    moves_per_minute: float
    move_share: float


class Meter(Record):
    """`window_variance`, per second, and `noise_variance` are the newest from tick time, or zero.

    `jump_square` sums this minute's flagged jumps. They are in the returns up to the interval `jump_until`.
    A step beyond `largest_step` is in no return. It may prove to be news up to the interval `step_until`.
    """

    started: bool
    frozen: bool
    jump_until: int
    step_until: int
    jump_square: float
    largest_step: float
    window_variance: float
    noise_variance: float
    grid: Intervals
    bounce: Bounce
    reversals: Reversals
    stillness: Stillness


@hot_step
def is_running(meter: Meter) -> bool:
    return bool(meter.started and not meter.frozen)


@hot_step
def has_reached(meter: Meter, tick: CleanTick) -> bool:
    """Whether the tick belongs to the open interval, so that `add_tick` can take it."""
    into_ns = tick.time_ns - meter.grid.number * INTERVAL_NS
    return 0 <= into_ns < INTERVAL_NS and not tick.after_gap and is_running(meter)


@hot_step
def add_tick(meter: Meter, tick: CleanTick) -> None:
    if abs(tick.log_price - meter.grid.log_price) > meter.largest_step > 0:
        intervals.shift(meter.grid, tick.log_price - meter.grid.log_price)
        meter.step_until = meter.grid.number + 2 * INTERVALS_PER_MINUTE
    intervals.add_tick(meter.grid, tick.log_price)


@hot_step
def limit_steps(meter: Meter, step_variance: float) -> None:
    """A far larger step from one tick to the next is a roll or a split, unless wild trading follows."""
    meter.largest_step = LARGEST_STEP_SDS * math.sqrt(step_variance + 2 * meter.noise_variance)


@hot_step
def now_s(meter: Meter) -> int:
    """When the open interval began, in seconds since the epoch."""
    return meter.grid.number * INTERVAL_SECONDS


@hot_step
def start_s(tick: CleanTick) -> int:
    """When the tick's interval began."""
    return tick.time_ns // INTERVAL_NS * INTERVAL_SECONDS


@hot_step
def seconds_until(meter: Meter, tick: CleanTick) -> int:
    """From the open interval to the tick's."""
    return start_s(tick) - now_s(meter)


@hot_step
def follows_on(meter: Meter, tick: CleanTick) -> bool:
    """Whether the time until the tick is trading time. A long pause is not, however slow the feed."""
    return not tick.after_gap and 0 <= seconds_until(meter, tick) <= LONG_GAP_SECONDS


@hot_step
def close_interval(meter: Meter) -> bool:
    """True if that ends a minute of the clock."""
    intervals.close(meter.grid)
    return meter.grid.number % INTERVALS_PER_MINUTE == 0


@hot_step
def has_span(meter: Meter) -> bool:
    return meter.grid.minute.intervals > 0


@step
def measure(meter: Meter) -> Span:
    """The intervals that were closed since the last `end_span`, of which there must be one."""
    minute = meter.grid.minute
    per_interval = 1 / minute.intervals
    window_with_jumps = meter.window_variance + meter.jump_square * per_interval / INTERVAL_SECONDS
    variance, long_variance = bounce.absorb(meter.bounce, minute, meter.noise_variance, window_with_jumps)
    of_step = _take_step_of_news(meter) * per_interval / INTERVAL_SECONDS
    return Span(
        minute.intervals / INTERVALS_PER_MINUTE,
        variance + of_step,
        long_variance + of_step,
        meter.window_variance,
        meter.bounce.window_factor,
        meter.jump_until != 0 and meter.grid.number <= meter.jump_until,
        minute.ticks * per_interval * INTERVALS_PER_MINUTE,
        minute.moves * per_interval * INTERVALS_PER_MINUTE,
    )


@hot_step
def _take_step_of_news(meter: Meter) -> float:
    """The square of the largest step, once, if one was left out and wild trading followed. Otherwise zero."""
    limit_square, seen = meter.largest_step**2, meter.grid.minute.squares[0] * INTERVAL_SECONDS
    if (
        not meter.step_until
        or meter.grid.number > meter.step_until
        or seen <= NEWS_RATIO * limit_square / LARGEST_STEP_SDS**2
    ):
        return 0.0
    meter.step_until = 0
    return limit_square


@step
def learn_reversals(meter: Meter) -> float:
    """As a minute ends: the share of the spans' variance that is bounce, and that longer returns lack."""
    if not meter.bounce.coarse:
        return 0.0
    reversals.learn(meter.reversals, meter.grid, meter.bounce.usual)
    return meter.bounce.coarse * reversals.share_taken_back(meter.reversals)


@step
def end_span(meter: Meter, moves_per_minute: float, move_share: float) -> None:
    """Begin the next span. The price is frozen if, at its usual pace, it has missed far too many moves."""
    still, minute = meter.stillness, meter.grid.minute
    if minute.moves:
        still.minutes = still.ticks = 0.0
        still.moves_per_minute, still.move_share = moves_per_minute, move_share
    else:
        still.minutes += minute.intervals / INTERVALS_PER_MINUTE
        still.ticks += minute.ticks
    missed = min(still.minutes * still.moves_per_minute, still.ticks * still.move_share)
    meter.frozen, meter.jump_square = still.minutes >= _FROZEN_MINUTES and missed >= _FROZEN_MOVES, 0.0
    intervals.clear_minute(minute)


@hot_step
def mean_log_price(meter: Meter) -> float:
    """That of the interval that was closed last."""
    return intervals.newest_mean(meter.grid)


@hot_step
def trend_factor(meter: Meter, variance_per_second: float, burstiness: float) -> float:
    """What to multiply that variance by: a price that has run far stays restless, most after a fall."""
    fitted, trend = FITTED.trend, intervals.trend_now(meter.grid)
    chance_sd = math.sqrt(variance_per_second * fitted.memory_seconds / 2)
    score = max(-trend, fitted.rise_share * trend) / chance_sd
    return (1 + burstiness * fitted.slope * (min(score, _LARGEST_TREND_SCORE) - fitted.usual_score)) ** 2


@hot_step
def thaws(meter: Meter, tick: CleanTick) -> bool:
    """Whether the tick moves the frozen price. If so, it is marked as coming after a gap."""
    if tick.log_price == meter.grid.log_price:
        return False
    tick.after_gap, tick.wait_seconds = True, 0.0
    tick.after_halt = seconds_until(meter, tick) < SHORTEST_NIGHT_SECONDS
    return True


@hot_step
def reopen(meter: Meter, tick: CleanTick) -> None:
    """Go on at the first tick, or at the first after a gap."""
    grid = meter.grid
    grid.number, grid.age, grid.trend = tick.time_ns // INTERVAL_NS, 0, 0.0
    grid.log_price = grid.origin = tick.log_price
    meter.started, meter.frozen, meter.jump_until, meter.step_until = True, False, 0, 0
    meter.stillness.minutes = meter.stillness.ticks = 0.0


@hot_step
def stop(meter: Meter) -> None:
    """Until `reopen`. The open minute is given up."""
    meter.started = meter.frozen = False
    intervals.clear_minute(meter.grid.minute)


@hot_step
def note_jump(meter: Meter, size: float) -> None:
    meter.jump_square += size**2
    meter.grid.trend -= intervals.trend_now(meter.grid)  # a jump is no trend
    meter.jump_until = meter.grid.number + intervals.LAG_INTERVALS[-1] + INTERVALS_PER_MINUTE
