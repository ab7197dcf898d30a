"""The rolling wavelet thresholder: noisy values of the variance in, the variance at the newest one out.

The Haar transform is undecimated and aligned to the newest block. Its details are the differences between
the means of the last 8, 16, … 2,048 values. Each detail is shrunk to the share of it that is signal, if the
variance wanders at a given speed. Three speeds, from calm to wild, are weighted by how well each has
predicted the blocks. So small details are set almost to zero, and a real change lets them through.
"""

import math
from typing import Annotated

import numpy as np

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE, SPEEDS

# Bounds: the window's size, and what one block can prove.
WINDOWS = 9
SHORTEST_WINDOW = 8
WINDOW_BLOCKS = SHORTEST_WINDOW << (WINDOWS - 1)
_PER_BLOCK = 1 / (SHORTEST_WINDOW << np.arange(WINDOWS))
_LARGEST_EVIDENCE = 30.0
_PRESENT_WINDOW = 5  # the shortest whose mean can prove a collapse
_SQUARE_MEMORY = 32.0  # the fewest blocks whose mean square is good to a quarter


class Thresholder(Record):
    """The window holds the last `blocks` of the `stored` values, and `variance` is the result.

    `kept` is the share of each detail that each speed keeps, and `spread` is one over the blocks it averages.
    `square` is the recent mean of the values with their noise. `tails` is their scatter over a Gaussian's.
    """

    stored: int
    blocks: int
    variance: float
    error_variance: float
    blocks_averaged: float
    square: float
    tails: float
    chance: Annotated[Array[float], SPEEDS]
    forecast: Annotated[Array[float], SPEEDS]
    spread: Annotated[Array[float], SPEEDS]
    kept: Annotated[Array[float], SPEEDS, WINDOWS]
    details: Annotated[Array[float], WINDOWS]
    sums: Annotated[Array[float], WINDOWS]
    values: Annotated[Array[float], WINDOW_BLOCKS]


@shared_step
def start(thresholder: Thresholder, value: float, blocks: int, noise: float, block_seconds: float) -> None:
    """Begin as if `blocks` values had come, with a mean of `value`."""
    thresholder.stored = thresholder.blocks = min(blocks, WINDOW_BLOCKS)
    for i in range(WINDOW_BLOCKS):
        thresholder.values[i] = value if i < blocks else 0.0
    _sum_afresh(thresholder)
    for s in range(SPEEDS):
        thresholder.chance[s] = FITTED.thresholder.prior[s]
    thresholder.variance = max(value, noise / 4, SMALLEST_VARIANCE)
    thresholder.tails, thresholder.square = 1.0, value + noise
    set_shrinkage(thresholder, noise, block_seconds)
    _reconstruct(thresholder, noise)


@step
def _forget_after_collapse(thresholder: Thresholder, noise: float) -> None:
    """A small share of a much larger past would still swamp the present. So after a collapse it goes."""
    blocks = SHORTEST_WINDOW << _PRESENT_WINDOW
    if thresholder.blocks <= blocks:
        return
    present = thresholder.sums[_PRESENT_WINDOW] / blocks
    at_most = present + FITTED.thresholder.collapse_margin * (present + noise)
    if FITTED.thresholder.collapse_ratio * at_most < thresholder.sums[-1] / thresholder.blocks:
        for age in range(blocks + 1, WINDOW_BLOCKS + 1):
            thresholder.values[(thresholder.stored - age) & (WINDOW_BLOCKS - 1)] = 0.0
        thresholder.blocks = blocks
        _sum_afresh(thresholder)


@shared_step
def set_shrinkage(thresholder: Thresholder, noise: float, block_seconds: float) -> None:
    """Wiener's rule. A detail's signal grows with its seconds, and its error falls with its blocks."""
    _forget_after_collapse(thresholder, noise)
    noisiness = 1 + noise / thresholder.variance
    dispersion = noisiness * math.sqrt(noisiness) * thresholder.tails
    per_block = 1 / thresholder.blocks
    for s in range(SPEEDS):
        wander = FITTED.thresholder.speed_per_second[s] * SHORTEST_WINDOW**2 * block_seconds / dispersion
        finer = total = spread = 0.0
        for w in range(WINDOWS):
            signal = wander * (1 + FITTED.thresholder.trend * wander)
            kept = FITTED.thresholder.most_kept[s] * signal / (1 + signal) if w < WINDOWS - 1 else 1.0
            # A window counts as far as it has filled, or else the wild first minutes would linger all day.
            more = total + (kept - finer) * min(thresholder.blocks * _PER_BLOCK[w], 1.0) ** 2
            spread += (more**2 - total**2) * max(_PER_BLOCK[w], per_block)
            thresholder.kept[s, w] = total = more
            finer, wander = kept, 4 * wander
        for w in range(WINDOWS):
            thresholder.kept[s, w] *= 1 / total
        thresholder.spread[s] = spread / total**2


