"""The ring buffers, and the pre-averaged blocks that they emit.

Level j cuts the ticks into cells of 2^j, and keeps the newest returns between the cells' mean log prices.
Each new cell gives a block: a weighted sum of the last few returns, so successive blocks overlap.
Each level is fed by the one below, so a tick costs two cells on average, however long they grow.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record

LEVELS = 15  # a bound: cells of up to 16,384 ticks
RING_CELLS = 16  # room for `_HALF_CELL_WEIGHTS`
CELLS_PER_BLOCK = 4
"""The block length that is reported: the newest four returns hold 99.7% of a block's squared weights."""


class Ring(Record):
    """`square` is that of the newest block, as a variance per tick. `energy` sums the last `blocks` of them.

    The returns are stored twice in a row, so that the newest always lie side by side.
    """

    head: int
    blocks: int
    mean: float
    square: float
    energy: float
    returns: Annotated[Array[float], 2 * RING_CELLS]


class Rings(Record):
    """`ticks` counts from the last `cut`, and `moves` counts the changes of price since `clear_energy`."""

    ticks: int
    moves: int
    level: Annotated[Array[Ring], LEVELS]


# The shape that draws the most information from a random walk whose noise is about as large as its signal.
BLOCK_WEIGHTS = tuple((age + 1) * 0.33**age for age in range(6))

# The same block, written in the returns of the level below.
_HALF_CELL_WEIGHTS = tuple(np.convolve(np.kron(BLOCK_WEIGHTS, [1, 0])[:-1], [0.5, 1, 0.5]).tolist())


def gains(weights: tuple[float, ...]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The variance of a weighted sum of returns at each level, for a unit random walk and for unit noise."""
    w, cell_ticks = np.array(weights), 2.0 ** np.arange(LEVELS)
    same, neighbours = w @ w, w[1:] @ w[:-1]
    walk = (same * (2 * cell_ticks**2 + 1) + neighbours * (cell_ticks**2 - 1)) / (3 * cell_ticks)
    return walk, 2 * (same - neighbours) / cell_ticks


_WALK_GAIN, _NOISE_GAIN = gains(BLOCK_WEIGHTS)
_SCALE = 1 / _WALK_GAIN
NOISE_IN_SQUARE = _NOISE_GAIN / _WALK_GAIN
"""At each level, the mean `square` is the variance per tick plus this times the variance of the noise."""


@hot_step
def add_tick(rings: Rings, log_price: float) -> int:
    """Return how many levels, from 0 up, have a new block."""
    rings.ticks += 1
    rings.moves += log_price != rings.level[0].mean
    mean = log_price
    for j in range(LEVELS):
        level, number = rings.level[j], rings.ticks >> j
        before, level.mean = level.mean, mean
        if number == 1:
            return j
        _add_return(level, mean - before, _SCALE[j])
        if number & 1:
            return j + 1
        mean = (before + mean) / 2
    return LEVELS


@hot_step
def _add_return(level: Ring, newest: float, scale: float) -> None:
    head = level.head = (level.head - 1) & (RING_CELLS - 1)
    level.returns[head] = level.returns[head + RING_CELLS] = newest
    level.square = weighted_returns(level, BLOCK_WEIGHTS) ** 2 * scale
    level.energy += level.square
    level.blocks += 1


@hot_step
def weighted_returns(level: Ring, weights: tuple[float, ...]) -> float:
    """The weights run from the newest return to the oldest."""
    head, total = level.head & (RING_CELLS - 1), 0.0
    for age in range(len(weights) - 1, -1, -1):
        total += weights[age] * level.returns[head + age]
    return total


@hot_step
def square_between(rings: Rings, j: int) -> float:
    """The square of a block of level j that ends half a cell early: call it when level j − 1 alone is new."""
    return float(weighted_returns(rings.level[j - 1], _HALF_CELL_WEIGHTS) ** 2 * _SCALE[j])


@shared_step
def cut(rings: Rings) -> None:
    """Forget the prices so far, so that no block spans the gap or the jump that lies here."""
    rings.ticks = 0
    for j in range(LEVELS):
        for age in range(2 * RING_CELLS):
            rings.level[j].returns[age] = 0.0


@step
def clear_energy(rings: Rings) -> None:
    rings.moves = 0
    for j in range(LEVELS):
        rings.level[j].energy, rings.level[j].blocks = 0.0, 0
