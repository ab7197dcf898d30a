"""ASVE with the paper's settings on a window that moves on, compiled from end to end.

It takes the steps of `tick_variance`, and wants only the last value. The pre-averaged values of the pilot and
of the scan have fixed weights once the window is full, so they are kept from one run to the next.
"""

from functools import cache
from typing import Annotated, Any

import numpy as np

from streamvol.core.compiling import array_step, step
from streamvol.core.inputs import Floats
from streamvol.core.records import Array, Record
from streamvol.estimators.asve import jumps, preaverage
from streamvol.estimators.asve.functions import block_weights
from streamvol.estimators.asve.moments import mean_and_variance
from streamvol.estimators.asve.tick_time import PAPER, c_star_of, ticks_in_cells
from streamvol.estimators.asve.wavelets import denoise_by_haar

# Bounds: on the work for each tick, and on how far the last value may lie below the window's mean.
WINDOW_TICKS = 4_096
RERUN_TICKS = 32
_LOWEST_SHARE = 0.01

_PILOT_TICKS = preaverage.pilot_block(WINDOW_TICKS)
_PILOT_PHASES = _PILOT_TICKS // RERUN_TICKS
_C_STAR, _SCAN_THRESHOLD = c_star_of(PAPER), PAPER.scan_threshold


class Kept(Record):
    """Pre-averaged values of the last `runs` on full windows, the newest last.

    Blocks end on the newest tick, so each phase of the pilot's blocks has a row of its own.
    """

    runs: int
    scan: Annotated[Array[float], WINDOW_TICKS]
    pilot: Annotated[Array[float], _PILOT_PHASES, WINDOW_TICKS // _PILOT_TICKS]


@cache
def all_weights() -> Floats:
    """The weights of every block length that a window can need. Those of k ticks start at k²."""
    lengths = range(1, preaverage.longest_block(WINDOW_TICKS) + 1)
    return np.concatenate([[0.0], *(block_weights(PAPER.pre_average, k) for k in lengths)])


@array_step
def last_value(
    kept: Kept, log_price: Floats, weights: Floats, block_ticks: int
) -> tuple[float, float, float, int, jumps.Rejections]:
    """The newest variance per tick, that of its error, the noise variance, the block length and the jumps.

    `log_price` ends `RERUN_TICKS` after the last call's. `block_ticks` is zero to leave it to the pilot.
    """
    n, noise = len(log_price), preaverage.noise_variance(log_price)
    pilot, q = _pre_average(kept, log_price, weights)
    if block_ticks:
        block_ticks = min(block_ticks, preaverage.longest_block(n))
    else:
        block_ticks = preaverage.block_length(n, _C_STAR * preaverage.signal_to_noise(pilot, noise))
    values = preaverage.corrected_squares(log_price, _of(weights, block_ticks), block_ticks)
    for i in range(len(values)):
        values[i] /= block_ticks
    scans = jumps.scan_test(q, _of(weights, jumps.scan_reach(n)), _SCAN_THRESHOLD)
    rejections = jumps.merged(jumps.increment_test(log_price, noise), scans)
    first_tick = preaverage.first_block_tick(n, block_ticks)
    cells = denoise_by_haar(jumps.repair(values, rejections, first_tick, block_ticks))

    # The error is that of a mean of the blocks that share the last value.
    flat_ticks, total = 0, 0.0
    for i, ticks in enumerate(ticks_in_cells(len(cells), len(values), block_ticks, n)):
        flat_ticks = flat_ticks + ticks if cells[i] == cells[-1] else 0
        total += abs(cells[i]) * ticks
    error_variance = mean_and_variance(values)[1] * min(block_ticks / flat_ticks, 1.0)
    variance = max(cells[-1], _LOWEST_SHARE * total / n)
    return variance, error_variance, noise, block_ticks, jumps.runs(rejections)


@array_step
def _pre_average(kept: Kept, log_price: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The pilot's Ȳ² − 𝔟, and the scan's Q at every tick."""
    n = len(log_price)
    pilot_ticks, reach = preaverage.pilot_block(n), jumps.scan_reach(n)
    pilot_from = scan_from = 0
    if kept.runs >= _PILOT_PHASES:
        pilot_from, scan_from = n - 2 * pilot_ticks - 2, n - 2 * reach - RERUN_TICKS
    pilot = preaverage.corrected_squares(log_price[pilot_from:], _of(weights, pilot_ticks), pilot_ticks)
    q = preaverage.local_averages(log_price[scan_from:], _of(weights, reach), 0, 1)
    if n < WINDOW_TICKS:
        return pilot, q
    kept.runs += 1
    all_pilot: Any = kept.pilot[kept.runs % _PILOT_PHASES, : (n - 1) // pilot_ticks - 1]
    all_q: Any = kept.scan[: n - 2 * reach]
    _shift_in(all_pilot, pilot)
    _shift_in(all_q, q)
    return all_pilot, all_q


@step
def _shift_in(kept: Floats, new: Floats) -> None:
    staying = kept[len(new) :]
    for i in range(len(staying)):
        kept[i] = staying[i]
    for i in range(len(new)):
        kept[len(staying) + i] = new[i]


@array_step
def _of(weights: Floats, block_ticks: int) -> Floats:
    return weights[block_ticks**2 : (block_ticks + 1) ** 2]
