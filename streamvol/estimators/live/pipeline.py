"""What happens to a clean tick: ring buffers, blocks, the jump scan and the thresholder, in that order."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import shared_step, step
from streamvol.estimators.live.jumps import jump_scan, recent_ticks
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings
from streamvol.estimators.live.spot import calibration, intensity, ring_buffers, thresholder
from streamvol.estimators.live.spot.blocks import BLOCK, WAITING_BLOCKS, take_block
from streamvol.estimators.live.state import State, layout

_LEAP_MOVES = 8.0

PIPELINE = layout(
    ints="warm new_ticks stored used clear_at_tick has_between",
    floats="new_seconds square_between",
    settings=layout(ints="lowest_level highest_level find_jumps", floats="false_jumps_per_second"),
    scan=jump_scan.SCAN,
    intensity=intensity.INTENSITY,
    calibration=calibration.CALIBRATION,
    cells=ring_buffers.CELLS,
    waiting=(BLOCK, WAITING_BLOCKS),
    trail=recent_ticks.RECENT_TICKS,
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
        lowest_level = highest_level = round(math.log2(settings.block_ticks / ring_buffers.CELLS_PER_BLOCK))
    states[...] = _BLANK
    state = states[0]
    false_jumps_per_second = settings.false_jumps_per_day / SECONDS_PER_DAY
    state["settings"] = lowest_level, highest_level, find_jumps, false_jumps_per_second
    state["calibration"]["level"] = lowest_level


@shared_step
def take(state: State, tick: State) -> int:
    """Take a clean tick, and say what came of it."""
    news, scan, settings = NOTHING, state.scan, state.settings
    if not scan.steps.ticks and state.trail.ticks and settings.find_jumps:
        jump_scan.catch_up(scan, state.trail, settings.false_jumps_per_second)
    if tick.after_halt:
        _cut_blocks(state)
    elif tick.after_gap:
        news = interrupt(state)
    elif not state.warm and _is_leap(state, tick):
        ring_buffers.cut(state.cells)
    recent_ticks.remember(state.trail, tick)
    state.new_ticks += 1 - tick.after_gap
    state.new_seconds += tick.wait_seconds
    levels = ring_buffers.add_tick(state.cells, tick.log_price)

    rate, warm = settings.false_jumps_per_second, state.warm != 0
    if settings.find_jumps and jump_scan.take(scan, tick, state.trail, rate, warm):
        _leave_out_jump(state)
        return NEW_JUMP
    if levels > state.calibration.level:
        return NEW_ESTIMATE if take_block(state) else NOTHING
    if levels == state.calibration.level and levels:
        # Blocks on a second grid, half a cell off, see what falls between those of the first.
        state.square_between, state.has_between = ring_buffers.square_between(state.cells, levels), True
    return news


@step
def _is_leap(state: State, tick: State) -> bool:
    """Until the scan may flag, a plain rule keeps a jump out of the calibration."""
    move = tick.log_price - state.cells.level[0].mean
    return bool(move**2 > _LEAP_MOVES**2 * state.trail.move_variance > 0)


@shared_step
def interrupt(state: State) -> int:
    """The ticks stop here, for the night or for good. A jump under way is flagged as far as it has got."""
    if jump_scan.close(state.scan):
        _leave_out_jump(state)
        return NEW_JUMP
    _cut_blocks(state)
    return NOTHING


@step
def _cut_blocks(state: State) -> None:
    state.stored, state.has_between = state.used, False
    ring_buffers.cut(state.cells)


@step
def _leave_out_jump(state: State) -> None:
    _cut_blocks(state)
    ring_buffers.clear_energy(state.cells)
