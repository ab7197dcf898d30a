"""From a tick to the thresholder: the blocks' wait for the jump scan, the warm-up, and the block length."""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE
from streamvol.estimators.live.spot import calibration, intensity, ring_buffers, thresholder
from streamvol.estimators.live.spot.calibration import Calibration
from streamvol.estimators.live.spot.intensity import Intensity
from streamvol.estimators.live.spot.ring_buffers import CELLS_PER_BLOCK, Rings
from streamvol.estimators.live.spot.thresholder import Thresholder

# Bounds: on the warm-up, on how often the block length is reviewed, and on the queue.
_WARM_UP_BLOCKS = 16
_SHORTEST_WARM_UP_TICKS = 64
_LONGEST_SEARCH_TICKS = 1_024
_ROUND_BLOCKS = 8
_ROUNDS_PER_REVIEW = 4
_YOUNG_BLOCKS = 128
_WAITING_BLOCKS = 32


class Block(Record):
    """`value` is the variance per tick after `noise` was subtracted. `last_tick` counts clean ticks.

    `seconds` is how long the block's newest cell usually takes, and `move` is its return.
    """

    last_tick: int
    level: int
    value: float
    noise: float
    seconds: float
    move: float


class Spot(Record):
    """Blocks from number `used` to `stored` are `waiting`, until the scan has seen whether they hold a jump.

    The `new` ticks and seconds have come since the last block. `move_variance` is the newest tick's.
    """

    lowest_level: int
    highest_level: int
    leaves_out_jumps: bool
    warm: bool
    ticks: int
    new_ticks: int
    stored: int
    used: int
    clear_at_tick: int
    has_between: bool
    new_seconds: float
    square_between: float
    move_variance: float
    intensity: Intensity
    calibration: Calibration
    rings: Rings
    waiting: Annotated[Array[Block], _WAITING_BLOCKS]
    thresholder: Thresholder


def start(spot: Spot, block_ticks: int | None, highest_level: int, leaves_out_jumps: bool) -> None:
    """Set up a record of zeros. `block_ticks` fixes the block length."""
    if block_ticks:
        highest_level = round(math.log2(block_ticks / CELLS_PER_BLOCK))
        spot.lowest_level = spot.calibration.level = highest_level
    spot.highest_level, spot.leaves_out_jumps = highest_level, leaves_out_jumps


def warm_up(spot: Spot) -> float:
    """Progress towards the first estimate, from 0 to 1."""
    if spot.warm:
        return 1.0
    blocks = float(spot.calibration.shape.blocks[spot.calibration.level])
    return min(blocks / _WARM_UP_BLOCKS, spot.ticks / _SHORTEST_WARM_UP_TICKS, 0.99)


@hot_step
def add_tick(spot: Spot, tick: CleanTick) -> int:
    """Put a tick in the ring buffers, and return the number of levels with a new block, for `take_block`."""
    spot.ticks, spot.move_variance = spot.ticks + 1, tick.move_variance
    spot.new_ticks += 1 - tick.after_gap
    spot.new_seconds += tick.wait_seconds
    return ring_buffers.add_tick(spot.rings, tick.log_price)


@hot_step
def take_block(spot: Spot, levels: int, deciding: bool, look_ticks: int) -> bool:
    """Use the newest tick's block, if it completed one. True if there is a new estimate.

    No block is used while the scan is `deciding` on a jump. A large one waits for `look_ticks`.
    """
    if levels > spot.calibration.level:
        return _take_block(spot, deciding, look_ticks)
    if levels == spot.calibration.level and levels:
        # Blocks on a second grid, half a cell off, see what falls between those of the first.
        spot.square_between, spot.has_between = ring_buffers.square_between(spot.rings, levels), True
    return False


@step
def cut(spot: Spot) -> None:
    """Drop the waiting blocks, and let none span this point."""
    spot.stored, spot.has_between = spot.used, False
    ring_buffers.cut(spot.rings)


@step
def leave_out_jump(spot: Spot) -> None:
    """Keep the jump that was just flagged out of the estimate and the calibration."""
    cut(spot)
    ring_buffers.clear_energy(spot.rings)


@step
def skip_leap(spot: Spot, log_price: float, usual_moves: float) -> None:
    """Let no block span the move to `log_price`, if that is larger than so many usual moves."""
    if (log_price - spot.rings.level[0].mean) ** 2 > usual_moves**2 * spot.move_variance > 0:
        ring_buffers.cut(spot.rings)


@hot_step
def block_numbered(spot: Spot, number: int) -> Block:
    return spot.waiting[number & (_WAITING_BLOCKS - 1)]


