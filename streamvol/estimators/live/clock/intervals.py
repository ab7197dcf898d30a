"""Pre-averaging in clock time: mean log prices over ten seconds, and the squares of their returns."""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED

# The grid of the saved state: returns over 30, 60, 120 and 300 seconds.
INTERVAL_SECONDS = 10
INTERVAL_NS = INTERVAL_SECONDS * 10**9
INTERVALS_PER_MINUTE = 60 // INTERVAL_SECONDS
LAG_INTERVALS = (3, 6, 12, 30)
LAGS = len(LAG_INTERVALS)
_RING_INTERVALS = 32


class Minute(Record):
    """Sums over the intervals of a minute so far. `squares` are variances per second, one from each lag.

    `noise_share` is what averaging leaves of a tick's noise.
    """

    intervals: float
    ticks: float
    moves: float
    noise_share: float
    squares: Annotated[Array[float], LAGS]


class Intervals(Record):
    """`number` counts the open interval from the epoch, and `age` from the last gap.

    `excess` sums its ticks' distances from `origin`, so that the mean of a still price is exact.
    `trend` is how far the newest mean lies from the exponential mean of those since the gap.
    """

    number: int
    age: int
    ticks: int
    moves: int
    log_price: float
    origin: float
    excess: float
    trend: float
    minute: Minute
    means: Annotated[Array[float], _RING_INTERVALS]


def per_second(lag: int) -> float:
    """What turns the square of a return between two intervals' means into a variance per second."""
    return 1 / (INTERVAL_SECONDS * (lag - 1 / 3))


_PER_SECOND = tuple(per_second(lag) for lag in range(_RING_INTERVALS))


@hot_step
def add_tick(grid: Intervals, log_price: float) -> None:
    grid.ticks += 1
    grid.moves += log_price != grid.log_price
    grid.excess += log_price - grid.origin
    grid.log_price = log_price


@step
def close(grid: Intervals) -> None:
    """An interval without ticks has the last price. Just after a gap, the lags are as long as they can be."""
    minute, age, per_tick = grid.minute, grid.age, 1 / max(grid.ticks, 1)
    mean = grid.means[age & (_RING_INTERVALS - 1)] = grid.origin + grid.excess * per_tick
    if age:
        kept = 1 - INTERVAL_SECONDS / FITTED.trend.memory_seconds
        grid.trend = (grid.trend + mean - newest_mean(grid)) * kept
        for i in range(LAGS):
            lag = min(LAG_INTERVALS[i], age)
            minute.squares[i] += (mean - grid.means[(age - lag) & (_RING_INTERVALS - 1)]) ** 2 * _PER_SECOND[
                lag
            ]
        minute.intervals += 1
        minute.noise_share += per_tick
        minute.ticks += grid.ticks
        minute.moves += grid.moves
    grid.number, grid.age, grid.ticks, grid.moves = grid.number + 1, age + 1, 0, 0
    grid.origin, grid.excess = grid.log_price, 0.0


@hot_step
def newest_mean(grid: Intervals) -> float:
    return grid.means[(grid.age - 1) & (_RING_INTERVALS - 1)]


@hot_step
def newest_return(grid: Intervals, lag: int) -> float:
    """Over that many intervals, which must all have been closed since the gap."""
    return newest_mean(grid) - grid.means[(grid.age - 1 - lag) & (_RING_INTERVALS - 1)]


@hot_step
def trend_now(grid: Intervals) -> float:
    """`trend`, at the newest tick."""
    return grid.trend + grid.log_price - newest_mean(grid) if grid.age else 0.0


@hot_step
def clear_minute(minute: Minute) -> None:
    minute.intervals = minute.ticks = minute.moves = minute.noise_share = 0.0
    for i in range(LAGS):
        minute.squares[i] = 0.0


@step
def shift(grid: Intervals, size: float) -> None:
    """Move all earlier prices by this log return, so that no later return holds it."""
    grid.log_price, grid.origin = grid.log_price + size, grid.origin + size
    for i in range(len(grid.means)):
        grid.means[i] += size
