"""The variance at each block, from the blocks on both sides of it.

1. The live thresholder runs forwards and backwards. Both are undecimated, so nothing depends on where a grid
   of windows starts. Their mean is a pilot, and where they disagree the variance has changed suddenly.
2. An exponential smoother runs both ways. The pilot sets its span, which closes in at those changes.
3. The price's own wiggles add detail, as far as the series shows that they move the variance (leverage).
"""

import math

import numpy as np

from streamvol.core.compiling import array_step, kernel, step
from streamvol.core.inputs import Floats
from streamvol.core.records import Array
from streamvol.estimators.live.params import FITTED
from streamvol.estimators.live.spot import Block, thresholder

# Bounds: on what a start rests on, on how stale the shrinkage gets, and on what the later stages may do.
_OPENING_BLOCKS = 8
_RETUNE_BLOCKS = 32
_LOWEST_PILOT_SHARE = 0.3
_MOST_LEVERAGE = 0.5


@kernel
def block_variances(states: Array[thresholder.Thresholder], blocks: Array[Block]) -> tuple[Floats, Floats]:
    """The variance per tick at each block, and the variance of its error. `states` is room to work in."""
    fitted, count = FITTED.hindsight, len(blocks)
    forward, forward_blocks = _one_way(states[0], blocks, 0, 1)
    backward, backward_blocks = _one_way(states[0], blocks, count - 1, -1)
    pilot, kept, ticks = np.empty(count), np.empty(count), np.empty(count)
    shares, ones = np.empty(count), np.empty(count)
    values, prices, log_price = np.empty(count), np.empty(count), 0.0
    for i in range(count):
        block, share = blocks[i], 1 / (1 + math.sqrt(backward_blocks[i] / forward_blocks[i]))
        pilot[i] = share * forward[i] + (1 - share) * backward[i]
        square = pilot[i] + block.noise
        score = ((forward[i] - backward[i]) / square) ** 2 / (1 / forward_blocks[i] + 1 / backward_blocks[i])
        sharpening = 1 + fitted.sharpening * max(score - fitted.sudden_score, 0.0)
        wander, shares[i] = (
            fitted.wander_per_second * block.seconds * sharpening,
            fitted.pilot_share / sharpening,
        )
        # The steady state of a Kalman smoother.
        kept[i] = 1 / (1 + math.sqrt(wander / fitted.scatter_per_block) * pilot[i] / square)
        ticks[i], values[i], prices[i] = 1 << block.level, block.value, log_price + block.move / 2
        ones[i], log_price = 1.0, log_price + block.move

    weights = sum_both_ways(ticks, ones, kept)
    variance, error_variance = sum_both_ways(ticks, values, kept), np.empty(count)
    wiggles = sum_both_ways(ticks, prices, kept)
    for i in range(count):
        smooth = max(variance[i] / weights[i], _LOWEST_PILOT_SHARE * min(forward[i], backward[i]))
        variance[i] = smooth + shares[i] * (pilot[i] - smooth)
        error_variance[i] = (
            fitted.error_per_span * (variance[i] + blocks[i].noise) ** 2 * ticks[i] / weights[i]
        )
        # The relative change of the variance, if it moved one for one with the price.
        scale = math.sqrt(fitted.wander_per_second * blocks[i].seconds / (variance[i] * ticks[i]))
        wiggles[i] = min(max((prices[i] - wiggles[i] / weights[i]) * scale, -1.0), 1.0)
    leverage = _leverage(blocks, variance, wiggles)
    for i in range(count):
        variance[i] *= 1 + min(max(leverage * wiggles[i], -_MOST_LEVERAGE), _MOST_LEVERAGE)
    return variance, error_variance


@array_step
def _one_way(
    state: thresholder.Thresholder, blocks: Array[Block], first: int, direction: int
) -> tuple[Floats, Floats]:
    """The thresholder's variance at each block, and the number of blocks that it averages there."""
    opening, value = min(_OPENING_BLOCKS, len(blocks)), 0.0
    for count in range(opening):
        value += blocks[first + direction * count].value / opening
    thresholder.start(state, value, 1, blocks[first].noise, blocks[first].seconds)
    variance, averaged = np.empty(len(blocks)), np.empty(len(blocks))
    for count in range(len(blocks)):
        i = first + direction * count
        thresholder.add_value(state, blocks[i].value, blocks[i].noise)
        variance[i], averaged[i] = state.variance, state.blocks_averaged
        if count % _RETUNE_BLOCKS == 0:
            thresholder.set_shrinkage(state, blocks[i].noise, blocks[i].seconds)
    return variance, averaged


@array_step
def sum_both_ways(weights: Floats, values: Floats, kept: Floats) -> Floats:
    """Weighted sums around each place, of which the share `kept[i]` survives the step from i to i + 1."""
    sums, before, after = np.empty(len(values)), 0.0, 0.0
    for i in range(len(values)):
        sums[i], before = before, (before + weights[i] * values[i]) * kept[i]
    for i in range(len(values) - 1, -1, -1):
        after = after * kept[i] + weights[i] * values[i]
        sums[i] += after
    return sums


@step
def _leverage(blocks: Array[Block], variance: Floats, wiggles: Floats) -> float:
    """The correlation of the variance with the price: a ridge regression of what the smoother missed."""
    fitted = FITTED.hindsight
    product = spread = scatter = 0.0
    for i in range(len(blocks)):
        square = variance[i] + blocks[i].noise
        miss, predicted = (blocks[i].value - variance[i]) / square, wiggles[i] * variance[i] / square
        product, spread, scatter = product + miss * predicted, spread + predicted**2, scatter + miss**2
    # Blocks overlap, so their errors weigh about 1.6 times what independent ones would.
    doubt = max(1.6 * scatter / len(blocks), fitted.scatter_per_block) / fitted.leverage_sd**2
    return min(max(product / (spread + doubt), -1.0), 1.0)
