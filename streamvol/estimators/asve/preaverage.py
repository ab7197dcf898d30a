"""Pre-averaged values (section 2.3), and the block length from the signal-to-noise ratio (section 3.1).

A series of n ticks is cut into blocks of k ticks. A pre-averaged value spans two blocks: 2k + 1 ticks.
The last block ends on the last tick, so the fewer than k ticks left over are the first ones.
"""

import math

import numpy as np

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats
from streamvol.estimators.asve.functions import PreAverage, block_weights, discrete_gain
from streamvol.estimators.asve.sharing import plain_step

SHORTEST_BLOCK = 2
FEWEST_BLOCKS = 8


@kernel
def local_averages(log_price: Floats, weights: Floats, first: int, stride: int) -> Floats:
    """Ȳ of equation (2.6), for the windows that start at `first`, `first + stride` and so on."""
    width = len(weights) - 1
    averages = np.empty((len(log_price) - 1 - width - first) // stride + 1)
    for i in range(len(averages)):
        window = log_price[first + i * stride :]
        # Pairing the antisymmetric weights cancels the price level exactly.
        total = 0.0
        for j in range(width // 2):
            total += weights[j] * (window[j] - window[width - j])
        averages[i] = total
    return averages


@kernel
def corrected_squares(log_price: Floats, weights: Floats, stride: int) -> Floats:
    """Ȳ² − 𝔟, for windows `stride` ticks apart. The unknown return into the first tick counts as zero."""
    first = (len(log_price) - len(weights)) % stride
    squares = local_averages(log_price, weights, first, stride)
    for i in range(len(squares)):
        start = first + i * stride
        window = log_price[start:]
        bias = (weights[0] * (window[0] - log_price[start - 1])) ** 2 if start else 0.0
        for j in range(len(weights) - 1):
            bias += (weights[j + 1] * (window[j + 1] - window[j])) ** 2
        squares[i] = squares[i] ** 2 - bias / 2
    return squares


@plain_step
def first_block_tick(ticks: int, block_ticks: int) -> int:
    """Where the first block starts."""
    return (ticks - 1) % block_ticks


@plain_step
def longest_block(ticks: int) -> int:
    """The longest block that leaves enough of them."""
    return (ticks - 1) // FEWEST_BLOCKS


def pre_averaged_values(
    log_price: Floats, pre_average: PreAverage, block_ticks: int, *, discrete: bool = False
) -> Floats:
    """Z of equation (2.8) over n, so that each value estimates the variance per tick around it.

    With `discrete`, divide by the exact mean of Ȳ² − 𝔟 for a unit random walk, not by its limit k.
    """
    weights = block_weights(pre_average, block_ticks)
    gain = discrete_gain(weights) if discrete else block_ticks
    return corrected_squares(log_price, weights, block_ticks) / gain


@kernel
def noise_variance(log_price: Floats) -> float:
    """τ̂², the realised variance over 2n."""
    total = 0.0
    for i in range(1, len(log_price)):
        total += (log_price[i] - log_price[i - 1]) ** 2
    return total / (2 * len(log_price))


@plain_step
def pilot_block(ticks: int) -> int:
    """The block length of the pilot estimate, which has about √n blocks."""
    return int(math.sqrt(ticks))


@plain_step
def signal_to_noise(pilot_squares: Floats, noise: float) -> float:
    """Equation (3.1), from the pilot's Ȳ² − 𝔟. Zero where the pilot finds no positive variance."""
    pilot = pilot_squares.sum()
    return math.sqrt(pilot / noise) if pilot > 0 else 0.0


@plain_step
def block_length(ticks: int, c: float) -> int:
    """k = ⌊√n / c⌋, kept within the lengths that work."""
    wanted = math.sqrt(ticks) / c if c > 0 else math.inf
    return int(max(SHORTEST_BLOCK, min(wanted, longest_block(ticks))))
