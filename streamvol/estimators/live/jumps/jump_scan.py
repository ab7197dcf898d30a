"""The causal jump scan: a step beyond its bar opens an event, which is a jump if the price stays away."""

import math

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.estimators.live.clean.bad_prints import QUEUE_TICKS
from streamvol.estimators.live.jumps import jump_bars, price_steps, recent_ticks
from streamvol.estimators.live.jumps.price_steps import SHARP, WIDE
from streamvol.estimators.live.state import State, layout

EVENT = layout(ints="cells tick time_ns", floats="before peak least grown_to grown_at size score")
"""A jump in the making, or the last one. `cells` is zero when none is under way.

`peak` is the furthest that the price has gone from `before`, and `least` how far it must stay.
It last went a good deal further, to `grown_to`, at the second `grown_at`.
"""

SCAN = layout(
    ints="echo_ns quiet_until", floats="echo", event=EVENT, bars=jump_bars.BARS, steps=price_steps.STEPS
)
"""`echo` is the size, at `echo_ns`, up to which a step is an aftershock of the last jump.

No event ends before tick `quiet_until`, so the ticks that the filter releases at once never hold two flags.
"""

_LEAP_MOVES = 8.0
_LOOK_CELLS = 8

# Where noise hides the price, an event starts at an age, so that its size rests on more cells.
_WIDE_AGE_CELLS, _NOISY_AGE_CELLS = 7, 3
_NOISY_BEFORE_CELLS = 8

_ECHO_SHARE = 1.5
_FRESH_ECHO_FACTOR, _FRESH_ECHO_SECONDS = 3.0, 20.0
_ECHO_SECONDS, _ECHO_CELLS = 60.0, 5.0

# When an event is over.
_RUNNING_SHARE = 0.2
_SHORTEST_PATIENCE_CELLS, _LONGEST_PATIENCE_CELLS = 2, 16
_LONGEST_PATIENCE_SECONDS = 15.0
_GROWTH = 1.25
_SETTLING_CELLS, _LONGEST_SETTLING_SECONDS = 2.0, 1.95
_LONGEST_EVENT_CELLS = 200

# The share of its bar that a step must keep. The wide one is a mean of many cells already.
_KEPT_SHARE, _WIDE_KEPT_SHARE = 0.7, 0.3
_SCATTER_ERRORS = 2.0
_SPIKE_SHARE = 0.25


@hot_step
def take(scan: State, tick: State, ticks: State, false_jumps_per_second: float, may_flag: bool) -> bool:
    """Take a clean tick, the newest of the recent `ticks`. True when `event` has become a jump to flag."""
    if tick.after_gap and not tick.after_halt:
        _reopen(scan, tick)
        return False
    if not price_steps.add_tick(scan.steps, tick.time_ns, tick.log_price):
        return False
    return _take_cell(scan, ticks, false_jumps_per_second, may_flag)


@step
def _take_cell(scan: State, ticks: State, false_jumps_per_second: float, may_flag: bool) -> bool:
    steps, bars = scan.steps, scan.bars
    price_steps.close_cell(steps)
    size, crossed, leaps = steps.size, False, False
    for kind in range(3):
        crossed |= size[kind] ** 2 > bars.square[kind]
    if not jump_bars.is_ready(bars):
        # Until there are bars, a plain rule keeps a jump out of them.
        cell_ticks = steps.ticks - price_steps.aged(steps, 1).ticks
        leaps = size[SHARP] ** 2 > _LEAP_MOVES**2 * cell_ticks * ticks.move_variance
    elif crossed and may_flag and not scan.event.cells:
        _begin(scan, ticks)
    # The move across an idle time is tested once. Later steps would take it for a quick one.
    if leaps or (steps.idle_seconds > 0 and not scan.event.cells):
        price_steps.flatten(steps, steps.log_price)
    if jump_bars.learn(bars, steps):
        jump_bars.end_round(bars, steps, ticks.move_variance, false_jumps_per_second)
    return bool(may_flag and scan.event.cells and _follow(scan))


@step
def _begin(scan: State, ticks: State) -> None:
    """Open an event for the first step that passes its bar, unless that is an aftershock."""
    steps, bars, event = scan.steps, scan.bars, scan.event
    since_seconds = abs(float(steps.time_ns) - float(scan.echo_ns)) * 1e-9
    echo = scan.echo * math.exp(-since_seconds / (_ECHO_SECONDS + _ECHO_CELLS * bars.cell_seconds))
    if since_seconds < _FRESH_ECHO_SECONDS:
        echo *= _FRESH_ECHO_FACTOR
    for kind in range(3):
        size, bar = steps.size[kind], math.sqrt(jump_bars.square_now(bars, steps, kind))
        if abs(size) > max(bar, echo):
            event.before, event.peak, event.size = steps.before[kind], size, size
            event.grown_to, event.grown_at = abs(size), steps.seconds
            event.score = math.sqrt(bars.threshold_square) * abs(size) / bar
            event.cells = _WIDE_AGE_CELLS if kind == WIDE else 1
            if kind == SHARP and jump_bars.is_noisy(bars):
                event.cells = _NOISY_AGE_CELLS
                event.before = price_steps.mean_price(steps, 1, _NOISY_BEFORE_CELLS)
            event.least = max(bar, echo) * (_WIDE_KEPT_SHARE if kind == WIDE else _KEPT_SHARE)
            _locate(event, ticks, steps.ticks - price_steps.first_cell(steps, kind).ticks + 1)
            return


