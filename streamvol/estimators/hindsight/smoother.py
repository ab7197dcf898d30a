"""The default hindsight method: the live estimator's blocks, smoothed both ways and spread over the ticks."""

import numpy as np

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array
from streamvol.estimators.hindsight.blocks import blocks_and_jumps
from streamvol.estimators.hindsight.lag import catch_up_factor
from streamvol.estimators.hindsight.path import SpotPath
from streamvol.estimators.hindsight.two_sided import block_variances
from streamvol.estimators.live.clean import CleanTick, Filter, drops, filter_ticks
from streamvol.estimators.live.clock import year_seconds_of
from streamvol.estimators.live.emitter import band_factor
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.spot import CELLS_PER_BLOCK, NOISE_IN_SQUARE, Block, thresholder
from streamvol_connectors.errors import InputError

_CELLS_TO_CENTRE = 1.7  # about the mean age of a block's squared weights, in cells

# Bounds: the least that the intensity rests on, and the most that a burst can raise it.
_INTENSITY_SECONDS = 60.0
_FEWEST_INTENSITY_TICKS = 16.0
_SHORTEST_WAIT_SHARE = 0.005


def smooth(time_ns: Times, price: Floats, settings: EstimatorSettings, *, remove_jumps: bool) -> SpotPath:
    """The spot variance of ticks that are in order, at positive prices."""
    state = Filter()
    clean, _ = filter_ticks(state, time_ns, price, settings.hours(), last=True)
    if not len(clean):
        raise InputError("no tick lies within the trading hours; check them and their time zone")
    blocks, jumps, later_seconds, lag_factor = blocks_and_jumps(clean, settings, find_jumps=remove_jumps)
    if not len(blocks):
        remedy = "use a shorter block_ticks" if settings.block_ticks else "more ticks are needed"
        raise InputError(f"the runs of ticks between gaps are too short to estimate from; {remedy}")

    variance, error_variance = block_variances(thresholder.Thresholder().rows, blocks)
    scale = catch_up_factor(blocks, variance, lag_factor)
    variance_per_tick, factor, integrated_variance = _at_ticks(
        blocks, variance * scale, error_variance * scale**2, clean
    )
    # What a settled size holds must not count twice.
    flagged_ns = jumps["detected_time_ns"]
    spans = clean["time_ns"].searchsorted(
        [flagged_ns, flagged_ns + (later_seconds * 1e9).astype(np.int64)], "right"
    )
    for first, end in spans.T.tolist():
        integrated_variance -= float(variance_per_tick[first:end] @ (1 - clean["after_gap"][first:end]))
    ticks_per_second = _ticks_per_second(clean)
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
        seconds_per_year=year_seconds_of(clean, settings),
        noise_sd=float(np.sqrt(np.mean(blocks["noise"] / NOISE_IN_SQUARE[blocks["level"]]))),
        block_ticks=CELLS_PER_BLOCK << int(np.bincount(blocks["level"]).argmax()),
        drops=drops(state),
    )


@kernel
def _at_ticks(
    blocks: Array[Block], variance: Floats, error_variance: Floats, clean: Array[CleanTick]
) -> tuple[Floats, Floats, float]:
    """The variance and the band's factor, on straight lines between the blocks' centres; and the total."""
    variances, factors = np.empty(len(clean)), np.empty(len(clean))
    tick, total = 0, 0.0
    to_variance, to_factor = variance[0], band_factor(variance[0], error_variance[0])
    for i in range(len(blocks) + 1):
        from_variance, from_factor, first, end = to_variance, to_factor, tick, len(clean)
        if i < len(blocks):
            to_variance, to_factor = variance[i], band_factor(variance[i], error_variance[i])
            end = int(blocks[i].last_tick - _CELLS_TO_CENTRE * (1 << blocks[i].level))
        per_tick = 1 / max(end - first, 1)
        while tick < end:
            along = (tick - first) * per_tick
            variances[tick] = from_variance + along * (to_variance - from_variance)
            factors[tick] = from_factor + along * (to_factor - from_factor)
            total += 0.0 if clean[tick].after_gap else variances[tick]
            tick += 1
    return variances, factors, total


@kernel
def _ticks_per_second(clean: Array[CleanTick]) -> Floats:
    """One over the wait for a tick, averaged both ways. The span is in ticks, so a burst stays narrow."""
    seconds, waits = 0.0, 0
    for i in range(len(clean)):
        seconds, waits = seconds + clean[i].wait_seconds, waits + 1 - clean[i].after_gap
    usual = seconds / waits
    kept = 1 - 1 / min(max(_INTENSITY_SECONDS / usual, _FEWEST_INTENSITY_TICKS), len(clean))
    rate, weights = np.empty(len(clean)), np.empty(len(clean))
    total = weight = 0.0
    for i in range(len(clean)):
        rate[i], weights[i] = total * kept, weight * kept
        total, weight = rate[i] + clean[i].wait_seconds, weights[i] + (1 - clean[i].after_gap)
    total = weight = implied_ticks = 0.0
    for i in range(len(clean) - 1, -1, -1):
        total, weight = total * kept + clean[i].wait_seconds, weight * kept + (1 - clean[i].after_gap)
        both = weights[i] + weight
        rate[i] = both / max(rate[i] + total, _SHORTEST_WAIT_SHARE * usual * both)
        implied_ticks += rate[i] * clean[i].wait_seconds
    # A long wait lowers the rate around itself. Scale so that the rate adds up to the ticks that there were.
    for i in range(len(clean)):
        rate[i] *= waits / implied_ticks
    return rate
