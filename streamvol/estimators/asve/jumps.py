"""The two jump tests of section 3.2, and the repair of the pre-averaged values that they reject."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.asve.functions import block_weights
from streamvol.estimators.asve.preaverage import SHORTEST_BLOCK, local_averages
from streamvol.estimators.asve.settings import AsveSettings

Ticks = NDArray[np.intp]
Rejections = NDArray[np.void]
"""Rejected statistics. Each rests on the ticks from `first` to `last`, and points at `tick`."""

_COLUMNS = np.dtype(
    [("first", np.intp), ("last", np.intp), ("tick", np.intp), ("size", "f8"), ("score", "f8")]
)
NO_REJECTIONS: Rejections = np.empty(0, _COLUMNS)


def run_tests(log_price: Floats, noise: float, settings: AsveSettings) -> Rejections:
    """The rejections of the chosen tests."""
    increments = NO_REJECTIONS if settings.jump_tests == "scan" else increment_test(log_price, noise)
    scans = NO_REJECTIONS if settings.jump_tests == "increment" else scan_test(log_price, settings)
    return np.concatenate((increments, scans))


def _rejections(*columns: Ticks | Floats) -> Rejections:
    return np.asarray(np.rec.fromarrays(columns, _COLUMNS))


def scan_test(log_price: Floats, settings: AsveSettings) -> Rejections:
    """Q_r of equation (3.5) at every tick, against the mean and standard deviation of its √n neighbours."""
    n = len(log_price)
    reach = max(n // int(n**0.75), SHORTEST_BLOCK)
    weights = block_weights(settings.pre_average, reach)
    q = local_averages(log_price, weights, 0, 1)
    score = _studentised(q, math.isqrt(n))
    first = np.flatnonzero(np.abs(score) > settings.scan_threshold)
    # A unit step in the price moves Q by a partial sum of the weights, and shows where that is largest.
    response = -np.cumsum(weights)
    peak = int(np.abs(response).argmax())
    return _rejections(
        first, first + 2 * reach, first + peak + 1, q[first] / response[peak], np.abs(score[first])
    )


def increment_test(log_price: Floats, noise: float) -> Rejections:
    """Returns whose square exceeds 4 τ̂² log n."""
    returns = np.diff(log_price)
    first = np.flatnonzero(returns**2 > 4 * noise * math.log(len(log_price)))
    size = returns[first]
    return _rejections(first, first + 1, first + 1, size, np.abs(size) / math.sqrt(2 * noise))


@kernel
def _studentised(q: Floats, length: int) -> Floats:
    """Standardise each block of `length` values. What is left over joins the last block."""
    score, blocks = np.zeros(len(q)), max(len(q) // length, 1)
    for b in range(blocks):
        start, stop = b * length, (b + 1) * length if b < blocks - 1 else len(q)
        block = q[start:stop]
        mean, sd = block.mean(), np.sqrt(block.var() * len(block) / (len(block) - 1))
        if sd > 0:
            for i in range(start, stop):
                score[i] = (q[i] - mean) / sd
    return score


def repair(values: Floats, rejections: Rejections, first_tick: int, block_ticks: int) -> Floats:
    """Replace each value that shares a tick with a rejection by the mean of its nearest accepted neighbours.

    At either end there is one such neighbour. If every value is rejected there is none, and all stay.
    """
    rejected = np.zeros(len(values), np.bool_)
    _reject(rejected, rejections["first"] - first_tick, rejections["last"] - first_tick, block_ticks)
    bad, good = np.flatnonzero(rejected), np.flatnonzero(~rejected)
    if not len(bad) or not len(good):
        return values
    after = np.searchsorted(good, bad)
    repaired = values.copy()
    repaired[bad] = (
        values[good[np.maximum(after - 1, 0)]] + values[good[np.minimum(after, len(good) - 1)]]
    ) / 2
    return repaired


@kernel
def _reject(rejected: NDArray[np.bool_], first: Ticks, last: Ticks, block_ticks: int) -> None:
    """Value i rests on the ticks from ik to (i + 2)k."""
    for r in range(len(first)):
        rejected[max((first[r] - 1) // block_ticks - 1, 0) : last[r] // block_ticks + 1] = True


def jump_table(rejections: Rejections, time_ns: Times) -> NDArray[np.void]:
    """One row for each run of overlapping rejections, placed and sized by the highest score in it.

    A rejected return goes before any scan statistic. Several in one run are added up, so that the size of a
    bad print, which comes back, is near zero.
    """
    hits = rejections[np.argsort(rejections["first"], kind="stable")]
    reached = np.maximum.accumulate(hits["last"])
    opens = np.ones(len(hits), np.bool_)
    opens[1:] = hits["first"][1:] > reached[:-1]
    starts, run = np.flatnonzero(opens), np.cumsum(opens) - 1
    is_return = hits["last"] == hits["first"] + 1
    best = np.lexsort((-hits["score"], ~is_return, run))[starts]

    jumps = np.empty(len(starts), JUMP_COLUMNS)
    jumps["seq"], jumps["tick"], jumps["score"] = (
        np.arange(len(starts)),
        hits["tick"][best],
        hits["score"][best],
    )
    jumps["size"] = np.where(is_return[best], np.bincount(run, hits["size"] * is_return), hits["size"][best])
    jumps["detected_tick"] = np.maximum.reduceat(hits["last"], starts)
    jumps["time_ns"], jumps["detected_time_ns"] = time_ns[jumps["tick"]], time_ns[jumps["detected_tick"]]
    return jumps
