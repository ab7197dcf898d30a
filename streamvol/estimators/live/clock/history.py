"""What an estimator keeps in clock time, and its round of work as each cell, minute and day ends."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.estimators.live.clean.order import SHORTEST_NIGHT_SECONDS
from streamvol.estimators.live.clock import clock_cells, coarse_scales, daily_profile, memories, trading_year
from streamvol.estimators.live.clock.clock_cells import CELL_NS, CELL_SECONDS, CELLS_PER_MINUTE
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY, ZONE, local_minute, zone_table
from streamvol.estimators.live.clock.recent_minutes import RECENT, close_minute
from streamvol.estimators.live.forecast import ranges
from streamvol.estimators.live.forecast.expected_variance import MINUTE_US, blend, variance_between
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings
from streamvol.estimators.live.state import State, layout

_STILLNESS = layout(floats="minutes ticks moves_per_minute move_share")
"""How long the price has not moved, and how often it moved before that."""

HISTORY = layout(
    ints="has_hours started frozen bin minutes",
    floats="gap_square gap_seconds",
    stillness=_STILLNESS,
    recent=RECENT,
    coarse=coarse_scales.COARSE,
    ranges=(ranges.RANGE, ranges.HORIZONS),
    profile=daily_profile.PROFILE,
    year=trading_year.YEAR,
    zone=ZONE,
)
"""`bin` is the profile's for the open minute. The `gap` fields are fading sums over the long gaps."""

_LONGEST_PAUSE_CELLS = 3_600 // CELL_SECONDS
_GAPS_KEPT = 0.9
_WILDEST_GAP_DAYS = 4.0
_FROZEN_MINUTES = 2.0
_FROZEN_MOVES = 100.0
_CHECK_MINUTES = 7  # shares no factor with the hour, so checks begin at every minute of it


def start(histories: NDArray[np.void], settings: EstimatorSettings) -> None:
    """Forget the recent market. What earlier days taught is kept, unless the next tick goes back to them."""
    for name in ("started", "frozen", "minutes", "stillness", "recent"):
        histories[name] = 0
    histories["recent"]["bounce"]["lift"] = 1
    for name in ("today", "today_minutes", "smooth_variance"):
        histories["profile"][name] = 0
    if not histories["profile"]["days"].any():
        histories["profile"]["factor"] = 1
        histories["ranges"] = 0
        histories["ranges"]["sds"] = ranges.PRIOR_SDS
    histories["has_hours"] = settings.hours() is not None
    histories["zone"] = zone_table(settings.zone)
    trading_year.start(histories["year"], settings)


@hot_step
def take(history: State, tick: State) -> bool:
    """Take a clean tick. False if the price is frozen. The tick that ends that is marked as after a gap."""
    clock = history.recent.clock
    eventful = (
        tick.time_ns // CELL_NS != clock.cell or tick.after_gap or history.frozen or not history.started
    )
    if eventful and not _advance(history, tick):
        return False
    clock_cells.add_tick(clock, tick.log_price)
    return True


@shared_step
def _advance(history: State, tick: State) -> bool:
    clock, cell = history.recent.clock, tick.time_ns // CELL_NS
    if history.started and not history.frozen:
        unbroken = not tick.after_gap and 0 <= cell - clock.cell <= _LONGEST_PAUSE_CELLS
        while not history.frozen:
            clock_cells.close_cell(clock)
            if clock.cell % CELLS_PER_MINUTE == 0 or not unbroken:
                _end_minute(history, unbroken)
            if not unbroken:
                break
            if clock.cell == cell and not history.frozen:
                return True
    seconds = float(cell - clock.cell) * CELL_SECONDS
    if history.frozen:
        if tick.log_price == clock.log_price:
            return False
        tick.after_gap, tick.after_halt, tick.wait_seconds = True, seconds < SHORTEST_NIGHT_SECONDS, 0.0
    _note_pause(history, tick)
    _resume(history, cell, seconds if history.started else 0.0, tick.log_price)
    return True


