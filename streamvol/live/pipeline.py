"""What happens to a clean tick: ring buffers, blocks, the jump scan and the thresholder, in that order."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.compiled import hot_step, step
from streamvol.live import calibration, cells, intensity, scan, thresholder, trail
from streamvol.live.settings import EstimatorSettings
from streamvol.live.state import State, layout

WARM_UP_BLOCKS = 16
_ROUND_BLOCKS = 8
_YOUNG_BLOCKS = 48
_WAITING_BLOCKS = 32
_SUSPECT_SQUARE = 8.0
_LARGEST_SQUARE = 30.0
_MOVE_MEMORY_ROUNDS = 32

BLOCK = layout(ints="last_tick ticks", floats="value noise")
"""`value` is the variance per tick after `noise` was subtracted. `last_tick` counts clean ticks."""

_SETTINGS = layout(ints="fixed_level find_jumps", floats="false_jumps_per_second")
PIPELINE = layout(
    ints="warm new_ticks round_ticks round_moves rounds stored used clear_at_tick cut_ticks",
    floats="new_seconds move_share",
    settings=_SETTINGS,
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


def start(states: NDArray[np.void], settings: EstimatorSettings, *, find_jumps: bool = True) -> None:
    """Make `states` a pipeline that has seen no tick."""
    states[...] = 0
    level = settings.block_ticks and round(math.log2(settings.block_ticks / cells.CELLS_PER_BLOCK))
    states["settings"] = (
        -1 if level is None else level,
        find_jumps,
        settings.false_jumps_per_day / settings.day_seconds,
    )
    states["calibration"]["level"] = level or 0
    states["scan"]["misfit"] = 1.0


@hot_step
def take(state: State, tick: State, move_variance: float) -> int:
    """Take a clean tick, and say what came of it."""
    if tick.after_gap:
        _cross_gap(state)
    trail.remember(state.trail, tick)
    state.new_ticks += 1 - tick.after_gap
    state.new_seconds += tick.wait_seconds
    state.round_ticks += 1
    state.round_moves += tick.log_price != state.cells.level[0].mean
    levels = cells.add_tick(state.cells, tick.log_price)

    scan_level = _scan_level(state)
    scanning = levels > scan_level and state.warm and state.settings.find_jumps
    if scanning and scan.test(state.scan, state.cells.level[scan_level]):
        _cross_jump(state)
        return NEW_JUMP
    if levels > state.calibration.level:
        return _take_block(state, move_variance)
    return NOTHING


@hot_step
def _scan_level(state: State) -> int:
    return int(max(state.calibration.level - scan.LEVELS_FINER, 0))


@step
def _cross_gap(state: State) -> None:
    state.scan.event_cells = 0
    state.used = state.stored
    cells.cut(state.cells)


@step
def _cross_jump(state: State) -> None:
    state.cut_ticks = state.cells.ticks
    state.stored = state.used
    cells.cut(state.cells)
    cells.clear_energy(state.cells)


@step
def jump_start(state: State) -> State:
    """The tick at which the jump that was just flagged happened."""
    ticks = min(cells.RING_CELLS << _scan_level(state), state.cut_ticks)
    return trail.locate_step(state.trail, ticks, state.scan.size)


@step
def _take_block(state: State, move_variance: float) -> int:
    intensity.add_ticks(state.intensity, state.new_ticks, state.new_seconds)
    state.new_ticks, state.new_seconds = 0, 0.0
    if state.warm:
        _store_block(state)
        if state.scan.event_cells or state.trail.ticks < state.clear_at_tick:
            return NOTHING
        _use_blocks(state)
    if state.cells.level[state.calibration.level].blocks >= _ROUND_BLOCKS:
        _end_round(state, move_variance)
    if not state.warm:
        return NOTHING
    scan.expect(state.scan, _scan_level(state), state.thresholder.variance, state.calibration.noise_variance)
    return NEW_ESTIMATE


@hot_step
def block_numbered(state: State, number: int) -> State:
    return state.waiting[number & (_WAITING_BLOCKS - 1)]


@hot_step
def _store_block(state: State) -> None:
    level = state.calibration.level
    square = state.cells.level[level].square * state.calibration.lag_factor
    noise = calibration.noise_in_square(state.calibration)
    if state.stored == state.used and square > _SUSPECT_SQUARE * (state.thresholder.variance + noise):
        state.clear_at_tick = state.trail.ticks + (scan.AFTER_CELLS << _scan_level(state))
    if state.stored - state.used == _WAITING_BLOCKS:
        state.stored -= 1  # only a long event fills the queue, and its blocks are about to be discarded
    block = block_numbered(state, state.stored)
    block.last_tick, block.ticks, block.value, block.noise = (
        state.trail.ticks,
        1 << level,
        square - noise,
        noise,
    )
    state.stored += 1


@hot_step
def _use_blocks(state: State) -> None:
    while state.used < state.stored:
        block = block_numbered(state, state.used)
        usual = state.thresholder.variance + block.noise
        if usual > 2 * thresholder.SMALLEST_VARIANCE:
            block.value = min(block.value, _LARGEST_SQUARE * usual)
        thresholder.add_value(state.thresholder, block.value, block.noise)
        state.used += 1


@step
def _end_round(state: State, move_variance: float) -> None:
    """Every eight blocks: measure the noise, reconsider the block length, and pass both on."""
    fit = state.calibration
    level = state.cells.level[fit.level]
    usual = state.thresholder.variance + calibration.noise_in_square(fit) if state.warm else 0.0
    recent = calibration.mean_square(fit.recent, fit.level)
    fresh = level.energy / level.blocks
    calibration.absorb(
        fit, state.cells, max(usual, recent, fresh / 4, move_variance * 1e-6, thresholder.SMALLEST_VARIANCE)
    )
    cells.clear_energy(state.cells)
    state.rounds += 1
    share = state.round_moves / state.round_ticks
    state.move_share += (share - state.move_share) / min(state.rounds, _MOVE_MEMORY_ROUNDS)
    state.round_ticks = state.round_moves = 0
    if not intensity.has_rate(state.intensity):
        return

    tick_seconds = intensity.usual_tick_seconds(state.intensity)
    fit.base_level = calibration.find_base_level(fit, tick_seconds)
    calibration.measure_noise(fit)
    before = fit.level
    if state.settings.fixed_level < 0:
        variance = state.thresholder.variance if state.warm else _signature_variance(fit)
        variance = max(variance, thresholder.SMALLEST_VARIANCE)
        fit.level = calibration.wanted_level(fit, variance, tick_seconds, state.move_share)
        if fit.level != before:
            calibration.measure_noise(fit)

    noise, block_seconds = calibration.noise_in_square(fit), tick_seconds * (1 << fit.level)
    blocks = fit.shape_blocks[fit.level]
    if state.warm:
        # Blocks that turn out too short were mostly noise. While they are few, the signature knows better.
        begin = fit.level > before and 1 <= blocks < _YOUNG_BLOCKS
    else:
        begin = fit.level <= before and blocks >= WARM_UP_BLOCKS
    if begin:
        state.warm = True
        thresholder.start(state.thresholder, _signature_variance(fit), int(blocks), noise, block_seconds)
    elif state.warm:
        thresholder.set_shrinkage(state.thresholder, noise, block_seconds)
    scan.set_threshold(
        state.scan, tick_seconds * (1 << _scan_level(state)), state.settings.false_jumps_per_second
    )
    scan.set_smallest_step(state.scan, move_variance, state.move_share)


@step
def _signature_variance(fit: State) -> float:
    square = calibration.mean_square(fit.recent, fit.level) * fit.lag_factor
    return float(square - calibration.noise_in_square(fit))
