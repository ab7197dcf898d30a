"""The noise level and the block length, from the signature: the mean square of the blocks at each level.

With independent noise the signature is a straight line in 1 / cell², and any two levels give the noise.
Dependent noise or a lagging price bends it. Only the levels beyond the last bend are used.
"""

import math

from streamvol.core.compiling import step
from streamvol.estimators.live.spot.ring_buffers import LEVELS, NOISE_IN_SQUARE
from streamvol.estimators.live.spot.thresholder import SMALLEST_VARIANCE
from streamvol.estimators.live.state import State, layout

TOP_LEVEL = LEVELS - 3

_MEANS = layout(energy=(float, LEVELS), blocks=(float, LEVELS))
CALIBRATION = layout(
    ints="level base_level rounds",
    floats="noise_variance lag_factor tick_seconds move_share",
    quick=_MEANS,
    recent=_MEANS,
    shape=_MEANS,
    usual=(float, LEVELS),
)
"""Three signatures: `recent` gives the noise, `quick` notices when that breaks, and `shape` finds bends.

`base_level` is the first level beyond the bends. `lag_factor` makes up what a lagging price hides.
`move_share` is the share of the ticks that change the price.
"""

# In rounds: one round is eight blocks.
_QUICK_MEMORY = 4.0
_RECENT_MEMORY = 96.0
_SHAPE_MEMORY = 512.0
_MOVES_MEMORY = 32.0
_BREAK_RATIO = 2.0
_BLOCK_SPAN_CELLS = 1.5

_BEND_SCORE = 4.5
_NEXT_BEND_SCORE = 1.8
_FEWEST_BLOCKS = 8.0
_FEWEST_BLOCKS_TO_MOVE = 3.0
_LEAST_BEND = 0.05
_MOST_TOLERATED_BEND = 0.4
_TOLERANT_SECONDS = 130.0

_MOST_NOISE = 1.4
_SHORTEST_CELL_SECONDS = 3.0
_MOST_TICKS_FOR_PACE = 64.0
_STICKINESS = 1.25
_MOST_LAG_FACTOR = 1.5


@step
def absorb(calibration: State, cells: State, move_variance: float) -> bool:
    """Add a round of blocks to the signatures. True if the recent one broke, and has begun again."""
    quick, recent, shape = calibration.quick, calibration.recent, calibration.shape
    calibration.rounds += 1
    round_ticks = cells.level[0].blocks
    move_share = min(cells.moves / round_ticks, 1.0)
    calibration.move_share += (move_share - calibration.move_share) / min(calibration.rounds, _MOVES_MEMORY)
    # `shape` measures each block against the usual square while it formed. Otherwise one wild minute would
    # decide it, and a change of volatility, which reaches the long blocks late, would pass for a bend.
    level = cells.level[calibration.level]
    usual = max(mean_square(recent, calibration.level), level.energy / level.blocks / 8)
    usual = max(usual, move_variance * 1e-6, SMALLEST_VARIANCE)
    for j in range(LEVELS):
        gain = min(round_ticks / (_BLOCK_SPAN_CELLS * (1 << j)), 1.0) if calibration.rounds > 1 else 1.0
        calibration.usual[j] = (1 - gain) * calibration.usual[j] + gain * usual
        _add(quick, j, cells.level[j], _QUICK_MEMORY, 1.0)
        _add(recent, j, cells.level[j], _RECENT_MEMORY, 1.0)
        _add(shape, j, cells.level[j], _SHAPE_MEMORY, calibration.usual[j])
    now, before = mean_square(quick, calibration.base_level), mean_square(recent, calibration.base_level)
    broke = now > _BREAK_RATIO * before or before > _BREAK_RATIO * now
    if broke:
        for j in range(LEVELS):
            recent.energy[j], recent.blocks[j] = quick.energy[j], quick.blocks[j]
    return broke


@step
def _add(means: State, j: int, level: State, memory: float, unit: float) -> None:
    means.energy[j] = means.energy[j] * (1 - 1 / memory) + level.energy / unit
    means.blocks[j] = means.blocks[j] * (1 - 1 / memory) + level.blocks


@step
def mean_square(means: State, j: int) -> float:
    return float(means.energy[j] / means.blocks[j]) if means.blocks[j] > 0 else 0.0


