"""Statistics of a path over many windows, in time that hardly grows with their length."""

from typing import Any

import numpy as np

from streamvol.core.compiling import hot_step, kernel, step
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record

_BLOCK_TICKS = 256


class Summary(Record):
    """Of consecutive steps: how long they last, the integral, the largest value and the total variation."""

    is_known: bool
    held_ns: int
    area: float
    largest: float
    variation: float
    first: float
    last: float


class StepFunction:
    """Each value holds from its time to the next, within the runs from each of `firsts` up to its `ends`."""

    def __init__(self, time_ns: Times, values: Floats, firsts: Times, ends: Times) -> None:
        self._path, self._firsts, self._lasts = (time_ns, values), firsts, ends - 1
        self._blocks = np.zeros(len(values) // _BLOCK_TICKS, Summary.dtype)

    def describe(self, start_ns: Times, end_ns: Times) -> Floats:
        """A row for each window: the share of it that has steps, and over that share the mean, the maximum
        and the total variation per hour. Those three are NaN if the share is zero.
        """
        time_ns = self._path[0]
        lows, highs = time_ns.searchsorted(start_ns, "right") - 1, time_ns.searchsorted(end_ns)
        windows = np.column_stack((start_ns, end_ns, lows, highs, self._lasts.searchsorted(lows, "right")))
        rows = np.tile([0.0, np.nan, np.nan, np.nan], (len(start_ns), 1))
        _describe(*self._path, self._firsts, self._lasts, self._blocks, Summary().rows, windows, rows)
        return rows


@kernel
def _describe(
    time_ns: Times,
    values: Floats,
    firsts: Times,
    lasts: Times,
    blocks: Array[Summary],
    totals: Array[Summary],
    windows: Any,
    rows: Floats,
) -> None:
    total = totals[0]
    for row in range(len(windows)):
        start_ns, end_ns, run = windows[row, 0], windows[row, 1], windows[row, 4]
        total.held_ns, total.area, total.variation = 0, 0.0, 0.0
        while run < len(firsts) and firsts[run] < windows[row, 3]:
            low, high = max(windows[row, 2], firsts[run]), min(windows[row, 3], lasts[run])
            total.last = np.nan  # A change across a gap is no variation.
            _add_ticks(total, time_ns, values, blocks, low, high, start_ns, end_ns)
            run += 1
        if total.held_ns:
            rows[row, 0], rows[row, 1] = total.held_ns / (end_ns - start_ns), total.area / total.held_ns
            rows[row, 2], rows[row, 3] = total.largest, total.variation / (total.held_ns / 3_600e9)


@step
def _add_ticks(
    total: Summary,
    time_ns: Times,
    values: Floats,
    blocks: Array[Summary],
    tick: int,
    end: int,
    start_ns: int,
    end_ns: int,
) -> None:
    """The first and the last step may reach beyond the window. Whole blocks between are summed up once."""
    while tick < end:
        if tick % _BLOCK_TICKS or tick + _BLOCK_TICKS >= end or time_ns[tick] < start_ns:
            _add_step(total, min(time_ns[tick + 1], end_ns) - max(time_ns[tick], start_ns), values[tick])
            tick += 1
            continue
        block = blocks[tick // _BLOCK_TICKS]
        if not block.is_known:
            block.is_known = True
            for i in range(tick, tick + _BLOCK_TICKS):
                _add_step(block, time_ns[i + 1] - time_ns[i], values[i])
        _add(total, block.held_ns, block.area, block.largest, block.variation, block.first, block.last)
        tick += _BLOCK_TICKS


@hot_step
def _add_step(total: Summary, held_ns: int, value: float) -> None:
    _add(total, held_ns, value * held_ns, value, 0.0, value, value)


@hot_step
def _add(
    total: Summary, held_ns: int, area: float, largest: float, variation: float, first: float, last: float
) -> None:
    if not held_ns:
        return
    if not total.held_ns:
        total.largest, total.first = largest, first
    elif not np.isnan(total.last):
        variation += abs(first - total.last)
    total.held_ns, total.area, total.variation = (
        total.held_ns + held_ns,
        total.area + area,
        total.variation + variation,
    )
    total.largest, total.last = max(total.largest, largest), last
