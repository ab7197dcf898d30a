"""The default hindsight method: the live thresholder run forwards and backwards, and the two combined.

Each direction is an undecimated Haar transform, so the result does not depend on where a grid of windows
starts. Each counts by the number of blocks that it can average. Beside a sudden change, the direction that
has just crossed it can average few, and so the edge stays sharp.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.compiled import kernel, step
from streamvol.hindsight.blocks import blocks_and_jumps
from streamvol.hindsight.path import SpotPath
from streamvol.inputs import Floats, Times
from streamvol.live import filtering, thresholder
from streamvol.live.cells import CELLS_PER_BLOCK, NOISE_IN_SQUARE
from streamvol.live.emitter import band_factor
from streamvol.live.settings import EstimatorSettings
from streamvol.live.state import State
from streamvol_connectors.errors import InputError

_RETUNE_BLOCKS = 8
_CELLS_TO_CENTRE = 1.45
_TRUST_POWER = 0.5
_ERROR_SHARE = 1.0
_INTENSITY_SECONDS = 60.0
_FEWEST_INTENSITY_TICKS = 16.0
_SHORTEST_WAIT_SHARE = 0.005


def smooth(time_ns: Times, price: Floats, settings: EstimatorSettings, *, remove_jumps: bool) -> SpotPath:
    """The spot variance of ticks that are in order, at positive prices."""
    states = filtering.new_filter()
    clean, _ = filtering.filter_ticks(states, time_ns, price, settings.hours(), last=True)
    if not len(clean):
        raise InputError("no tick lies within the trading hours; check them and their time zone")
    blocks, jumps = blocks_and_jumps(clean, settings, find_jumps=remove_jumps)
    if not len(blocks):
        remedy = "use a shorter block_ticks" if settings.block_ticks else "more ticks are needed"
        raise InputError(f"the runs of ticks between gaps are too short to estimate from; {remedy}")

    variance_per_tick, factor, ticks_per_second, integrated_variance = _paths(
        np.empty(1, thresholder.THRESHOLDER), blocks, clean
    )
    if len(clean) < len(price):
        # A tick outside the trading hours takes the values of the last one within them.
        repeats = np.diff(clean["tick"][1:], prepend=0, append=len(price))
        variance_per_tick, factor, ticks_per_second = (
            np.repeat(path, repeats) for path in (variance_per_tick, factor, ticks_per_second)
        )
    return SpotPath(
        variance_per_tick=variance_per_tick,
        ticks_per_second=ticks_per_second,
        variance_per_second=variance_per_tick * ticks_per_second,
        band_factor=factor,
        integrated_variance=integrated_variance,
        jumps=jumps,
        noise_sd=float(np.sqrt(np.mean(blocks["noise"] / NOISE_IN_SQUARE[blocks["level"]]))),
        block_ticks=CELLS_PER_BLOCK << int(np.bincount(blocks["level"]).argmax()),
        drops=filtering.filter_drops(states),
    )


@kernel
def _paths(states: Any, blocks: Any, clean: Any) -> tuple[Floats, Floats, Floats, float]:
    """For each tick the variance, the band's factor and the intensity; and the variance's total."""
    forward, backward = _one_way(states[0], blocks, 0, 1), _one_way(states[0], blocks, len(blocks) - 1, -1)
    variance, factor = np.empty(len(clean)), np.empty(len(clean))
    tick, last_variance, last_factor = 0, 0.0, 0.0
    for i in range(len(blocks)):
        share = 1 / (1 + (backward[i, 2] / forward[i, 2]) ** _TRUST_POWER)
        new_variance = share * forward[i, 0] + (1 - share) * backward[i, 0]
        error = share**2 * forward[i, 1] + (1 - share) ** 2 * backward[i, 1]
        new_factor = band_factor(new_variance, _ERROR_SHARE * error)
        centre = int(blocks[i].last_tick - _CELLS_TO_CENTRE * (1 << blocks[i].level))
        if i == 0:
            last_variance, last_factor = new_variance, new_factor
        first, per_tick = tick, 1 / max(centre - tick, 1)
        while tick < centre:
            along = (tick - first) * per_tick
            variance[tick] = last_variance + along * (new_variance - last_variance)
            factor[tick] = last_factor + along * (new_factor - last_factor)
            tick += 1
        last_variance, last_factor = new_variance, new_factor
    for rest in range(tick, len(clean)):
        variance[rest], factor[rest] = last_variance, last_factor
    total = 0.0
    for tick in range(len(clean)):
        total += 0.0 if clean[tick].after_gap else variance[tick]
    return variance, factor, _ticks_per_second(clean), total


@step
def _one_way(state: State, blocks: Any, first: int, direction: int) -> NDArray[np.float64]:
    """For each block the variance, its error's variance, and the number of blocks averaged."""
    opening, value = min(_RETUNE_BLOCKS, len(blocks)), 0.0
    for count in range(opening):
        value += blocks[first + direction * count].value / opening
    thresholder.start(state, value, 1, blocks[first].noise, blocks[first].seconds)
    path = np.empty((len(blocks), 3))
    for count in range(len(blocks)):
        i = first + direction * count
        thresholder.add_value(state, blocks[i].value, blocks[i].noise)
        path[i, 0], path[i, 1], path[i, 2] = state.variance, state.error_variance, state.blocks_averaged
        if count % _RETUNE_BLOCKS == 0:
            thresholder.set_shrinkage(state, blocks[i].noise, blocks[i].seconds)
    return path


@step
def _ticks_per_second(clean: Any) -> Floats:
    """One over the wait for a tick, averaged both ways. The span is in ticks, so a burst stays narrow."""
    seconds, waits = 0.0, 0
    for i in range(len(clean)):
        seconds, waits = seconds + clean[i].wait_seconds, waits + 1 - clean[i].after_gap
    usual = seconds / waits
    gain = 1 / min(max(_INTENSITY_SECONDS / usual, _FEWEST_INTENSITY_TICKS), len(clean))
    rate, weights = np.empty(len(clean)), np.empty(len(clean))
    total = weight = 0.0
    for i in range(len(clean)):
        rate[i], weights[i] = total, weight
        total = total * (1 - gain) + clean[i].wait_seconds
        weight = weight * (1 - gain) + (1 - clean[i].after_gap)
    total = weight = 0.0
    for i in range(len(clean) - 1, -1, -1):
        total = total * (1 - gain) + clean[i].wait_seconds
        weight = weight * (1 - gain) + (1 - clean[i].after_gap)
        both = weights[i] + weight
        rate[i] = both / max(rate[i] + total, _SHORTEST_WAIT_SHARE * usual * both)
    return rate
