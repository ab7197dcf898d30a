"""The Adaptive Spot Volatility Estimator in tick time (Definition 2.3).

Sabel, Schmidt-Hieber and Munk, "Spot volatility estimation for high-frequency data: adaptive estimation in
practice" (2013). Their σ² is a variance over the whole series; divided by n it is our variance per tick.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamvol.core.inputs import Floats
from streamvol.estimators.asve import jumps, preaverage
from streamvol.estimators.asve.functions import TABLE_1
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
        snr = preaverage.signal_to_noise(log_price, settings.pre_average, noise)
        block_ticks = preaverage.block_length(n, _c_star(settings) * snr)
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
    """One value per tick, from the equal cells that span a number of pre-averaged `values`.

    Each of those stands for the block of ticks around its middle. The outer cells reach to the series' ends.
    """
    blocks = 0.5 + np.arange(len(cells) + 1) * values / len(cells)
    edges = np.ceil(preaverage.first_block_tick(ticks, block_ticks) + block_ticks * blocks).astype(np.intp)
    edges[0], edges[-1] = 0, ticks
    return np.repeat(cells, np.diff(edges))


def _c_star(settings: AsveSettings) -> float:
    if settings.c_star is not None:
        return settings.c_star
    function = settings.pre_average
    return asymptotic_mse(function).c if callable(function) else TABLE_1[function][1]