@step
def _noise_variance(means: State, j: int) -> float:
    """The slope between level j and the next. It is negative for a price that lags."""
    if not means.blocks[j + 1] > 0:
        return 0.0
    fall = mean_square(means, j) - mean_square(means, j + 1)
    return float(fall / (NOISE_IN_SQUARE[j] - NOISE_IN_SQUARE[j + 1]))


@step
def _bends(calibration: State, j: int, score: float) -> bool:
    """Whether level j + 2 lies off the line through the two below, beyond chance and by enough to matter."""
    shape, blocks = calibration.shape, calibration.shape.blocks
    fine, middle, coarse = mean_square(shape, j), mean_square(shape, j + 1), mean_square(shape, j + 2)
    reach = (NOISE_IN_SQUARE[j + 1] - NOISE_IN_SQUARE[j + 2]) / (NOISE_IN_SQUARE[j] - NOISE_IN_SQUARE[j + 1])
    expected = middle - (fine - middle) * reach
    miss, size = abs(coarse - expected), (coarse + max(expected, coarse / 2)) / 2
    # The levels share their ticks, so the miss varies less than they do. The factors are from simulation.
    error = math.sqrt(0.6 * size**2 / blocks[j + 2] + 2 * (fine * reach) ** 2 / blocks[j])
    # Long cells cost the most, and real prices are never quite a random walk at any scale.
    tolerated = _LEAST_BEND + (calibration.tick_seconds * (4 << j) / _TOLERANT_SECONDS) ** 2
    return bool(miss > score * error and miss > min(tolerated, _MOST_TOLERATED_BEND) * size)


@step
def measure(calibration: State, tick_seconds: float) -> None:
    """Find the last bend, and the noise beyond it."""
    calibration.tick_seconds = tick_seconds
    base_level = 0
    for j in range(TOP_LEVEL - 1):
        if calibration.shape.blocks[j + 2] < _FEWEST_BLOCKS:
            break
        # A bend that has begun is likely to go on, so it needs less evidence at the next level.
        if _bends(calibration, j, _NEXT_BEND_SCORE if base_level == j + 1 and j else _BEND_SCORE):
            base_level = j + 2
    calibration.base_level = base_level
    _measure_noise(calibration)


@step
def wanted_level(calibration: State, variance_per_tick: float) -> int:
    """A step towards the shortest cell that is beyond the bends, outweighs the noise, and is not too short.

    Too short is under three seconds, where order flow is predictable, or too few ticks to hold a move.
    """
    level = calibration.level
    noise_ticks = (1 << level) * math.sqrt(noise_in_square(calibration) / (_MOST_NOISE * variance_per_tick))
    move_ticks = 1 / calibration.move_share if calibration.move_share else 1.0
    pace_ticks = max(_SHORTEST_CELL_SECONDS / calibration.tick_seconds, move_ticks)
    ticks = max(noise_ticks, min(pace_ticks, _MOST_TICKS_FOR_PACE))
    if level < calibration.base_level or ticks > _STICKINESS * (1 << level):
        return int(level + 1)
    if level > calibration.base_level and ticks * _STICKINESS < (1 << level) / 2:
        return int(level - 1)
    return int(level)


@step
def move_to(calibration: State, level: int) -> bool:
    """Use another level, if enough of its blocks have been seen."""
    if level == calibration.level or calibration.shape.blocks[level] < _FEWEST_BLOCKS_TO_MOVE:
        return False
    calibration.level = level
    _measure_noise(calibration)
    return True


@step
def _measure_noise(calibration: State) -> None:
    base = min(calibration.base_level, calibration.level)
    calibration.noise_variance, calibration.lag_factor = 0.0, 1.0
    lasting = _noise_variance(calibration.shape, base) * NOISE_IN_SQUARE[calibration.level]
    if lasting >= 0:
        calibration.noise_variance = max(_noise_variance(calibration.recent, base), 0.0)
    else:
        # Noise adds to the variance, but a lag hides a share of it.
        hidden = -lasting / max(mean_square(calibration.shape, calibration.level), -lasting)
        calibration.lag_factor = min(1 + hidden, _MOST_LAG_FACTOR)


@step
def noise_in_square(calibration: State) -> float:
    """What the noise adds to the square of a block in use."""
    return float(calibration.noise_variance * NOISE_IN_SQUARE[calibration.level])


@step
def signature_variance(calibration: State) -> float:
    """The recent variance per tick, by the signature alone. It can be negative."""
    square = mean_square(calibration.recent, calibration.level) * calibration.lag_factor
    return float(square - noise_in_square(calibration))