@shared_step
def add_value(thresholder: Thresholder, value: float, noise: float) -> None:
    """Take a block's variance per tick, from which `noise` has been subtracted."""
    _weigh_speeds(thresholder, value + noise, noise)
    newest = thresholder.stored
    for w in range(WINDOWS):
        thresholder.sums[w] += (
            value - thresholder.values[(newest - (SHORTEST_WINDOW << w)) & (WINDOW_BLOCKS - 1)]
        )
    thresholder.values[newest & (WINDOW_BLOCKS - 1)] = value
    thresholder.stored, thresholder.blocks = newest + 1, min(thresholder.blocks + 1, WINDOW_BLOCKS)
    if thresholder.stored & (WINDOW_BLOCKS - 1) == 0:
        _sum_afresh(thresholder)
    _reconstruct(thresholder, noise)


@step
def _sum_afresh(thresholder: Thresholder) -> None:
    """Running sums would gather rounding errors for ever."""
    total, age = 0.0, 0
    for w in range(WINDOWS):
        while age < SHORTEST_WINDOW << w:
            age += 1
            total += thresholder.values[(thresholder.stored - age) & (WINDOW_BLOCKS - 1)]
        thresholder.sums[w] = total


@hot_step
def _weigh_speeds(thresholder: Thresholder, square: float, noise: float) -> None:
    """Bayes' rule, for the square of a Gaussian whose variance is the forecast plus the noise."""
    per_usual, total = 1 / (thresholder.variance + noise), 0.0
    seen = min(square * per_usual, _LARGEST_EVIDENCE)
    thresholder.square += (square - thresholder.square) * (1 / _SQUARE_MEMORY)
    thresholder.tails += ((seen - 1) ** 2 / 2 - thresholder.tails) * FITTED.thresholder.tail_gain
    for s in range(SPEEDS):
        precision = 1 / max((thresholder.forecast[s] + noise) * per_usual, 1 / 8)
        thresholder.chance[s] *= math.sqrt(precision) / _quick_exp(seen * (precision - 1) / 2)
    for s in range(SPEEDS):
        total += thresholder.chance[s]
    stays = (1 - FITTED.thresholder.switch_chance) / total
    for s in range(SPEEDS):
        thresholder.chance[s] = (
            thresholder.chance[s] * stays + FITTED.thresholder.switch_chance * FITTED.thresholder.prior[s]
        )


@hot_step
def _quick_exp(x: float) -> float:
    """Within 1% of exp(x) up to |x| = 2.4, and tamer beyond. It is several times faster."""
    root = 1 + x / 16 + x * x / 512
    root *= root
    root *= root
    root *= root
    return root * root


@hot_step
def _reconstruct(thresholder: Thresholder, noise: float) -> None:
    coarser, per_block = 0.0, 1 / thresholder.blocks
    for w in range(WINDOWS - 1, -1, -1):
        mean = thresholder.sums[w] * max(_PER_BLOCK[w], per_block)
        thresholder.details[w], coarser = mean - coarser, mean
    for s in range(SPEEDS):
        forecast = 0.0
        for w in range(WINDOWS):
            forecast += thresholder.kept[s, w] * thresholder.details[w]
        thresholder.forecast[s] = forecast
    variance = spread = disagreement = 0.0
    for s in range(SPEEDS):
        variance += thresholder.chance[s] * thresholder.forecast[s]
        spread += thresholder.chance[s] * thresholder.spread[s]
    for s in range(SPEEDS):
        disagreement += thresholder.chance[s] * (thresholder.forecast[s] - variance) ** 2
    relative_error = FITTED.thresholder.error_per_block * spread
    thresholder.error_variance = relative_error * (max(variance, 0.0) + noise) ** 2 + disagreement
    thresholder.blocks_averaged = 1 / spread
    # A smooth floor: what is left near zero once the noise has gone is more likely too low than too high.
    doubt = (
        FITTED.thresholder.floor_softness * relative_error * max(noise, thresholder.square - variance) ** 2
    )
    thresholder.variance = max((variance + math.sqrt(variance**2 + doubt)) / 2, SMALLEST_VARIANCE)
