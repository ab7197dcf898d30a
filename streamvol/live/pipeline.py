"""What happens to a clean tick: ring buffers, blocks, the jump scan and the thresholder, in that order."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.compiled import hot_step, step
from streamvol.live import calibration, cells, intensity, scan, thresholder, trail
from streamvol.live.settings import SECONDS_PER_DAY, EstimatorSettings
from streamvol.live.state import State, layout
from streamvol.live.thresholder import SMALLEST_VARIANCE

WARM_UP_BLOCKS = 16
SHORTEST_WARM_UP_TICKS = 64
_LONGEST_SEARCH_TICKS = 1_024
_ROUND_BLOCKS = 8
_ROUNDS_PER_REVIEW = 4
_YOUNG_BLOCKS = 128
_WAITING_BLOCKS = 32
_SUSPECT_SQUARE = 8.0
_WILDEST_SQUARE = 25.0
_LEAP_MOVES = 8.0

BLOCK = layout(ints="last_tick level", floats="value noise seconds move")
"""`value` is the variance per tick after `noise` was subtracted. `last_tick` counts clean ticks.

`seconds` is how long the block's newest cell usually takes, and `move` is its return.
"""

PIPELINE = layout(
    ints="warm new_ticks stored used clear_at_tick has_between",
    floats="new_seconds square_between",
    settings=layout(ints="lowest_level highest_level find_jumps", floats="false_jumps_per_second"),
    scan=scan.SCAN,
    intensity=intensity.INTENSITY,
    calibration=calibration.CALIBRATION,
    cells=cells.CELLS,
    waiting=(BLOCK, _WAITING_BLOCKS),
    trail=trail.TRAIL,
    thresholder=thresholder.THRESHOLDER,
)
"""Blocks from number `used` to `stored` are `waiting`, until the scan has seen whether they hold a jump."""

NOTHING, NEW_ESTIMATE, NEW_JUMP = 0, 1, 2
_BLANK = np.zeros(1, PIPELINE)


def start(
    states: NDArray[np.void],
    settings: EstimatorSettings,
    *,
    find_jumps: bool = True,
    highest_level: int = calibration.TOP_LEVEL,
) -> None:
    """Make `states` a pipeline that has seen no tick."""
    lowest_level = 0
    if settings.block_ticks:
        lowest_level = highest_level = round(math.log2(settings.block_ticks / cells.CELLS_PER_BLOCK))
    states[...] = _BLANK
    state = states[0]
    false_jumps_per_second = settings.false_jumps_per_day / SECONDS_PER_DAY
    state["settings"] = lowest_level, highest_level, find_jumps, false_jumps_per_second
    state["calibration"]["level"] = lowest_level
    scan.start(state["scan"])


@hot_step
def take(state: State, tick: State) -> int:
    """Take a clean tick, and say what came of it."""
    news = NOTHING
    if tick.after_gap:
        news = interrupt(state)
        scan.reopen(state.scan)
    elif not state.warm and _is_leap(state, tick):
        cells.cut(state.cells)
    trail.remember(state.trail, tick)
    state.new_ticks += 1 - tick.after_gap
    state.new_seconds += tick.wait_seconds
    levels = cells.add_tick(state.cells, tick.log_price)

    scanning = levels > state.scan.level and state.warm and state.settings.find_jumps
    if scanning and scan.test(state.scan, state.cells, state.trail):
        _leave_out_jump(state)
        return NEW_JUMP
    if levels > state.calibration.level:
        return _take_block(state)
    if levels == state.calibration.level and levels:
        # Blocks on a second grid, half a cell off, see what falls between those of the first.
        state.square_between, state.has_between = cells.square_between(state.cells, levels), True
    return news


@step
def _is_leap(state: State, tick: State) -> bool:
    """Until the scan works, a plain rule keeps a jump out of the calibration."""
    move = tick.log_price - state.cells.level[0].mean
    return bool(move**2 > _LEAP_MOVES**2 * state.trail.move_variance > 0)


@step
def interrupt(state: State) -> int:
    """The ticks stop here, at a gap or for good. A jump under way is flagged as far as it has got."""
    if state.scan.event.cells:
        scan.cut_short(state.scan, state.cells, state.trail)
        _leave_out_jump(state)
        return NEW_JUMP
    state.stored, state.has_between = state.used, False
    cells.cut(state.cells)
    return NOTHING


@step
def _leave_out_jump(state: State) -> None:
    state.stored, state.has_between = state.used, False
    cells.cut(state.cells)
    cells.clear_energy(state.cells)


@step
def _take_block(state: State) -> int:
    intensity.add_ticks(state.intensity, state.new_ticks, state.new_seconds)
    state.new_ticks, state.new_seconds = 0, 0.0
    if state.warm:
        _store_block(state)
        if state.scan.event.cells or state.trail.ticks < state.clear_at_tick:
            return NOTHING
        while state.used < state.stored:
            _use_block(state, block_numbered(state, state.used))
    in_a_hurry = not state.warm and state.cells.level[0].blocks >= SHORTEST_WARM_UP_TICKS
    if in_a_hurry or state.cells.level[state.calibration.level].blocks >= _ROUND_BLOCKS:
        _end_round(state)
    if not state.warm:
        return NOTHING
    estimate = state.thresholder
    scan.expect(state.scan, estimate.variance, estimate.error_variance, state.calibration.noise_variance)
    return NEW_ESTIMATE


@hot_step
def block_numbered(state: State, number: int) -> State:
    return state.waiting[number & (_WAITING_BLOCKS - 1)]


@hot_step
def _store_block(state: State) -> None:
    fit = state.calibration
    level = state.cells.level[fit.level]
    square = (level.square + state.square_between) / 2 if state.has_between else level.square
    square, noise, state.has_between = square * fit.lag_factor, calibration.noise_in_square(fit), False
    suspect = square > _SUSPECT_SQUARE * (state.thresholder.variance + noise) and state.settings.find_jumps
    if suspect and state.stored == state.used:
        state.clear_at_tick = state.trail.ticks + (scan.AFTER_CELLS << state.scan.level)
    if state.stored - state.used == _WAITING_BLOCKS:
        state.stored -= 1  # only a long event fills the queue, and its blocks are about to be left out
    block = block_numbered(state, state.stored)
    block.last_tick, block.level = state.trail.ticks, fit.level
    block.value, block.noise = square - noise, noise
    block.seconds, block.move = fit.tick_seconds * (1 << fit.level), level.returns[level.head]
    state.stored += 1


@hot_step
def _use_block(state: State, block: State) -> None:
    # A step too small to flag counts for a bounded amount, which is never less than an ordinary move.
    wildest = _WILDEST_SQUARE * (state.thresholder.variance + block.noise)
    if block.value > wildest and state.settings.find_jumps:
        block.value = min(block.value, max(wildest, 2 * state.trail.move_variance / (1 << block.level)))
    thresholder.add_value(state.thresholder, block.value, block.noise)
    state.used += 1


@step
def _end_round(state: State) -> None:
    """Every eight blocks: measure the noise, reconsider the block length, and pass both on."""
    fit, settings = state.calibration, state.settings
    broke = calibration.absorb(fit, state.cells, state.trail.move_variance)
    cells.clear_energy(state.cells)
    # Once there is a history, what follows changes slowly, and it costs as much as several blocks.
    settled = state.warm and state.thresholder.blocks >= _YOUNG_BLOCKS and not broke
    if not intensity.has_rate(state.intensity) or (settled and fit.rounds % _ROUNDS_PER_REVIEW):
        return
    calibration.measure(fit, intensity.usual_tick_seconds(state.intensity))
    variance = state.thresholder.variance if state.warm else calibration.signature_variance(fit)
    wanted = calibration.wanted_level(fit, max(variance, SMALLEST_VARIANCE))
    wanted = min(max(wanted, settings.lowest_level), settings.highest_level)
    too_short = wanted > fit.level
    lengthened = calibration.move_to(fit, wanted) and too_short

    blocks = fit.shape.blocks[fit.level]
    if state.warm:
        # Blocks that turn out too short were mostly noise. While they are few, the signature knows better.
        begin = lengthened and blocks < _YOUNG_BLOCKS
    else:
        found = not too_short and blocks >= WARM_UP_BLOCKS and state.trail.ticks >= SHORTEST_WARM_UP_TICKS
        begin = found or state.trail.ticks >= _LONGEST_SEARCH_TICKS
    noise, block_seconds = calibration.noise_in_square(fit), fit.tick_seconds * (1 << fit.level)
    if begin:
        state.warm = True
        variance = calibration.signature_variance(fit)
        thresholder.start(state.thresholder, variance, max(int(blocks), 1), noise, block_seconds)
    elif state.warm:
        thresholder.set_shrinkage(state.thresholder, noise, block_seconds)
    scan.tune(state.scan, fit, settings.false_jumps_per_second)
