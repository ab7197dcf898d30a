"""Whether a price moves by the clock or by the trade, which decides what a standstill means.

A polled quote goes on diffusing while it is not shown, so its next move holds all of that time. A thin
stock's large moves come in bursts instead, and a price that stands has really stood. Both may sit on the same
grid and repeat as often. They differ in whether a large move ever comes without a wait that explains it.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.jumps.shifts import (
    RING_SAMPLES,
    SHARP,
    TIMED,
    WIDE_SAMPLES,
    Shifts,
    aged,
    aged_mark,
)
from streamvol.estimators.live.params import FITTED

# Bounds: on the memory, and on fading, since subnormal numbers are slow.
_KEPT_PER_MOVE = 1 - 1 / 4_096
_LEAST_COUNT = 1e-30


class Waits(Record):
    """Fading counts of the `large` moves, and of those that the wait before them has `explained`."""

    large: float
    explained: float


@hot_step
def learn(state: Waits, shifts: Shifts, move_variance: float, variance_per_second: float) -> None:
    """Count the newest sample's move, if it has one."""
    fitted, seconds = FITTED.waits, shifts.moved_at - aged(shifts, 1).moved_at
    if seconds > 0:
        square = shifts.last_move**2
        is_large = square > fitted.large_square * move_variance
        is_explained = is_large & (square < fitted.explained_square * variance_per_second * seconds)
        # Any move counts a little, so that a few large ones among thousands decide nothing.
        large = state.large * _KEPT_PER_MOVE + fitted.rare_share + is_large
        state.large, state.explained = (
            large,
            max(state.explained * _KEPT_PER_MOVE + is_explained, _LEAST_COUNT),
        )


@step
def clock_share(state: Waits) -> float:
    """From 0 for a price that moves by the trade to 1 for one that moves by the clock."""
    by_trade, by_clock = FITTED.waits.by_trade_share, FITTED.waits.by_clock_share
    return min(max((state.explained / (state.large + 1) - by_trade) / (by_clock - by_trade), 0.0), 1.0)


@step
def diffused_seconds(shifts: Shifts, kind: int) -> float:
    """The shift's variance in seconds of a random walk, if each move holds the time since the one before."""
    if kind == TIMED:
        return shifts.moved_at - aged_mark(shifts, 2).moved_at
    if kind == SHARP:
        return _seconds_moved(shifts, 0) + _seconds_moved(shifts, 1) / 4
    total = weight = 0.0
    for age in range(min(shifts.samples, RING_SAMPLES - 1)):
        fading = weight * (1 - FITTED.thresholds.wide_fading)
        weight = (age + 1) / WIDE_SAMPLES if age < WIDE_SAMPLES else fading
        total += weight**2 * _seconds_moved(shifts, age)
    return total


@hot_step
def _seconds_moved(shifts: Shifts, age: int) -> float:
    return aged(shifts, age).moved_at - aged(shifts, age + 1).moved_at