@step
def _note_pause(history: State, tick: State) -> None:
    year, time_s = history.year, float(tick.time_ns // CELL_NS * CELL_SECONDS)
    if not history.started:
        year.now_s = time_s
    elif tick.after_gap:
        trading_year.trade_until(
            year, year.past_closed_seconds, float(history.recent.clock.cell * CELL_SECONDS)
        )
        trading_year.pause_until(year, year.past_closed_seconds, time_s, tick.after_halt != 0)
        trading_year.refresh(year, year.past_closed_seconds)


@step
def note_jump(history: State, size: float) -> None:
    """Keep a flagged jump out of the estimate, from the minute before until the clock's returns lose it."""
    recent = history.recent
    memories.take_back(recent.memories, memories.ADJUSTED_SMOOTH, recent.clock_part)
    recent.clock_part, recent.jump_square = 0.0, recent.jump_square + size**2
    recent.jump_until_cell = recent.clock.cell + clock_cells.LAG_CELLS[-1] + CELLS_PER_MINUTE
    _refresh_coarse_scales(history)


@hot_step
def _resume(history: State, cell: int, gap_seconds: float, log_price: float) -> None:
    """Begin again after a gap, or with the first tick."""
    recent, clock = history.recent, history.recent.clock
    memories.fade(recent.memories, max(gap_seconds / 60, 0.0))
    if gap_seconds >= _LONGEST_PAUSE_CELLS * CELL_SECONDS:
        # A split or a roll is no guide to the next night.
        day = SECONDS_PER_DAY * memories.level(
            recent.memories, memories.ADJUSTED, memories.SLOWEST, recent.spot
        )
        square = min((log_price - clock.log_price) ** 2, _WILDEST_GAP_DAYS * day)
        history.gap_square = history.gap_square * _GAPS_KEPT + square
        history.gap_seconds = history.gap_seconds * _GAPS_KEPT + min(gap_seconds, SECONDS_PER_DAY)
    for i in range(ranges.HORIZONS):
        history.ranges[i].due_cell = 0
    clock.cell, clock.age, clock.log_price, clock.origin = cell, 0, log_price, log_price
    recent.jump_until_cell, recent.clock_part = 0, 0.0
    history.frozen, history.stillness.minutes, history.stillness.ticks = False, 0.0, 0.0
    _begin_minute(history)
    history.started = True


@step
def _end_minute(history: State, unbroken: bool) -> None:
    recent, profile, minute = history.recent, history.profile, history.recent.clock.minute
    if minute.cells:
        minutes = minute.cells / CELLS_PER_MINUTE
        variance, smooth = close_minute(recent)
        profile.today[history.bin] += variance * minutes
        profile.today_minutes[history.bin] += minutes
        profile.smooth_variance += smooth * 60 * minutes
        history.frozen = _is_frozen(history.stillness, minute, recent.memories)
        clock_cells.clear_minute(minute)
    if unbroken:
        _begin_minute(history)
        _check_ranges(history)


@hot_step
def _is_frozen(stillness: State, minute: State, past: State) -> bool:
    """Whether the price has stood for far more ticks, and for far longer, than it takes to move."""
    if minute.moves:
        stillness.minutes = stillness.ticks = 0.0
        stillness.moves_per_minute = memories.seen(past, memories.MOVES, 3)
        stillness.move_share = past.sums[3, memories.MOVES] / past.sums[3, memories.TICKS]
        return False
    stillness.minutes += minute.cells / CELLS_PER_MINUTE
    stillness.ticks += minute.ticks
    missed = min(stillness.minutes * stillness.moves_per_minute, stillness.ticks * stillness.move_share)
    return bool(stillness.minutes >= _FROZEN_MINUTES and missed >= _FROZEN_MOVES)


@step
def _begin_minute(history: State) -> None:
    profile, year, cell = history.profile, history.year, history.recent.clock.cell
    local = local_minute(history.zone, cell // CELLS_PER_MINUTE)
    day = local // MINUTES_PER_DAY
    if not history.started and profile.days and day <= profile.learned_day:
        _unlearn(history)
    elif day != profile.day:
        daily_profile.end_day(profile)
        trading_year.trade_until(year, year.past_closed_seconds, float(cell * CELL_SECONDS))
        trading_year.refresh(year, year.past_closed_seconds)
    profile.day, history.bin = day, daily_profile.bin_of(local)
    history.recent.factor = profile.factor[history.bin]
    _refresh_coarse_scales(history)


@hot_step
def _refresh_coarse_scales(history: State) -> None:
    profile = history.profile
    coarse_scales.refresh(history.coarse, history.recent, profile.level * profile.known[history.bin])


@hot_step
def _unlearn(history: State) -> None:
    """A restart has gone back to a day that was learned from, and no estimate may know its own future."""
    profile = history.profile
    trading_year.forget(history.year)
    profile.days = profile.learned_day = 0
    profile.level = profile.level_minutes = history.gap_square = history.gap_seconds = 0.0
    for i in range(daily_profile.BINS):
        profile.mean[i], profile.weight[i], profile.factor[i], profile.known[i] = 0.0, 0.0, 1.0, 0
    for i in range(ranges.HORIZONS):
        horizon = history.ranges[i]
        horizon.checks, (horizon.sds[0], horizon.sds[1]) = 0.0, ranges.PRIOR_SDS[i]


@hot_step
def _check_ranges(history: State) -> None:
    recent, cell = history.recent, history.recent.clock.cell
    log_price = clock_cells.newest_mean(recent.clock)
    for i in range(ranges.HORIZONS):
        if history.ranges[i].due_cell == cell and cell:
            ranges.check(history.ranges[i], log_price)
    history.minutes += 1
    if history.minutes % _CHECK_MINUTES or not recent.spot:
        return
    volatilities, now_us = blend(recent), cell // CELLS_PER_MINUTE * MINUTE_US
    for i in range(ranges.HORIZONS):
        horizon, minutes = history.ranges[i], ranges.HORIZON_MINUTES[i]
        if horizon.due_cell <= cell:
            horizon.due_cell, horizon.log_price = cell + minutes * CELLS_PER_MINUTE, log_price
            horizon.sd = math.sqrt(
                variance_between(history, recent, volatilities, now_us, now_us + minutes * MINUTE_US)
            )