@hot_step
def block_ticks(spot: Spot) -> int:
    return CELLS_PER_BLOCK << spot.calibration.level


@hot_step
def ticks_per_second(spot: Spot) -> float:
    return intensity.ticks_per_second(spot.intensity)


@shared_step
def _take_block(spot: Spot, deciding: bool, look_ticks: int) -> bool:
    intensity.add_ticks(spot.intensity, spot.new_ticks, spot.new_seconds)
    spot.new_ticks, spot.new_seconds = 0, 0.0
    if spot.warm:
        _store_block(spot, look_ticks)
        if deciding or spot.ticks < spot.clear_at_tick:
            return False
        while spot.used < spot.stored:
            _use_block(spot, block_numbered(spot, spot.used))
    in_a_hurry = not spot.warm and spot.rings.level[0].blocks >= _SHORTEST_WARM_UP_TICKS
    if in_a_hurry or spot.rings.level[spot.calibration.level].blocks >= _ROUND_BLOCKS:
        _end_round(spot)
    return bool(spot.warm)


@hot_step
def _store_block(spot: Spot, look_ticks: int) -> None:
    fitted, fit = FITTED.blocks, spot.calibration
    ring = spot.rings.level[fit.level]
    square = ring.square
    if spot.has_between:
        square = (1 - fitted.between_share) * square + fitted.between_share * spot.square_between
    square, noise, spot.has_between = square * fit.lag_factor, calibration.noise_in_square(fit), False
    suspect = square > fitted.suspect_square * (spot.thresholder.variance + noise) and spot.leaves_out_jumps
    if suspect and spot.stored == spot.used:
        spot.clear_at_tick = spot.ticks + min(look_ticks, _WAITING_BLOCKS // 2 << fit.level)
    if spot.stored - spot.used == _WAITING_BLOCKS:
        spot.stored -= 1  # only a long event fills the queue, and its blocks are about to be left out
    block = block_numbered(spot, spot.stored)
    block.last_tick, block.level = spot.ticks, fit.level
    block.value, block.noise = square - noise, noise
    block.seconds, block.move = fit.tick_seconds * (1 << fit.level), ring.returns[ring.head]
    spot.stored += 1


@hot_step
def _use_block(spot: Spot, block: Block) -> None:
    # A jump too small to flag counts for a bounded amount, which is never less than an ordinary move.
    cap = FITTED.blocks.largest_square * (spot.thresholder.variance + block.noise)
    if block.value > cap and spot.leaves_out_jumps:
        block.value = min(block.value, max(cap, 2 * spot.move_variance / (1 << block.level)))
    thresholder.add_value(spot.thresholder, block.value, block.noise)
    spot.used += 1


@step
def _end_round(spot: Spot) -> None:
    """Every eight blocks: measure the noise, reconsider the block length, and pass both on."""
    fit = spot.calibration
    broke = calibration.absorb(fit, spot.rings, spot.move_variance)
    ring_buffers.clear_energy(spot.rings)
    # Once there is a history, what follows changes slowly, and it costs as much as several blocks.
    settled = spot.warm and spot.thresholder.blocks >= _YOUNG_BLOCKS and not broke
    if not intensity.has_rate(spot.intensity) or (settled and fit.rounds % _ROUNDS_PER_REVIEW):
        return
    calibration.measure(fit, intensity.usual_tick_seconds(spot.intensity))
    variance = spot.thresholder.variance if spot.warm else calibration.signature_variance(fit)
    wanted = calibration.wanted_level(fit, max(variance, SMALLEST_VARIANCE))
    wanted = min(max(wanted, spot.lowest_level), spot.highest_level)
    too_short = wanted > fit.level
    lengthened = calibration.move_to(fit, wanted) and too_short

    blocks = fit.shape.blocks[fit.level]
    if spot.warm:
        # Blocks that turn out too short were mostly noise. While they are few, the signature knows better.
        begin = lengthened and blocks < _YOUNG_BLOCKS
    else:
        found = not too_short and blocks >= _WARM_UP_BLOCKS and spot.ticks >= _SHORTEST_WARM_UP_TICKS
        begin = found or spot.ticks >= _LONGEST_SEARCH_TICKS
    noise, block_seconds = calibration.noise_in_square(fit), fit.tick_seconds * (1 << fit.level)
    if begin:
        spot.warm = True
        variance = calibration.signature_variance(fit)
        thresholder.start(spot.thresholder, variance, max(int(blocks), 1), noise, block_seconds)
    elif spot.warm:
        thresholder.set_shrinkage(spot.thresholder, noise, block_seconds)
