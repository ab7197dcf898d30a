"""The Adaptive Spot Volatility Estimator in tick time (Definition 2.3).

Sabel, Schmidt-Hieber and Munk, "Spot volatility estimation for high-frequency data: adaptive estimation in
practice" (2013). Their σ² is a variance over the whole series; divided by n it is our variance per tick.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats
from streamvol.estimators.asve import jumps, preaverage
from streamvol.estimators.asve.functions import TABLE_1, block_weights
from streamvol.estimators.asve.lemma import asymptotic_mse
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.wavelets import denoise
from streamvol_connectors.errors import InputError

FEWEST_TICKS = 32
PAPER = AsveSettings()


@dataclass(frozen=True, slots=True, eq=False)
class TickVariance:
    """What ASVE makes of one series."""

    variance_per_tick: Floats
    """One value per tick. It can be negative."""
    noise_sd: float
    block_ticks: int
    rejections: jumps.Rejections


def tick_variance(
    log_price: Floats,
    settings: AsveSettings = PAPER,
    *,
    block_ticks: int | None = None,
    remove_jumps: bool = True,
) -> TickVariance:
    """Run ASVE on finite log prices. A constant price has a variance of zero.

    The last block ends on the last tick, so on a rolling window the last value draws on the newest ticks.
    """
    n = len(log_price)
    if n < FEWEST_TICKS:
        raise InputError(f"too few ticks: {n}, where at least {FEWEST_TICKS} are needed")
    noise = preaverage.noise_variance(log_price)
    if block_ticks is None:
        pilot_ticks = preaverage.pilot_block(n)
        pilot = preaverage.corrected_squares(
            log_price, block_weights(settings.pre_average, pilot_ticks), pilot_ticks
        )
        block_ticks = preaverage.block_length(
            n, c_star_of(settings) * preaverage.signal_to_noise(pilot, noise)
        )
    elif not preaverage.SHORTEST_BLOCK <= block_ticks <= preaverage.longest_block(n):
        allowed = f"between {preaverage.SHORTEST_BLOCK} and {preaverage.longest_block(n):,}"
        raise InputError(f"for ASVE on {n:,} ticks, block_ticks must lie {allowed}, not {block_ticks}")

    discrete = settings.normalisation == "discrete"
    values = preaverage.pre_averaged_values(log_price, settings.pre_average, block_ticks, discrete=discrete)
    first_tick = preaverage.first_block_tick(n, block_ticks)
    rejections = jumps.run_tests(log_price, noise, settings) if remove_jumps else jumps.NO_REJECTIONS
    cells = denoise(jumps.repair(values, rejections, first_tick, block_ticks), settings)
    variance_per_tick = spread_over_ticks(cells, len(values), block_ticks, n)
    return TickVariance(variance_per_tick, math.sqrt(noise), block_ticks, rejections)


def spread_over_ticks(cells: Floats, values: int, block_ticks: int, ticks: int) -> Floats:
    """One value per tick, from the equal cells that span a number of pre-averaged `values`."""
    return np.repeat(cells, ticks_in_cells(len(cells), values, block_ticks, ticks))


@kernel
def ticks_in_cells(cells: int, values: int, block_ticks: int, ticks: int) -> NDArray[np.int64]:
    """Each value stands for the block of ticks around its middle. The outer cells reach to the ends."""
    counts, first, start = np.empty(cells, np.int64), preaverage.first_block_tick(ticks, block_ticks), 0
    for cell in range(1, cells + 1):
        end = math.ceil(first + block_ticks * (0.5 + cell * values / cells)) if cell < cells else ticks
        counts[cell - 1], start = end - start, end
    return counts


def c_star_of(settings: AsveSettings) -> float:
    """c over the signal-to-noise ratio."""
    if settings.c_star is not None:
        return settings.c_star
    function = settings.pre_average
    return asymptotic_mse(function).c if callable(function) else TABLE_1[function][1]