@step
def _locate(event: State, ticks: State, among: int) -> None:
    start = recent_ticks.locate_step(ticks, among, event.size)
    event.tick, event.time_ns = start.tick, start.time_ns


@step
def _follow(scan: State) -> bool:
    """News moves the price over many ticks. Following it until it has stopped makes it one jump."""
    steps, event = scan.steps, scan.event
    sign, newest = math.copysign(1.0, event.peak), price_steps.aged(steps, 0).log_price
    gone = sign * (newest - event.before)
    event.peak = sign * max(abs(event.peak), gone)
    if gone > _GROWTH * event.grown_to:
        event.grown_to, event.grown_at = gone, steps.seconds
    # The longer it has run, the longer it must stand.
    patience = min(_SHORTEST_PATIENCE_CELLS + (event.cells - 1) // 2, _LONGEST_PATIENCE_CELLS)
    while patience > _SHORTEST_PATIENCE_CELLS:
        if steps.seconds - price_steps.aged(steps, patience - 1).seconds <= _LONGEST_PATIENCE_SECONDS:
            break
        patience -= 1
    event.cells += 1
    progress = sign * (newest - price_steps.aged(steps, patience).log_price)
    # News also speeds up the ticks, so the cells are given the time that they usually take.
    settling_seconds = min(_SETTLING_CELLS * scan.bars.cell_seconds, _LONGEST_SETTLING_SECONDS)
    running = progress > _RUNNING_SHARE * abs(event.peak) or steps.seconds - event.grown_at < settling_seconds
    if (running and event.cells <= _LONGEST_EVENT_CELLS) or steps.ticks <= scan.quiet_until:
        return False
    return _conclude(scan, patience + 1)


@shared_step
def _conclude(scan: State, cells: int) -> bool:
    """End the event at the level of the newest `cells`. It is a jump if that lies clear of the old one."""
    steps, event = scan.steps, scan.event
    log_price, scatter = price_steps.mean_price(steps, 0, cells), 0.0
    for age in range(cells - 1):
        # Noise that has just grown shows here long before the bars have learned it.
        move = price_steps.aged(steps, age).log_price - price_steps.aged(steps, age + 1).log_price
        scatter += move**2 / (cells * (cells - 1))
    size, newest = log_price - event.before, price_steps.aged(steps, 0).log_price - event.before
    sign, event.cells = math.copysign(1.0, event.peak), 0
    stays = min(sign * size, sign * newest) > event.least and size**2 > _SCATTER_ERRORS**2 * scatter
    # A spike would pass for a step as it ages, so it is wiped out. What follows is measured from before it.
    spike = newest / event.peak < _SPIKE_SHARE and event.peak**2 > scan.bars.square[SHARP]
    if stays or spike:
        settled_cells = (
            0 if stays else steps.cells
        )  # noise that grows brings many spikes, and must be learned
        price_steps.flatten(steps, log_price if stays else event.before)
        steps.cells = settled_cells
    if stays:
        event.size, event.score = size, event.score * max(size / event.size, 1.0)
        scan.echo, scan.echo_ns = _ECHO_SHARE * abs(size), steps.time_ns
        scan.quiet_until = steps.ticks + QUEUE_TICKS
    return bool(stays)


@step
def close(scan: State) -> bool:
    """The session ends. True if the event under way has become a jump, as far as it has got."""
    if scan.steps.ticks <= scan.quiet_until:
        scan.event.cells = 0
    return bool(scan.event.cells and _conclude(scan, min(scan.event.cells, 2)))


@step
def _reopen(scan: State, tick: State) -> None:
    """Take the first tick of a session. The move over the night is not tested."""
    price_steps.reopen(scan.steps, tick.time_ns, tick.log_price)
    jump_bars.reopen(scan.bars)


@step
def catch_up(scan: State, ticks: State, false_jumps_per_second: float) -> None:
    """Learn from the recent `ticks`, for a saved state that holds them but no steps."""
    count = min(ticks.ticks, recent_ticks.KEPT_TICKS)
    _reopen(scan, recent_ticks.aged(ticks, count - 1))
    for age in range(count - 2, -1, -1):
        tick = recent_ticks.aged(ticks, age)
        if price_steps.add_tick(scan.steps, tick.time_ns, tick.log_price):
            _take_cell(scan, ticks, false_jumps_per_second, False)
    if scan.event.cells:
        _locate(scan.event, ticks, min(count, price_steps.WIDE_REACH_CELLS * scan.steps.cell_ticks))


@hot_step
def look_ticks(scan: State) -> int:
    """How many ticks the scan needs after a step to see it."""
    return int(_LOOK_CELLS * scan.steps.cell_ticks)
