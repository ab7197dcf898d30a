"""The noise level and the block length, from the signature: the mean square of the blocks at each level.

With independent noise the signature is a straight line in 1 / cell², and any two levels give the noise.
Dependent noise or a lagging price bends it. Only the levels beyond the last bend are used.
"""

import math
from typing import Annotated

from streamvol.core.compiling import step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE
from streamvol.estimators.live.spot.ring_buffers import LEVELS, NOISE_IN_SQUARE, Ring, Rings

TOP_LEVEL = LEVELS - 3  # a bend is judged from two more levels
_BLOCK_SPAN_CELLS = 1.5  # the mean age of `BLOCK_WEIGHTS`, to the half cell

# Bounds: how little evidence may change the block length, and how far pace alone may raise it.
_MOVES_ROUNDS = 32.0
_FEWEST_BLOCKS = 8.0
_FEWEST_BLOCKS_TO_MOVE = 3.0
_STICKINESS = 1.25
_MOST_TICKS_FOR_PACE = 64.0


class Signature(Record):
    """At each level, a fading sum of the blocks' squares, and their count."""

    energy: Annotated[Array[float], LEVELS]
    blocks: Annotated[Array[float], LEVELS]


class Calibration(Record):
    """Three signatures: `recent` gives the noise, `quick` notices when that breaks, and `shape` finds bends.

    `level` is in use, and `base_level` is the first beyond the bends. `lag_factor` makes up what a lagging
    price hides. `move_share` is the share of the ticks that change the price.
    """

    level: int
    base_level: int
    rounds: int
    noise_variance: float
    lag_factor: float
    tick_seconds: float
    move_share: float
    quick: Signature
    recent: Signature
    shape: Signature
    usual: Annotated[Array[float], LEVELS]


@step
def absorb(calibration: Calibration, rings: Rings, move_variance: float) -> bool:
    """Add a round of blocks to the signatures. True if the recent one broke, and has begun again."""
    fitted = FITTED.calibration
    quick, recent, shape = calibration.quick, calibration.recent, calibration.shape
    calibration.rounds += 1
    round_ticks = rings.level[0].blocks
    move_share = min(rings.moves / round_ticks, 1.0)
    calibration.move_share += (move_share - calibration.move_share) / min(calibration.rounds, _MOVES_ROUNDS)
    # `shape` measures each block against the usual square while it formed. Otherwise one wild minute would
    # decide it, and a change of volatility, which reaches the long blocks late, would pass for a bend.
    level = rings.level[calibration.level]
    usual = max(mean_square(recent, calibration.level), level.energy / level.blocks / 8)
    usual = max(usual, move_variance * 1e-6, SMALLEST_VARIANCE)
    quick_kept, recent_kept = 1 - 1 / fitted.quick_rounds, 1 - 1 / fitted.recent_rounds
    shape_kept = 1 - 1 / fitted.shape_rounds
    for j in range(LEVELS):
        gain = min(round_ticks / (_BLOCK_SPAN_CELLS * (1 << j)), 1.0) if calibration.rounds > 1 else 1.0
        calibration.usual[j] = (1 - gain) * calibration.usual[j] + gain * usual
        _add(quick, j, rings.level[j], quick_kept, 1.0)
        _add(recent, j, rings.level[j], recent_kept, 1.0)
        _add(shape, j, rings.level[j], shape_kept, calibration.usual[j])
    now, before = mean_square(quick, calibration.base_level), mean_square(recent, calibration.base_level)
    broke = now > fitted.break_ratio * before or before > fitted.break_ratio * now
    if broke:
        for j in range(LEVELS):
            recent.energy[j], recent.blocks[j] = quick.energy[j], quick.blocks[j]
    return broke


@step
def _add(means: Signature, j: int, level: Ring, kept: float, unit: float) -> None:
    means.energy[j] = means.energy[j] * kept + level.energy / unit
    means.blocks[j] = means.blocks[j] * kept + level.blocks


@step
def mean_square(means: Signature, j: int) -> float:
    return float(means.energy[j] / means.blocks[j]) if means.blocks[j] > 0 else 0.0


@step
def _noise_fall(j: int) -> float:
    """How much less unit noise adds to a square at the next level than at level j."""
    return float(NOISE_IN_SQUARE[j] - NOISE_IN_SQUARE[j + 1])


