"""The rolling wavelet thresholder: noisy values of the variance in, the variance at the newest one out.

The Haar transform is undecimated and aligned to the newest block. Its details are the differences between
the means of the last 8, 16, … 2,048 values. Each detail is shrunk by the share of it that is signal, if the
variance wanders at a given speed. Four speeds, from calm to wild, are weighted by how well each has
predicted the blocks. So small details are set almost to zero, and a real change lets them through.
"""

import math

from streamvol.compiled import hot_step, step
from streamvol.live.state import State, layout

WINDOWS = 9
SHORTEST_WINDOW = 8
WINDOW_BLOCKS = SHORTEST_WINDOW << (WINDOWS - 1)

_SPEEDS_PER_SECOND = (3.2e-7, 8.4e-6, 1.8e-5, 8.8e-5)
_PRIOR = (0.09, 0.5, 0.38, 0.03)
_MOST_KEPT = (0.95, 0.95, 0.95, 0.95)
_SWITCH_CHANCE = 1e-4
_EVIDENCE = 0.6
_TREND = (0.3, 0.3, 0.0, 0.0)
_DISPERSION_POWER = 1.0
_TAIL_POWER = 0.0
_TAIL_EVIDENCE = 0.0
_TAIL_MEMORY = 500.0
SPEEDS = 4
LARGEST_SQUARE = 30.0
_SQUARE_MEMORY = 32.0

_ERROR_PER_BLOCK = 5.0
_POSITIVE = 0.1
SMALLEST_VARIANCE = 1e-32

THRESHOLDER = layout(
    ints="blocks",
    floats="variance error_variance blocks_averaged square tails",
    values=(float, WINDOW_BLOCKS),
    sums=(float, WINDOWS),
    kept=(float, (WINDOWS, SPEEDS)),
    chance=(float, SPEEDS),
    forecast=(float, SPEEDS),
    spread=(float, SPEEDS),
)
"""`kept` is the share of each detail that each speed keeps, and `spread` one over the blocks it averages."""


@step
def start(thresholder: State, value: float, blocks: int, noise: float, block_seconds: float) -> None:
    """Begin as if `blocks` values had come with a mean of `value`."""
    thresholder.blocks = min(blocks, WINDOW_BLOCKS)
    for i in range(WINDOW_BLOCKS):
        thresholder.values[i] = value if i < blocks else 0.0
    _sum_afresh(thresholder)
    for s in range(SPEEDS):
        thresholder.chance[s] = _PRIOR[s]
    thresholder.variance = max(value, noise / 4, SMALLEST_VARIANCE)
    thresholder.tails, thresholder.square = 1.0, value + noise
    set_shrinkage(thresholder, noise, block_seconds)
    _reconstruct(thresholder, noise)


@step
def set_shrinkage(thresholder: State, noise: float, block_seconds: float) -> None:
    """Wiener's rule. A detail's signal grows with its window's seconds, and its error falls with its blocks."""
    dispersion = (1 + noise / thresholder.variance) ** (
        2 * _DISPERSION_POWER
    ) * thresholder.tails**_TAIL_POWER
    for s in range(SPEEDS):
        ratio = _SPEEDS_PER_SECOND[s] * SHORTEST_WINDOW**2 * block_seconds / dispersion
        finer = spread = 0.0
        for w in range(WINDOWS):
            full = ratio + _TREND[s] * ratio * ratio
            kept = _MOST_KEPT[s] * full / (1 + full) if w < WINDOWS - 1 else 1.0
            thresholder.kept[w, s] = kept
            spread += (kept**2 - finer**2) / min(SHORTEST_WINDOW << w, thresholder.blocks)
            finer, ratio = kept, 4 * ratio
        thresholder.spread[s] = spread


@hot_step
def add_value(thresholder: State, value: float, noise: float) -> None:
    """Take a block's variance per tick, from which `noise` has been subtracted."""
    _weigh_speeds(thresholder, value, noise)
    thresholder.square += (value + noise - thresholder.square) * (1 / _SQUARE_MEMORY)
    newest = thresholder.blocks
    for w in range(WINDOWS):
        thresholder.sums[w] += (
            value - thresholder.values[(newest - (SHORTEST_WINDOW << w)) & (WINDOW_BLOCKS - 1)]
        )
    thresholder.values[newest & (WINDOW_BLOCKS - 1)] = value
    thresholder.blocks += 1
    if thresholder.blocks & (WINDOW_BLOCKS - 1) == 0:
        _sum_afresh(thresholder)
    _reconstruct(thresholder, noise)


@step
def _sum_afresh(thresholder: State) -> None:
    """Running sums would gather rounding errors for ever."""
    total, age = 0.0, 0
    for w in range(WINDOWS):
        while age < SHORTEST_WINDOW << w:
            age += 1
            total += thresholder.values[(thresholder.blocks - age) & (WINDOW_BLOCKS - 1)]
        thresholder.sums[w] = total


@hot_step
def _weigh_speeds(thresholder: State, value: float, noise: float) -> None:
    """Bayes' rule, for a square whose mean is the forecast plus the noise."""
    usual, total = thresholder.variance + noise, 0.0
    x = min((value + noise) / usual, LARGEST_SQUARE)
    evidence = _EVIDENCE / thresholder.tails**_TAIL_EVIDENCE
    thresholder.tails += ((x - 1) ** 2 / 2 - thresholder.tails) / _TAIL_MEMORY
    for s in range(SPEEDS):
        expected = max(thresholder.forecast[s] + noise, usual / 8) / usual
        loss = x / expected - x + math.log(expected)
        thresholder.chance[s] *= math.exp(-evidence * loss)
        total += thresholder.chance[s]
    for s in range(SPEEDS):
        thresholder.chance[s] = (1 - _SWITCH_CHANCE) * thresholder.chance[
            s
        ] / total + _SWITCH_CHANCE * _PRIOR[s]


@hot_step
def _reconstruct(thresholder: State, noise: float) -> None:
    for s in range(SPEEDS):
        thresholder.forecast[s] = 0.0
    coarser = 0.0
    for w in range(WINDOWS - 1, -1, -1):
        mean = thresholder.sums[w] / min(SHORTEST_WINDOW << w, thresholder.blocks)
        for s in range(SPEEDS):
            thresholder.forecast[s] += thresholder.kept[w, s] * (mean - coarser)
        coarser = mean
    variance = spread = disagreement = 0.0
    for s in range(SPEEDS):
        variance += thresholder.chance[s] * thresholder.forecast[s]
        spread += thresholder.chance[s] * thresholder.spread[s]
    for s in range(SPEEDS):
        disagreement += thresholder.chance[s] * (thresholder.forecast[s] - variance) ** 2
    error = _ERROR_PER_BLOCK * spread * (max(variance, 0.0) + noise) ** 2
    thresholder.error_variance, thresholder.blocks_averaged = error + disagreement, 1 / spread
    # A smooth floor: an estimate within its own error of zero is more likely too low than too high.
    doubt = _POSITIVE * _ERROR_PER_BLOCK * spread * max(noise, thresholder.square - variance) ** 2
    positive = (variance + math.sqrt(variance**2 + doubt)) / 2
    thresholder.variance = max(positive, SMALLEST_VARIANCE)
