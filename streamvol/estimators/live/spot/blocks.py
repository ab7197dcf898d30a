"""From a new block to the thresholder: the wait for the jump scan, the warm-up, and the block length."""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.jumps import jump_scan
from streamvol.estimators.live.spot import calibration, intensity, ring_buffers, thresholder
from streamvol.estimators.live.spot.thresholder import SMALLEST_VARIANCE
from streamvol.estimators.live.state import State, layout

WARM_UP_BLOCKS = 16
SHORTEST_WARM_UP_TICKS = 64
_LONGEST_SEARCH_TICKS = 1_024
_ROUND_BLOCKS = 8
_ROUNDS_PER_REVIEW = 4
_YOUNG_BLOCKS = 128
WAITING_BLOCKS = 32
_SUSPECT_SQUARE = 8.0
_WILDEST_SQUARE = 25.0

BLOCK = layout(ints="last_tick level", floats="value noise seconds move")
"""`value` is the variance per tick after `noise` was subtracted. `last_tick` counts clean ticks.

`seconds` is how long the block's newest cell usually takes, and `move` is its return.
"""


@step
def take_block(state: State) -> bool:
    """`state` is the pipeline's. True if there is a new estimate."""
    intensity.add_ticks(state.intensity, state.new_ticks, state.new_seconds)
    state.new_ticks, state.new_seconds = 0, 0.0
    if state.warm:
        _store_block(state)
        if state.scan.event.cells or state.trail.ticks < state.clear_at_tick:
            return False
        while state.used < state.stored:
            _use_block(state, block_numbered(state, state.used))
    in_a_hurry = not state.warm and state.cells.level[0].blocks >= SHORTEST_WARM_UP_TICKS
    if in_a_hurry or state.cells.level[state.calibration.level].blocks >= _ROUND_BLOCKS:
        _end_round(state)
    return bool(state.warm)


@hot_step
def block_numbered(state: State, number: int) -> State:
    return state.waiting[number & (WAITING_BLOCKS - 1)]


@hot_step
def _store_block(state: State) -> None:
    fit = state.calibration
    level = state.cells.level[fit.level]
    square = (level.square + state.square_between) / 2 if state.has_between else level.square
    square, noise, state.has_between = square * fit.lag_factor, calibration.noise_in_square(fit), False
    suspect = square > _SUSPECT_SQUARE * (state.thresholder.variance + noise) and state.settings.find_jumps
    if suspect and state.stored == state.used:
        look_ticks = min(jump_scan.look_ticks(state.scan), WAITING_BLOCKS // 2 << fit.level)
        state.clear_at_tick = state.trail.ticks + look_ticks
    if state.stored - state.used == WAITING_BLOCKS:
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
    ring_buffers.clear_energy(state.cells)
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
