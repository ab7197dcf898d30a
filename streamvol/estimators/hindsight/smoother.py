"""The default hindsight method: the live estimator's blocks, smoothed both ways and spread over the ticks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import hot_step, kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array
from streamvol.estimators.hindsight.blocks import blocks_and_jumps
from streamvol.estimators.hindsight.lag import catch_up_factor
from streamvol.estimators.hindsight.path import SpotPath
from streamvol.estimators.hindsight.sessions import Sessions, clean_slices, edges_of
from streamvol.estimators.hindsight.two_sided import block_variances
from streamvol.estimators.live.clean import Filter, drops, seconds_between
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
    state, edges = Filter(), []

    def slices() -> Iterator[NDArray[np.void]]:
        for clean in clean_slices(time_ns, price, settings, state):
            edges.append(edges_of(clean))
            yield clean

    blocks, jumps, later_seconds, lag_factor = blocks_and_jumps(
        slices(), len(price), settings, find_jumps=remove_jumps
    )
    sessions = Sessions.of(time_ns, edges, settings)
    clean_ns, after_gap = sessions.inside(time_ns), np.zeros(sessions.count, bool)
    after_gap[sessions.starts] = True
    # What a settled size holds must not count twice: neither in the total, nor by raising the path around it.
    flagged_ns = jumps["detected_time_ns"][later_seconds > 0]
    until_ns = flagged_ns + (later_seconds[later_seconds > 0] * 1e9).astype(np.int64)
    settled_spans = clean_ns.searchsorted([flagged_ns, until_ns], "right").T.tolist()
    blocks = _outside(blocks, settled_spans)
    if not len(blocks):
        remedy = "use a shorter block_ticks" if settings.block_ticks else "more ticks are needed"
        raise InputError(f"the runs of ticks between gaps are too short to estimate from; {remedy}")

    variance, error_variance = block_variances(thresholder.Thresholder().rows, blocks)
    scale = catch_up_factor(blocks, variance, lag_factor)
    ticks_per_second = sessions.spread(_ticks_per_second(clean_ns, after_gap))
    variance_per_tick, factor, integrated_variance = _at_ticks(
        blocks, variance * scale, error_variance * scale**2, after_gap
    )
    for first, end in settled_spans:
        integrated_variance -= float(variance_per_tick[first:end] @ ~after_gap[first:end])
    noise_sd = float(np.sqrt(np.mean(blocks["noise"] / NOISE_IN_SQUARE[blocks["level"]])))
    block_ticks = CELLS_PER_BLOCK << int(np.bincount(blocks["level"]).argmax())
    del blocks, variance, error_variance, clean_ns  # to make room
    variance_per_tick = sessions.spread(variance_per_tick)
    factor = sessions.spread(factor)
    return SpotPath(
        variance_per_tick=variance_per_tick,
        ticks_per_second=ticks_per_second,
        variance_per_second=variance_per_tick * ticks_per_second,
        band_factor=factor,
        integrated_variance=integrated_variance,
        jumps=jumps,
        seconds_per_year=sessions.seconds_per_year,
        noise_sd=noise_sd,
        block_ticks=block_ticks,
        drops=drops(state),
        _sessions=sessions,
    )


def _outside(blocks: NDArray[np.void], spans: list[list[int]]) -> NDArray[np.void]:
    """The blocks that overlap none of the spans. Those are in order, each a first tick and an end."""
    if not spans:
        return blocks
    firsts, ends = np.transpose(spans)
    begun = firsts.searchsorted(blocks["last_tick"], "right")
    first_tick = blocks["last_tick"] + 1 - (CELLS_PER_BLOCK << blocks["level"])
    return blocks.compress(first_tick >= np.r_[-np.inf, ends][begun])


@kernel
def _at_ticks(
    blocks: Array[Block], variance: Floats, error_variance: Floats, after_gap: NDArray[np.bool_]
) -> tuple[Floats, Floats, float]:
    """The variance and the band's factor, on straight lines between the blocks' centres; and the total."""
    variances, factors = np.empty(len(after_gap)), np.empty(len(after_gap))
    tick, total = 0, 0.0
    to_variance, to_factor = variance[0], band_factor(variance[0], error_variance[0])
    for i in range(len(blocks) + 1):
        from_variance, from_factor, first, end = to_variance, to_factor, tick, len(after_gap)
        if i < len(blocks):
            to_variance, to_factor = variance[i], band_factor(variance[i], error_variance[i])
            end = int(blocks[i].last_tick - _CELLS_TO_CENTRE * (1 << blocks[i].level))
        per_tick = 1 / max(end - first, 1)
        while tick < end:
            along = (tick - first) * per_tick
            variances[tick] = from_variance + along * (to_variance - from_variance)
            factors[tick] = from_factor + along * (to_factor - from_factor)
            total += 0.0 if after_gap[tick] else variances[tick]
            tick += 1
    return variances, factors, total


@kernel
def _ticks_per_second(time_ns: Times, after_gap: NDArray[np.bool_]) -> Floats:
    """One over the wait for a tick, averaged both ways. The span is in ticks, so a burst stays narrow."""
    seconds, waits = 0.0, 0
    for i in range(len(after_gap)):
        seconds, waits = seconds + _wait_seconds(time_ns, after_gap, i), waits + 1 - after_gap[i]
    usual = seconds / waits
    kept = 1 - 1 / min(max(_INTENSITY_SECONDS / usual, _FEWEST_INTENSITY_TICKS), len(after_gap))
    rate, weights = np.empty(len(after_gap)), np.empty(len(after_gap))
    total = weight = 0.0
    for i in range(len(after_gap)):
        rate[i], weights[i] = total * kept, weight * kept
        total, weight = rate[i] + _wait_seconds(time_ns, after_gap, i), weights[i] + (1 - after_gap[i])
    total = weight = implied_ticks = 0.0
    for i in range(len(after_gap) - 1, -1, -1):
        total, weight = (
            total * kept + _wait_seconds(time_ns, after_gap, i),
            weight * kept + (1 - after_gap[i]),
        )
        both = weights[i] + weight
        rate[i] = both / max(rate[i] + total, _SHORTEST_WAIT_SHARE * usual * both)
        implied_ticks += rate[i] * _wait_seconds(time_ns, after_gap, i)
    # A long wait lowers the rate around itself. Scale so that the rate adds up to the ticks that there were.
    for i in range(len(after_gap)):
        rate[i] *= waits / implied_ticks
    return rate


@hot_step
def _wait_seconds(time_ns: Times, after_gap: NDArray[np.bool_], i: int) -> float:
    return 0.0 if after_gap[i] else seconds_between(time_ns[i - 1], time_ns[i])
