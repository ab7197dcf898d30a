"""The two jump tests of section 3.2, and the repair of the pre-averaged values that they reject."""

import math

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel, step
from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Record
from streamvol.estimators.asve.functions import block_weights
from streamvol.estimators.asve.moments import mean_and_sd
from streamvol.estimators.asve.preaverage import SHORTEST_BLOCK, local_averages
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.sharing import plain_step

Rejections = NDArray[np.void]
"""Rows of `Rejection`."""


class Rejection(Record):
    """A rejected statistic. It rests on the ticks from `first` to `last`, and points at `tick`."""

    first: int
    last: int
    tick: int
    size: float
    score: float


_COLUMNS = Rejection.dtype
NO_REJECTIONS: Rejections = np.empty(0, _COLUMNS)


def run_tests(log_price: Floats, noise: float, settings: AsveSettings) -> Rejections:
    """The rejections of the chosen tests, in the order of their first ticks."""
    increments = NO_REJECTIONS if settings.jump_tests == "scan" else increment_test(log_price, noise)
    if settings.jump_tests == "increment":
        return increments
    weights = block_weights(settings.pre_average, scan_reach(len(log_price)))
    q = local_averages(log_price, weights, 0, 1)
    return merged(increments, scan_test(q, weights, float(settings.scan_threshold)))


@plain_step
def scan_reach(ticks: int) -> int:
    """The block length of the scan statistic."""
    return max(ticks // int(ticks**0.75), SHORTEST_BLOCK)


@kernel
def scan_test(q: Floats, weights: Floats, threshold: float) -> Rejections:
    """Q_r of equation (3.5) at every tick, against the mean and standard deviation of its √n neighbours.

    Those are taken in blocks, and what is left over joins the last block.
    """
    # A unit step in the price moves Q by a partial sum of the weights, and shows where that is largest.
    peak, response, partial_sum = 0, 0.0, 0.0
    for j in range(len(weights)):
        partial_sum -= weights[j]
        if abs(partial_sum) > abs(response):
            peak, response = j, partial_sum
    width = len(weights) - 1
    found, count, length = np.empty(len(q), _COLUMNS), 0, int(math.sqrt(len(q) + width))
    blocks = max(len(q) // length, 1)
    for b in range(blocks):
        block = q[b * length : (b + 1) * length if b < blocks - 1 else len(q)]
        mean, sd = mean_and_sd(block)
        for i in range(len(block)):
            if abs(block[i] - mean) > threshold * sd > 0:
                first, score = b * length + i, abs(block[i] - mean) / sd
                _write(found[count], first, first + width, first + peak + 1, block[i] / response, score)
                count += 1
    return found[:count]


@kernel
def increment_test(log_price: Floats, noise: float) -> Rejections:
    """Returns whose square exceeds 4 τ̂² log n."""
    found, count, limit = np.empty(len(log_price), _COLUMNS), 0, 4 * noise * math.log(len(log_price))
    for i in range(len(log_price) - 1):
        size = log_price[i + 1] - log_price[i]
        if size**2 > limit:
            _write(found[count], i, i + 1, i + 1, size, abs(size) / math.sqrt(2 * noise))
            count += 1
    return found[:count]


@step
def _write(row: Rejection, first: int, last: int, tick: int, size: float, score: float) -> None:
    row.first, row.last, row.tick, row.size, row.score = first, last, tick, size, score


@kernel
def merged(increments: Rejections, scans: Rejections) -> Rejections:
    """Both, in the order of their first ticks."""
    both, taken = np.empty(len(increments) + len(scans), _COLUMNS), 0
    for i in range(len(both)):
        if i - taken == len(scans) or (
            taken < len(increments) and increments[taken].first <= scans[i - taken].first
        ):
            both[i] = increments[taken]
            taken += 1
        else:
            both[i] = scans[i - taken]
    return both


@kernel
def repair(values: Floats, rejections: Rejections, first_tick: int, block_ticks: int) -> Floats:
    """Replace each value that shares a tick with a rejection by the mean of its nearest accepted neighbours.

    At either end there is one such neighbour. If every value is rejected there is none, and all stay.
    """
    rejected, repaired = np.zeros(len(values), np.bool_), values.copy()
    for hit in rejections:
        # Value i rests on the ticks from ik to (i + 2)k.
        first, last = hit.first - first_tick, hit.last - first_tick
        rejected[max((first - 1) // block_ticks - 1, 0) : last // block_ticks + 1] = True
    before = -1
    for i in range(len(values)):
        if not rejected[i]:
            for between in range(before + 1, i):
                repaired[between] = (values[i if before < 0 else before] + values[i]) / 2
            before = i
    if before >= 0:
        repaired[before + 1 :] = values[before]
    return repaired


@kernel
def runs(rejections: Rejections) -> Rejections:
    """One row for each run of overlapping rejections, placed and sized by the highest score in it.

    A rejected return goes before any scan statistic. Several in one run are added up, so that the size of a
    bad print, which comes back, is near zero.
    """
    found, count, has_return = np.empty(len(rejections), _COLUMNS), 0, False
    for hit in rejections:
        is_return = hit.last == hit.first + 1
        if not count or hit.first > found[count - 1].last:
            found[count], count, has_return = hit, count + 1, is_return
            continue
        run = found[count - 1]
        run.last = max(run.last, hit.last)
        is_best = hit.score > run.score if is_return == has_return else is_return
        if is_best:
            run.tick, run.score = hit.tick, hit.score
        if is_return and has_return:
            run.size += hit.size
        elif is_best:
            run.size = hit.size
        has_return |= is_return
    return found[:count]


def jump_table(rejections: Rejections, time_ns: Times) -> NDArray[np.void]:
    """The `runs` as rows of `JUMP_COLUMNS`."""
    found = runs(rejections)
    jumps = np.empty(len(found), JUMP_COLUMNS)
    jumps[["tick", "detected_tick", "size", "score"]] = found[["tick", "last", "size", "score"]]
    jumps["seq"] = np.arange(len(found))
    jumps["time_ns"], jumps["detected_time_ns"] = time_ns[found["tick"]], time_ns[found["last"]]
    return jumps