@step
def _noise_variance(means: Signature, j: int) -> float:
    """The slope between level j and the next. It is negative for a price that lags."""
    if not means.blocks[j + 1] > 0:
        return 0.0
    fall = mean_square(means, j) - mean_square(means, j + 1)
    return fall / _noise_fall(j)


@step
def _bends(calibration: Calibration, j: int, score: float) -> bool:
    """Whether level j + 2 lies off the line through the two below, beyond chance and by enough to matter."""
    fitted, shape, blocks = FITTED.calibration, calibration.shape, calibration.shape.blocks
    fine, middle, coarse = mean_square(shape, j), mean_square(shape, j + 1), mean_square(shape, j + 2)
    reach = _noise_fall(j + 1) / _noise_fall(j)
    expected = middle - (fine - middle) * reach
    miss, size = abs(coarse - expected), (coarse + max(expected, coarse / 2)) / 2
    # The levels share their ticks, so the miss varies less than they do. The factors are from simulation.
    error = math.sqrt(0.6 * size**2 / blocks[j + 2] + 2 * (fine * reach) ** 2 / blocks[j])
    # Long cells cost the most, and real prices are never quite a random walk at any scale.
    tolerated = fitted.least_bend + (calibration.tick_seconds * (4 << j) / fitted.tolerant_seconds) ** 2
    return miss > score * error and miss > min(tolerated, fitted.most_tolerated_bend) * size


@step
def measure(calibration: Calibration, tick_seconds: float) -> None:
    """Find the last bend, and the noise beyond it."""
    calibration.tick_seconds = tick_seconds
    fitted, base_level = FITTED.calibration, 0
    for j in range(TOP_LEVEL - 1):
        if calibration.shape.blocks[j + 2] < _FEWEST_BLOCKS:
            break
        # A bend that has begun is likely to go on, so it needs less evidence at the next level.
        if _bends(calibration, j, fitted.next_bend_score if base_level == j + 1 and j else fitted.bend_score):
            base_level = j + 2
    calibration.base_level = base_level
    _measure_noise(calibration)


@step
def wanted_level(calibration: Calibration, variance_per_tick: float) -> int:
    """One level towards the shortest cell that is past the bends, outweighs the noise, and is long enough.

    It must last a few seconds, over which order flow is predictable, and have the ticks to hold a move.
    """
    fitted, level = FITTED.calibration, calibration.level
    noise_ticks = (1 << level) * math.sqrt(
        noise_in_square(calibration) / (fitted.most_noise * variance_per_tick)
    )
    move_ticks = 1 / calibration.move_share if calibration.move_share else 1.0
    pace_ticks = max(fitted.shortest_cell_seconds / calibration.tick_seconds, move_ticks)
    ticks = max(noise_ticks, min(pace_ticks, _MOST_TICKS_FOR_PACE))
    if level < calibration.base_level or ticks > _STICKINESS * (1 << level):
        return level + 1
    if level > calibration.base_level and ticks * _STICKINESS < (1 << level) / 2:
        return level - 1
    return level


@step
def move_to(calibration: Calibration, level: int) -> bool:
    """Use another level, if enough of its blocks have been seen."""
    if level == calibration.level or calibration.shape.blocks[level] < _FEWEST_BLOCKS_TO_MOVE:
        return False
    calibration.level = level
    _measure_noise(calibration)
    return True


@step
def _measure_noise(calibration: Calibration) -> None:
    base = min(calibration.base_level, calibration.level)
    calibration.noise_variance, calibration.lag_factor = 0.0, 1.0
    lasting = _noise_variance(calibration.shape, base) * NOISE_IN_SQUARE[calibration.level]
    if lasting >= 0:
        calibration.noise_variance = max(_noise_variance(calibration.recent, base), 0.0)
    else:
        # Noise adds to the variance, but a lag hides a share of it.
        hidden = -lasting / max(mean_square(calibration.shape, calibration.level), -lasting)
        calibration.lag_factor = min(1 + hidden, FITTED.calibration.most_lag_factor)


@step
def noise_in_square(calibration: Calibration) -> float:
    """What the noise adds to the square of a block in use."""
    return calibration.noise_variance * float(NOISE_IN_SQUARE[calibration.level])


@step
def signature_variance(calibration: Calibration) -> float:
    """The recent variance per tick, by the signature alone. It can be negative."""
    square = mean_square(calibration.recent, calibration.level) * calibration.lag_factor
    return square - noise_in_square(calibration)
